"""The end of a trend, as text for a failure's report."""

from collections.abc import Sequence

from twin.models.plants.description import LoopDescription
from twin.models.signals import Sample

LAST_SAMPLES, ROWS, WIDTH = 200, 20, 30


def trend_table(trend: Sequence[Sample], plant: LoopDescription) -> str:
    """Evenly thinned, and ending in the last sample. The last column draws the PV between its extremes."""
    recent = trend[-LAST_SAMPLES:]
    shown = recent[:: -max(-(-len(recent) // ROWS), 1)][::-1]
    values = [sample.pv for sample in shown if sample.pv is not None]
    low, high = min(values, default=0.0), max(values, default=0.0)
    lines = [f"{'Time s':>10} {f'SP {plant.pv.unit}':>10} {f'PV {plant.pv.unit}':>10} {'OP %':>8}  Mode"]
    for time, sp, pv, op, mode in shown:
        value = "bad" if pv is None else f"{pv:.5g}"
        dot = "" if pv is None else " " * round(WIDTH * (pv - low) / (high - low or 1)) + "*"
        lines.append(f"{time:10g} {sp:10.5g} {value:>10} {op:8.2f}  {mode.name.title():6}  |{dot}")
    return "\n".join(lines)

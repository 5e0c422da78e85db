"""A study on drawn plants with a worker on every core, against the same study in one process."""

from collections.abc import AsyncIterator
from functools import partial
from time import perf_counter

import twin
from benchmarks.method import Figures, Row, interleaved
from twin.parallel.cores import usable_cores

PLANTS_PER_CORE = 150
EFFICIENCY = 0.8
"""The share of each core that should go into runs, with the start of the workers counted."""


async def rows(rounds: int) -> AsyncIterator[Row]:
    cores, spreads = usable_cores(), []
    samples = PLANTS_PER_CORE * cores

    async def seconds(workers: int | None) -> Figures:
        began = perf_counter()
        study = twin.compare("conical-tank", ["default", "simc"], samples=samples, mismatches=20, workers=workers)
        spreads.append(study.spread)
        return {"time": perf_counter() - began}

    timed = await interleaved(min(rounds, 3), partial(seconds, None), partial(seconds, 1))
    if any(spread != spreads[0] for spread in spreads):
        raise RuntimeError("the result of a study depends on its workers")
    (ours, alone), target = (figures["time"] for figures in timed), 1 / (EFFICIENCY * cores)
    work, ratio = f"A study of {samples} drawn plants on {cores} cores, wall time", ours / alone
    yield Row(work, f"{ours:.1f} s", f"{alone:.1f} s, one worker", ratio, f"{target:.2f}", ratio <= target)

"""Steady states of an FMU, by waiting for them. Only the outputs that have a range need come to rest."""

import numpy as np

from twin.fmu.bench import LONGEST, QUIET, Bench, Rest
from twin.fmu.instance import FmuError
from twin.models.plants.process import NoRestError, Values
from twin.models.series import Series

# All of these are shares of a span.
EXACT, ROUGH = 1e-7, 1e-4
"""How near to rest, and to a held value, an FMU comes: for a plant's start, and for the other points of its chart."""
NEAR_ENOUGH = 1e-3
"""Where the noise of its solver allows no better."""
GONE, NUDGE = 1e-2, 1e-3
"""An FMU is on a knife's edge if, by the time that it has gone this far, a nudge of an input would do as much."""

SHORTEST = 200


def settle(bench: Bench, inputs: Values, tolerance: float, may_balance: bool = False) -> Rest:
    if bench.settle is not None:
        with bench.trial(inputs, bench.settle) as trial:
            return Rest(inputs, bench.parameters, bench.settle, trial.record[0].tolist(), balanced=not bench.settle)
    with bench.trial(inputs) as trial:
        while trial.extend(inputs, LONGEST):
            moves = _moves(bench, trial.record)
            count, reach = len(moves) - 1, np.abs(moves).max()
            if may_balance and reach > GONE:
                break
            if reach <= tolerance and count >= QUIET:
                return Rest(inputs, bench.parameters, 0, trial.record[0].tolist())
            if reach > tolerance and count >= SHORTEST and not _restless(moves, tolerance).any():
                return Rest(inputs, bench.parameters, count, trial.record[-1].tolist())
        else:
            name = bench.outputs[int(np.argmax(_restless(moves, tolerance)))].name
            raise NoRestError(
                f"outputs.{name}: it has not settled after {LONGEST * bench.period:g} s ({LONGEST:,} samples); "
                "check the inputs' `start`, or state with `settle` how long to wait"
            )
    if _is_balanced(bench, inputs, moves):
        return Rest(inputs, bench.parameters, 0, trial.record[0].tolist(), balanced=True)
    return settle(bench, inputs, tolerance)


def _moves(bench: Bench, record: Series) -> Series:
    return np.asarray((record - record[0]) * [1 / each.size if each.range else 0.0 for each in bench.outputs])


def _restless(moves: Series, tolerance: float) -> Series:
    """Which outputs still move in the last third. A wobble that no longer dies away is the noise of a solver."""
    third = len(moves) // 3
    late, before = moves[-third:], moves[-2 * third : -third]
    spread = np.ptp(late, axis=0)
    wobbles = (np.abs(np.diff(late, axis=0)).sum(axis=0) > 4 * spread) & (2 * spread > np.ptp(before, axis=0))
    return np.asarray(spread > np.where(wobbles, NEAR_ENOUGH, tolerance))


def _is_balanced(bench: Bench, inputs: Values, moves: Series) -> bool:
    count = int(np.argmax(np.abs(moves).max(axis=1) > GONE))
    for place, signal in enumerate(bench.inputs):
        if signal.range and not signal.is_whole:
            nudged = list(inputs)
            nudged[place] += NUDGE * signal.size * (1 if inputs[place] < sum(signal.range) / 2 else -1)
            with bench.trial(inputs) as trial:
                try:
                    while trial.extend(nudged, count):
                        if np.abs(_moves(bench, trial.record) - moves[: len(trial.record)]).max() > GONE:
                            return True
                except FmuError:  # it ran away so far that it failed
                    return True
    return False

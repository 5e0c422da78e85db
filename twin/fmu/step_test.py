"""An FMU's response to a small step, up and down, at one of its steady states."""

from typing import NamedTuple

import numpy as np

from twin.fmu.bench import LONGEST, QUIET, Bench, Rest, Tested
from twin.fmu.settling import ROUGH
from twin.fmu.step_fit import CLOSE, Trend, fit_step, trend
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.process import Pair
from twin.models.series import Series

STEPS, LARGE_STEP = (1e-2, 1e-3, 1e-4), 0.1
"""Shares of the input's span. A smaller one is tried while the output leaves its band, the large if it hardly moves."""
BAND, UNMOVED = 0.04, 1e-9
"""Shares of the output's span."""
COARSE = 0.02
"""The share of a response that is too much for the resolution of its output."""
BLOCKED = 0.6
"""A way that moves by less than this share of the other has met a limit, such as the rim of a tank."""
LINEAR = 1e-3
"""The share by which a runaway may stray from its linear model before it is cut off."""
SHORTEST = 60


class _Run(NamedTuple):
    step: float
    moves: Series
    is_cut: bool
    """Whether it was cut off before it showed how it ends."""

    @property
    def peak(self) -> float:
        return float(np.abs(self.moves).max(initial=0.0))


def linear_model(bench: Bench, rest: Rest, pair: Pair) -> LinearModel | None:
    """Where the response is that of a neighbouring steady state, so is the model. A linear FMU then has just one."""
    test, response = _StepTest(bench, rest, pair), None
    for share in STEPS:
        found, is_cut = test.respond(share)
        response = response if found is None else found
        if not is_cut:
            break
    if share == STEPS[0] and (response is None or _is_coarse(response)):
        response = test.respond(LARGE_STEP, band=np.inf)[0]
    if response is None:
        return None
    known = rest.tests.get(pair)
    if not (known and _are_alike(known.response, response)):
        # At a limit the response is far from linear, and a model of a higher order would only mimic that.
        like = known.model if known and test.met_a_limit else None
        known = rest.tests[pair] = Tested(response, fit_step(response, bench.period, like))
    return known.model


class _StepTest:
    def __init__(self, bench: Bench, rest: Rest, pair: Pair) -> None:
        self._bench, self._rest, self._pair = bench, rest, pair
        self._input, self._span = bench.inputs[pair.input], bench.outputs[pair.output].size
        self._residue = ROUGH if rest.samples else UNMOVED
        """What may be left of the settling, which must not pass for a response that is still in its dead time."""
        self._drift = np.zeros(max(LONGEST, bench.settle or 0))
        """How the output leaves a knife's edge with no step, for as long as that stays small."""
        self.met_a_limit = False
        if rest.balanced:
            self._drift = self._unstepped(5 * QUIET)

    def respond(self, share: float, band: float = BAND) -> tuple[Series | None, bool]:
        """To a step of one unit, if the output moves at all; and whether it was cut off."""
        step, value = share * self._input.size, self._rest.inputs[self._pair.input]
        if self._input.is_whole:
            step, band = max(round(step), 1), np.inf
        low, high = self._input.range or (-np.inf, np.inf)
        runs = [self._run(way, band) for way in [way for way in (step, -step) if low <= value + way <= high] or [step]]
        is_cut, longest = any(run.is_cut for run in runs), max(len(run.moves) for run in runs)
        if self._rest.samples and (len(runs) == 1 or min(run.peak for run in runs) < 20 * ROUGH * self._span):
            left = self._unstepped(longest)
            runs = [run._replace(moves=run.moves[: len(left)] - left[: len(run.moves)]) for run in runs]
        if (peak := max(run.peak for run in runs)) <= UNMOVED * self._span:
            return None, is_cut
        if is_cut:
            runs = [run._replace(moves=run.moves[: min(len(run.moves) for run in runs)]) for run in runs]
        sides = [run.moves / run.step for run in runs if run.peak > (0 if is_cut else BLOCKED * peak)]
        if not sides:
            return None, is_cut
        self.met_a_limit = len(sides) == 1
        count = (max if all(trend(side) is Trend.LEVEL for side in sides) else min)(map(len, sides))
        both = np.array([np.pad(side, (0, max(count - len(side), 0)), "edge")[:count] for side in sides])
        mean = both.mean(axis=0)
        return (mean[: self._linear_part(mean * step, (both[0] - mean) * step)] if is_cut else mean), is_cut

    def _linear_part(self, odd: Series, even: Series) -> int:
        """How long a runaway is linear. What its two ways have in common shows its curvature, and so its error."""
        reach = np.maximum.accumulate(np.abs(odd)) + 1e-300
        bent = np.abs(even) / reach
        error = bent**2 + 2 * bent * np.abs(self._drift[: len(odd)]) / reach
        is_linear = (error <= LINEAR) & (reach > UNMOVED * self._span)
        return int(np.flatnonzero(is_linear)[-1]) + 1 if is_linear.sum() >= SHORTEST // 6 else len(odd)

    def _run(self, step: float, band: float) -> _Run:
        inputs = list(self._rest.inputs)
        inputs[self._pair.input] += step
        moves, straight = np.zeros(0), 0
        with self._bench.trial(self._rest.inputs, self._rest.samples) as trial:
            while trial.extend(inputs, len(self._drift)):
                outputs = trial.record[:, self._pair.output]
                moves = outputs[1:] - outputs[0] - self._drift[: len(outputs) - 1]
                reach = np.abs(moves) / self._span
                if reach.max() > band:
                    moves = moves[: np.argmax(reach > band)]
                    break
                if len(moves) < (QUIET if reach.max() <= self._residue else SHORTEST):
                    continue
                ending = trend(moves)
                if ending is Trend.LEVEL or reach.max() <= UNMOVED:
                    return _Run(step, moves, False)
                # A slow lag begins as a ramp too, so a ramp has to last.
                straight = (straight or len(moves)) if ending is Trend.RAMP else 0
                if straight and len(moves) >= max(QUIET, 2 * straight):
                    break
        return _Run(step, moves[:straight], False) if straight else _Run(step, moves, True)

    def _unstepped(self, samples: int) -> Series:
        moves = np.zeros(0)
        with self._bench.trial(self._rest.inputs, self._rest.samples) as trial:
            while np.abs(moves).max(initial=0.0) < BAND * self._span and trial.extend(self._rest.inputs, samples):
                moves = trial.record[1:, self._pair.output] - trial.record[0, self._pair.output]
        return moves


def _is_coarse(response: Series) -> bool:
    """Whether it climbs in stairs, as a whole number or a quantised signal does."""
    rises = np.abs(np.diff(response, prepend=0.0))
    return not rises.any() or bool(rises[rises > 0].min() > COARSE * np.abs(response).max())


def _are_alike(one: Series, other: Series) -> bool:
    count = min(len(one), len(other))
    is_as_long = count > 0.6 * max(len(one), len(other))
    return is_as_long and bool(np.abs(one[:count] - other[:count]).max() < CLOSE * np.abs(one[:count]).max())

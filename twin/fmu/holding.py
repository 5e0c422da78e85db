"""The inputs at which an FMU settles with given outputs. Each try is a new run, so that it can be repeated."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from twin.fmu.bench import Bench, Rest
from twin.fmu.settling import NEAR_ENOUGH, settle
from twin.models.plants.process import NoRestError, Pair
from twin.models.series import Series

PROBE, STRIDE = 1e-2, 0.3
"""Shares of an input's span: the change that finds a gain, and the largest in one try."""
MAX_TRIES = 30
ONLY_THERE = (
    "an FMU that integrates or is unstable rests only where it starts; "
    "set the start values of its states under `parameters`, and the inputs' `start` to match"
)


def hold(bench: Bench, held: Mapping[Pair, float], near: Rest, tolerance: float) -> Rest:
    search, models = _Search(bench, held, near, tolerance), [near.tests[p].model for p in held if p in near.tests]
    is_stuck = near.balanced or any(model.unstable or model.integrators for model in models)
    if search.miss(near) <= (NEAR_ENOUGH if is_stuck or near.held == held else tolerance):
        return near
    if is_stuck:
        reason = "with `settle` at 0 it stays there" if bench.settle == 0 else ONLY_THERE
        raise NoRestError(f"it starts at {search.shown(near)}, and {reason}")
    try:
        search.run(models[0].gain if len(held) == len(models) == 1 else None)
    except NoRestError:
        if search.miss(search.best) > NEAR_ENOUGH:
            raise NoRestError(f"the FMU does not settle once its input has moved; {ONLY_THERE}") from None
    if search.miss(search.best) > NEAR_ENOUGH:
        nearest = search.shown(search.best)
        raise NoRestError(f"no input within its range makes the FMU settle there; the nearest was {nearest}")
    return replace(search.best, held=dict(held), tests=dict(near.tests))


class _Search:
    """Broyden's method, in shares of the spans and within the inputs' ranges."""

    def __init__(self, bench: Bench, held: Mapping[Pair, float], near: Rest, tolerance: float) -> None:
        self._bench, self._near, self._tolerance, self.best = bench, near, tolerance, near
        self._places, self._rows = [pair.input for pair in held], [pair.output for pair in held]
        self._low, high = np.array([bench.inputs[place].range for place in self._places]).T
        self._sizes, self._spans = high - self._low, np.array([bench.outputs[row].size for row in self._rows])
        self._least = np.where([bench.inputs[place].is_whole for place in self._places], 0.25 / self._sizes, 1e-12)
        self._wanted = np.array(list(held.values()))
        self._sides: dict[bool, Series] = {}
        """With one input: its latest values that left the output too high, and too low."""

    def miss(self, rest: Rest) -> float:
        return float(np.abs(self._error(rest)).max())

    def shown(self, rest: Rest) -> str:
        return " and ".join(f"{rest.outputs[row]:g}" for row in self._rows)

    def run(self, gain: float | None) -> None:
        at, error = (np.array(self._near.inputs)[self._places] - self._low) / self._sizes, self._error(self._near)
        if gain:
            slopes = np.array([gain * self._sizes / self._spans])
        else:
            ways = np.diag(np.where(at > 0.5, -PROBE, PROBE))
            slopes = np.array([(self._try(at + way) - error) / way.sum() for way in ways]).T
        inward, stalls = np.where(at > 0.5, -STRIDE, STRIDE), 0
        self._sides = {bool(error[0] > 0): at}
        for _ in range(MAX_TRIES):
            step = -np.linalg.lstsq(slopes, error)[0]
            # Where nothing moves, as in a tank that overflows, there is no slope to go by.
            step = step * min(1.0, STRIDE / np.abs(step).max()) if step.any() else inward
            to, before = self._between_sides((at + step).clip(0, 1)), self.miss(self.best)
            if before <= self._tolerance or (np.abs(to - at) < self._least).all():
                return
            found = self._try(to)
            slopes += np.outer(found - error - slopes @ (to - at), to - at) / ((to - at) @ (to - at))
            slopes *= (found != error).any()
            at, error = to, found
            stalls += before / 2 < self.miss(self.best) < NEAR_ENOUGH and bool(slopes.any())
            if stalls > 3:  # on the noise of its solver
                return

    def _between_sides(self, to: Series) -> Series:
        if len(to) > 1 or len(self._sides) < 2:
            return to
        one, other = self._sides.values()
        return to if (to - one) @ (to - other) < 0 else (one + other) / 2

    def _try(self, at: Series) -> Series:
        inputs = np.array(self._near.inputs)
        inputs[self._places] = self._low + at * self._sizes
        rest = settle(self._bench, inputs.tolist(), self._tolerance)
        self.best, error = min(self.best, rest, key=self.miss), self._error(rest)
        self._sides[bool(error[0] > 0)] = at
        return error

    def _error(self, rest: Rest) -> Series:
        return np.asarray((np.array(rest.outputs)[self._rows] - self._wanted) / self._spans)

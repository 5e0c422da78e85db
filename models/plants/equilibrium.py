"""Steady states and slopes of any process, by finite differences and Newton's method."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from twin.models.errors import InputError
from twin.models.plants.integrator import State
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.process import Advance, Equilibrium, NoRestError, Pair, Rates, Values
from twin.models.plants.quantities import Quantity
from twin.models.plants.state_space import transfer_function
from twin.models.series import Series

NUDGE = 1e-5
"""The step for a slope, as a share of the value."""
CONVERGED, BALANCED = 1e-13, 1e-8
"""Shares of a scale: the last step of a search, and what would move the rates as far as they are from zero."""
MAX_ITERATIONS, MAX_HALVINGS = 60, 12
STAGES = 16
"""A held output that cannot be reached in one leap is led there in so many."""
WAITS = (10, 100, 1000, 10_000, 100_000)
"""Samples for which a process is left to settle by itself, where the search fails from its start."""


class Slopes:
    """The rates and then the outputs, as functions of the states and then the inputs, and their derivatives."""

    def __init__(
        self,
        rates: Rates,
        measure: Callable[[State, Values], Values],
        states: Sequence[Quantity],
        state_scales: Values,
        input_scales: Values,
        output_scales: Values,
    ) -> None:
        self._rates, self._measure, self.names, self.order = rates, measure, [each.name for each in states], len(states)
        self.scales, self.output_scales = np.array([*state_scales, *input_scales]), np.array(output_scales)
        limits = [*(each.limits for each in states), *[(-np.inf, np.inf)] * len(input_scales)]
        self.low, self.high = np.array(limits).T

    def __call__(self, point: Series) -> Series:
        values = point.tolist()
        state, inputs = values[: self.order], values[self.order :]
        try:
            found = np.array([*self._rates(state, inputs), *self._measure(state, inputs)], dtype=float)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"the equations fail: {error}") from None
        if not np.isfinite(found).all():
            raise InputError("the equations give a value that is not a number")
        return found

    def along(self, point: Series, places: Sequence[int]) -> Series:
        """A column for each place. Differences are central, except at a limit or where the equations end."""
        columns = np.zeros((self.order + len(self.output_scales), len(places)))
        for column, place in enumerate(places):
            value, low, high = point[place], self.low[place], self.high[place]
            nudge = NUDGE * max(abs(value), 1e-2 * self.scales[place])
            if room := min(value - low, high - value):  # a root has no slope at zero, so stay well away from it
                nudge = max(min(nudge, 1e-3 * room), 1e-6 * nudge)
            sides = []
            for moved in (min(value + nudge, high), max(value - nudge, low)):
                nudged = point.copy()
                nudged[place] = moved
                try:
                    sides.append((moved, self(nudged)))
                except InputError:
                    sides.append((value, self(point)))
            (above, upper), (below, lower) = sides
            columns[:, column] = (upper - lower) / (above - below) if above > below else 0.0
        return columns

    def linearise(self, rest: Equilibrium, pair: Pair, dead_time: float) -> LinearModel | None:
        """A state that rests against a limit takes no part."""
        point = np.array([*rest.state, *rest.inputs], dtype=float)
        free = [place for place in range(self.order) if self.low[place] < point[place] < self.high[place]]
        slopes, scales = self.along(point, [*free, self.order + pair.input]), self.scales[free]
        rates, output = slopes[free] / scales[:, None], slopes[self.order + pair.output]
        return transfer_function(
            rates[:, :-1] * scales, rates[:, -1], output[:-1] * scales, float(output[-1]), dead_time
        )

    def rest(self, advance: Advance, period: float, held: Mapping[Pair, float], near: Equilibrium) -> Equilibrium:
        """The nearest, even if it is unstable. Failing that, the one that the process settles at, or is led to."""
        self(np.array([*near.state, *near.inputs], dtype=float))  # a mistake in the equations is told as such
        try:
            return _search(self, held, near)
        except NoRestError as error:
            failure = error
        with suppress(InputError):
            free = _settled(self, advance, period, near)
            outputs = self(np.array([*free.state, *free.inputs]))[self.order :]
            for stage in range(1, STAGES + 1) if held else ():
                left = 1 - stage / STAGES
                free = _search(self, {pair: to + left * (outputs[pair.output] - to) for pair, to in held.items()}, free)
            return free
        if held:
            raise NoRestError("no steady state has this value; check that the loop's input can hold it")
        raise failure


def _settled(slopes: Slopes, advance: Advance, period: float, start: Equilibrium) -> Equilibrium:
    for samples in WAITS:
        with suppress(NoRestError):
            return _search(slopes, {}, start)
        start = Equilibrium(advance(start.state, start.inputs, samples * period), start.inputs)
    return _search(slopes, {}, start)


def _search(slopes: Slopes, held: Mapping[Pair, float], near: Equilibrium) -> Equilibrium:
    """Damped by the size of the next step (Deuflhard's test), so that the units of the rates do not matter."""
    order, point = slopes.order, np.array([*near.state, *near.inputs], dtype=float)
    unknown = [*range(order), *(order + pair.input for pair in held)]
    rows = [*range(order), *(order + pair.output for pair in held)]
    wanted, scales = np.array([0.0] * order + list(held.values())), slopes.scales[unknown]
    error = slopes(point)[rows] - wanted
    weights = np.ones(len(rows))
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS if rows else 0):
            jacobian = slopes.along(point, unknown)[rows] * scales
            weights = np.maximum(np.abs(jacobian).max(axis=1), 1e-12 * np.abs(error) + 1e-300)
            if not np.isfinite(weights).all():
                break
            inverse = np.linalg.pinv(jacobian / weights[:, None], rcond=1e-10) / weights
            step = inverse @ error
            size = np.abs(step).max()
            for halving in range(MAX_HALVINGS if size > CONVERGED else 0):
                trial = point.copy()
                trial[unknown] -= step * scales / 2**halving
                trial = trial.clip(slopes.low, slopes.high)
                with suppress(InputError):
                    left = slopes(trial)[rows] - wanted
                    if np.abs(inverse @ left).max() < size:
                        point, error = trial, left
                        break
            else:
                break
        imbalance = np.abs(error) / weights
    if rows and not imbalance.max() < BALANCED:
        raise NoRestError(
            f"states.{[*slopes.names, ''][int(np.argmax(imbalance[: order or 1]))]}: it has no steady state near its "
            "`start`; check its rate and the inputs' `start`, or give the loop an `operating_point`"
        )
    return Equilibrium(tuple(point[:order].tolist()), tuple(point[order:].tolist()))

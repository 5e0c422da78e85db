"""The slopes of any process, by finite differences."""

from collections.abc import Callable, Sequence

import numpy as np

from twin.models.errors import InputError
from twin.models.plants.integrator import State
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.process import Equilibrium, Pair, Rates, Values
from twin.models.plants.quantities import Quantity
from twin.models.plants.state_space import transfer_function
from twin.models.series import Series

NUDGE = 1e-5
"""The step for a slope, as a share of the value."""
ROUNDING = 1e-12
"""A rate, or a state's effect on it, counts as zero below this share of what an input does to that rate."""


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

    def sizes(self, point: Series) -> Series:
        """The scales, unless a value has outgrown its own."""
        return np.asarray(np.maximum(self.scales, np.abs(point)))

    def linearise(self, rest: Equilibrium, pair: Pair, dead_time: float) -> LinearModel | None:
        """A state that rests against a limit takes no part."""
        point = np.array([*rest.state, *rest.inputs], dtype=float)
        free = [place for place in range(self.order) if self.low[place] < point[place] < self.high[place]]
        moved = [*free, self.order + pair.input]
        slopes, sizes = self.along(point, moved), self.sizes(point)[moved]
        effects, scales, output = slopes[free] * sizes, sizes[:-1], slopes[self.order + pair.output]
        effects[np.abs(effects) < ROUNDING * np.abs(effects[:, -1:])] = 0.0  # or an integrator could seem unstable
        rates = effects / scales[:, None]
        return transfer_function(
            rates[:, :-1], rates[:, -1] / sizes[-1], output[:-1] * scales, float(output[-1]), dead_time
        )

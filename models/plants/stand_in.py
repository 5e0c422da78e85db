"""A plant that a controller can rehearse on, made from a loop's chart where the equations are not to be had."""

from functools import cached_property

from twin.models.plants.builtin import BuiltinPlant, BuiltinProcess
from twin.models.plants.chart import read_chart
from twin.models.plants.charted import ChartedLoop
from twin.models.plants.description import LoopDescription
from twin.models.plants.integrator import State
from twin.models.plants.linear_model import LinearModel, multiply
from twin.models.plants.plant import Plant, Rest
from twin.models.plants.process import Advance, Equilibrium, Pair, Values
from twin.models.plants.quantities import Quantity
from twin.models.tables import Table

PIECES = 4
"""Implicit Euler steps in a sample. They are stable however quick a lag is."""


def stand_in(loop: LoopDescription) -> Plant:
    if isinstance(loop, Plant):
        return loop
    own = {key: getattr(loop, key) for key in LoopDescription.model_fields}
    return StandIn.model_validate({**own, "initial": None, "parameters": Table(), "loop": loop})


class StandIn(BuiltinPlant):
    loop: ChartedLoop

    @cached_property
    def process(self) -> "ChartedProcess":
        return ChartedProcess(self.loop)


class ChartedProcess(BuiltinProcess):
    """It has the chart's steady states, and around each the chart's linear model.

    The first state is the PV. The others are those of the observable form, less their values at rest.
    """

    def __init__(self, loop: ChartedLoop) -> None:
        super().__init__(loop.pv, loop.dead_time)
        self._loop, self._order = loop, max(len(point.den) for point in loop.chart)

    @property
    def states(self) -> tuple[Quantity, ...]:
        return tuple(Quantity(f"x{place + 1}", "", "") for place in range(self._order))

    def rest_at(self, output: float) -> Rest:
        return Rest((output, *[0.0] * (self._order - 1)), self._loop.holding_mv(output))

    def linearise(self, rest: Equilibrium, pair: Pair) -> LinearModel:
        return self._loop.linearise(rest.state[0])

    def measure(self, state: State, taps: Values) -> Values:
        return state[:1]

    def stepper(self) -> Advance:
        return self._advance

    def _advance(self, state: State, taps: Values, seconds: float) -> State:
        loop, chart = self._loop, self._loop.chart
        centre = state[0] if loop.is_linear else min(max(state[0], chart[0].pv), chart[-1].pv)
        _, holding, num, den, _ = read_chart(chart, centre, loop.pv)
        if len(num) == len(den):  # what reaches the PV at once gets a lag that is too short to matter
            num, den = multiply(num, (10 / loop.sample_time,)), multiply(den, (1.0, 10 / loop.sample_time))
        a, push = den[1:], taps[0] - holding
        b = (0.0,) * (len(a) - len(num)) + num
        at_rest = [1.0, *(ai - bi * a[-1] / b[-1] for ai, bi in zip(a[:-1], b, strict=False))]
        x = [value + (state[0] - centre) * share for value, share in zip((0.0, *state[1:]), at_rest, strict=False)]

        pieces = PIECES * max(round(seconds / loop.sample_time), 1)
        h = seconds / pieces
        for _ in range(pieces):
            x = [xi + h * bi * push for xi, bi in zip(x, b, strict=True)]
            first = sum(xi * h**i for i, xi in enumerate(x)) / sum(ai * h**i for i, ai in enumerate(den))
            following = 0.0
            for i in reversed(range(len(x))):
                following = x[i] = x[i] + h * (following - a[i] * first)
        inner = [xi - x[0] * share for xi, share in zip(x[1:], at_rest[1:], strict=True)]
        return (centre + x[0], *inner, *[0.0] * (self._order - len(x)))

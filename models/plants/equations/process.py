"""The plant of `type = "equations"`."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Annotated, Any, Literal, NamedTuple, NoReturn, Self

from pydantic import BeforeValidator, Field, model_validator

from twin.models.plants.equations.blame import blame
from twin.models.plants.equations.compiler import FAILURES, Program, compiled
from twin.models.plants.equations.system import Source
from twin.models.plants.integrator import State
from twin.models.plants.process import Advance, Rates, Values
from twin.models.plants.state_table import MAX_STATES, StateTable, WithStateTables
from twin.models.plants.stated import MAX_SIGNALS, Name, Output
from twin.models.plants.stiff import integrate_stiff
from twin.models.units import SECONDS

MAX_DEFINITIONS = 500
WORK = 6_000_000
"""The most operations in one sample, which take up to about 0.1 s. A server scans all its plants on one thread."""
PER_EVALUATION, PER_SIGNAL = 130, 10
"""What the integrators add to an evaluation of the rates, in operations."""
EXPLICIT_STEPS = 200
"""Of six evaluations each. A sample that needs more is taken to be stiff."""


def _as_text(given: Any) -> Any:
    return repr(given) if type(given) in (int, float) else given


Expression = Annotated[str, BeforeValidator(_as_text)]


class RateTable(StateTable):
    rate: Expression


class OutputTable(Output):
    value: Expression


class _Bound(NamedTuple):
    rates: Rates
    """Per `time_unit`. They raise Python's own errors."""
    measure: Callable[[State, Values], Values]
    advance: Advance


class Equations(WithStateTables):
    time_unit: Literal["s", "min", "h"] = "s"
    define: Mapping[Name, Expression] = Field(default_factory=dict, max_length=MAX_DEFINITIONS)
    state_tables: Mapping[Name, RateTable] = Field(default_factory=dict, alias="states", max_length=MAX_STATES)
    outputs: Mapping[Name, OutputTable] = Field(min_length=1, max_length=MAX_SIGNALS)

    @model_validator(mode="after")
    def _compiles(self) -> Self:
        _ = self._program
        return self

    def stepper(self) -> Advance:
        return self._bound.advance

    def measure(self, state: State, taps: Values) -> Values:
        return self._bound.measure(state, taps)

    def rates(self) -> Rates:
        per_unit, unit = self._bound.rates, SECONDS[self.time_unit]
        explain = partial(blame, self._program.system, self.values)

        def rates(state: State, taps: Values) -> State:
            try:
                found = [rate / unit for rate in per_unit(state, taps)]
            except FAILURES:
                found = [math.nan]
            if not math.isfinite(sum(found)):
                raise explain(state, taps)
            return found

        return rates

    @cached_property
    def _program(self) -> Program:
        states = self.state_tables
        return compiled(
            Source(
                tuple(self.parameters),
                tuple(self.inputs),
                tuple(self.define.items()),
                tuple((name, table.rate) for name, table in states.items()),
                tuple((name, table.value) for name, table in self.outputs.items()),
                tuple((table.min, table.max) for table in states.values()),
            )
        )

    @cached_property
    def _bound(self) -> _Bound:
        system, bind = self._program
        explain = partial(blame, system, self.values)
        # A dead time that is no whole number of samples cuts each sample in two.
        parts = len({0.0, *(round(each.dead_time / self.sample_time % 1, 9) % 1 for each in self.inputs.values())})
        cost = system.operations + PER_EVALUATION + PER_SIGNAL * len(system.states) + len(system.inputs)
        evaluations = WORK // (parts * cost)
        steps = max(min(EXPLICIT_STEPS, evaluations // 18), 1)
        rescue = partial(integrate_stiff, evaluations=evaluations - 6 * steps, states=self.states, blame=explain)
        try:
            return _Bound(*bind(self.values.values(), self.scales, SECONDS[self.time_unit], steps, rescue, explain))
        except FAILURES:  # in what depends on the parameters alone; it is told when the plant runs, like any other

            def fail(state: State, taps: Values, seconds: float = 0.0) -> NoReturn:
                raise explain(state, taps)

            return _Bound(fail, fail, fail)

"""A process whose signals and parameters its user names. Every new kind of plant is one of these."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from twin.models.errors import InputError
from twin.models.plants.integrator import State
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.process import Equilibrium, Pair, Process, Rates, Tap, Values
from twin.models.plants.quantities import MAX_STATE, Quantity, checked_values
from twin.models.tables import Table
from twin.models.units import In

if TYPE_CHECKING:  # it loads numpy, which a server of built-in plants does without
    from twin.models.plants.slopes import Slopes

MAX_SIGNALS = 50
MAX_PARAMETERS = 500
GLIMPSE = 1 / 64
"""The share of a sample for which a process is advanced to find its rates."""


def _is_a_name(name: str) -> str:
    if not re.fullmatch(r"[^\W\d]\w{0,63}", name):
        raise ValueError("a name has up to 64 letters, digits and '_', and does not begin with a digit")
    return name


Name = Annotated[str, AfterValidator(_is_a_name)]
Number = Annotated[float, Field(ge=-MAX_STATE, le=MAX_STATE), In("{unit}")]


class Labelled(Table):
    unit: str = Field(default="", max_length=40)
    description: str = Field(default="", max_length=200)


class Output(Labelled):
    """A signal needs its range once a loop uses it."""

    range: tuple[Number, Number] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("the range should be [low, high] with low below high")
        return self

    def named(self, name: str) -> Quantity:
        return Quantity(name, self.unit, self.description, self.range)


class Input(Output):
    start: Number
    dead_time: Annotated[float, Field(ge=0), In("s")] = 0.0

    @model_validator(mode="after")
    def _starts_in_range(self) -> Self:
        if self.range and not self.range[0] <= self.start <= self.range[1]:
            raise ValueError(f"start {self.start:g} is outside its range")
        return self


class Parameter(Labelled):
    """A bare number will do for the whole table."""

    value: Annotated[float, In("{unit}")]
    min: Annotated[float | None, In("{unit}")] = None
    max: Annotated[float | None, In("{unit}")] = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | Parameter) else {"value": given}

    @model_validator(mode="after")
    def _within_its_limits(self) -> Self:
        self.named("").checked(self.value)
        return self

    def named(self, name: str) -> Quantity:
        limits = -1e100 if self.min is None else self.min, 1e100 if self.max is None else self.max
        return Quantity(name, self.unit, self.description, limits)


class StatedProcess(Table, Process):
    """A subclass adds its own keys, `states`, `stepper` and `measure`. The rest is then worked out numerically."""

    sample_time: Annotated[float, Field(gt=0), In("s")]
    inputs: Mapping[Name, Input] = Field(min_length=1, max_length=MAX_SIGNALS)
    outputs: Mapping[Name, Output] = Field(min_length=1, max_length=MAX_SIGNALS)
    parameters: Mapping[Name, Parameter] = Field(default_factory=dict, max_length=MAX_PARAMETERS)

    @cached_property
    def values(self) -> dict[str, float]:
        """Of the parameters."""
        return {name: parameter.value for name, parameter in self.parameters.items()}

    @cached_property
    def taps(self) -> tuple[Tap, ...]:
        return tuple(Tap(place, each.dead_time) for place, each in enumerate(self.inputs.values()))

    @property
    def guess(self) -> State:
        """Where the search for a steady state begins."""
        return [min(max(0.0, state.limits[0]), state.limits[1]) for state in self.states]

    @property
    def scales(self) -> list[float]:
        """The size that is usual for each state."""
        widths = (state.limits[1] - state.limits[0] for state in self.states)
        return [_size(width, value) for width, value in zip(widths, self.guess, strict=True)]

    def sizes(self, state: State) -> Values:
        return [max(scale, abs(value)) for scale, value in zip(self.scales, state, strict=True)]

    def rates(self) -> Rates:
        """Per second. A state that presses against one of its limits has a rate of 0."""
        advance, glimpse = self.stepper(), GLIMPSE * self.sample_time

        def rates(state: State, taps: Values) -> State:
            soon, later = advance(state, taps, glimpse), advance(state, taps, 2 * glimpse)
            return [(4 * (b - a) - (c - a)) / (2 * glimpse) for a, b, c in zip(state, soon, later, strict=True)]

        return rates

    def rest(self, held: Mapping[Pair, float], near: Equilibrium | None = None) -> Equilibrium:
        from twin.models.plants.equilibrium import find_rest

        if near:
            return find_rest(self._slopes, self.sample_time, held, near)
        starts, moved = [each.start for each in self.inputs.values()], {pair.input for pair in held}
        spans = [
            (place in moved and each.range) or (each.start,) * 2 for place, each in enumerate(self.inputs.values())
        ]
        others = [[low + share * (high - low) for low, high in spans] for share in (0.5, 0.9, 0.1)]
        return find_rest(self._slopes, self.sample_time, held, Equilibrium(self.guess, starts), others)

    def linearise(self, rest: Equilibrium, pair: Pair) -> LinearModel | None:
        return self._slopes.linearise(rest, pair, self.delay(pair))

    def with_parameters(self, given: Mapping[str, float | str]) -> Self:
        known = [parameter.named(name) for name, parameter in self.parameters.items()]
        try:
            values = checked_values(given, known, "parameters", "parameter")
        except ValueError as error:
            raise InputError(str(error)) from None
        changed = {name: self.parameters[name].model_copy(update={"value": value}) for name, value in values.items()}
        return self.model_copy(update={"parameters": {**self.parameters, **changed}})

    @cached_property
    def _slopes(self) -> "Slopes":
        from twin.models.plants.slopes import Slopes

        def size(signal: Output, value: float = 0.0) -> float:
            return _size(signal.range[1] - signal.range[0] if signal.range else MAX_STATE, value)

        inputs = [size(each, each.start) for each in self.inputs.values()]
        outputs = [size(each) for each in self.outputs.values()]
        return Slopes(self.rates(), self.measure, self.states, self.scales, inputs, outputs)


def _size(width: float, value: float) -> float:
    return width if width < MAX_STATE / 2 else abs(value) or 1.0

"""What every plant states about itself, whatever its physics."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, StrictFloat, model_validator

from twin.models.design import Design
from twin.models.errors import InputError
from twin.models.plants.integrator import State
from twin.models.plants.linear_model import LinearModel
from twin.models.tables import Table, merge, suggest, validate
from twin.models.units import In, parse_quantity

MAX_DELAY_SAMPLES = 1_000_000
MAX_STATE = 1e15

Advance = Callable[[State, float, float], State]
"""From a state, the actuator's value and a number of seconds, to the state after them."""


class Span(Table):
    """The range of an instrument, in its engineering unit."""

    unit: str = Field(default="", max_length=40)
    range: tuple[float, float]

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.low >= self.high:
            raise ValueError("the range should be [low, high] with low below high")
        return self

    @property
    def low(self) -> float:
        return self.range[0]

    @property
    def high(self) -> float:
        return self.range[1]

    @property
    def width(self) -> float:
        return self.high - self.low

    def from_percent(self, percent: float) -> float:
        return self.low + percent * self.width / 100

    def to_percent(self, value: float) -> float:
        return 100 * (value - self.low) / self.width

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g} {self.unit}".strip()


class NoSpan(Span):
    """Stands in where a plant has no instruments. It limits nothing, and a percent of it is one unit."""

    range: tuple[float, float] = (0.0, 100.0)


class Trip(Table):
    """The PV limits that latch the safe output."""

    high: Annotated[float | None, In("{pv}")] = None
    low: Annotated[float | None, In("{pv}")] = None
    enabled: bool = True

    @property
    def band(self) -> tuple[float, float]:
        """The PV is inside the limits while it is strictly between these."""
        low, high = (self.low, self.high) if self.enabled else (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high


class Quantity(NamedTuple):
    """A named state or parameter."""

    name: str
    unit: str
    description: str
    range: tuple[float, float] | None = None


class Rest(NamedTuple):
    """A steady state."""

    state: State
    mv: float


class Plant(Table):
    """The description of a plant. A subclass adds the parameters and equations of one kind of physics."""

    type: str
    name: str = Field(max_length=200)
    description: str = ""
    pv: Span
    mv: Span
    parameters: Table
    operating_point: Annotated[float, In("{pv}")]
    initial: dict[str, StrictFloat | str] | None = None
    """States that do not start at rest, by name."""
    sample_time: Annotated[float, Field(gt=0), In("s")]
    dead_time: Annotated[float, Field(ge=0), In("s")] = 0.0
    safe_op: float = Field(default=0.0, ge=0, le=100)
    timeout: Annotated[float | None, Field(gt=0), In("s")] = None
    trip: Trip = Field(default_factory=Trip)
    typical_step: float | None = Field(default=None, gt=0)
    controller: Design = Field(default_factory=Design)

    @property
    @abstractmethod
    def states(self) -> tuple[Quantity, ...]:
        """What the entries of a state vector are."""

    @abstractmethod
    def stepper(self) -> Advance:
        """The equations, bound to the parameters once so that each sample is quick."""

    @abstractmethod
    def measure(self, state: State) -> float:
        """The PV that a perfect sensor gives."""

    @abstractmethod
    def steady_state(self, pv: float) -> Rest:
        """The state and actuator value that hold a PV, whether or not the actuator can reach it."""

    @abstractmethod
    def linearise(self, pv: float) -> LinearModel:
        """The response to small changes around the steady state at a PV."""

    @property
    def drifting_parameter(self) -> str | None:
        """The one parameter that wear or fouling changes, if there is one."""
        return None

    @property
    def continuous(self) -> bool:
        """Whether the samples only stand in for continuous time, so that tuning should ignore them."""
        return False

    def tripped(self) -> Self:
        """The plant after a trip has acted on whatever is not the output."""
        return self

    @model_validator(mode="after")
    def _can_start_at_rest(self) -> Self:
        if not self.sp_limits[0] <= self.operating_point <= self.sp_limits[1]:
            raise ValueError(f"operating_point {self.operating_point:g} is outside the PV range, {self.pv}")
        low, high = self.trip.band
        if not low < self.operating_point < high:
            raise ValueError(f"operating_point {self.operating_point:g} is beyond a trip limit")
        if self.dead_time > MAX_DELAY_SAMPLES * self.sample_time:
            raise ValueError(f"dead_time is longer than the limit of {MAX_DELAY_SAMPLES:,} samples")
        if self.timeout is not None and self.timeout <= self.sample_time:
            raise ValueError("timeout should be longer than sample_time")
        self._initial_values()
        return self

    @property
    def has_spans(self) -> bool:
        """Without spans nothing is limited, OP is the MV itself, and gains are in the plant's own units."""
        return not isinstance(self.pv, NoSpan)

    @property
    def op_limits(self) -> tuple[float, float]:
        return (0.0, 100.0) if self.has_spans else (-math.inf, math.inf)

    @property
    def sp_limits(self) -> tuple[float, float]:
        return self.pv.range if self.has_spans else (-math.inf, math.inf)

    @property
    def step_size(self) -> float:
        """A set-point step that is usual for this plant."""
        return self.typical_step or (self.pv.width / 20 if self.has_spans else 1.0)

    @property
    def watchdog_time(self) -> float:
        """The seconds without a controller, or without a PV, after which the loop goes Safe."""
        return self.timeout or max(3.0, 3 * self.sample_time)

    def resting_op(self) -> float:
        """The output that holds the operating point."""
        mv = self.steady_state(self.operating_point).mv
        op = self.mv.to_percent(mv)
        low, high = self.op_limits
        if not low <= op <= high:
            raise InputError(
                f"operating_point {self.operating_point:g} needs an MV of {mv:.4g}, outside its range, {self.mv}"
            )
        return op

    def initial_state(self) -> State:
        """Where a simulation starts: at rest at the operating point, except for what `initial` states."""
        rest, stated = self.steady_state(self.operating_point).state, self._initial_values()
        return tuple(stated.get(state.name, value) for state, value in zip(self.states, rest, strict=True))

    def _initial_values(self) -> dict[str, float]:
        states, values = {state.name: state for state in self.states} if self.initial else {}, {}
        for name, given in (self.initial or {}).items():
            if name not in states:
                raise ValueError(f"initial: the plant has no state {name!r:.60}; {suggest(name[:60], states)}")
            _, unit, _, limits = states[name]
            try:
                values[name] = parse_quantity(given, unit) if isinstance(given, str) else given
            except ValueError as error:
                raise ValueError(f"initial.{name}: {error}") from None
            low, high = limits or (-MAX_STATE, MAX_STATE)
            if not low <= values[name] <= high:
                raise ValueError(f"initial.{name}: should be from {low:g} to {high:g} {unit}".strip())
        return values

    def tunable_parameters(self) -> tuple[Quantity, ...]:
        """The numbers among the parameters, which can be changed while the plant runs."""
        return quantities(self.parameters, self.units)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some values replaced, given as they would be in its TOML file."""
        return validate(type(self), merge(self.to_table(), changes), context=self.units)

    def to_table(self) -> dict[str, Any]:
        """Everything needed to make the plant again, as plain data."""
        absent = None if self.has_spans else {"pv", "mv"}
        return self.model_dump(mode="json", by_alias=True, exclude_none=True, exclude=absent)

    @property
    def units(self) -> dict[str, str]:
        """What `{pv}` and `{mv}` stand for."""
        return {"pv": self.pv.unit, "mv": self.mv.unit}


def quantities(table: Table, units: Mapping[str, str], kind: type = float) -> tuple[Quantity, ...]:
    """The fields of a table that hold this kind of value."""
    names = {**units, **dict(table)}
    return tuple(
        Quantity(
            name,
            next((mark.unit.format_map(names) for mark in field.metadata if isinstance(mark, In)), ""),
            field.description or "",
        )
        for name, field in type(table).model_fields.items()
        if isinstance(names[name], kind)
    )

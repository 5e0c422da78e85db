"""What is known of one loop without its equations: its spans, its safety, its timing and its linear models."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, StrictFloat, model_validator

from twin.models.design import Design
from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.quantities import NoSpan, Quantity, Span, checked_values
from twin.models.signals import Feedforward, Gains
from twin.models.tables import Table
from twin.models.units import In

MAX_DELAY_SAMPLES = 1_000_000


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


class LoopDescription(Table):
    """All that a faceplate, a score or a controller needs of a plant."""

    type: str
    name: str = Field(max_length=200)
    description: str = ""
    pv: Span
    mv: Span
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

    @abstractmethod
    def holding_mv(self, pv: float) -> float:
        """The actuator's value that holds a PV, whether or not the actuator can reach it."""

    @abstractmethod
    def linearise(self, pv: float) -> LinearModel:
        """The response to small changes around the steady state at a PV."""

    @property
    @abstractmethod
    def states(self) -> tuple[Quantity, ...]:
        """Those of its twin."""

    @abstractmethod
    def tunable_parameters(self) -> tuple[Quantity, ...]:
        """The numbers among the parameters, which can be changed while a twin runs."""

    @abstractmethod
    def parameter(self, name: str) -> float:
        """The value of one of them."""

    @abstractmethod
    def with_parameters(self, values: Mapping[str, float | str]) -> Self:
        """A copy with some of them checked and replaced."""

    @abstractmethod
    def to_table(self) -> dict[str, Any]:
        """Everything needed to make it again, as plain data."""

    @property
    def free_inputs(self) -> Mapping[Quantity, float]:
        """The plant's inputs that no loop drives, with their values at the start."""
        return {}

    @property
    def feedforward(self) -> Mapping[str, Feedforward]:
        """What would cancel a change of each free input, as far as that can be designed."""
        return {}

    @property
    def joint_gains(self) -> Gains | None:
        """Its share of a tuning of all the plant's loops together, if there is one."""
        return None

    @property
    def inner_loop(self) -> str | None:
        """The loop that it gives its set point to, in a cascade."""
        return None

    @property
    def is_stable_together(self) -> bool | None:
        """With the loops that it interacts with, each under its own controller. None if there is no such verdict."""
        return None

    @property
    def is_inner(self) -> bool:
        """Whether another loop gives it its set point."""
        return False

    @property
    def is_linear(self) -> bool:
        """Whether it has the same linear model at every PV."""
        return False

    @property
    def drifting_parameter(self) -> str | None:
        """The one parameter that wear or fouling changes, if there is one."""
        return None

    @property
    def continuous(self) -> bool:
        """Whether the samples only stand in for continuous time, so that tuning should ignore them."""
        return False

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
        if self.initial:
            checked_values(self.initial, self.states, "initial", "state")
        return self

    def __hash__(self) -> int:
        """Caches are keyed by it, and `initial` is a dictionary."""
        return hash(tuple(getattr(self, name) for name in type(self).model_fields if name != "initial"))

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

    @property
    def resting_mv(self) -> float:
        return self.holding_mv(self.operating_point)

    def resting_op(self) -> float:
        """The output that holds the operating point."""
        mv = self.resting_mv
        op = self.mv.to_percent(mv)
        low, high = self.op_limits
        if not low <= op <= high:
            raise InputError(
                f"operating_point {self.operating_point:g} needs an MV of {mv:.4g}, outside its range, {self.mv}"
            )
        return op

    @property
    def units(self) -> dict[str, str]:
        """What `{pv}` and `{mv}` stand for."""
        return {"pv": self.pv.unit, "mv": self.mv.unit}

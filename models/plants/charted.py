"""A loop as its clients know it: by a chart of its linear models, with no equations, file or program behind it."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from twin.models.errors import InputError
from twin.models.plants.chart import Point, read_chart
from twin.models.plants.description import LoopDescription
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.quantities import Quantity, checked_values
from twin.models.signals import Feedforward, Gains
from twin.models.tables import Table

MAX_POINTS, MAX_COEFFICIENTS = 1000, 40
UNSTABLE_STEP = 1 / 200
"""Of the PV range. A step that is usual for a stable plant can set an unstable one running away."""


class Setting(Table):
    """A state, a parameter or a free input of a twin, with its value at the start."""

    name: str
    unit: str = ""
    description: str = ""
    range: tuple[float, float] | None = None
    value: float = 0.0
    feedforward: Feedforward | None = None

    @classmethod
    def of(cls, quantity: Quantity, value: float = 0.0) -> Self:
        return cls(**quantity._asdict(), value=value)

    @property
    def quantity(self) -> Quantity:
        return Quantity(self.name, self.unit, self.description, self.range)


class ChartedLoop(LoopDescription):
    chart: tuple[Point, ...] = Field(min_length=1, max_length=MAX_POINTS)
    rest: tuple[float, float]
    """The PV and the MV at which the twin starts. The chart may leave it out, as that of an empty tank."""
    twin_states: tuple[Setting, ...] = Field(default=(), alias="states")
    parameters: tuple[Setting, ...] = ()
    inputs: tuple[Setting, ...] = ()
    drifts: str | None = None
    drives: str | None = None
    inner: bool = False
    together: Gains | None = None
    stable_together: bool | None = None

    @model_validator(mode="after")
    def _has_a_usable_chart(self) -> Self:
        for point in self.chart:
            sized = 0 < len(point.num) <= len(point.den) <= MAX_COEFFICIENTS
            if not (sized and point.num[-1] and point.den[0]) or point.dead_time < 0:
                raise ValueError(f"chart: the point at {point.pv:g} is no linear model")
        if [point.pv for point in self.chart] != sorted({point.pv for point in self.chart}):
            raise ValueError("chart: its PVs should rise")
        return self

    def holding_mv(self, pv: float) -> float:
        return self.rest[1] if pv == self.rest[0] else read_chart(self.chart, pv, self.pv).mv

    def linearise(self, pv: float) -> LinearModel:
        if not (
            self.is_linear or self.chart[0].pv - 1e-9 * self.pv.width <= pv <= self.chart[-1].pv + 1e-9 * self.pv.width
        ):
            raise InputError(f"the plant has no linear model at {pv:g} {self.pv.unit}".strip())
        return read_chart(self.chart, pv, self.pv).model

    @property
    def step_size(self) -> float:
        nearest = min(self.chart, key=lambda point: abs(point.pv - self.operating_point))
        return self.typical_step or (UNSTABLE_STEP * self.pv.width if nearest.model.unstable else super().step_size)

    @property
    def states(self) -> tuple[Quantity, ...]:
        return tuple(each.quantity for each in self.twin_states)

    def tunable_parameters(self) -> tuple[Quantity, ...]:
        return tuple(each.quantity for each in self.parameters)

    def parameter(self, name: str) -> float:
        return next(each.value for each in self.parameters if each.name == name)

    def with_parameters(self, values: Mapping[str, float | str]) -> Self:
        """The chart stays as it is: only the server knows what a parameter does."""
        try:
            new = checked_values(values, self.tunable_parameters(), "parameters", "parameter")
        except ValueError as error:
            raise InputError(str(error)) from None
        changed = (each.model_copy(update={"value": new.get(each.name, each.value)}) for each in self.parameters)
        return self.model_copy(update={"parameters": tuple(changed)})

    @property
    def free_inputs(self) -> Mapping[Quantity, float]:
        return {each.quantity: each.value for each in self.inputs}

    @property
    def feedforward(self) -> Mapping[str, Feedforward]:
        return {each.name: each.feedforward for each in self.inputs if each.feedforward}

    @property
    def joint_gains(self) -> Gains | None:
        return self.together

    @property
    def inner_loop(self) -> str | None:
        return self.drives

    @property
    def is_stable_together(self) -> bool | None:
        return self.stable_together

    @property
    def is_inner(self) -> bool:
        return self.inner

    @property
    def is_linear(self) -> bool:
        return len(self.chart) == 1

    @property
    def drifting_parameter(self) -> str | None:
        return self.drifts

    def to_table(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

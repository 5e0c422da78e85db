"""A process whose user states its states, with a start and limits for each."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

from pydantic import Field, model_validator

from twin.models.plants.integrator import State
from twin.models.plants.quantities import MAX_STATE, Quantity
from twin.models.plants.stated import Labelled, Name, Number, StatedProcess

MAX_STATES = 100


class StateTable(Labelled):
    start: Number
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _starts_within_its_limits(self) -> Self:
        low, high = self.named("").limits
        if low >= high:
            raise ValueError("min should be below max")
        if not low <= self.start <= high:
            raise ValueError(f"start {self.start:g} is outside its min and max")
        return self

    def named(self, name: str) -> Quantity:
        limits = -MAX_STATE if self.min is None else self.min, MAX_STATE if self.max is None else self.max
        return Quantity(name, self.unit, self.description, None if self.min is self.max is None else limits)


class WithStateTables(StatedProcess):
    state_tables: Mapping[Name, StateTable] = Field(default_factory=dict, alias="states", max_length=MAX_STATES)

    @cached_property
    def states(self) -> tuple[Quantity, ...]:
        return tuple(table.named(name) for name, table in self.state_tables.items())

    @property
    def guess(self) -> State:
        return [table.start for table in self.state_tables.values()]

    def __getstate__(self) -> dict[Any, Any]:
        """Without the functions that are cached, which cannot be pickled."""
        return StatedProcess.__getstate__(self.model_copy())

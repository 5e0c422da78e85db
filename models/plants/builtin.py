"""The kinds of plant that have one input and one output, and closed forms for their steady states."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

from twin.models.plants.plant import Plant, Rest
from twin.models.plants.process import Equilibrium, Pair, Process, Tap
from twin.models.plants.quantities import Quantity, Span, quantities
from twin.models.tables import Table, merge, validate


class BuiltinProcess(Process):
    def __init__(self, output: Span, dead_time: float) -> None:
        self.output, self.dead_time = output, dead_time

    @abstractmethod
    def rest_at(self, output: float) -> Rest: ...

    @property
    def taps(self) -> tuple[Tap, ...]:
        return (Tap(0, self.dead_time),)

    def rest(self, held: Mapping[Pair, float], near: Equilibrium | None = None) -> Equilibrium:
        state, mv = self.rest_at(held[Pair(0, 0)])
        return Equilibrium(state, (mv,))


class BuiltinPlant(Plant):
    """Its file is the loop's table, with the parameters of the process in it. A client gets that table whole."""

    parameters: Table

    def tunable_parameters(self) -> tuple[Quantity, ...]:
        return quantities(self.parameters, self.units)

    def parameter(self, name: str) -> float:
        value: float = getattr(self.parameters, name)
        return value

    def parameter_limits(self, name: str) -> tuple[float, float]:
        marks = type(self.parameters).model_fields[name].metadata
        lows = [getattr(mark, key) for mark in marks for key in ("gt", "ge") if hasattr(mark, key)]
        highs = [getattr(mark, key) for mark in marks for key in ("lt", "le") if hasattr(mark, key)]
        return max(lows, default=-math.inf), min(highs, default=math.inf)

    def with_parameters(self, values: Mapping[str, float | str]) -> Self:
        return self.changed({"parameters": values})

    def assuming(self, values: Mapping[str, float]) -> Self:
        table = {**dict(self.parameters), **values}
        return self.model_copy(update={"parameters": validate(type(self.parameters), table, "parameters", self.units)})

    def changed(self, changes: Mapping[str, Any]) -> Self:
        return validate(type(self), merge(self.to_table(), changes), context=self.units)

    def to_table(self) -> dict[str, Any]:
        absent = None if self.has_spans else {"pv", "mv"}
        return self.model_dump(mode="json", by_alias=True, exclude_none=True, exclude=absent)

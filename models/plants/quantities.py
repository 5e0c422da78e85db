"""Named values, their units and their ranges."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from twin.models.tables import Table, suggest
from twin.models.units import In, parse_quantity

MAX_STATE = 1e15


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


class Quantity(NamedTuple):
    """A named state, parameter or signal."""

    name: str
    unit: str
    description: str
    range: tuple[float, float] | None = None

    @property
    def limits(self) -> tuple[float, float]:
        return self.range or (-MAX_STATE, MAX_STATE)

    def checked(self, given: float | str) -> float:
        """A number, or a text with any unit of the same dimension, as a number within the limits."""
        value, (low, high) = parse_quantity(given, self.unit) if isinstance(given, str) else given, self.limits
        if not low <= value <= high:
            raise ValueError(f"should be from {low:g} to {high:g} {self.unit}".strip())
        return float(value)


def checked_values(
    given: Mapping[str, float | str], known: Sequence[Quantity], where: str, kind: str
) -> dict[str, float]:
    """Values for some of the known quantities. `where` is their table, and `kind` what each of them is."""
    named, values = {each.name: each for each in known}, {}
    for name, value in given.items():
        if name not in named:
            raise ValueError(f"{where}: the plant has no {kind} {name!r:.60}; {suggest(name[:60], named)}")
        try:
            values[name] = named[name].checked(value)
        except ValueError as error:
            raise ValueError(f"{where}.{name}: {error}") from None
    return values


def with_initial(
    rest: Sequence[float], states: Sequence[Quantity], initial: Mapping[str, float | str] | None
) -> Sequence[float]:
    """A state at rest, except for what `initial` states."""
    if not initial:
        return rest
    stated = checked_values(initial, states, "initial", "state")
    return tuple(stated.get(each.name, value) for each, value in zip(states, rest, strict=True))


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

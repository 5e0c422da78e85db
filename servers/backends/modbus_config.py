"""Where a Modbus rig keeps its signals, and how they are scaled."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from twin.models.tables import Table
from twin.models.units import In

LIMITS = {"uint16": (0, 65535), "int16": (-32768, 32767)}


class Channel(Table):
    """`raw` holds the register's values at 0 % and at 100 % of the span."""

    table: Literal["input", "holding"]
    address: int = Field(ge=0, le=65535)
    type: Literal["uint16", "int16"] = "uint16"
    raw: tuple[float, float]

    @model_validator(mode="after")
    def _fits_the_register(self) -> Self:
        low, high = LIMITS[self.type]
        if self.raw[0] == self.raw[1] or not all(low <= end <= high for end in self.raw):
            raise ValueError(f"raw should be two different values from {low} to {high}")
        return self

    def to_percent(self, raw: float) -> float:
        return 100 * (raw - self.raw[0]) / (self.raw[1] - self.raw[0])

    def from_percent(self, percent: float) -> int:
        low, high = LIMITS[self.type]
        return min(max(round(self.raw[0] + percent * (self.raw[1] - self.raw[0]) / 100), low), high)


class InputChannel(Channel):
    table: Literal["input", "holding"] = "input"
    fault_below: float | None = None
    fault_above: float | None = None

    def is_fault(self, raw: float) -> bool:
        """The limits default to those of NAMUR NE 43, 3.6 and 21 mA, which are themselves fault signals."""
        low, high = sorted(self.raw)
        below = low - 0.025 * (high - low) if self.fault_below is None else self.fault_below
        above = high + 0.0625 * (high - low) if self.fault_above is None else self.fault_above
        return not below < raw < above and not (low <= raw <= high and raw in (below, above))


class OutputChannel(Channel):
    table: Literal["holding"] = "holding"


class ModbusConfig(Table):
    url: str
    device: int = Field(default=1, ge=0, le=255)
    timeout: Annotated[float, Field(gt=0, le=60), In("s")] = 0.5
    pv: InputChannel
    op: OutputChannel

    @field_validator("url")
    @classmethod
    def _is_modbus_tcp(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme != "modbus-tcp" or not parts.hostname or parts.port == 0:
            raise ValueError(f"should look like modbus-tcp://HOST:502, not {url!r:.80}")
        return url

"""The one interface behind which a twin and a rig look alike."""

from typing import NamedTuple, Protocol

from twin.models.signals import Reading


class Scanned(NamedTuple):
    reading: Reading
    op: float | None
    """The output that the actuator has now, or None if it could not be reached."""


class Backend(Protocol):
    """No method raises for a fault of the plant or the link: that is a Bad reading."""

    async def start(self) -> Scanned:
        """Look at the plant without moving it. This is repeated until the output is known."""

    async def scan(self, op: float) -> Scanned:
        """One sample has passed with this output: deliver it, and measure."""

    async def drive(self, op: float) -> float | None:
        """Deliver a new output between two samples, and tell what the actuator got; None if that failed."""

    async def close(self, op: float) -> None:
        """Leave the plant with this output."""

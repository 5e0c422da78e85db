"""What happens during a run, in plant seconds from its start."""

import math
from dataclasses import dataclass
from itertools import pairwise

from twin.models.errors import InputError
from twin.models.plants.plant import Plant

MAX_EVENTS = 10_000

Events = tuple[tuple[float, float], ...]
"""Pairs of a time and the value that holds from then on."""


@dataclass(frozen=True)
class Scenario:
    setpoints: Events = ()
    loads: Events = ()
    """Percent of OP, added to the controller's output on its way to the plant."""
    duration: float | None = None

    def __post_init__(self) -> None:
        if self.duration is not None and not 0 < self.duration < math.inf:
            raise InputError(f"the duration should be a positive number of seconds, not {self.duration:g}")
        for name, events in (("set points", self.setpoints), ("loads", self.loads)):
            if len(events) > MAX_EVENTS:
                raise InputError(f"there are more {name} than the limit of {MAX_EVENTS:,}")
            if not all(0 <= time < math.inf and math.isfinite(value) for time, value in events):
                raise InputError(f"{name} need finite values and times of 0 or more")
            if any(first[0] >= second[0] for first, second in pairwise(events)):
                raise InputError(f"{name} should be in order of time, with no time given twice")

    def check(self, plant: Plant) -> None:
        """Refuse before the run what the plant would refuse in the middle of it."""
        low, high = plant.sp_limits
        for _, sp in self.setpoints:
            if not low <= sp <= high:
                raise InputError(f"the set point {sp:g} is outside the PV range, {plant.pv}")

    @property
    def last_event(self) -> float:
        return max((time for time, _ in (*self.setpoints, *self.loads)), default=0.0)


def parse_events(text: str) -> Events:
    """Read "0:140,300:200"."""
    events = []
    for item in text.split(",") if text.strip() else ():
        time, _, value = item.partition(":")
        try:
            events.append((float(time), float(value)))
        except ValueError:
            raise InputError(f"{item.strip()!r:.40} is not TIME:VALUE; write for example 0:140,300:200") from None
    return tuple(events)

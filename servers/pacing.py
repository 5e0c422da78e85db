"""When a plant takes its next sample. A twin's time waits for its scans; a rig's does not."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from time import monotonic

from twin.models.control.causes import Cause
from twin.models.signals import Status
from twin.servers.loop import Loop

MAX_BACKLOG = 0.25
"""Seconds that a twin makes up for after a delay. Beyond that its clock slips; it never skips a sample."""
LINK_FAULTS = (Status.BAD_NO_COMMUNICATION, Status.BAD_DEVICE_FAILURE)


class Clock(ABC):
    """A speed of 0 is lock-step. `due` is in monotonic wall time."""

    def __init__(self, sample_time: float, speed: float = 1.0) -> None:
        self.speed, self.paused, self.due = speed, False, monotonic()
        self._sample_time = sample_time

    @property
    def period(self) -> float:
        return self._sample_time / (self.speed or 1)

    @property
    def runs(self) -> bool:
        """Whether time passes by itself."""
        return bool(self.speed) and not self.paused

    @property
    def awaits_answers(self) -> bool:
        """Only in real time, or slower, does a sample come whether or not the last was answered."""
        return not 0 < self.speed <= 1

    def restart(self, phase: float = 0.0) -> None:
        """The next sample is a period from now, or early by this share of one."""
        self.due = monotonic() + self.period * (1 - phase)

    @abstractmethod
    def tick(self, now: float, loops: Sequence[Loop]) -> int:
        """A scan begins: how many samples have passed since the last?"""

    def scanned(self, began: float, loops: Sequence[Loop]) -> None:  # noqa: B027
        """That scan is over."""


class SimulatedClock(Clock):
    def tick(self, now: float, loops: Sequence[Loop]) -> int:
        late, period = now - self.due, self.period
        for loop in loops if self.speed <= 1 else ():  # any faster, it waits for its controller or runs flat out
            loop.timing.lateness.add(late)
            loop.timing.overruns += late >= period
        self.due = (self.due if late <= MAX_BACKLOG else now - MAX_BACKLOG) + period
        return 1


class WallClock(Clock):
    def restart(self, phase: float = 0.0) -> None:
        """Plants with one period and one phase keep in step, however long each has taken to start."""
        soonest = monotonic() + self.period / 2
        self.due = (math.ceil(soonest / self.period + phase) - phase) * self.period

    def tick(self, now: float, loops: Sequence[Loop]) -> int:
        late = now - self.due
        self._samples = 1 + int(late / self.period)
        for loop in loops:
            loop.timing.lateness.add(late)
            loop.timing.overruns += self._samples - 1
            if late >= loop.plant.watchdog_time:  # the server stood still, so the trip was as blind as with a cut link
                loop.faceplate.force_safe(Cause.BAD_PV)
                loop.announce()
        return self._samples

    def scanned(self, began: float, loops: Sequence[Loop]) -> None:
        self.due += self._samples * self.period
        for loop in loops:
            undelivered = loop.delivered_op is None and loop.op_status != Status.BAD_NOT_CONNECTED
            if undelivered or loop.reading.status in LINK_FAULTS:
                loop.timing.errors += 1
            else:
                loop.timing.latency.add(monotonic() - began)

"""Which of a loop's values go into its history."""

import math
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

from twin.models.signals import Mode, Status, microseconds
from twin.servers.loop import Loop
from twin.servers.storage.samples import Entry, Tag

RATE, BURST = 200, 1000
"""Samples a second, and at one go. A twin that runs faster is thinned, ending in its latest."""
REPEAT = 60.0
"""Seconds after which an unchanged value is stored again, so that a trend has it and pruning never takes its last."""
ON_CHANGE = ("SP", "OP", "Mode", "ActualMode")


class Sampling(NamedTuple):
    """How a tag's values are to be read between their times."""

    stepped: bool
    pulse: Tag
    """A tag that has a value at every sample."""
    silence: float
    """The microseconds without one after which a sample is missing."""


def tag(loop: Loop, node: str) -> Tag:
    return Tag(f"{loop.name}.{node}", f"{loop.kind}, {loop.plant.pv.unit}")


class Recording:
    """A loop's listener. PV and Time are kept at each sample, and the rest when they change."""

    def __init__(self, loop: Loop, keep: Callable[[Entry], None]) -> None:
        self._loop, self._keep = loop, keep
        self._pv, self._time = tag(loop, "PV"), tag(loop, "Time")
        self._tags = {node: tag(loop, node) for node in ON_CHANGE}
        silence = 1e6 * (loop.plant.watchdog_time + loop.plant.sample_time)
        self.samplings = {each: Sampling(False, each, silence) for each in (self._pv, self._time)}
        self.samplings |= dict.fromkeys(self._tags.values(), Sampling(True, self._time, silence))
        self._kept: tuple[float | None, float | None, tuple[Mode | None, Mode | None]] = None, None, (None, None)
        """SP, OP, and the two modes."""
        self._kept_status: int | None = None
        self._kept_scan = 0
        self._next_turn = self._next_repeat = -math.inf
        self._behind = False

    def catch_up(self) -> None:
        if self._behind:
            self.note(self._loop, thin=False)

    def note(self, loop: Loop, thin: bool = True) -> None:
        if not loop.scans:
            return
        faceplate, (pv, status) = loop.faceplate, loop.reading
        sp, op, (kept_sp, kept_op, kept_modes) = faceplate.sp, faceplate.op, self._kept
        modes = (None, None) if "Mode" in loop.unknown else (faceplate.mode, faceplate.actual_mode)
        values = (None if sp != sp else sp, None if op != op else op, modes)
        sampled = loop.scans != self._kept_scan
        if not sampled and values == self._kept:
            return
        # Only the routine is thinned: never a set point that was written, nor a new mode or status.
        routine = status == self._kept_status and modes == kept_modes and (values[0] == kept_sp or faceplate.is_led)
        now = monotonic()
        self._behind = thin and routine and now < self._next_turn
        if self._behind:
            return

        if sampled:
            self._kept_scan, self._kept_status, time = loop.scans, status, microseconds(loop.sampled_at)
            self._keep((self._pv, time, pv, int(status)))
            self._keep((self._time, time, loop.time, 0))
        if routine:
            turn, earliest = self._next_turn, now - BURST / RATE
            self._next_turn = (earliest if turn < earliest else turn if turn < now else now) + (1 + sampled) / 2 / RATE
        if repeat := now >= self._next_repeat:
            self._next_repeat = now + REPEAT
        if repeat or values[0] != kept_sp:
            self._keep_value("SP", values[0])
        if repeat or values[1] != kept_op:
            self._keep_value("OP", values[1])
        if repeat or modes != kept_modes:
            for node, mode, kept in zip(("Mode", "ActualMode"), modes, kept_modes, strict=True):
                if repeat or mode != kept:
                    self._keep_value(node, mode)
        self._kept = values

    def _keep_value(self, node: str, value: float | None) -> None:
        loop = self._loop
        if value is None:
            status = int(loop.unknown.get(node, Status.BAD_WAITING_FOR_INITIAL_DATA))
            self._keep((self._tags[node], microseconds(loop.changed_at), None, status))
        else:
            self._keep((self._tags[node], microseconds(loop.changed_at), float(value), 0))

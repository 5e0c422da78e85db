"""Whether an actuator has the output that was written to it. It is handed the time."""

import math
from collections import deque

TOLERANCE = 0.5
"""% of output. A converter with fewer bits than its register is no fault."""
GRACE = 1.0
"""Seconds that a PLC may take to copy a new output to the tag that is read."""
UNMOVED = 10
"""An actuator that agrees without having moved may still be stuck, and is watched this many times as long."""


class ReadBack:
    """`differs` is the latest verdict, and `astray` tells that such verdicts have gone on for `watchdog_time` seconds.

    They need not come in a row: a controller starts again from the actuator's position, and so agrees for a while.
    """

    def __init__(self, watchdog_time: float) -> None:
        self.written: float | None = None
        self.seen: float | None = None
        self.differs = self.astray = self.confirmed = False
        self._watchdog_time = watchdog_time
        self._replaced: deque[tuple[float, float]] = deque()
        self._first_difference = self._last_difference = self._differed_with = math.nan
        self._has_been_on = False

    @property
    def position(self) -> float | None:
        """Exactly what was written, unless the actuator is known to be somewhere else."""
        return self.seen if self.differs or self.written is None else self.written

    @property
    def in_doubt(self) -> bool:
        """Whether it has differed of late."""
        return not math.isnan(self._first_difference)

    @property
    def mute(self) -> bool:
        """Whether it differs by showing nothing but 0, as some registers do that can only be written."""
        return self.differs and not self._has_been_on

    def wrote(self, op: float, now: float) -> None:
        if self.written is not None and op != self.written:
            self._replaced.append((now, self.written))
        while self._replaced and now - self._replaced[0][0] >= GRACE:
            self._replaced.popleft()
        self.confirmed &= op == self.written
        self.written = op

    def lose_track(self) -> None:
        """A rig that stops answering may restart anywhere, which is no disobedience."""
        self.written, self.confirmed = None, False
        self._replaced.clear()

    def saw(self, position: float, rounding: float, now: float) -> None:
        """`rounding` is how far the register's own steps may take it from what was written."""
        tolerance = max(TOLERANCE, rounding) + 1e-9
        stuck = self.differs and self.seen is not None and abs(position - self.seen) <= tolerance
        self.seen = position
        self._has_been_on |= position > 0
        if self.written is None:
            return
        self.confirmed = abs(position - self.written) <= tolerance
        follows = any(now - at < GRACE and abs(position - op) <= tolerance for at, op in self._replaced)
        self.differs = not self.confirmed and (stuck or not follows)
        if self.differs:
            self._first_difference = self._first_difference if self.in_doubt else now
            self._last_difference, self._differed_with = now, position
            self.astray = now - self._first_difference >= self._watchdog_time
        elif now - self._last_difference >= self._watchdog_time * (UNMOVED if position == self._differed_with else 1):
            self._first_difference, self.astray = math.nan, False

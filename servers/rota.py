"""Which plant is attended to when. Twins share one task; a plant that can keep it waiting has a task of its own."""

import asyncio
import math
from collections.abc import Sequence
from functools import partial
from heapq import heappop, heappush
from time import monotonic

from twin.servers.scan import TURN, Scan
from twin.servers.watched_loop import WatchedLoop

TWINS_TOGETHER, RIGS_TOGETHER = 100, 10
"""Plants that are scanned at one moment. The groups are spread over the period, so none queues behind all others."""
HORIZON = 5.0
"""Seconds. No booking is further ahead, so those that have been overtaken are soon gone."""


class Rota:
    """A plant is booked for the moment at which it next has work, and booked anew whenever it changes."""

    def __init__(self, scans: Sequence[Scan], phases: Sequence[float] = (0.0,)) -> None:
        """Each plant's samples are early by its phase, as a share of its period."""
        self._scans, self._phases = scans, phases
        self._booked = [math.inf] * len(scans)
        self._queue: list[tuple[float, int]] = []
        self._changed = set(range(len(scans)))
        self._alarm_clock: asyncio.Future[None] | None = None
        for place, scan in enumerate(scans):
            scan.on_change = partial(self._note, place)

    async def run(self) -> None:
        """Until cancelled. However it ends, the plants are left safe."""
        task = asyncio.current_task()
        assert task is not None
        try:
            for scan in self._scans:
                await scan.start()
            await asyncio.sleep(0)  # the clocks start once the other plants have started too
            for scan, phase in zip(self._scans, self._phases, strict=True):
                scan.clock.restart(phase)
            # Python 3.11's wait_for, which drivers use, loses a cancellation that comes together with the reply.
            while not task.cancelling():
                self._book()
                await self._sleep()
                await self._take_turn()
        finally:
            for scan in self._scans:
                await scan.close()

    def _book(self) -> None:
        """A twin that is behind goes to the back of those that are due, or one that runs flat out would starve them."""
        now = monotonic()
        for place in self._changed:
            due = self._scans[place].due
            if due < math.inf:
                due = now if due < now else due if due < now + HORIZON else now + HORIZON
            if due < self._booked[place]:
                self._booked[place] = due
                heappush(self._queue, (due, place))
        self._changed.clear()

    async def _take_turn(self) -> None:
        queue, began = self._queue, monotonic()
        while queue and queue[0][0] <= began and monotonic() < began + TURN:
            due, place = heappop(queue)
            if due == self._booked[place]:
                self._booked[place] = math.inf
                await self._scans[place].attend()
                self._changed.add(place)

    async def _sleep(self) -> None:
        """Until the first booking, or a change."""
        delay = self._queue[0][0] - monotonic() if self._queue else 3600
        if delay <= 0:
            await asyncio.sleep(0)
            return
        events = asyncio.get_running_loop()
        self._alarm_clock = events.create_future()
        timer = events.call_later(delay, self._wake)
        try:
            await self._alarm_clock
        finally:
            timer.cancel()

    def _note(self, place: int) -> None:
        self._changed.add(place)
        if self._alarm_clock:
            self._wake()

    def _wake(self) -> None:
        alarm_clock, self._alarm_clock = self._alarm_clock, None
        if alarm_clock and not alarm_clock.done():
            alarm_clock.set_result(None)


def rotas(scans: Sequence[Scan]) -> list[Rota]:
    twins = [scan for scan in scans if not scan.backend.may_block]
    others = [scan for scan in scans if scan.backend.may_block]
    shared = Rota(twins, _phases(len(twins), TWINS_TOGETHER))
    # Watched loops keep in step, so that their reads go to a PLC together.
    return [shared] + [
        Rota([scan], [0.0 if isinstance(scan.loops[0], WatchedLoop) else phase])
        for scan, phase in zip(others, _phases(len(others), RIGS_TOGETHER), strict=True)
    ]


def _phases(plants: int, together: int) -> list[float]:
    groups = math.ceil(plants / together)
    return [place * groups // plants / groups for place in range(plants)]

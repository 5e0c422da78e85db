"""Carries changes from the loops to their subscribers, apart from the scans."""

import asyncio
from time import monotonic

from twin.servers.loop import Loop
from twin.servers.overrides.limits import INTERVALS, TURN
from twin.servers.overrides.live_value import LiveValue

PAUSE = INTERVALS[0]
"""Seconds between rounds. A twin that runs faster than this gives subscribers a thinned stream, ending in its last."""


class Publisher:
    def __init__(self) -> None:
        self._watched: dict[Loop, set[LiveValue]] = {}
        self._statuses: dict[Loop, int] = {}
        self._changed: set[Loop] = set()
        self._news = asyncio.Event()

    def follow(self, loop: Loop) -> set[LiveValue]:
        """Gives the set in which the loop's values put themselves while they have subscribers."""
        self._watched[loop], self._statuses[loop] = set(), loop.reading.status
        loop.listeners.append(self._note)
        return self._watched[loop]

    async def run(self) -> None:
        while await self._news.wait():
            self._news.clear()
            changed, self._changed, since = self._changed, set(), monotonic()
            for loop in changed:
                self._push(loop)
                if monotonic() - since > TURN:
                    await asyncio.sleep(0)
                    since = monotonic()
            await asyncio.sleep(PAUSE)

    def _push(self, loop: Loop) -> None:
        for value in self._watched[loop]:
            value.push()

    def _note(self, loop: Loop) -> None:
        if loop.reading.status != self._statuses[loop]:  # thinning must not hide a bad sample
            self._statuses[loop] = loop.reading.status
            self._push(loop)
        elif self._watched[loop]:
            self._changed.add(loop)
            self._news.set()

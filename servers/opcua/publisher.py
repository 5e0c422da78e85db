"""Carries changes from the loops to their subscribers, apart from the scans."""

import asyncio

from twin.servers.loop import Loop
from twin.servers.overrides.live_value import LiveValue

PAUSE = 0.01
"""Seconds between rounds. A twin that runs faster than this gives subscribers a thinned stream, ending in its last."""


class Publisher:
    def __init__(self) -> None:
        self._values: dict[Loop, list[LiveValue]] = {}
        self._changed: set[Loop] = set()
        self._news = asyncio.Event()

    def follow(self, loop: Loop, values: list[LiveValue]) -> None:
        self._values[loop] = values
        loop.listeners.append(self._note)

    async def run(self) -> None:
        while await self._news.wait():
            self._news.clear()
            changed, self._changed = self._changed, set()
            for loop in changed:
                for value in self._values[loop]:
                    if value.subscribers:
                        await value.push()
            await asyncio.sleep(PAUSE)

    def _note(self, loop: Loop) -> None:
        self._changed.add(loop)
        self._news.set()

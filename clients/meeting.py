"""Keeps the runs on one plant in step where the server cannot: as they begin, and as they end."""

import asyncio
from contextlib import suppress

LONGEST_WAIT = 2.0
"""Seconds. It is shorter than a watchdog's default, since a run that waits answers no sample."""


class Meeting:
    def __init__(self, members: int) -> None:
        self._missing, self._complete = members, asyncio.Event()

    async def attend(self) -> None:
        """Wait for the others, but not for one that is held up."""
        self._missing -= 1
        if self._missing <= 0:
            self._complete.set()
            return
        with suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_WAIT):
                await self._complete.wait()

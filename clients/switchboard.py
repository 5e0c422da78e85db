"""The exchanges of all the loops on one connection, in as few calls as may be."""

import asyncio
import math
from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import count
from time import monotonic
from typing import NamedTuple

from asyncua import ua

from twin.clients.connection import Connection
from twin.clients.cycle import Cycle
from twin.models.errors import RefusedError
from twin.models.nodes import MAX_EXCHANGED, Answer, Latest

SLACK = 0.002
"""Seconds by which a loop is asked early, so that it shares a call that goes out anyway."""
SETTING_UP = 16
"""Loops that may be taking up their work at once. The requests of more would hold up the answers of the rest."""
NO_ANSWER = [math.nan] * len(Answer._fields)

Listener = Callable[[], float | None]
"""Is called after each exchange. It gives the seconds until the next, or None to have no more."""


class _Line(NamedTuple):
    cycle: Cycle
    listener: Listener
    ended: asyncio.Future[None]


class Switchboard:
    """One task makes the calls, and no loop's own task is woken for a sample."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.setting_up = asyncio.Semaphore(SETTING_UP)
        self._queue: list[tuple[float, int, _Line]] = []
        self._order = count()
        self._joined = asyncio.Event()
        self._has_exchange_all = True

    async def exchange(self, cycle: Cycle, listener: Listener) -> None:
        """Again and again, until the listener has had enough. It needs `run` to be running."""
        line = _Line(cycle, listener, asyncio.get_running_loop().create_future())
        heappush(self._queue, (monotonic(), next(self._order), line))
        self._joined.set()
        await line.ended

    async def run(self) -> None:
        queue = self._queue
        while True:
            if (delay := queue[0][0] - monotonic() if queue else 3600) > 0:
                self._joined.clear()
                timer = asyncio.get_running_loop().call_later(delay, self._joined.set)
                try:
                    await self._joined.wait()
                finally:
                    timer.cancel()
            lines, until = list[_Line](), monotonic() + SLACK
            while queue and queue[0][0] <= until and len(lines) < MAX_EXCHANGED:
                if not (line := heappop(queue)[2]).ended.done():
                    lines.append(line)
            if lines:
                await self._serve(lines)

    async def _serve(self, lines: Sequence[_Line]) -> None:
        try:
            results = await self._call([line.cycle for line in lines])
        except Exception as error:
            # Those that wait fail too: on a dead link each call would wait out its own time-out.
            lines = [*lines, *(line for *_, line in self._queue)]
            results = [error] * len(lines)
            self._queue.clear()
        now = monotonic()
        for line, result in zip(lines, results, strict=True):
            if line.ended.done():
                continue
            if isinstance(result, BaseException):
                line.ended.set_exception(result)
                continue
            line.cycle.latest = result
            try:
                wait = line.listener()
            except Exception as error:  # it is raised in that loop's own task
                line.ended.set_exception(error)
                continue
            if wait is None:
                line.ended.set_result(None)
            else:
                heappush(self._queue, (now + wait, next(self._order), line))

    async def _call(self, cycles: Sequence[Cycle]) -> Sequence[Latest | BaseException]:
        if self._has_exchange_all:
            names = [cycle.plant.name for cycle in cycles]
            answers = [number for cycle in cycles for number in cycle.answered or NO_ANSWER]
            try:
                return list(_results(names, await self._connection.exchange_all(names, answers)))
            except RefusedError as refusal:
                if refusal.status != ua.StatusCodes.BadMethodInvalid:
                    raise
                self._has_exchange_all = False  # the server is of an earlier release
        return await asyncio.gather(*(cycle.exchange() for cycle in cycles), return_exceptions=True)


def _results(names: Sequence[str], numbers: Sequence[float]) -> Iterator[Latest | RefusedError]:
    start = 0
    for name in names:
        status, mode, causes, length = numbers[start : start + 4]
        first, start = start + 4, start + 4 + int(length)
        if status:
            cause = ua.StatusCode(ua.UInt32(int(status))).name
            yield RefusedError(int(status), f"the server refused to call {name}.Exchange: {cause}")
        else:
            yield Latest._make((*numbers[first : first + 8], tuple(numbers[first + 8 : start]), mode, causes))

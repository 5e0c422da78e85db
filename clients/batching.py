"""Method calls that share requests, so that one connection can carry many loops."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable

from asyncua import ua

MAX_BATCH = 25
"""Calls in a request. The server's scans get a turn between two requests."""

_Waiting = tuple[ua.CallMethodRequest, asyncio.Future[ua.CallMethodResult]]


class CallQueue:
    """A call goes out at once if the line is idle. Those that come while it is busy go out together, in order."""

    def __init__(self, send: Callable[[list[ua.CallMethodRequest]], Awaitable[list[ua.CallMethodResult]]]) -> None:
        self._send = send
        self._waiting: deque[_Waiting] = deque()
        self._busy = False
        self._sender: asyncio.Task[None] | None = None

    async def call(self, request: ua.CallMethodRequest) -> ua.CallMethodResult:
        if self._busy:
            result: asyncio.Future[ua.CallMethodResult] = asyncio.get_running_loop().create_future()
            self._waiting.append((request, result))
            return await result
        self._busy = True
        try:
            return (await self._send([request]))[0]
        finally:
            self._busy = bool(self._waiting)
            if self._busy:
                self._sender = asyncio.create_task(self._drain())

    async def _drain(self) -> None:
        while self._waiting:
            taken = [self._waiting.popleft() for _ in range(min(len(self._waiting), MAX_BATCH))]
            batch = [(request, result) for request, result in taken if not result.cancelled()]
            try:
                answers = await self._send([request for request, _ in batch]) if batch else []
                for (_, result), answer in zip(batch, answers, strict=True):
                    if not result.done():
                        result.set_result(answer)
            except Exception as error:
                # Those behind it fail too: on a dead line each batch would wait out its own time-out.
                for _, result in (*batch, *self._waiting):
                    if not result.done():
                        result.set_exception(error)
                self._waiting.clear()
        self._busy = False

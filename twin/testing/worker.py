"""An event loop in a thread of its own.

The server and the session live there. So a test may block, on a controller's process say, and whatever it does to its
own event loop, the plant can still be made safe.
"""

import asyncio
from collections.abc import Coroutine, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import AbstractAsyncContextManager, contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    def __init__(self, events: asyncio.AbstractEventLoop) -> None:
        self._events = events

    async def run(self, job: Coroutine[Any, Any, T]) -> T:
        """To be awaited in any other event loop."""
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(job, self._events))


@contextmanager
def in_thread(context: AbstractAsyncContextManager[T]) -> Iterator[tuple[T, Worker]]:
    """Hold an async context open for as long as the block. Its errors are raised here."""
    entered: Future[tuple[T, Worker]] = Future()
    leave: Future[None] = Future()

    async def hold() -> None:
        async with context as value:
            entered.set_result((value, Worker(asyncio.get_running_loop())))
            await asyncio.shield(asyncio.wrap_future(leave))

    with ThreadPoolExecutor(1, "process-twin") as pool:
        held = pool.submit(asyncio.run, hold())
        try:
            either: list[Future[Any]] = [entered, held]
            wait(either, return_when=FIRST_COMPLETED)
            if entered.done():
                yield entered.result()
        finally:
            leave.set_result(None)
            held.result()

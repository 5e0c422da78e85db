"""Work that waits for another program, in a thread of its own."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

T = TypeVar("T")


class Aside(Generic[T]):
    """One job at a time. A job that is overdue runs on, and no other starts until its result has been taken."""

    def __init__(self, name: str, timeout: float | None) -> None:
        self._thread, self._timeout = ThreadPoolExecutor(1, name), timeout
        self._overdue: asyncio.Future[T] | None = None

    async def result(self, job: Callable[[], T]) -> T | None:
        """None while it is overdue."""
        if self._overdue is None:
            self._overdue = asyncio.get_running_loop().run_in_executor(self._thread, job)
            await asyncio.wait([self._overdue], timeout=self._timeout)
        if not self._overdue.done():
            return None
        done, self._overdue = self._overdue, None
        return done.result()

    async def instead(self, job: Callable[[], None]) -> None:
        """Forget a job that is overdue, and do this one after it, however long that takes."""
        self._forget()
        await asyncio.get_running_loop().run_in_executor(self._thread, job)

    def close(self) -> None:
        self._forget()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _forget(self) -> None:
        if self._overdue and not self._overdue.cancel():
            self._overdue.exception()  # or asyncio would log it as never retrieved
        self._overdue = None

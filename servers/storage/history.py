"""The loops' history: gathered on the event loop, and written in batches by a thread of its own."""

import asyncio
import logging
import sqlite3
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import TypeVar

from twin.models.errors import RefusedError
from twin.models.signals import Status
from twin.servers.loop import Loop
from twin.servers.storage.recording import Recording
from twin.servers.storage.samples import Entry, SampleFile

log = logging.getLogger(__name__)

FILE_NAME = "history.sqlite"
BATCH_TIME = 0.5
PRUNING_TIME = 0.1
MAX_UNWRITTEN = 100_000
"""Values that wait for a slow or full disk. Past this the oldest are lost."""
MEMORY_BYTES = 20_000_000
QUERY_TIMEOUT = 3.0
RETRY_TIME = 2.0

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

T = TypeVar("T")


class History:
    """Without a file that it can use, it is kept in memory. `fault` says what is wrong with the file, if anything."""

    _file: SampleFile

    def __init__(self, loops: Iterable[Loop], days: float, megabytes: float) -> None:
        self.fault = ""
        self._seconds, self._bytes = 86400 * days, 1e6 * megabytes
        self._fresh: deque[Entry] = deque(maxlen=MAX_UNWRITTEN)
        self._unwritten: deque[Entry] = deque(maxlen=MAX_UNWRITTEN)
        self._thread = ThreadPoolExecutor(1, "history")
        self._started_at = monotonic()
        self._next_mark = self._next_try = 0.0
        self._recordings = []
        for loop in loops:
            self._recordings.append(Recording(loop, self._fresh.append))
            loop.listeners.append(self._recordings[-1].note)

    @asynccontextmanager
    async def opened(self, data_dir: Path | None) -> AsyncIterator[None]:
        try:
            await self._in_thread(lambda: self._open(data_dir and data_dir / FILE_NAME))
            yield
        finally:
            self._catch_up()
            await self._in_thread(self._close)
            self._thread.shutdown()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(BATCH_TIME)
            self._catch_up()
            await self._in_thread(self._maintain)

    async def query(self, read: Callable[[SampleFile], T]) -> T:
        """Run a function on the file, in its thread, after all that has happened so far is written."""

        def job() -> T:
            self._write()
            try:
                return read(self._file)
            except sqlite3.Error as error:
                self._failed(error)
                raise

        self._catch_up()
        try:
            async with asyncio.timeout(QUERY_TIMEOUT):
                return await self._in_thread(job)
        except (TimeoutError, sqlite3.Error):
            raise RefusedError(Status.BAD_RESOURCE_UNAVAILABLE, "the history cannot be read now") from None

    def _catch_up(self) -> None:
        for recording in self._recordings:
            recording.catch_up()

    async def _in_thread(self, job: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, job)

    # All that follows runs in the thread.

    def _open(self, path: Path | None) -> None:
        try:
            self._file = SampleFile(path)
        except Exception as error:  # a damaged file can hold anything, and no loop may stop for it
            self._abandon(path, error)

    def _abandon(self, path: Path | None, error: Exception) -> None:
        self.fault = f"cannot use {path}: {error}"
        log.error("%s. The file is left as it is, and this run's history is kept in memory only", self.fault)
        self._file = SampleFile(None)

    def _close(self) -> None:
        self._next_try = self._next_mark = 0.0
        self._maintain()
        with suppress(sqlite3.Error):
            self._file.close()

    def _write(self) -> None:
        # The event loop appends meanwhile, so the queue is emptied entry by entry.
        self._unwritten.extend([self._fresh.popleft() for _ in range(len(self._fresh))])
        if not self._unwritten or monotonic() < self._next_try:
            return
        try:
            self._file.append(self._unwritten)
        except sqlite3.Error as error:
            self._failed(error)
            return
        self._unwritten.clear()
        if self.fault and self._file.path:
            self.fault = ""
            log.info("history is written to %s again", self._file.path)

    def _maintain(self) -> None:
        self._write()
        now, file = monotonic(), self._file
        most_bytes = self._bytes if file.path else min(self._bytes, MEMORY_BYTES)
        if now < self._next_try:
            return
        try:
            if now >= self._next_mark:
                self._next_mark = now + min(60, self._seconds / 10)
                file.mark(now - self._started_at)
            while file.prune(now - self._started_at, self._seconds, most_bytes) and monotonic() < now + PRUNING_TIME:
                pass
        except Exception as error:  # as in _open
            self._failed(error)

    def _failed(self, error: Exception) -> None:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
            with suppress(sqlite3.Error):
                self._file.close()
            self._abandon(self._file.path, error)
            return
        self._next_try = monotonic() + RETRY_TIME
        if not self.fault:
            self.fault = f"cannot write {self._file.path}: {error}"
            log.error("%s. The loops keep running, and writing is tried again", self.fault)

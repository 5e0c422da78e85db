"""What every long-running command needs of its process: logs, and a clean way to be stopped."""

import asyncio
import gc
import io
import logging
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TextIO

from twin.cli import LOG_FORMAT_VARIABLE
from twin.cli.log_format import FORMATTERS

CHILD_MARK = "TWIN_STOP_WITH_STDIN"
"""Set for a child process, which then stops when its standard input closes: so also when its parent is killed."""
MAX_UNWRITTEN_LINES = 10_000
LAST_LINES_TIMEOUT = 2.0


class _BackgroundLog(logging.Handler):
    """Writes to standard error from a thread: a full pipe or a frozen terminal must not hold up a watchdog."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._dropped = 0
        self._writer = threading.Thread(target=self._write, args=(sys.stderr,), daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= MAX_UNWRITTEN_LINES:
            self._dropped += 1
            return
        if self._dropped:
            lost = {"msg": f"{self._dropped} lines were lost while the log was not being read", "levelname": "WARNING"}
            self._lines.put(self.format(logging.makeLogRecord({"name": __name__, **lost})))
            self._dropped = 0
        self._lines.put(self.format(record))

    def finish(self) -> None:
        self._lines.put(None)
        self._writer.join(LAST_LINES_TIMEOUT)

    def _write(self, stream: TextIO) -> None:
        for line in iter(self._lines.get, None):
            with suppress(OSError, ValueError):
                try:
                    descriptor = stream.fileno()
                except io.UnsupportedOperation:
                    print(line, file=stream)
                else:  # past the stream's lock, which a stuck thread would still hold when Python exits
                    os.write(descriptor, f"{line}\n".encode(stream.encoding, "backslashreplace"))


def run_until_stopped(job: Callable[[asyncio.Event], Coroutine[Any, Any, None]], level: int = logging.INFO) -> None:
    """Run a job, and set its event on Ctrl-C, Ctrl-backslash, SIGTERM or a closed terminal."""
    log = _BackgroundLog()
    log.setFormatter(FORMATTERS[os.environ.get(LOG_FORMAT_VARIABLE) or "text"])
    logging.basicConfig(level=level, handlers=[log])
    for library in ("asyncua", "pymodbus"):  # they log, with tracebacks, what is reported here in plain words
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)

    async def main() -> None:
        stop, events = asyncio.Event(), asyncio.get_running_loop()

        def request_stop(*_: object) -> None:
            if not events.is_closed():
                events.call_soon_threadsafe(stop.set)

        for name in ("SIGINT", "SIGQUIT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):  # as under nohup
                signal.signal(number, request_stop)
        if os.environ.get(CHILD_MARK):
            threading.Thread(target=lambda: request_stop(os.read(sys.stdin.fileno(), 1)), daemon=True).start()
        await job(stop)

    try:
        asyncio.run(main())
    finally:
        logging.getLogger().removeHandler(log)
        log.finish()


def favour_scans() -> None:
    """Keeps the interpreter from holding up the event loop. Call it when something lasting has been built."""
    gc.freeze()  # a full collection would take 0.2 s over the nodes of 200 plants
    gc.set_threshold(10_000)  # the history's backlog is short-lived, and would set off a collection every 700 values
    sys.setswitchinterval(0.0005)  # a thread that decodes a large request would keep the interpreter for 5 ms at a time

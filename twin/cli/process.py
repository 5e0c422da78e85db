"""What every long-running command needs of its process: logs, and a clean way to be stopped."""

import asyncio
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from typing import Any

CHILD_MARK = "TWIN_STOP_WITH_STDIN"
"""Set for a child process, which then stops when its standard input closes: so also when its parent is killed."""


def run_until_stopped(job: Callable[[asyncio.Event], Coroutine[Any, Any, None]], level: int = logging.INFO) -> None:
    """Run a job, and set its event on Ctrl-C, SIGTERM or a closed terminal."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S", level=level)
    for library in ("asyncua", "pymodbus"):  # they log, with tracebacks, what is reported here in plain words
        logging.getLogger(library).setLevel(logging.CRITICAL)

    async def main() -> None:
        stop, events = asyncio.Event(), asyncio.get_running_loop()

        def request_stop(*_: object) -> None:
            if not events.is_closed():
                events.call_soon_threadsafe(stop.set)

        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):  # as under nohup
                signal.signal(number, request_stop)
        if os.environ.get(CHILD_MARK):
            threading.Thread(target=lambda: request_stop(os.read(sys.stdin.fileno(), 1)), daemon=True).start()
        await job(stop)

    asyncio.run(main())


def settle_memory() -> None:
    """Exempt what start-up has built from garbage collection. A full pass over it would hold up scans for 0.2 s."""
    gc.freeze()

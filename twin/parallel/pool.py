"""A pool of processes that asks nothing of the script that uses it.

The standard library's pool either forks, which is unsafe once a notebook or a server has threads, or runs the user's
script again in each worker. These workers are programs of their own, and end with their parent however it ends.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

WORKER_MARK = "TWIN_WORKER"
"""Set in the environment of a worker."""
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
ATTEMPTS = 2
"""A worker that dies is replaced, and its call is made again. If that kills the next too, the call is to blame."""


class Pool(ThreadPoolExecutor):
    """Each thread waits on a worker of its own. Shutting down ends the workers at once."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, "twin-pool")
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._launching, self._is_closed = threading.Lock(), False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        with self._launching:
            self._is_closed = True
            for worker in self._workers.values():
                worker.kill()
        super().shutdown(cancel_futures=True)
        for worker in self._workers.values():
            _clear_up(worker)

    def _call(self, call: Callable[[], Any]) -> Any:
        request = pickle.dumps(call)
        for _ in range(ATTEMPTS):
            worker = self._own_worker()
            assert worker.stdin and worker.stdout  # noqa: PT018
            try:
                pickle.dump(request, worker.stdin)
                worker.stdin.flush()
                answer = pickle.load(worker.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                code = _clear_up(worker)
                continue
            error, result = pickle.loads(answer)
            if error is not None:
                raise error
            return result
        raise BrokenExecutor(signal.strsignal(-code) if code < 0 else f"it ended with the status {code}")

    def _own_worker(self) -> "subprocess.Popen[bytes]":
        with self._launching:
            if self._is_closed:
                raise BrokenExecutor("the pool has been shut down")
            thread = threading.get_ident()
            if thread not in self._workers or self._workers[thread].returncode is not None:
                self._workers[thread] = _launch()
            return self._workers[thread]


def _launch() -> "subprocess.Popen[bytes]":
    """In a session of its own, where the terminal's Ctrl-C does not reach."""
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", "twin.parallel.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**ONE_THREAD, **os.environ, "PYTHONPATH": path, WORKER_MARK: "1"},
            start_new_session=True,
        )
    except OSError as error:
        raise BrokenExecutor(f"it cannot start: {error.strerror}") from None


def _clear_up(worker: "subprocess.Popen[bytes]") -> int:
    """It returns how the worker ended."""
    worker.kill()
    for pipe in filter(None, (worker.stdin, worker.stdout)):
        with suppress(OSError):
            pipe.close()
    return worker.wait()

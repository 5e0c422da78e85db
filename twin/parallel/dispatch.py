"""Doing a job for each of many rows: in this process, in a pool of our own, or on a user's executor."""

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import TypeVar

from twin.models.errors import TwinError
from twin.models.series import Series
from twin.parallel.cores import usable_cores
from twin.parallel.parcel import Job, UnsentError, pack, unpack
from twin.parallel.pool import WORKER_MARK, Pool

T = TypeVar("T")

WORTH_A_POOL = 2.0
"""Seconds of work. Less is done before the workers would have started."""
BATCH = 0.1
"""Seconds of work in one call."""
IN_FLIGHT = 512
"""The most calls that an executor has at a time."""


def run_all(
    job: Job[T], rows: Series, keep: Callable[[int, T], object], workers: int | None, executor: Executor | None
) -> list[str]:
    """`keep` gets each row's place and result in this thread, in any order and at least once. It returns warnings."""
    if os.environ.get(WORKER_MARK):  # or a module that runs a study as it is imported would start workers without end
        raise TwinError("importing its module starts a study")
    if not executor and (workers or usable_cores()) == 1:
        _do_here(job, rows, keep)
        return []
    began, probed = time.perf_counter(), job.probe()
    seconds = time.perf_counter() - began
    size = math.ceil(min(BATCH / seconds, len(rows) / 8))
    try:
        if executor:
            _hand_out(
                executor, job if isinstance(executor, ThreadPoolExecutor) else pack(job, probed), rows, size, keep
            )
        elif workers or seconds * len(rows) > WORTH_A_POOL:
            with Pool(workers or usable_cores()) as pool:
                _hand_out(pool, pack(job, probed), rows, size, keep)
        else:
            _do_here(job, rows, keep)
    except UnsentError as error:
        if executor:
            raise UnsentError(f"{error}; leave out the executor, or give one of threads") from None
        _do_here(job, rows, keep)
        return [f"the study ran on one core, because {error}"]
    return []


def _do_here(job: Job[T], rows: Series, keep: Callable[[int, T], object]) -> None:
    for place, row in enumerate(rows):
        keep(place, job(place, row))


def _hand_out(
    executor: Executor, job: Job[T] | bytes, rows: Series, size: int, keep: Callable[[int, T], object]
) -> None:
    """However it ends, it leaves no call waiting in the executor."""
    firsts, calls = iter(range(0, len(rows), size)), dict[Future[list[T]], int]()
    try:
        while True:
            for first in islice(firsts, IN_FLIGHT - len(calls)):
                calls[executor.submit(_do_batch, job, first, rows[first : first + size])] = first
            if not calls:
                return
            for call in sorted(wait(calls, return_when=FIRST_COMPLETED).done, key=calls.__getitem__):
                for place, result in enumerate(call.result(), calls.pop(call)):
                    keep(place, result)
    except BrokenExecutor as error:
        raise TwinError(
            f"a worker died ({str(error).removesuffix('.')}); it may have run out of memory, so try fewer workers, "
            "or a controller of your own may have crashed it"
        ) from error
    finally:
        for call in calls:
            call.cancel()


def _do_batch(sent: Job[T] | bytes, first: int, rows: Series) -> list[T]:
    job: Job[T] = unpack(sent) if isinstance(sent, bytes) else sent
    return [job(place, row) for place, row in enumerate(rows, first)]

"""Samples as a CSV file."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Protocol, TextIO

from twin.models.errors import InputError
from twin.models.plants.plant import ONLY
from twin.models.signals import Sample

log = logging.getLogger(__name__)

MAX_WAITING = 1000
"""Rows that wait for a loop which has fallen behind."""


class WriteSample(Protocol):
    def __call__(self, sample: Sample, loop: str = ONLY) -> None: ...


@contextmanager
def sample_file(path: Path, loops: Sequence[str] = (ONLY,), live: bool = False) -> Iterator[WriteSample]:
    """Gives a function that adds a sample. A bad PV is an empty cell. Several loops share a row for each time.

    The file is opened with the first row, so a run that never starts leaves an older file as it was. A `live` file
    is flushed row by row, and a failure to write it is reported at the end, so as not to stop a running loop.
    """
    stack = ExitStack()
    file: TextIO | None = None
    failure: OSError | None = None
    waiting: dict[float, dict[str, str]] = {}

    def write(sample: Sample, loop: str = ONLY) -> None:
        time, sp, pv, op, mode = sample
        row = waiting.setdefault(time, {})
        row[loop] = f"{sp!r},{'' if pv is None else repr(pv)},{op!r},{mode.name.title()}"
        if len(row) == len(loops) or len(waiting) > MAX_WAITING:
            flush(time if len(row) == len(loops) else min(waiting))

    def flush(until: float) -> None:
        """A sample that a loop has missed leaves its cells empty."""
        nonlocal file, failure
        for time in sorted(time for time in waiting if time <= until):
            row = waiting.pop(time)
            if failure:
                continue
            try:
                if file is None:
                    file = stack.enter_context(path.open("w", 1 if live else -1, encoding="utf-8", newline=""))
                    names = (f"{loop}.{column}".lstrip(".") for loop in loops for column in Sample._fields[1:])
                    file.write(f"time,{','.join(names)}\n")
                file.write(f"{time:.12g},{','.join(row.get(loop, ',,,') for loop in loops)}\n")
            except OSError as error:
                failure = error
                if live:
                    log.error("cannot write %s: %s; the loop goes on unrecorded", path, error.strerror)

    try:
        yield write
    finally:
        flush(math.inf)
        try:
            stack.close()
        except OSError as error:
            failure = failure or error
    if failure:
        raise InputError(f"cannot write {path}: {failure.strerror}")

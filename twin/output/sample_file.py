"""Samples as a CSV file."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from twin.models.errors import InputError
from twin.models.signals import Sample

log = logging.getLogger(__name__)


@contextmanager
def sample_file(path: Path, live: bool = False) -> Iterator[Callable[[Sample], None]]:
    """Gives a function that adds a row. A bad PV is an empty cell.

    The file is opened with the first row, so a run that never starts leaves an older file as it was. A `live` file
    is flushed row by row, and a failure to write it is reported at the end, so as not to stop a running loop.
    """
    stack = ExitStack()
    file: TextIO | None = None
    failure: OSError | None = None

    def write(sample: Sample) -> None:
        nonlocal file, failure
        if failure:
            return
        time, sp, pv, op, mode = sample
        try:
            if file is None:
                file = stack.enter_context(path.open("w", 1 if live else -1, encoding="utf-8", newline=""))
                file.write("time,sp,pv,op,mode\n")
            file.write(f"{time:.12g},{sp!r},{'' if pv is None else repr(pv)},{op!r},{mode.name.title()}\n")
        except OSError as error:
            failure = error
            if live:
                log.error("cannot write %s: %s; the loop goes on unrecorded", path, error.strerror)

    try:
        yield write
    finally:
        try:
            stack.close()
        except OSError as error:
            failure = failure or error
    if failure:
        raise InputError(f"cannot write {path}: {failure.strerror}")

"""Progress of long work, on standard error. Short work shows nothing."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

QUIET = 1.0
"""Seconds before a bar appears."""
LINE_EVERY = 5.0
"""Seconds between lines, where there is no terminal to draw a bar on."""


@contextmanager
def show_progress(doing: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share that is done."""
    errors = Console(stderr=True)
    bar = Progress(console=errors, transient=True, disable=not errors.is_terminal)
    task = bar.add_task(doing, total=1)
    due = time.monotonic() + (QUIET if errors.is_terminal else LINE_EVERY)

    def report(share: float) -> None:
        nonlocal due
        bar.update(task, completed=share)
        if time.monotonic() < due:
            return
        if errors.is_terminal:
            bar.start()
        else:
            print(f"{doing}: {share:.0%}", file=sys.stderr)
            due = time.monotonic() + LINE_EVERY

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()

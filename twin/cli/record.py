"""`twin record`"""

import asyncio
import math
import re
import sys
from asyncio import Event
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Annotated, TextIO

from asyncua import ua
from typer import Option

from twin.cli.login import LoginOptions
from twin.cli.options import NameArgument, UrlArgument, check_output_files
from twin.cli.process import run_until_stopped
from twin.clients.recorder import Row, record_history, record_live
from twin.local.files import writing
from twin.models.errors import InputError
from twin.models.plants.plant import ONLY

HEADER = "time,sp,pv,op,mode,status,timestamp"
_AGO = re.compile(r"(\d+\.?\d*)\s*(s|m|min|h|d)")
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def record(
    url: UrlArgument,
    name: NameArgument,
    login: LoginOptions,
    csv: Annotated[Path | None, Option(metavar="FILE", help="By default standard output.")] = None,
    duration: Annotated[float | None, Option(metavar="S", help="Plant seconds to record live.")] = None,
    history: Annotated[bool, Option("--history", help="Write what the server has stored, and end.")] = False,
    start: Annotated[
        str | None,
        Option("--from", metavar="TIME", help="Stored data from 2025-03-01T08:00, or from 15m, 2h or 1d ago."),
    ] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="Stored data until then.")] = None,
) -> None:
    """Write a plant's samples as CSV: live until --duration or Ctrl-C, or from the server's history."""
    stored, now = history or start is not None or end is not None, datetime.now(UTC)
    if duration is not None and (stored or not duration > 0):
        raise InputError("--duration takes a positive number of seconds, and only for live data; else use --from")
    since = None if start is None else _parse_time(start, "--from", now)
    until = None if end is None else _parse_time(end, "--to", now)
    if since and until and since >= until:
        raise InputError("--from should be earlier than --to")
    check_output_files(csv)
    connector = login.connector(url)

    async def gather(write: Callable[[str, Row], None]) -> None:
        async with connector() as connection:
            loops = await connection.loops([name])
            writers = {each: partial(write, each.loop if len(loops) > 1 else ONLY) for each in loops}
            if stored:
                if not sum([await record_history(each, since, until, own) for each, own in writers.items()]):
                    raise InputError(f"the server has no history of {name} for that time")
                return
        try:
            async with asyncio.TaskGroup() as group:
                for each, own in writers.items():
                    group.create_task(record_live(connector, each.name, duration or math.inf, own))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    async def job(stop: Event) -> None:
        with _csv_file(csv, live=not stored) as write:
            work, stopped = asyncio.create_task(gather(write)), asyncio.create_task(stop.wait())
            stopped.add_done_callback(lambda _: work.cancel())
            await asyncio.wait([work])
            stopped.cancel()
            if not work.cancelled():
                work.result()
            elif stored:
                raise InputError("stopped before all of the history was written")

    run_until_stopped(job)


def _parse_time(text: str, flag: str, now: datetime) -> datetime:
    """A time without a zone is local."""
    try:
        if ago := _AGO.fullmatch(text.strip()):
            return now - timedelta(seconds=float(ago[1]) * _SECONDS[ago[2]])
        return datetime.fromisoformat(text.strip()).astimezone(UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{flag}: {text!r:.80} is not a time; write 2025-03-01T08:00, or 15m, 2h or 1d") from None


@contextmanager
def _csv_file(path: Path | None, live: bool) -> Iterator[Callable[[str, Row], None]]:
    """The file is opened with the first row, so a recording that never starts leaves an older file as it was.

    Where there are several loops, a last column says whose each row is.
    """
    stack, where = ExitStack(), path or Path("standard output")
    file: TextIO | None = None

    def write(loop: str, row: Row) -> None:
        nonlocal file
        numbers = ["" if value is None else repr(value) for value in (row.sp, row.pv, row.op)]
        status = ua.StatusCode(ua.UInt32(row.status & 0xFFFF0000)).name
        stamp = row.timestamp.isoformat(timespec="microseconds").replace("+00:00", "Z")
        with writing(where):
            if file is None:
                file = stack.enter_context(path.open("w", encoding="utf-8", newline="")) if path else sys.stdout
                print(HEADER + ",loop" * bool(loop), file=file)
            print(
                f"{row.time:.12g}",
                *numbers,
                row.mode.name.title(),
                status,
                stamp,
                *[loop] * bool(loop),
                sep=",",
                file=file,
                flush=live,
            )

    try:
        yield write
    finally:
        with writing(where):
            stack.close()

"""From a file or a DataFrame to a log."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from twin.logs import names
from twin.logs.cells import Source
from twin.logs.exports import as_one_table, with_own_times
from twin.logs.layout import find_table
from twin.logs.log import Hints, Log, Note, Signal, counted
from twin.logs.matlab import is_matlab, matlab_rows
from twin.logs.parquet import is_parquet, parquet_rows
from twin.logs.record import Chosen, Record
from twin.logs.samples import Samples
from twin.logs.tags import find_tags, read_tags
from twin.logs.text import decode, text_rows
from twin.logs.wide import read_columns
from twin.logs.workbook import is_workbook, workbook_rows
from twin.models.errors import InputError

if TYPE_CHECKING:
    import pandas

MAX_BYTES = 250_000_000
FRAME = "DataFrame"


def read_log(path: Path, hints: Hints, note: Note, needs_op: bool = False) -> Log:
    """Every choice that is made, and every row that is skipped, is told to `note`."""

    def read() -> Log:
        source, has_lines = _open(path, hints, note)
        return (_read if has_lines else _read_rows)(path.name, source, hints, note, needs_op)

    return _naming(str(path), read)


def read_frame(frame: "pandas.DataFrame", hints: Hints, note: Note, needs_op: bool = False) -> Log:
    from twin.logs.frame import by_labels, frame_rows

    source = partial(frame_rows, frame)
    return _naming(FRAME, lambda: _read_rows(FRAME, source, by_labels(hints, frame), note, needs_op))


def _naming(where: str, read: Callable[[], Log]) -> Log:
    try:
        return read()
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except MemoryError:
        pass  # only past this block is what had been read let go of
    raise InputError(f"{where}: there is not enough memory to read it; export a shorter time or fewer tags")


def _open(path: Path, hints: Hints, note: Note) -> tuple[Source, bool]:
    """A file's rows, and whether a user would call them lines."""
    data = _read_bytes(path)
    if is_matlab(data, path.suffix):
        return matlab_rows(data, hints, note), False
    if is_parquet(data):
        return parquet_rows(data), False
    source = workbook_rows(data, hints.sheet, note) if is_workbook(data) else partial(text_rows, decode(data, note))
    return as_one_table(source), True


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            if (size := path.stat().st_size) <= MAX_BYTES:
                # A pipe has no size, so the read is limited too.
                data = file.read(size + 1)
                data += file.read(MAX_BYTES + 1 - len(data)) if len(data) > size else b""
                if len(data) <= MAX_BYTES:
                    return data
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes; export a shorter time or fewer tags")


def _read_rows(name: str, source: Source, hints: Hints, note: Note, needs_op: bool) -> Log:
    """As `_read`. Where that names a line, this names a row."""

    def of_rows(message: str) -> str:
        return re.sub(r"""(?<!\w)('[^']*'|"[^"]*")|\bline (?=\d)""", lambda found: found[1] or "row ", message)

    try:
        return _read(name, source, hints, lambda text: note(of_rows(text)), needs_op)
    except InputError as error:
        raise InputError(of_rows(str(error))) from None


def _read(name: str, source: Source, hints: Hints, note: Note, needs_op: bool) -> Log:
    table = find_table(source, hints)
    if stacked := with_own_times(table, hints):
        source, hints = stacked
        table = find_table(source, hints)
    record = Record(table, hints, note, needs_op)
    tags = find_tags(record)
    chosen = read_columns(record) if tags is None else read_tags(record, tags)
    if np.isfinite(chosen.samples.signals["pv"]).sum() < 2:
        raise InputError(f"the PV, {chosen.roles['pv']}, has fewer than two values")
    note(_summary(chosen, record))
    log = _log(name, replace(chosen, samples=_as_stated(chosen.samples, hints, note)), hints)
    if "op" in log.columns and "op" not in log.units and _is_a_share(log):
        note("The OP has no unit and stays within 0 to 1. If 1 is full output, a gain is 100 times the gain per %.")
    return log


def _summary(chosen: Chosen, record: Record) -> str:
    time, signals = chosen.samples.time, chosen.samples.signals
    parts = [f"{role.upper()} is {chosen.roles[role]}" for role in ("sp", "pv", "op") if role in signals]
    if record.clock and record.hints.sample_time is None:
        parts.insert(0, f"time is {' with '.join(map(str, record.clock))}")
    return f"{counted(len(time), 'sample')}, {np.median(np.diff(time)):.4g} s apart: {', '.join(parts)}."


def _as_stated(samples: Samples, hints: Hints, note: Note) -> Samples:
    """With what the user has said of the output."""
    before = hints.op_before
    if hints.step:
        time, value = hints.step[0]
        assumed = "; --op-before changes the 0" if before is None else ""
        note(f"The OP steps from {before or 0:g} to {value:g} at {time:g} s after the first row{assumed}.")
        return samples.with_steps(hints.step, before or 0.0)
    return samples if before is None else replace(samples, op_before=before)


def _log(name: str, chosen: Chosen, hints: Hints) -> Log:
    samples, roles = chosen.samples, chosen.roles
    guessed = (role for role, column in roles.items() if names.sureness(column.name, role) <= names.GUESS)
    others = zip(chosen.others, samples.others, strict=True)
    return Log(
        name,
        samples.time - samples.time[0],
        samples.signals["pv"],
        samples.signals.get("sp"),
        samples.signals.get("op"),
        units={role: unit for role, column in roles.items() if (unit := chosen.unit_of(column))},
        guessed=frozenset(role for role in guessed if not getattr(hints, role)),
        mode=samples.signals.get("mode"),
        columns={role: column.label for role, column in roles.items() if role in samples.signals},
        op_before=samples.op_before,
        others=tuple(
            Signal(column.label, chosen.unit_of(column), values)
            for column, values in others
            if np.isfinite(values).any()
        ),
    )


def _is_a_share(log: Log) -> bool:
    assert log.op is not None
    values = np.append(log.op, log.op_before or 0.0)
    return bool(values.min() >= 0 and 0 < values.max() <= 1)

"""From a file or a DataFrame to a log."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from twin.logs import names
from twin.logs.cells import Kind, tidy
from twin.logs.columns import lacking, likely_inputs, signal_columns, tag_columns, time_columns
from twin.logs.layout import MAX_COLUMNS, Column, Table, find_table
from twin.logs.log import Hints, Log, Note, Signal, counted
from twin.logs.record import Record
from twin.logs.samples import Samples, held
from twin.logs.text import decode, text_rows
from twin.logs.timeline import in_order, is_newest_first, row_times
from twin.logs.workbook import is_workbook, workbook_rows
from twin.models.errors import InputError
from twin.models.series import Rows

if TYPE_CHECKING:
    import pandas

MAX_BYTES = 250_000_000
FRAME = "DataFrame"


def read_log(path: Path, hints: Hints, note: Note, needs_op: bool = False) -> Log:
    """Every choice that is made, and every row that is skipped, is told to `note`."""
    try:
        data = _read_bytes(path)
        rows = workbook_rows(data, hints.sheet, note) if is_workbook(data) else text_rows(decode(data, note))
        del data
        return _Reading(find_table(rows, hints), hints, note, needs_op).log(path.name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_frame(frame: "pandas.DataFrame", hints: Hints, note: Note, needs_op: bool = False) -> Log:
    """As `read_log`. Where that names a line, this names a row."""
    from twin.logs.frame import by_labels, frame_rows

    def of_rows(message: str) -> str:
        return re.sub(r"\bline (?=\d)", "row ", message)

    try:
        table = find_table(frame_rows(frame), hints := by_labels(hints, frame))
        return _Reading(table, hints, lambda text: note(of_rows(text)), needs_op).log(FRAME)
    except InputError as error:
        raise InputError(f"{FRAME}: {of_rows(str(error))}") from None


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read is limited too.
            if path.stat().st_size <= MAX_BYTES and len(data := file.read(MAX_BYTES + 1)) <= MAX_BYTES:
                return data
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes; export a shorter time or fewer tags")


@dataclass
class _Reading:
    table: Table
    hints: Hints
    note: Note
    needs_op: bool

    @property
    def needed(self) -> tuple[str, ...]:
        return ("pv", "op") if self.needs_op and not self.hints.step else ("pv",)

    def log(self, name: str) -> Log:
        self._clock = time_columns(self.table.columns, self.hints)
        tagged = tag_columns(self.table.columns) if self._clock else None
        chosen, others, samples = self._by_tags(*tagged) if tagged else self._by_columns()
        if np.isfinite(samples.signals["pv"]).sum() < 2:
            raise InputError(f"the PV, {chosen['pv']}, has fewer than two values")

        time, signals = samples.time, samples.signals
        parts = [f"{role.upper()} is {chosen[role]}" for role in ("sp", "pv", "op") if role in signals]
        if self._clock and self.hints.sample_time is None:
            parts.insert(0, f"time is {' with '.join(map(str, self._clock))}")
        self.note(f"{counted(len(time), 'sample')}, {np.median(np.diff(time)):.4g} s apart: {', '.join(parts)}.")
        units = {role: column.unit for role, column in chosen.items() if column.unit}
        guessed = frozenset(
            role
            for role, column in chosen.items()
            if not getattr(self.hints, role) and names.sureness(column.name, role) <= names.GUESS
        )
        headings = {role: column.label for role, column in chosen.items() if role in signals}
        samples = self._as_stated(samples)
        sp, op, mode = map(samples.signals.get, ("sp", "op", "mode"))
        beside = zip(others, samples.others, strict=True)
        return Log(
            name,
            samples.time - samples.time[0],
            samples.signals["pv"],
            sp,
            op,
            units,
            guessed,
            mode,
            headings,
            op_before=samples.op_before,
            others=tuple(Signal(each.label, each.unit, values) for each, values in beside if np.isfinite(values).any()),
        )

    def _as_stated(self, samples: Samples) -> Samples:
        """With what the user has said of the output."""
        before = self.hints.op_before
        if self.hints.step:
            time, value = self.hints.step[0]
            assumed = "; --op-before changes the 0" if before is None else ""
            self.note(f"The OP steps from {before or 0:g} to {value:g} at {time:g} s after the first row{assumed}.")
            return samples.with_steps(self.hints.step, before or 0.0)
        return samples if before is None else replace(samples, op_before=before)

    def _by_columns(self) -> tuple[dict[str, Column], list[Column], Samples]:
        columns = self.table.columns
        chosen, also = signal_columns(columns, self._clock, self.hints)
        missing = [role for role in self.needed if role not in chosen]
        taken = (*self._clock, *chosen.values(), *also)
        spare = [each for each in columns if each.kind is Kind.NUMBER and each not in taken]
        if missing and (len(spare) != len(missing) or any(column.heading for column in columns)):
            raise lacking(missing, columns)
        modes = [each for each in columns if each.kind is Kind.TEXT and names.words(each.name)[-1:] == ["mode"]]
        modes = modes if len(modes) == 1 else []
        optional = likely_inputs(spare) if self.needs_op and not missing else []
        wanted = [*chosen.values(), *also, *(spare if missing else ()), *modes]
        record = Record(self.table, self._clock, wanted, self.hints, self.note, optional)
        chosen |= self._unnamed(record, missing, spare) if missing else {}
        others = [*also, *(each for each in optional if each in record.cells)]

        seconds = record.seconds()
        timed = np.flatnonzero(np.isfinite(seconds))
        rows = timed[in_order(seconds[timed], record.lines[timed], self.note)]
        signals = {role: record.values(column, rows, role, role in self.needed) for role, column in chosen.items()}
        if modes:
            signals["mode"] = record.modes(modes[0])[rows]
        signals = {
            role: each if role == "pv" else held(each) for role, each in signals.items() if np.isfinite(each).any()
        }
        time = row_times(seconds[rows], signals["pv"], record.lines[rows], self.note)
        beside = [record.other_values(each, rows, each in also) for each in others]
        samples = Samples(time, signals, beside).without_repeats(self.note)

        good = np.isfinite(samples.signals["pv"])
        if good.sum() >= 2 and good.mean() < 0.7 and np.mean(good[1:] & good[:-1]) < 0.1 * good.mean():
            samples = samples.at_the_pv(np.flatnonzero(good))
            self.note(f"Skipped {counted(len(good) - len(samples.time), 'row')} between the PV's own samples.")
        return chosen, others, samples

    def _unnamed(self, record: Record, roles: list[str], spare: list[Column]) -> dict[str, Column]:
        """Without a header, an output shows by moving in a few steps."""
        if len(spare) == 1:
            return {roles[0]: spare[0]}
        moves = {column: np.count_nonzero(np.diff(held(record.numbers(column)))) for column in spare}
        op, pv = sorted(spare, key=moves.__getitem__)
        if not 0 < 10 * moves[op] < moves[pv]:
            raise lacking(roles, self.table.columns)
        self.note(f"There is no header. As {op} moves in steps, it was taken for the OP; --op and --pv change that.")
        return {"pv": pv, "op": op}

    def _by_tags(self, tag: Column, value: Column) -> tuple[dict[str, Column], list[Column], Samples]:
        """The PV's times are the log's."""
        if self.hints.sample_time is not None:
            raise InputError("it has one row for each tag and time, so --sample-time cannot apply")
        record = Record(self.table, self._clock, [tag, value], self.hints, self.note)
        seconds = record.seconds()
        rows_of: dict[str, list[int]] = {}
        for row in np.flatnonzero(np.isfinite(seconds)).tolist():
            rows_of.setdefault(record.cells[tag][row].strip(), []).append(row)
        marks = [name for name in rows_of if name.startswith("$")]  # such as WinCC's $RT_OFF$
        if marks:
            self.note(f"Skipped {counted(sum(len(rows_of.pop(name)) for name in marks), 'row')} of the logger's own.")
        if len(rows_of) > MAX_COLUMNS:
            raise InputError(f"it has more than the limit of {MAX_COLUMNS} tags")
        tags = {
            Column(index, tidy(name), *names.split_unit(name), Kind.NUMBER): np.array(rows_of[name])
            for index, name in enumerate(sorted(rows_of))
        }
        self.note(f"There is one row for each tag and time, with {counted(len(tags), 'tag')}.")
        chosen, also = signal_columns(list(tags), [], self.hints)
        if missing := [role for role in self.needed if role not in chosen]:
            raise lacking(missing, list(tags))
        spare = [each for each in tags if each not in (*chosen.values(), *also)]
        others = [*also, *(likely_inputs(spare) if self.needs_op else ())]

        def oldest_first(rows: Rows) -> Rows:
            rows = rows[::-1] if is_newest_first(seconds[rows]) else rows
            return rows[np.argsort(seconds[rows], kind="stable")]

        rows = tags[chosen["pv"]]
        rows = rows[in_order(seconds[rows], record.lines[rows], self.note)]
        pv = record.values(value, rows, "pv", True)
        own = Samples(row_times(seconds[rows], pv, record.lines[rows], self.note), {"pv": pv})
        tracks = {}
        for role in sorted(chosen.keys() - {"pv"}):
            rows = oldest_first(tags[chosen[role]])
            if np.isfinite(values := record.values(value, rows, role, role in self.needed, judged=True)).any():
                tracks[role] = seconds[rows], values
        beside = [
            (seconds[rows := oldest_first(tags[each])], record.other_values(value, rows, each in also, judged=True))
            for each in others
        ]
        return chosen, others, own.without_repeats(self.note).joined(tracks, beside)

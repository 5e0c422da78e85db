"""The cells that were taken from a table, as times and values."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twin.logs import names
from twin.logs.cells import Kind, decimal_mark, kind_of, numbers, tidy, without_failure_codes
from twin.logs.columns import holds_milliseconds, quality_column, time_columns
from twin.logs.dates import DAY, stamps_to_seconds
from twin.logs.layout import Column, Table
from twin.logs.log import Hints, Note, counted
from twin.logs.quantities import in_one_unit, split_units
from twin.logs.samples import Samples, Track
from twin.logs.timeline import is_newest_first, numbers_to_seconds
from twin.models.errors import InputError
from twin.models.series import Rows, Series
from twin.models.signals import Mode

MODES = {"manual": Mode.MANUAL, "man": Mode.MANUAL, "auto": Mode.AUTO, "automatic": Mode.AUTO, "safe": Mode.SAFE}
SWITCHED = {"on": 100.0, "true": 100.0, "off": 0.0, "false": 0.0}

Measured = tuple[Series, str]
"""Values, and the unit that their cells state."""


@dataclass(frozen=True)
class Chosen:
    """The columns or tags that were read, and their values."""

    roles: dict[str, Column]
    others: list[Column]
    cell_units: dict[Column, str]
    samples: Samples

    def unit_of(self, column: Column) -> str:
        return self.cell_units.get(column) or column.unit


class Record:
    def __init__(self, table: Table, hints: Hints, note: Note, needs_op: bool) -> None:
        self.table, self.hints, self.note, self.needs_op = table, hints, note, needs_op
        self.needed = ("pv", "op") if needs_op and not hints.step else ("pv",)
        self.clock = time_columns(table.columns, hints)
        self.cells: dict[Column, list[str]] = {}
        self._quality = quality_column(table.columns)

    def load(self, wanted: Sequence[Column], optional: Sequence[Column] = ()) -> None:
        """Each call that needs more columns is another pass over the file."""
        wanted = [each for each in (*self.clock, *wanted, *filter(None, [self._quality])) if each not in self.cells]
        optional = [each for each in optional if each not in self.cells]
        if wanted or optional:
            lines, cells = self.table.read(wanted, optional, (lambda _: None) if self.cells else self.note)
            if len(lines) < 2:
                raise InputError("it has fewer than two rows of values")
            self.lines: Rows = np.array(lines)
            self.cells |= cells

    @cached_property
    def seconds(self) -> Series:
        """NaN for a row without a time."""
        spacing = self.hints.sample_time or (None if self.clock else self.table.spacing)
        if spacing:
            seconds = spacing * np.arange(len(self.lines), dtype=float)
            with suppress(InputError):
                any_unit = replace(self.hints, time_unit="s")  # only the direction matters
                if self.clock and is_newest_first(self._clock_seconds(any_unit, lambda _: None)):
                    return -seconds
            return seconds
        if not self.clock:
            raise InputError("it has no time column; give --sample-time in seconds, or name one with --time")
        seconds = self._clock_seconds(self.hints, self.note)
        lost = np.flatnonzero(np.isnan(seconds))
        if len(lost):
            example = self._example(self._stamps[-1], lost[0])
            if 2 * len(lost) > len(seconds) or len(seconds) - len(lost) < 2:
                raise InputError(
                    f"cannot read the time, such as {example}; check --time and --date-order, or give --sample-time"
                )
            self.note(f"Skipped {counted(len(lost), 'row')} with no readable time, first {example}.")
        return seconds

    @property
    def _stamps(self) -> list[Column]:
        """The clock without its column of milliseconds."""
        return self.clock[:-1] if len(self.clock) > 1 and holds_milliseconds(self.clock[-1]) else self.clock

    def _clock_seconds(self, hints: Hints, note: Note) -> Series:
        column, last = self._stamps[0], self._stamps[-1]
        fraction = 0.0 if last is self.clock[-1] else self.numbers(self.clock[-1])[0] / 1000
        if column.kind is not Kind.NUMBER:
            parts = [self.cells[each] for each in self._stamps]
            cells = [" ".join(pair) if pair[-1].strip() else "" for pair in zip(*parts, strict=True)]
            return stamps_to_seconds(cells, hints, note) + fraction
        values, unit = self.numbers(column)
        if last is column:
            column = replace(column, unit=unit or column.unit)
            return numbers_to_seconds(values, column, hints, note) if np.isfinite(values).any() else values
        if last.kind is Kind.NUMBER:  # a spreadsheet's day number, and the time of that day
            return (DAY * (values + self.numbers(last)[0])).round(3)
        cells = [f"1970-01-01 {cell}" if cell.strip() else "" for cell in self.cells[last]]
        return DAY * values + stamps_to_seconds(cells, hints, note) + fraction

    def values(self, column: Column, rows: Rows, role: str, tag: Column | None = None) -> Measured:
        """A row's quality is that of its tag, or in a log without tags, that of the PV."""
        values, unit = self.numbers(column, rows)
        if role == "op" and np.isnan(values).all() and np.isfinite(values := self._switched(column, rows)).any():
            self.note("The OP is a switch; on was read as 100 %, and off as 0.")
            unit = "%"
        values, needed = without_failure_codes(values), role in self.needed
        gaps = rows[np.isnan(values)]
        if len(gaps):
            cells = self.cells[column]
            kinds = {cell: kind_of(cell) for cell in {cells[row] for row in gaps[:1000].tolist()}}
            example = self._example(column, next((r for r in gaps[:1000] if kinds[cells[r]] is Kind.TEXT), gaps[0]))
            if len(gaps) == len(rows) and (needed or getattr(self.hints, role)):
                raise InputError(f"the {role.upper()}, {tag or column}, holds no numbers, but {example}")
            fate = "left as gaps" if role == "pv" else "left out" if len(gaps) == len(rows) else "the last value holds"
            self.note(f"The {role.upper()} has no number in {counted(len(gaps), 'row')}, such as {example}; {fate}.")
        if self._quality and (tag or role == "pv"):
            flagged = self._marked_bad(rows) & np.isfinite(values)
            if flagged.any():
                self.note(f"Left out {counted(int(flagged.sum()), 'value')} that {self._quality} marks as bad.")
                values[flagged] = np.nan
            if needed and not np.isfinite(values).any():
                raise InputError(f"{self._quality} marks every value of the {role.upper()} as bad")
        return values, unit

    def other_values(self, column: Column, rows: Rows, asked: bool, tag: Column | None = None) -> Measured:
        """Of a signal beside the loop's own. Unless it was asked for, one that cannot be read is all NaN."""
        try:
            values, unit = self.numbers(column, rows)
        except InputError:
            if asked:
                raise
            return np.full(len(rows), np.nan), ""
        if np.isnan(values).all():
            values, unit = self._switched(column, rows), "%"
        values = without_failure_codes(values)
        if tag:
            values[self._marked_bad(rows)] = np.nan
        if asked and not np.isfinite(values).any():
            raise InputError(f"{tag or column} holds no numbers, but {self._example(column, rows[0])}")
        return values, unit

    def from_the_start(self, op: Track, time: Series) -> Track:
        """An OP whose first value comes late may have been logged only because it stepped then."""
        times, values = op
        first, before = int(np.isfinite(values).argmax()), self.hints.op_before
        late = times[first] - time[0]
        if late <= 1.5 * np.median(np.diff(time)):
            return op
        if before is None:
            self.note(
                f"The OP's first value, {late:g} s into the log, holds before then too; --op-before changes that."
            )
            return op
        self.note(f"The OP is {before:g} until its first value, {late:g} s into the log.")
        if first:
            return np.r_[min(times[0], time[0]), times[1:]], np.r_[before, values[1:]]
        return np.r_[time[0], times], np.r_[before, values]

    def _switched(self, column: Column, rows: Rows) -> Series:
        cells = self.cells[column]
        return np.array([SWITCHED.get(cells[row][:10].strip().lower(), np.nan) for row in rows.tolist()])

    def _marked_bad(self, rows: Rows) -> Rows:
        if not self._quality:
            return np.zeros(len(rows), dtype=bool)
        cells = self.cells[self._quality]
        bad = {cell for cell in set(cells) if _means_bad(self._quality, cell)}
        return np.array([cells[row] in bad for row in rows.tolist()])

    def rough_numbers(self, column: Column, rows: Rows) -> Series:
        """Good enough to tell tags apart, and never refused."""
        cells, _ = split_units([self.cells[column][row] for row in rows.tolist()])
        return numbers(cells, decimal_mark(cells) or ".")

    def numbers(self, column: Column, rows: Rows | None = None) -> Measured:
        cells, units = split_units(
            self.cells[column] if rows is None else [self.cells[column][row] for row in rows.tolist()]
        )
        mark = {"point": ".", "comma": ",", None: None}[self.hints.decimal] or decimal_mark(cells)
        if mark is None:
            others = [cell for each in self.table.columns if each.kind is Kind.NUMBER for cell in each.head]
            mark = decimal_mark([cell for cell in split_units(others)[0] if kind_of(cell) is Kind.NUMBER])
        if mark is None and (doubt := next((c for c in cells if "," in c and kind_of(c) is Kind.NUMBER), None)):
            raise InputError(f"the comma in {doubt!r} could mark decimals or thousands; give --decimal comma or point")
        values = numbers(cells, mark or ".")
        return in_one_unit(values, units) if units else (values, "")

    def modes(self, column: Column) -> Series:
        """All NaN if one of its words is not known, since that could be any mode."""
        cells = self.cells[column]
        words = {cell: "".join(names.words(tidy(cell[:40]))) for cell in set(cells)}
        strange = {cell for cell, word in words.items() if word and word not in MODES}
        if strange:
            example = self._example(column, next(row for row, cell in enumerate(cells) if cell in strange))
            self.note(f"Left out {column}, which holds other modes than Manual, Auto and Safe, such as {example}.")
        return np.array([None if strange else MODES.get(words[cell]) for cell in cells], dtype=float)

    def _example(self, column: Column, row: int | np.intp) -> str:
        return f"{self.cells[column][row]!r:.40} on line {self.lines[row]}"


def _means_bad(quality: Column, cell: str) -> bool:
    cell = cell.strip().lower()
    return cell.startswith("bad") or (quality.name.lower() == "validity" and cell not in ("1", ""))

"""The cells that were taken from a table, as times and values."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from twin.logs import names
from twin.logs.cells import Kind, decimal_mark, kind_of, numbers, tidy, without_failure_codes
from twin.logs.columns import quality_column
from twin.logs.dates import DAY, stamps_to_seconds
from twin.logs.layout import Column, Table
from twin.logs.log import Hints, Note, counted
from twin.logs.timeline import is_newest_first, numbers_to_seconds
from twin.models.errors import InputError
from twin.models.series import Rows, Series
from twin.models.signals import Mode

MODES = {"manual": Mode.MANUAL, "man": Mode.MANUAL, "auto": Mode.AUTO, "automatic": Mode.AUTO, "safe": Mode.SAFE}


class Record:
    def __init__(
        self,
        table: Table,
        clock: Sequence[Column],
        wanted: Sequence[Column],
        hints: Hints,
        note: Note,
        optional: Sequence[Column] = (),
    ) -> None:
        self._table, self._clock, self._hints, self._note = table, clock, hints, note
        self._quality = quality_column(table.columns)
        lines, self.cells = table.read([*clock, *wanted, *filter(None, [self._quality])], optional, note)
        if len(lines) < 2:
            raise InputError("it has fewer than two rows of values")
        self.lines: Rows = np.array(lines)

    def seconds(self) -> Series:
        """NaN for a row without a time."""
        spacing = self._hints.sample_time or (None if self._clock else self._table.spacing)
        if spacing:
            seconds = spacing * np.arange(len(self.lines), dtype=float)
            with suppress(InputError):
                any_unit = replace(self._hints, time_unit="s")  # only the direction matters
                if self._clock and is_newest_first(self._clock_seconds(any_unit, lambda _: None)):
                    return -seconds
            return seconds
        if not self._clock:
            raise InputError("it has no time column; give --sample-time in seconds, or name one with --time")
        seconds = self._clock_seconds(self._hints, self._note)
        lost = np.flatnonzero(np.isnan(seconds))
        if len(lost):
            example = self._example(self._clock[-1], lost[0])
            if 2 * len(lost) > len(seconds) or len(seconds) - len(lost) < 2:
                raise InputError(
                    f"cannot read the time, such as {example}; check --time and --date-order, or give --sample-time"
                )
            self._note(f"Skipped {counted(len(lost), 'row')} with no readable time, first {example}.")
        return seconds

    def _clock_seconds(self, hints: Hints, note: Note) -> Series:
        column, last = self._clock[0], self._clock[-1]
        if column.kind is Kind.NUMBER and last is not column:  # a spreadsheet's day number, and the time of that day
            if last.kind is Kind.NUMBER:
                return (DAY * (self.numbers(column) + self.numbers(last))).round(3)
            cells = [f"1970-01-01 {cell}" if cell.strip() else "" for cell in self.cells[last]]
            return DAY * self.numbers(column) + stamps_to_seconds(cells, hints, note)
        if column.kind is not Kind.NUMBER:
            parts = [self.cells[each] for each in self._clock]
            cells = [" ".join(pair) if pair[-1].strip() else "" for pair in zip(*parts, strict=True)]
            return stamps_to_seconds(cells, hints, note)
        values = self.numbers(column)
        return numbers_to_seconds(values, column, hints, note) if np.isfinite(values).any() else values

    def values(self, column: Column, rows: Rows, role: str, needed: bool, judged: bool = False) -> Series:
        """`judged` says that the row's quality is this value's, as it always is the PV's."""
        values = without_failure_codes(self.numbers(column, rows))
        gaps = rows[np.isnan(values)]
        if len(gaps):
            cells = self.cells[column]
            kinds = {cell: kind_of(cell) for cell in {cells[row] for row in gaps[:1000].tolist()}}
            example = self._example(column, next((r for r in gaps[:1000] if kinds[cells[r]] is Kind.TEXT), gaps[0]))
            if len(gaps) == len(rows) and (needed or getattr(self._hints, role)):
                raise InputError(f"the {role.upper()}, {column}, holds no numbers, but {example}")
            fate = "left as gaps" if role == "pv" else "left out" if len(gaps) == len(rows) else "the last value holds"
            self._note(f"The {role.upper()} has no number in {counted(len(gaps), 'row')}, such as {example}; {fate}.")
        if self._quality and (judged or role == "pv"):
            flagged = self._marked_bad(rows) & np.isfinite(values)
            if flagged.any():
                self._note(f"Left out {counted(int(flagged.sum()), 'value')} that {self._quality} marks as bad.")
                values[flagged] = np.nan
            if needed and not np.isfinite(values).any():
                raise InputError(f"{self._quality} marks every value of the {role.upper()} as bad")
        return values

    def other_values(self, column: Column, rows: Rows, asked: bool, judged: bool = False) -> Series:
        """Of a signal beside the loop's own. Unless it was asked for, one that cannot be read is all NaN."""
        try:
            values = without_failure_codes(self.numbers(column, rows))
        except InputError:
            if asked:
                raise
            return np.full(len(rows), np.nan)
        if judged:
            values[self._marked_bad(rows)] = np.nan
        if asked and not np.isfinite(values).any():
            raise InputError(f"{column} holds no numbers, but {self._example(column, rows[0])}")
        return values

    def _marked_bad(self, rows: Rows) -> Rows:
        if not self._quality:
            return np.zeros(len(rows), dtype=bool)
        cells = self.cells[self._quality]
        bad = {cell for cell in set(cells) if _means_bad(self._quality, cell)}
        return np.array([cells[row] in bad for row in rows.tolist()])

    def numbers(self, column: Column, rows: Rows | None = None) -> Series:
        cells = self.cells[column] if rows is None else [self.cells[column][row] for row in rows.tolist()]
        mark = {"point": ".", "comma": ",", None: None}[self._hints.decimal] or decimal_mark(cells)
        if mark is None:
            others = [cell for each in self._table.columns if each.kind is Kind.NUMBER for cell in each.head]
            mark = decimal_mark([cell for cell in others if kind_of(cell) is Kind.NUMBER])
        if mark is None and (doubt := next((c for c in cells if "," in c and kind_of(c) is Kind.NUMBER), None)):
            raise InputError(f"the comma in {doubt!r} could mark decimals or thousands; give --decimal comma or point")
        return numbers(cells, mark or ".")

    def modes(self, column: Column) -> Series:
        """All NaN if one of its words is not known, since that could be any mode."""
        cells = self.cells[column]
        words = {cell: "".join(names.words(tidy(cell[:40]))) for cell in set(cells)}
        strange = {cell for cell, word in words.items() if word and word not in MODES}
        if strange:
            example = self._example(column, next(row for row, cell in enumerate(cells) if cell in strange))
            self._note(f"Left out {column}, which holds other modes than Manual, Auto and Safe, such as {example}.")
        return np.array([None if strange else MODES.get(words[cell]) for cell in cells], dtype=float)

    def _example(self, column: Column, row: int | np.intp) -> str:
        return f"{self.cells[column][row]!r:.40} on line {self.lines[row]}"


def _means_bad(quality: Column, cell: str) -> bool:
    cell = cell.strip().lower()
    return cell.startswith("bad") or (quality.name.lower() == "validity" and cell not in ("1", ""))

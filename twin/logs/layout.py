"""Where in a file the table is: its columns, and the titles above them."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, takewhile

from twin.logs import names
from twin.logs.cells import Kind, Row, Source, kind_of, numbers, tidy
from twin.logs.log import Hints, Note, counted, quoted
from twin.logs.quantities import is_quantity
from twin.logs.text import HEAD, split_line
from twin.models.errors import InputError

MAX_COLUMNS = 2000
LONG_BLOCK = 12
"""So many rows of values in a row are the table, and no part of its titles."""
OPTIONAL_CELLS = 1_200_000
"""Of columns that nobody has asked for, a long log keeps fewer."""
_WORDS = (Kind.TEXT, Kind.EMPTY)


@dataclass(frozen=True, eq=False)
class Column:
    """A column, or in a log with one row for each tag and time, a tag."""

    index: int
    heading: str
    name: str
    unit: str
    kind: Kind
    head: tuple[str, ...] = ()
    """Its first cells."""

    @property
    def label(self) -> str:
        """What a flag takes for it."""
        return self.heading or str(self.index + 1)

    def __str__(self) -> str:
        return quoted(self.heading) if self.heading else f"column {self.index + 1}"


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    spacing: float | None
    """Seconds between the rows, where the titles say so."""
    rows: Source
    header: Sequence[str] = ()

    def read(
        self, wanted: Sequence[Column], optional: Sequence[Column], note: Note
    ) -> tuple[list[int], dict[Column, list[str]]]:
        """The line number of each row, and the cells of some columns. The rows are the same whichever those are."""
        lines: list[int] = []
        misfits: list[int] = []
        cells: dict[Column, list[str]] = {column: [] for column in (*wanted, *optional)}
        spare = [column for column in optional if column not in wanted]
        takers = [(column.index, kept.append) for column, kept in cells.items()]
        filled = [column.index for column in self.columns if column.kind not in _WORDS]
        shortest, longest = 1 + max(filled, default=0), len(self.columns)
        first = min(filled, default=0)
        heading = _cell(self.header, first) or None
        for line, row in self.rows():
            if len(row) > first and row[first] == heading:
                self._check_header(line, row)
            if len(row) != longest:
                # In a row with a cell too few or too many, nobody can tell which value is whose.
                if len(row) < shortest or "".join(row[longest:]).strip():
                    misfits.append(line)
                    continue
                row = row + [""] * (longest - len(row))
            lines.append(line)
            for index, take in takers:
                take(row[index])
            if len(lines) * len(spare) > OPTIONAL_CELLS:
                del cells[spare.pop()], takers[-1]
        if misfits:
            note(f"Skipped {counted(len(misfits), 'row')} with too few or too many cells, first on line {misfits[0]}.")
        return lines, cells

    def _check_header(self, line: int, row: list[str]) -> None:
        """The rows under a second header with other names are of other signals."""
        headings = [tidy(cell) for cell in row if cell.strip()]
        is_other = headings != [tidy(cell) for cell in self.header if cell.strip()]
        if is_other and len(headings) > 1 and all(kind_of(cell) is Kind.TEXT for cell in headings):
            raise InputError(f"line {line} starts another table, with other columns; split the file there")


def find_table(source: Source, hints: Hints) -> Table:
    def rows(start: int = 0) -> Iterator[Row]:
        return islice((row for row in source() if "".join(row[1]).strip()), start, None)

    head = list(islice(rows(), HEAD))
    if not head:
        raise InputError("it is empty")
    if max(len(cells) for _, cells in head) > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS} columns")
    found = _cell_kinds([cells for _, cells in head])
    kinds = _column_kinds(found)
    for place, (line, title) in enumerate(takewhile(lambda row: not _has_numbers(row[1]), head)):
        if words := _header_in_one_cell(title, len(kinds), hints):
            head[place], found[place] = (line, words), [*map(kind_of, words)]
    headers = [place for place, row in enumerate(found) if _could_be_header(row, kinds)]
    start = _first_row(head, found, kinds, headers)

    titles = [cells for _, cells in head[:start]]
    header = max((place for place in headers if place < start), key=lambda p: _merit(titles[p], hints), default=None)
    headings = [] if header is None else titles[header]
    if header is None and titles and _roles(titles[-1], hints) > 1:
        _check_unused_header(head[start - 1], head[start:], len(kinds), hints)
    units = next((row for row in titles[(header or 0) + 1 :] if _is_units(row)), _setting(titles, "Y_Unit_Label"))
    if header is not None:  # a spoilt first row is to be counted, and not lost among the titles
        while start - 1 > header and any(kind not in _WORDS for kind in found[start - 1]):
            start -= 1

    columns = []
    for index in range(max(len(kinds), len(headings))):
        heading = tidy(_cell(headings, index))
        name, unit = names.split_unit(heading)
        cells = tuple(_cell(row, index) for _, row in head[start:])
        kind = kinds[index] if index < len(kinds) else Kind.EMPTY
        columns.append(Column(index, heading, name, unit or tidy(_cell(units, index)).strip("()[]-"), kind, cells))
    spacing = float(numbers([_cell(_setting(titles, "Delta_X"), 1).replace(",", ".")], ".")[0])
    return Table(columns, spacing if 0 < spacing < math.inf else None, partial(rows, start), headings)


def _cell_kinds(rows: list[list[str]]) -> list[list[Kind]]:
    """A cell such as `5 V` is a number in a column of its like. Elsewhere it could be a name."""
    found = [[kind_of(cell) for cell in cells] for cells in rows]
    later = rows[len(rows) // 2 :]
    for index in range(max(map(len, later))):
        filled = [cell for row in later if (cell := _cell(row, index).strip())]
        if 2 * sum(map(is_quantity, filled)) > len(filled):
            for kinds, cells in zip(found, rows, strict=True):
                if is_quantity(_cell(cells, index)):
                    kinds[index] = Kind.NUMBER
    return found


def _has_numbers(cells: list[str]) -> bool:
    return sum(kind_of(cell) is Kind.NUMBER for cell in cells) > 1


def _header_in_one_cell(cells: list[str], width: int, hints: Hints) -> list[str] | None:
    """Such as `"time CO PV"`. A title may have as many words, so two of them have to be likely names."""
    filled = [cell for cell in cells if cell.strip()]
    words = split_line(filled[0], width) if len(filled) == 1 < width else None
    if not words:
        return None
    likely = [
        name.casefold() in hints.columns
        or names.is_time(name, unit)
        or any(names.sureness(name, role) for role in names.ROLES)
        for name, unit in map(names.split_unit, words)
    ]
    return words if sum(likely) > 1 or (any(likely) and re.search("[,;|\t]", filled[0])) else None


def _check_unused_header(header: Row, rows: list[Row], width: int, hints: Hints) -> None:
    """It names the loop's signals, but does not fit the rows."""
    line, named = header[0], len(header[1])
    misfit = f"line {line} names {counted(named, 'column')}, but the rows have {width}"
    if 1 < named < width and not any(
        re.search(r"[.,]\d+$", cell) and kind_of(cell) is Kind.NUMBER for _, row in rows for cell in row
    ):
        raise InputError(f"{misfit}; if commas are both separator and decimal mark, export it with semicolons")
    if not (hints.pv or "").isdigit():
        raise InputError(f"{misfit}; give --time, --pv and --op the numbers of their columns")


def _column_kinds(found: list[list[Kind]]) -> list[Kind]:
    """What each column mostly holds, judged by the later rows, which are past the titles."""
    filled = [row for row in found if any(kind not in _WORDS for kind in row)]
    if not filled:
        raise InputError("it has no rows of numbers")
    later = filled[len(filled) // 2 :]
    width = Counter(map(len, later)).most_common(1)[0][0]
    kinds = []
    for column in zip(*(row for row in later if len(row) == width), strict=True):
        values = Counter(kind for kind in column if kind not in _WORDS)
        plenty = values and 4 * values.total() > column.count(Kind.TEXT)
        kinds.append(values.most_common(1)[0][0] if plenty else Kind.TEXT if Kind.TEXT in column else Kind.EMPTY)
    return kinds


def _could_be_header(row: list[Kind], kinds: list[Kind]) -> bool:
    """Words above all the values. The first column may go without, as an index does."""
    needed = [index for index, kind in enumerate(kinds) if kind not in _WORDS]
    named = [index for index in needed if row[index : index + 1] == [Kind.TEXT]]
    reaches = len(row) > max(needed, default=0) and len(named) >= max(len(needed) - 1, len(needed) // 2 + 1)
    return reaches and all(kind in _WORDS for kind in row)


def _first_row(head: list[Row], found: list[list[Kind]], kinds: list[Kind], headers: list[int]) -> int:
    """Titles can hold numbers too, so the table is the first long block of values between lines of words."""
    blocks: list[list[int]] = [[]]
    seen = []
    for place, row in enumerate(found):
        if place in headers and head[place][1] not in seen:
            seen.append(head[place][1])
            blocks.append([])
        pairs = [pair for pair in zip(row, kinds, strict=False) if pair[0] is not Kind.EMPTY and pair[1] not in _WORDS]
        alike = sum(kind is usual or (kind, usual) == (Kind.DATE, Kind.DATE_AND_CLOCK) for kind, usual in pairs)
        if 2 * alike > len(pairs):
            blocks[-1].append(place)
    block = max(blocks, key=lambda block: min(len(block), LONG_BLOCK))
    if not block:
        raise InputError("it has no rows of numbers")
    return block[0]


def _merit(cells: list[str], hints: Hints) -> tuple[int, bool, int]:
    return _roles(cells, hints), not _is_units(cells), len(set(cells))


def _roles(cells: list[str], hints: Hints) -> int:
    """How many columns that matter a row would name."""
    split = [names.split_unit(cell) for cell in cells]
    usual = sum(any(names.sureness(name, role) > names.GUESS for name, _ in split) for role in names.ROLES)
    timed = any(names.is_time(name, unit) and not names.is_unit(name) for name, unit in split)
    return usual + timed + len(hints.columns & {name.casefold() for name, _ in split})


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return 2 * sum(map(names.is_unit, filled)) >= len(filled) or any(map(names.is_time_unit, filled))


def _setting(titles: list[list[str]], key: str) -> list[str]:
    """A row of a LabVIEW file's titles, which has a value for each channel."""
    return next((["", *row[1:]] for row in titles if row[0].strip().lower() == key.lower()), [])


def _cell(row: Sequence[str], index: int) -> str:
    return row[index] if index < len(row) else ""

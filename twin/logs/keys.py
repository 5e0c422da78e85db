"""Which columns tell one tag's rows from another's, in a log that has a row for each tag and time.

Usual names settle that. Under other names a column has to show it: its words belong to series that run side by side,
where those of a mode or a phase follow one another.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twin.logs import names
from twin.logs.cells import Kind, kind_of
from twin.logs.columns import all_called, first_values, quality_column
from twin.logs.layout import MAX_COLUMNS, Column
from twin.logs.record import Record
from twin.logs.timeline import is_newest_first
from twin.models.series import Rows, Series

MAX_KEYS = 32
COMPARED = 3
"""Columns of values in which a jump from one tag to the next is looked for."""
JUMP = 5
"""In a signal's mean moves from one sample to the next."""

_TAGS = (
    "varname tag tagname tagid tagpath entityid datasource series name variable item signal point channel metric "
    "field sensor tagindex tags measurement host device location"
)
_VALUES = "varvalue value val tagvalue realvalue wert"
_NUMBERING = {"id", "index", "table", "address", "no", "nr"}
_REMARKS = {"mode", "comment", "comments", "note", "notes", "remark", "marker", "action"}
_STATES = "on off true false yes no high low open closed good bad ok uncertain auto man manual heating cooling idle"


@dataclass(frozen=True)
class Shape:
    """What the header and the first rows say."""

    named: list[Column]
    """Those that are keys by their names, the most telling first."""
    possible: list[Column]
    value: Column | None
    """The one that is named as the value of every tag."""
    signals: list[Column]
    """All that may hold values."""

    @staticmethod
    def of(columns: Sequence[Column], clock: Sequence[Column]) -> "Shape":
        free = [each for each in columns if each not in clock and each is not quality_column([each])]
        is_entities = bool(all_called(free, "entityid"))
        value = next(iter(all_called(free, f"{_VALUES} state" if is_entities else _VALUES)), None)
        free = [each for each in free if each is not value and (each.heading or each.kind is not Kind.EMPTY)]
        tags = all_called(free, _TAGS)
        named = [each for each in tags if value and (each.kind is not Kind.NUMBER or _is_whole(each))]
        possible = [each for each in dict.fromkeys([*tags, *free]) if each not in named and _may_be_key(each)]
        signals = [
            each
            for each in free
            if each.kind in (Kind.NUMBER, Kind.EMPTY)
            and each not in named
            and not (_numbers_tags(each) or names.is_time(each.name, each.unit))
        ]
        possible.sort(key=lambda each: each.kind is Kind.NUMBER)
        return Shape(named, possible[:MAX_KEYS], value, [value, *signals] if value else signals)


def find_keys(shape: Shape, record: Record) -> tuple[list[Column], Rows]:
    """The keys, and for each row a number that it shares with the other rows of its tag."""
    numeric = [each for each in shape.signals if each.kind is Kind.NUMBER and each not in shape.possible]
    compared = [shape.value] if shape.value else numeric[:COMPARED]
    record.load([*shape.named, *shape.possible, *compared])
    keys: list[Column] = []
    tags = np.zeros(len(record.lines), dtype=np.intp)
    for column in (*shape.named, *shape.possible):
        words, codes = _coded(record.cells[column])
        if column in shape.named or _parts_series(column, words, codes, tags, record, compared):
            finer = np.unique(tags * len(words) + codes, return_inverse=True)[1]
            keys += [column] if finer.max() > tags.max() else []
            tags = finer
    return keys, tags


def rows_by_tag(tags: Rows, rows: Rows) -> list[Rows]:
    rows = rows[np.argsort(tags[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(tags[rows])) + 1)


def _coded(cells: Sequence[str]) -> tuple[list[str], Rows]:
    """The different words, of which the first is the empty one, and each cell's place among them."""
    words = {"": 0}
    places = {cell: words.setdefault(cell.strip(), len(words)) for cell in dict.fromkeys(cells)}
    return list(words), np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))


def _parts_series(
    column: Column, words: list[str], codes: Rows, tags: Rows, record: Record, compared: Sequence[Column]
) -> bool:
    if len(words) - 1 > min(MAX_COLUMNS, len(codes) / 2 + 1) or tags.max() >= MAX_COLUMNS:
        return False
    if column.kind is Kind.EMPTY and not _numbers_tags(column) and Kind.TEXT not in map(kind_of, words):
        return False  # a signal that starts late
    seconds = record.seconds
    are_states = {word.lower() for word in words[1:]} <= set(_STATES.split())
    is_a_guess = column.kind is Kind.NUMBER and not _numbers_tags(column)
    for rows in rows_by_tag(tags, np.flatnonzero(np.isfinite(seconds) & (codes > 0))):
        if len(rows) < 3 or not np.ptp(codes[rows]):
            continue
        rows = rows[::-1] if is_newest_first(seconds[rows]) else rows
        if not is_a_guess and _cover_the_same_times(codes[rows], seconds[rows]):
            return True
        changes = np.diff(codes[rows]) != 0
        if are_states or changes.sum() < len(np.unique(codes[rows])):
            continue
        takes_turns = 3 * np.sum(changes[1:] & changes[:-1]) >= changes.sum()
        # Beside several signals, a word that changes irregularly may only describe them, as "rising" does.
        if takes_turns and changes.mean() > (0.5 if len(compared) < 2 else 0.9) and not is_a_guess:
            return True
        jumps = (_jumps(codes[rows], record.rough_numbers(each, rows)) for each in compared)
        if (takes_turns or len(compared) == 1) and any(jumps):
            return True
    return False


def _cover_the_same_times(codes: Rows, seconds: Series) -> bool:
    """The time starts again where the word changes, or a word has most of its times in common with another."""
    steps, changes = np.diff(seconds), np.diff(codes) != 0
    if np.sum(changes & (steps < 0)) > np.sum(~changes & (steps < 0)):
        return True
    shared = np.r_[changes & (steps == 0), False] | np.r_[False, changes & (steps == 0)]
    counts = np.bincount(codes)
    if not np.any((2 * np.bincount(codes, shared) > counts) & (counts > 2)):
        return False
    return len(np.unique(seconds + 1j * codes)) >= 0.9 * len(codes)  # or else the clock is only coarse


def _jumps(codes: Rows, values: Series) -> bool:
    """Whether the values jump wherever the word changes."""
    codes, values = codes[np.isfinite(values)], values[np.isfinite(values)]
    order = np.argsort(codes, kind="stable")
    across = np.abs(np.diff(values))[np.diff(codes) != 0]
    within = np.abs(np.diff(values[order]))[np.diff(codes[order]) == 0]
    return bool(len(across) and len(within) and np.median(across) > JUMP * within.mean())


def _may_be_key(column: Column) -> bool:
    if column.kind is Kind.NUMBER:
        return _numbers_tags(column) or _cycles(column)
    return column.kind in (Kind.TEXT, Kind.EMPTY) and not _REMARKS & set(names.words(column.name)[-1:])


def _numbers_tags(column: Column) -> bool:
    """Such as `TagIndex`. A number that every row has for itself is none."""
    is_named = bool(_NUMBERING & set(names.words(column.name)[-1:]))
    return is_named and _is_whole(column) and 2 * len(set(column.head)) <= len(column.head)


def _is_whole(column: Column) -> bool:
    return all(cell.strip().isdigit() or kind_of(cell) is not Kind.NUMBER for cell in column.head)


def _cycles(column: Column) -> bool:
    values = first_values(column)
    period = len(set(values.tolist()))
    return 1 < period <= len(values) / 3 and np.array_equal(values[period:], values[:-period])

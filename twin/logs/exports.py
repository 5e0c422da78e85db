"""Exports whose rows are no single table, rewritten as one."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise

from twin.logs.cells import Kind, Row, Source, kind_of
from twin.logs.layout import MAX_COLUMNS, Column, Table
from twin.logs.log import Hints
from twin.models.errors import InputError


def as_one_table(source: Source) -> Source:
    for _, cells in islice(source(), 10):
        if cells[:3] == ["entity_id", "state", "last_changed"]:
            return partial(_padded, source, len(cells))
        if _is_influx_header(cells):
            return partial(_joined, source, _influx_headings(source))
    return source


def _padded(source: Source, width: int) -> Iterator[Row]:
    """Home Assistant ends each row after the last attribute that its entity has."""
    for line, cells in source():
        yield line, cells + [""] * (width - len(cells)) if len(cells) >= 3 else cells


def _is_influx_header(cells: list[str]) -> bool:
    return cells[1:3] == ["result", "table"] or cells[:2] == ["name", "time"] or cells[:3] == ["name", "tags", "time"]


def _influx_headings(source: Source) -> list[str]:
    headings = list({heading: None for _, cells in source() if _is_influx_header(cells) for heading in cells})
    if len(headings) > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS} columns")
    return headings


def _joined(source: Source, headings: list[str]) -> Iterator[Row]:
    """InfluxDB starts a new table, with its own header, wherever the columns change."""
    yield 0, headings
    header: list[str] = []
    defaults: dict[str, str] = {}
    stated: list[str] = []
    for line, cells in source():
        if not any(cells):
            continue
        if cells[0].startswith("#"):
            stated = ["", *cells[1:]] if cells[0] == "#default" else stated
        elif _is_influx_header(cells):
            header, defaults, stated = cells, dict(zip(cells, stated, strict=False)), []
        elif len(cells) >= len(header) and not any(cells[len(header) :]):
            row = dict(zip(header, cells, strict=False))
            yield line, [row.get(heading) or defaults.get(heading, "") for heading in headings]
        elif header:
            yield line, [",".join(cells)]  # to be counted among the rows with too few cells


def with_own_times(table: Table, hints: Hints) -> tuple[Source, Hints] | None:
    """Where each signal stands beside a time column of its own, the same with one row for each tag and time."""
    columns = [column for column in table.columns if column.kind is not Kind.EMPTY or column.heading or column.head[0]]
    stamps = [column for column in columns if kind_of(column.head[0]) is Kind.DATE_AND_CLOCK]
    pairs = [(time, value) for time, value in pairwise(columns) if time in stamps and value not in stamps]
    if len({column.head for column in stamps}) < 2 or 2 * len(pairs) != len(columns) or hints.sample_time:
        return None
    options = ([value.heading for _, value in pairs], [time.heading for time, _ in pairs])
    numbered = [f"column {value.index + 1}" for _, value in pairs]
    tags = next((tags for tags in options if all(tags) and len(set(tags)) == len(tags)), numbered)
    by_number = {str(value.index + 1): tag for tag, (_, value) in zip(tags, pairs, strict=True)}

    def as_tag(hint: str) -> str:
        return by_number.get(hint, f"column {hint}") if hint.isdigit() else hint

    return partial(_stacked, table, pairs, tags), replace(hints, time=None).with_columns(as_tag)


def _stacked(table: Table, pairs: list[tuple[Column, Column]], tags: list[str]) -> Iterator[Row]:
    yield 0, ["Tag", "Time", "Value"]
    for line, cells in table.rows():
        for tag, (time, value) in zip(tags, pairs, strict=True):
            if value.index < len(cells) and cells[time.index].strip():
                yield line, [tag, cells[time.index], cells[value.index]]

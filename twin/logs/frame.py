"""From a pandas DataFrame to rows of cells, so that it is read by the same rules as a file."""

from collections.abc import Hashable, Iterator

import pandas

from twin.logs import names
from twin.logs.cells import Row
from twin.logs.log import Hints
from twin.logs.workbook import cell_text
from twin.models.errors import InputError

CHUNK = 2000
"""Rows that are turned into text at a time."""


def frame_rows(frame: pandas.DataFrame) -> Iterator[Row]:
    """Rows are numbered from 0, as by `iloc`. An index that holds anything comes after the columns."""
    if frame.empty:
        raise InputError("it is empty")
    headings = [_heading(label) for label in frame.columns]
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    for index in map(frame.index.get_level_values, range(frame.index.nlevels)):
        if (heading := _index_heading(index, headings)) not in (None, *headings):
            headings.append(str(heading))
            columns.append(index.to_series())
    yield -1, headings
    for start in range(0, len(frame), CHUNK):
        cells = [_cells(column.iloc[start : start + CHUNK]) for column in columns]
        yield from enumerate(map(list, zip(*cells, strict=True)), start)


def by_labels(hints: Hints, frame: pandas.DataFrame) -> Hints:
    """Where columns are labelled with numbers, a number means the label, and never a place counted from 1."""
    if all(isinstance(label, str | tuple) for label in frame.columns):
        return hints
    return hints.with_columns(lambda hint: f"column {hint}" if hint.isdigit() and hint not in frame.columns else hint)


def _heading(label: Hashable) -> str:
    if not isinstance(label, tuple):
        return label if isinstance(label, str) else f"column {label}"
    *parts, last = [str(part) for part in label if str(part) and not str(part).startswith("Unnamed: ")] or [""]
    return f"{'.'.join(parts)} [{last.strip('()[]')}]" if parts and names.is_unit(last) else ".".join([*parts, last])


def _index_heading(index: pandas.Index, headings: list[str]) -> str | None:
    """Whole numbers without a name may only count the rows, so they are the time only if the user says so."""
    if index.name is not None:
        return _heading(index.name)
    if index.dtype.kind in "iu":
        return None if index.equals(pandas.RangeIndex(len(index))) else "index"
    is_timed = any(names.is_time(*names.split_unit(heading)) for heading in headings)
    return "time" if index.dtype.kind in "fmM" and not is_timed else "index"


def _cells(column: pandas.Series) -> list[str]:
    values = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if absent else cell_text(int(value) if isinstance(value, bool) else value) for value, absent in values]

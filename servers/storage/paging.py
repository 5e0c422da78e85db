"""A stretch of one tag's history, page by page, as OPC UA Part 11 defines a raw read."""

from typing import NamedTuple

from twin.servers.storage.samples import Row, SampleFile, Tag

FAR = 2**62


class Window(NamedTuple):
    """From `start`, included, to `end`, left out, in POSIX microseconds; None is no limit.

    With `bounds`, the nearest value at or beyond each limit is included too, where there is one.
    """

    start: int | None
    end: int | None
    backwards: bool
    bounds: bool


class Place(NamedTuple):
    """The id tells apart samples of one time, so paging neither skips nor repeats any."""

    time: int
    id: int


def read_page(
    file: SampleFile, tag: Tag, window: Window, after: Place | None, size: int
) -> tuple[list[Row], Place | None]:
    """Gives the rows, and the place from which to go on if there are more."""
    start, end, backwards, bounds = window
    ahead = -FAR if backwards else FAR
    if end is not None and end == start:
        end += 1
    rows: list[Row] = []
    if after is None:
        after = Place(-ahead if start is None else start, -ahead)
        if bounds and start is not None:
            rows = [row for row in file.rows(tag, (start, ahead), -ahead, not backwards, 1) if row[0] != start]
    rows += file.rows(tag, after, ahead if end is None else end, backwards, size + 1)
    if bounds and end is not None and len(rows) <= size:
        rows += file.rows(tag, (end, -ahead), ahead, backwards, 1)
    return rows[:size], Place(*rows[size - 1][:2]) if len(rows) > size else None

"""A loop's recent history, cut down to what a screen can show."""

import asyncio
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from typing import NamedTuple

from twin.clients.connection import PlantHandle
from twin.clients.page.loop_view import LoopView
from twin.clients.page.values import plain

LONGEST = 3600.0  # s
MAX_VALUES = 40_000
"""Of one node. Where there are more, the trend begins later."""
COLUMNS = 600

Series = Sequence[tuple[float, float | None]]


class Row(NamedTuple):
    """A sample, with what was held from it to the next. A row of None is a gap."""

    time: float
    pv: float | None = None
    sp: float | None = None
    op: float | None = None
    mode: float | None = None


async def read_trend(view: LoopView, now: datetime, seconds: float) -> list[Row]:
    speed = await view.handle.read("Simulation.Speed") if view.kind == "twin" else 1
    start, end = now - timedelta(seconds=seconds), now + timedelta(seconds=1)
    pv, *held = [await _series(view.handle, node, start, end) for node in ("PV", "SP", "OP", "ActualMode")]
    rows = joined(pv, held, view.longest_silence(speed))
    return await asyncio.to_thread(thinned, rows, seconds / COLUMNS)  # live readings must not wait for this


def joined(pv: Series, held: Sequence[Series], longest_silence: float) -> Iterator[Row]:
    """Nothing is drawn across a time without samples, as when the server was down."""
    for index, (time, value) in enumerate(pv):
        following = pv[index + 1][0] if index + 1 < len(pv) else None
        gap = following is not None and following - time > longest_silence
        until = time + longest_silence if following is None or gap else following
        yield Row(time, value, *(_before(series, until) for series in held))
        if gap:
            yield Row(time + 1e-3)


def thinned(rows: Iterable[Row], width: float) -> list[Row]:
    """Of each stretch of `width` seconds: its ends, its peaks, and the first of each gap, set point and mode."""
    kept = []
    for _, group in groupby(rows, lambda row: row.time // width):
        stretch = list(group)
        chosen = {stretch[-1], *{(row.pv is None, row.mode): row for row in reversed(stretch)}.values()}
        chosen.add(next((row for row in stretch if row.sp != stretch[0].sp), stretch[0]))
        for column in ("pv", "op"):
            if known := [(value, row.time, row) for row in stretch if (value := getattr(row, column)) is not None]:
                chosen |= {pick(known, key=lambda each: each[:2])[2] for pick in (min, max)}
        kept += sorted(chosen, key=lambda row: row.time)
    return kept


def _before(series: Series, time: float) -> float | None:
    index = bisect_left(series, time, key=lambda each: each[0])
    return series[index - 1][1] if index else None


async def _series(plant: PlantHandle, node: str, start: datetime, end: datetime) -> Series:
    values = []
    # OPC UA reads backwards when the times are swapped, so it is the oldest values that the limit cuts off.
    async for each in plant.history(node, end, start, bounds=True):
        values.append((plain(each.time), plain(each.value)))
        if len(values) == MAX_VALUES:
            break
    return values[::-1]

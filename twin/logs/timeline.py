"""The unit of a log's time, and the order of its rows."""

import numpy as np

from twin.logs import names
from twin.logs.layout import Column
from twin.logs.log import SECONDS_IN, Hints, Note, counted
from twin.models.errors import InputError
from twin.models.series import Rows, Series

SUSPICIOUS_STEP = 100
"""Rows that are so far apart, in an unnamed unit, are as likely to be in milliseconds as in seconds."""
LONG_GAP = 20
"""In samples."""
HALF_A_DAY = 43_200
_REMEDY = "give --time-unit (ms, s, min, h or d), or --sample-time to go by the rows alone"


def numbers_to_seconds(values: Series, column: Column, hints: Hints, note: Note) -> Series:
    known = values[np.isfinite(values)]
    unit = hints.time_unit or _stated_unit(column)
    if unit is None:
        unit = _likely_unit(known, column)
        note(f"The time has no unit, and was read as {unit}; --time-unit changes that.")
    seconds: Series = (values - known[0]) * SECONDS_IN[unit]
    return seconds.round(3) if unit == "d" else seconds  # a spreadsheet's days carry no finer time


def _stated_unit(column: Column) -> str | None:
    text = column.unit if names.time_unit(column.unit) else column.name
    if names.unit_is_unclear(text):
        raise InputError(f"{text!r:.60} does not plainly state the time's unit; {_REMEDY}")
    return names.time_unit(text)


def _likely_unit(values: Series, column: Column) -> str:
    steps = np.abs(np.diff(values))
    size, step = float(np.median(values)), float(np.median(steps[steps > 0])) if steps.any() else 0.0
    if _is_a_clock_without_colons(values):
        raise InputError(f"the time, {column}, skips from 59 to 100, like a clock without its colons; {_REMEDY}")
    for unit in ("s", "ms", "us", "ns"):
        if 5e8 < size * SECONDS_IN[unit] < 5e9:  # counted from 1970, or from LabVIEW's 1904
            return unit
    like_days = 25_000 < size < 75_000 and step < 0.05
    if like_days and {"date", "datetime", "timestamp", "stamp"} & set(names.words(column.name)):
        return "d"
    if column.unit:
        doubt = f"is in {column.unit!r}, which is no known unit of time"
    elif like_days or (step < 0.005 and abs(step - float(f"{step:.2g}")) > 1e-3 * step):  # 1 s is 0.00001157 days
        doubt = "could be in seconds, or in a spreadsheet's days"
    elif step >= SUSPICIOUS_STEP:
        doubt = f"goes in steps of {step:g}, which could be seconds or milliseconds"
    else:
        return "s"
    raise InputError(f"the time, {column}, {doubt}; {_REMEDY}")


def _is_a_clock_without_colons(values: Series) -> bool:
    """Such as 115958 or 20240314115958, whose step is 40 too long where the minute changes."""
    steps, carries = np.abs(np.diff(values)), np.diff(values // 100) != 0
    if len(values) < 10 or not np.isin(values % 100, range(60)).all() or carries.all() or not carries.any():
        return False
    return bool(np.median(steps[carries]) >= np.median(steps[~carries]) + 30)


def is_newest_first(seconds: Series) -> bool:
    steps = np.diff(seconds)
    return bool((steps < 0).sum() > (steps > 0).sum())


def in_order(seconds: Series, lines: Rows, note: Note) -> Rows:
    """The rows, oldest first."""
    rows = np.arange(len(seconds))
    if is_newest_first(seconds):
        note("The newest row is first; the order was reversed.")
        rows = rows[::-1]
    back = np.flatnonzero(np.diff(seconds[rows]) < 0) + 1
    if len(back):
        _refuse_overlap(seconds[rows], lines[rows], back)
        note(f"The time goes back in {counted(len(back), 'row')}, first on line {lines[rows[back[0]]]}; sorted.")
        rows = rows[np.argsort(seconds[rows], kind="stable")]
    return rows


def row_times(seconds: Series, pv: Series, lines: Rows, note: Note) -> Series:
    """Of rows that are in order. Some may still share a time, but not because the clock is coarse."""
    time = seconds
    ticks, first, counts = np.unique(time, return_index=True, return_counts=True)
    if len(ticks) < 2:
        raise InputError("its time never moves; choose another column with --time, or give --sample-time")
    moves_within_a_tick = np.any((np.diff(time) == 0) & (np.abs(np.diff(pv)) > 0))
    if moves_within_a_tick and (np.mean(counts > 1) > 0.5 or counts.mean() >= 2):
        note("The clock is coarser than the rows; those that share a time were spread evenly up to the next.")
        time = _spread(ticks, first, counts)

    steps = np.diff(time)
    moving = steps[steps > 0]
    if moving.min() <= 1e-15 * (time[-1] - time[0]):
        raise InputError(f"line {lines[steps.argmax() + 1]} has a time far from all the others")
    gaps = np.flatnonzero(steps > LONG_GAP * np.median(moving))
    if len(gaps):
        where = f"{steps.max():g} s before line {lines[steps.argmax() + 1]}"
        note(f"The time has {counted(len(gaps), 'gap')}, the longest of {where}; values hold across a gap.")
    return time


def _refuse_overlap(seconds: Series, lines: Rows, back: Rows) -> None:
    """Sorting mends stray rows, but would shuffle two runs into each other."""
    if len(back) > len(seconds) / 10:
        return
    runs, step = np.split(seconds, back), np.median(np.diff(seconds))
    for place, before, after in zip(back, runs, runs[1:], strict=False):
        shared = min(((a >= b[0]) & (a <= b[-1])).sum() for a, b in ((before, after), (after, before)))
        without_pm = 0 <= HALF_A_DAY - (before[-1] - after[0]) <= 2 * step < HALF_A_DAY / 2
        if shared >= 5 or without_pm:
            raise InputError(
                f"the time goes back by {before[-1] - after[0]:g} s on line {lines[place]}, as at a change of clock "
                "or a second run; split the file there, or give --sample-time to go by the rows alone"
            )


def _spread(ticks: Series, first: Rows, counts: Rows) -> Series:
    """The first and last ticks may be only partly in the log, so their rows keep the pace of the others."""
    tick = np.minimum(np.append(np.diff(ticks), np.inf), np.median(np.diff(ticks)))
    slots, skipped = counts.astype(float), np.zeros(len(ticks))
    slots[[0, -1]] = np.maximum(slots[[0, -1]], np.median(counts[1:-1]) if len(counts) > 2 else counts.max())
    skipped[0] = slots[0] - counts[0]
    place = np.arange(counts.sum()) - np.repeat(first - skipped, counts)
    time: Series = np.repeat(ticks, counts) + place * np.repeat(tick / slots, counts)
    return time

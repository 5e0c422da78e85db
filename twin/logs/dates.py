"""Dates and times of day, as seconds."""

import math
import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from twin.logs.cells import CLOCK, Kind, kind_of, tidy
from twin.logs.log import Hints, Note
from twin.models.errors import InputError
from twin.models.series import Series

DAY = 86400.0
ORDERS = ("dmy", "mdy", "ymd")
MAX_DATES = 20_000
_ZONES = {"CET": 1, "CEST": 2, "BST": 1, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7, "EET": 2, "EEST": 3}
_CLOCK_WITHOUT_COLONS = re.compile(r"(?<=\d[ _T])(\d\d?)([-.])(\d\d)\2(\d\d)(?!\d)")
_YEAR_LAST = re.compile(r"\D*(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)")


def stamps_to_seconds(cells: Sequence[str], hints: Hints, note: Note) -> Series:
    """NaN where a cell is no date or time. A log has few dates in its many rows, so each is parsed once."""
    dates: dict[str, int] = {}
    which, clocks, shapes = [], [], set()
    for cell in cells:
        cell = cell[:100] if ":" in cell else _CLOCK_WITHOUT_COLONS.sub(r"\1:\3:\4", cell[:100])
        found = CLOCK.search(cell)
        if found:
            first, second, third, fraction, half = found.groups()
            hours = int(first) if not half else int(first) % 12 + 12 * (half in "Pp")
            clock = 3600.0 * hours + 60 * int(second) + (int(third) if third else 0)
            if fraction:
                clock += float(f"0.{fraction}") * (1 if third else 60)
            shapes.add("whole" if third or half else "minutes" if fraction else "short")
            date = f"{cell[: found.start()]}00:00:00{cell[found.end() :]}"
            if not found.start() and len(date) > 15:  # the time comes before the date
                date = f"{date[8:].strip(' ,')} 00:00:00"
        else:
            date, clock = cell, 0.0
        which.append(dates.setdefault(date, len(dates)))
        clocks.append(clock)
    if len(dates) > MAX_DATES:
        raise InputError(f"its time column holds more than the limit of {MAX_DATES:,} different dates")

    texts, index = [tidy(date) for date in dates], np.array(which)
    seconds: Series = np.array(clocks)
    dateless = np.array([text in ("00:00:00", "00:00:00Z") for text in texts])[index]
    if dateless.mean() > 0.5:
        return _without_dates(np.where(dateless, seconds, np.nan), shapes, hints)
    example = next((found[0] for found in map(_YEAR_LAST.match, texts) if found), None)
    if hints.date_order or not example:
        seconds += _midnights(texts, hints.date_order or "ymd")[index]
        return seconds
    return _one_order({order: _midnights(texts, order)[index] + seconds for order in ORDERS}, example, note)


def _without_dates(seconds: Series, shapes: set[str], hints: Hints) -> Series:
    turn = DAY
    if "whole" not in shapes:
        if "minutes" not in shapes and hints.time_unit not in ("s", "min"):
            raise InputError("its times could be mm:ss or hh:mm; say which with --time-unit s or --time-unit min")
        if "minutes" in shapes or hints.time_unit == "s":
            seconds, turn = seconds / 60, 3600.0
    known = np.isfinite(seconds)
    if seconds[known].max() < turn:
        seconds[known] = np.unwrap(seconds[known], discont=0.75 * turn, period=turn)
    return seconds


def _midnights(texts: Sequence[str], order: str) -> Series:
    """From the first of them, which keeps fractions of a second exact."""
    midnights = [_midnight(text, order) for text in texts]
    first = next(filter(math.isfinite, midnights), 0.0)
    return np.array([midnight - first for midnight in midnights])


def _midnight(text: str, order: str) -> float:
    if kind_of(text) not in (Kind.DATE, Kind.DATE_AND_CLOCK):  # dateutil would make a date of any number
        return math.nan
    numeric = _YEAR_LAST.match(text)
    if numeric:  # dateutil would swap day and month where they do not fit, and so mix two orders in one log
        parts = dict(zip(order, (numeric[1], numeric[3], numeric[4]), strict=True))
        if len(parts["d"]) > 2:
            return math.nan
        year = parts["y"] if len(parts["y"]) == 4 else f"20{parts['y']:0>2}"
        text = f"{year}-{parts['m']}-{parts['d']}{text[numeric.end() :]}"
    text = re.sub("[年月]", "-", text).replace("日", " ").replace("_", " ")
    zones = {name: 3600 * hours for name, hours in _ZONES.items()}
    try:
        with warnings.catch_warnings(action="ignore"):  # an unknown zone is the same in every row
            moment = parser.parse(text, default=datetime(1, 1, 1, tzinfo=UTC), tzinfos=zones)
        swapped = numeric and moment.month != int(parts["m"])
        return math.nan if swapped or moment.year == 1 else moment.timestamp()
    except (ValueError, ArithmeticError):
        return math.nan


def _one_order(readings: dict[str, Series], example: str, note: Note) -> Series:
    """Only the time between rows matters, so within one day the order does not."""
    most = max(np.isfinite(seconds).sum() for seconds in readings.values())
    steps = {
        order: np.abs(np.diff(seconds[np.isfinite(seconds)]))
        for order, seconds in readings.items()
        if np.isfinite(seconds).sum() == most
    }
    unbroken = [order for order, step in steps.items() if np.all(step < DAY / 2)]
    orders = unbroken or [order for order in steps if order != "ymd"] or ["ymd"]  # few write a short year first
    if all(np.allclose(steps[orders[0]], steps[order]) for order in orders):
        if 0 < len(unbroken) < len(steps):
            note(f"Dates were read as {orders[0]}, or the log would jump at midnight; --date-order changes that.")
        return readings[orders[0]]
    if "." in example:  # nobody writes the month first with dots
        return readings["dmy"]
    raise InputError(f"{example!r} could have the day or the month first; say which with --date-order dmy or mdy")

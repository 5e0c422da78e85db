"""What one cell holds, and the numbers in a column of them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto

import numpy as np

from twin.models.series import Series

Row = tuple[int, list[str]]
"""A line's number, and its cells."""
Source = Callable[[], Iterator[Row]]
"""Gives all the rows anew each time."""

LARGEST = 1e30
"""Loggers mark a failed reading with the largest number that they have."""
FAILURE_CODES = (-999, -999.9, -9999, -99999, 9999, 99999, -32768, 32767)

_EMPTY = {"", "-", "--", "---", "?", "null", "(null)", "nan", "na", "n/a", "#n/a", "none", "undefined", "\\n"}
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_MONTH = r"[^\W\d_]{3,9}\.?"
_DATE = re.compile(
    rf"(?:{_MONTH},? )?(?:\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}|\d{{1,2}}\.?[- /]{_MONTH}[- /]\d{{2,4}}"
    rf"|{_MONTH} \d{{1,2}},? \d{{4}}|\d{{4}}[-/]{_MONTH}[-/]\d\d|\d{{4}}年\d+月\d+日|\d{{8}}[ T])"
)
CLOCK = re.compile(r"(\d{1,6}):(\d\d?)(?::(\d\d?))?(?:[.,:;](\d{1,20}))?(?:\s*([AaPp])\.?[Mm]\b\.?)?")


class Kind(Enum):
    EMPTY = auto()
    TEXT = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    DATE_AND_CLOCK = auto()


def tidy(cell: str) -> str:
    """Full-width digits, no-break spaces and typographic signs become plain ones."""
    return unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip(" \t\n\ufeff")


def kind_of(cell: str) -> Kind:
    cell = tidy(cell[:100])
    if cell.lower() in _EMPTY:
        return Kind.EMPTY
    if not math.isnan(_number(cell, ".")):
        return Kind.NUMBER
    if _DATE.match(cell) or re.match(rf"{_MONTH} {_MONTH} +\d+ \d+:.* \d{{4}}$", cell):
        return Kind.DATE_AND_CLOCK if CLOCK.search(cell) else Kind.DATE
    if clock := CLOCK.match(cell):
        return Kind.DATE_AND_CLOCK if _DATE.match(cell[clock.end() :].lstrip(" ,")) else Kind.CLOCK
    return Kind.TEXT


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The mark that these numbers prove to be their decimal one. `1,234` proves nothing."""
    text = "\n" + "\n".join(cells)
    for mark, other in (".,", ",."):
        m, o = re.escape(mark), re.escape(other)
        proof = rf"{m}(?:(?:\d{{1,2}}|\d{{4,}})(?![\d.,])|(?<=\d{{4}}{m})|(?<=[-\s]0{m})|(?<=[{o} ']\d{{3}}{m}))"
        if mark in text and re.search(proof, text):
            return mark
    return None


def numbers(cells: Sequence[str], mark: str) -> Series:
    """NaN where a cell holds no number. `mark` decides only the cells that can be read in two ways."""

    def read(cell: str) -> float:
        try:
            if mark == "." or "." not in cell:
                return float(cell.replace(mark, "."))
        except ValueError:
            pass
        return _number(tidy(cell[:100]), mark)

    try:
        values = np.fromiter(map(float if mark == "." else read, cells), float, len(cells))
    except ValueError:
        values = np.fromiter(map(read, cells), float, len(cells))
    values[~(np.abs(values) < LARGEST)] = np.nan
    return values


def without_failure_codes(values: Series) -> Series:
    """A code such as -9999 becomes NaN, unless the signal's other values come near it."""
    coded = np.isin(values, FAILURE_CODES)
    others = values[~coded & np.isfinite(values)]
    if len(others) <= coded.sum() or not np.ptp(others):
        return values
    return np.where(coded & (np.abs(values) > 5 * np.abs(others).max()), np.nan, values)


def _number(cell: str, mark: str) -> float:
    cell = cell.removesuffix("%").rstrip().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    if cell.endswith("-") or (cell.startswith("(") and cell.endswith(")")):
        cell = "-" + (cell[:-1] if cell.endswith("-") else cell[1:-1])
    grouped = _GROUPED.fullmatch(cell)
    if grouped and (grouped[1] != mark or len(re.findall("[.,]", cell)) > 1):
        cell = cell.replace(grouped[1], "")
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else math.nan

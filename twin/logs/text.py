"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from twin.logs.cells import Kind, kind_of
from twin.logs.log import Note
from twin.models.errors import InputError

Row = tuple[int, list[str]]
"""A line's number, and its cells."""

HEAD = 400
"""The number of rows from which a file's layout is worked out."""
MAX_LINES = 5_000_000
MAX_LINE = 100_000
SPACES = " "

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = re.compile(
    r"""
    "[^"]*"
    | (?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}\ +)? \d+:[\d:.,]+ (?:\ [AP]M\b|\S*)  # a date stays with its time of day
    | date\ +time\b
    | [^\W\d]\S*\ [(\[][^\s)\]]*[)\]]                                        # and a name with its unit
    | \S+
    """,
    re.VERBOSE | re.IGNORECASE,
)


def decode(data: bytes, note: Note) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if not encoding and abs(even - odd) > min(len(data), 2000) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8-sig", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = _decode_legacy(data.removeprefix(codecs.BOM_UTF8), note)
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 20:
        raise InputError("it is neither text nor a workbook; export the log as CSV or xlsx")
    return text.replace("\0", "").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(data: bytes, note: Note) -> str:
    """Digits are alike in all code pages, so a wrong guess can spoil only names and units."""
    from charset_normalizer import from_bytes

    lines = b"\n".join(islice((line[:2000] for line in data.splitlines() if not line.isascii()), 50))
    # A few letters are too little for statistics. Western text has its accents singly, among plain letters.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}", lines):
        pages = ["cp1251", "cp1250", "cp1252", "cp1253", "gb18030", "cp932", "cp949", "cp950"]
        best = from_bytes(lines, cp_isolation=pages).best()
        encoding = best.encoding if best else encoding
    note(f"The text is not Unicode, and was read as {encoding}.")
    return data.decode(encoding, "replace")


def text_rows(text: str) -> Iterator[Row]:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"it has more than the limit of {MAX_LINES:,} lines; export a shorter time")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE:
        raise InputError(f"it has a line of more than {MAX_LINE:,} characters; a log has one row for each sample")
    head = list(islice((line for line in lines if line.strip(" \t,;|")), HEAD))
    sample = head[len(head) // 2 :]
    separator = _separator(sample)
    if separator != SPACES:
        return _delimited(lines, separator)
    width = Counter(len(_words(line)) for line in sample).most_common(1)[0][0] if sample else 0
    return ((number, _words(line, width)) for number, line in enumerate(lines, 1))


def _separator(sample: list[str]) -> str:
    """A comma may be a decimal mark and a space part of a date, so the other separators come first."""
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in sample]
    for separator in ";\t|":
        if 2 * sum(separator in line.strip(" ") for line in unquoted) > len(sample):
            return separator
    if 2 * sum("," in line for line in unquoted) <= len(sample):
        return SPACES
    by_commas = [cell for line in unquoted for cell in line.split(",")]
    by_spaces = [cell for line in unquoted for cell in _words(line)]
    return SPACES if len(by_spaces) >= 2 * len(sample) and _garbled(by_spaces) < _garbled(by_commas) else ","


def _garbled(cells: list[str]) -> int:
    return sum(len(re.findall(r"\d+", cell)) for cell in cells if kind_of(cell) is Kind.TEXT)


def _words(line: str, width: int = 0) -> list[str]:
    line = line.lstrip("#% ")
    words = line.split()
    if len(words) == width and '"' not in line and ":" not in line:
        return words
    aligned = re.split(r"\s{2,}", line.rstrip())
    return [word.strip('"') for word in (aligned if len(aligned) == width else _WORD.findall(line))]


def _delimited(lines: list[str], separator: str) -> Iterator[Row]:
    reader, last = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            # A cell may hold a line break, but not whole rows.
            if reader.line_num > last + 1 and any(cell.count(separator) > 2 for cell in cells):
                raise csv.Error
            yield last + 1, cells
            last = reader.line_num
    except csv.Error:
        raise InputError(f"line {last + 1} opens a quotation mark that it does not close") from None

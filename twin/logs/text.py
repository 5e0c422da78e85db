"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from twin.logs import serial
from twin.logs.cells import Kind, Row, kind_of
from twin.logs.log import Note
from twin.logs.quantities import is_quantity
from twin.models.errors import InputError

HEAD = 400
"""The number of rows from which a file's layout is worked out."""
MAX_LINES = 5_000_000
MAX_LINE = 100_000
SPACES = " "

_NO_TEXT = "it is neither text nor a workbook, MATLAB or Parquet file; export the log as CSV, and do not pack it"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ONE_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*+)"[,;\t ]*')
_RUN_ON = re.compile(r"[\t|]|;(?!\d{3}$)|,(?!\d+(?:[^\d.]|$)| )")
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
    if not encoding and len(re.findall(b"[\x01-\x08\x0e-\x19]", data[:2000])) > 20:
        raise InputError(_NO_TEXT)
    try:
        text = data.decode(encoding or "utf-8-sig", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = _decode_legacy(data.removeprefix(codecs.BOM_UTF8), note)
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 20:
        raise InputError(_NO_TEXT)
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
    if 2 * sum(bool(_ONE_QUOTED_CELL.fullmatch(line)) for line in _sample(lines)) > len(_sample(lines)):
        # A spreadsheet that has not split the lines saves each as one cell.
        lines = [cell[1].replace('""', '"') if (cell := _ONE_QUOTED_CELL.fullmatch(line)) else line for line in lines]
    lines, stamps = serial.without_stamps(lines, _sample(lines))
    if serial.is_labelled(sample := _sample(lines)):
        return serial.labelled_rows(lines, stamps)
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip(" "))
    separator = _separator(sample, stated[1] if stated else "")
    if separator == SPACES:
        width = Counter(len(_words(line)) for line in sample).most_common(1)[0][0] if sample else 0
        rows: Iterator[Row] = ((number, _words(line, width)) for number, line in enumerate(lines, 1))
    else:
        rows = _delimited(lines, separator)
    return serial.with_stamps(rows, stamps) if stamps else rows


def split_line(line: str, width: int) -> list[str] | None:
    """A line that did not come apart as the others did, if some separator gives it so many cells."""
    splits = (*(line.split(separator) for separator in ";\t|,"), _words(line, width))
    return next(([cell.strip(' "') for cell in cells] for cells in splits if len(cells) == width), None)


def _sample(lines: list[str]) -> list[str]:
    """Lines that are past the titles."""
    head = list(islice((line for line in lines if line.strip(" \t,;|")), HEAD))
    return head[len(head) // 2 :]


def _separator(sample: list[str], stated: str) -> str:
    """Of those that most lines have, the one that leaves the fewest numbers stuck in text.

    A comma may be a decimal mark and a space part of a date, so in a tie the others come first.
    """
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in sample]
    marks = dict.fromkeys(stated.strip(' "') + ";\t|,")
    splits = {
        mark: [cell for line in unquoted for cell in line.split(mark)]
        for mark in marks
        if 2 * sum(mark in line for line in unquoted) > len(sample)
    }
    if list(splits) == [","] and len(words := [cell for line in unquoted for cell in _words(line)]) >= 2 * len(sample):
        splits[SPACES] = words
    if len(splits) < 2:
        return next(iter(splits), SPACES)
    return min(splits, key=lambda mark: _garbled(splits[mark]))


def _garbled(cells: list[str]) -> int:
    """A cell that only begins with a date counts as text."""

    def is_garbled(cell: str) -> bool:
        kind = kind_of(cell)
        return not is_quantity(cell) if kind is Kind.TEXT else kind is not Kind.NUMBER and bool(_RUN_ON.search(cell))

    return sum(len(re.findall(r"\d+", cell)) for cell in map(str.strip, cells) if is_garbled(cell))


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

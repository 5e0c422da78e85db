"""From a spreadsheet to rows of cells."""

import io
import re
import zipfile
from datetime import timedelta
from functools import partial
from itertools import pairwise

from twin.logs.cells import Source
from twin.logs.log import Note
from twin.logs.text import text_rows
from twin.models.errors import InputError
from twin.models.tables import suggest

MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 20_000_000
_WINDOW = 1_000_000
_CELL = re.compile(rb"""r=["']([A-Z]{1,9})(\d{1,12})["']""")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def workbook_rows(data: bytes, sheet: str | None, note: Note) -> Source:
    """The named sheet, or else the longest."""
    from python_calamine import CalamineWorkbook

    try:
        if data.startswith(_ZIP):
            _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            raise InputError(f"it has no sheet {sheet!r}; {suggest(sheet, names)}")
        chosen = max(map(book.get_sheet_by_name, [sheet] if sheet else names), key=lambda each: each.height)
        rows = chosen.to_python(skip_empty_area=False)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and calamine each have errors of their own for a damaged file
        raise InputError(f"it cannot be opened as a workbook ({error!s:.80}); save it again as xlsx or CSV") from None
    if sheet is None and len(names) > 1:
        note(f"Of {len(names)} sheets the longest was read, {chosen.name!r}; --sheet chooses another.")
    if all(len(row) == 1 and isinstance(row[0], str) for row in rows):  # lines of a CSV file that were never split
        return partial(text_rows, "\n".join(str(row[0]) for row in rows))
    return lambda: ((number, [cell_text(cell) for cell in row]) for number, row in enumerate(rows, 1))


def _check_size(data: bytes) -> None:
    """A small file can unpack to a vast one, and one stray cell makes a sheet as large as the corner it is in."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; save it as CSV")
        longest_text = texts = 0
        for entry in archive.infolist():
            with archive.open(entry) as file:
                part = file.read(entry.file_size + 1)  # it fails if the size is a lie
            if _span(part) > MAX_CELLS:
                raise InputError(f"a sheet spans more than the limit of {MAX_CELLS:,} cells; save it as CSV")
            texts += part.count(b' t="s"')
            ends = (0, *(found.end() for found in re.finditer(rb"</(?:\w+:)?si>", part)))
            longest_text = max([longest_text, *(end - start for start, end in pairwise(ends))])
        if longest_text * texts > 10 * MAX_UNPACKED_BYTES:  # a text is stored once, and copied into each of its cells
            raise InputError(f"its texts could fill more than the limit of {10 * MAX_UNPACKED_BYTES:,} bytes")


def _span(part: bytes) -> int:
    """The cells up to a sheet's far corner, by what it states and by the cells that it has."""
    columns = rows = 0
    for start in range(0, len(part), _WINDOW):
        if cells := _CELL.findall(part, start, start + _WINDOW + 100):
            letters, digits = zip(*cells, strict=True)
            columns, rows = max(columns, *map(_column_number, set(letters))), max(rows, *map(int, set(digits)))
    corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,9})(\d{1,12})"', part[:4096])
    return max(columns * rows, _column_number(corner[1]) * int(corner[2]) if corner else 0)


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # so 1.234 cannot pass for thousands
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)

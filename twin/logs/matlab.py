"""From a MATLAB file to rows of cells: a column for each vector, and for each column of a matrix."""

import io
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.logs import names
from twin.logs.cells import Row, Source
from twin.logs.layout import MAX_COLUMNS
from twin.logs.log import Hints, Note, quoted
from twin.logs.matlab_check import HEADER, check_matlab
from twin.logs.text import MAX_LINES
from twin.logs.workbook import MAX_CELLS, cell_text
from twin.models.errors import InputError

CHUNK = 10_000
_SAVE_AGAIN = "save it again with save('log.mat', '-v7')"

Vectors = dict[str, NDArray[Any]]


def is_matlab(data: bytes, suffix: str) -> bool:
    """Version 4 has no mark of its own."""
    is_unmarked = suffix.lower() == ".mat" and (b"\0\0" in data[:4] or data.startswith(b"# Created by Octave"))
    return is_unmarked or (data.startswith(b"MATLAB") and data[HEADER - 2 : HEADER] in (b"IM", b"MI"))


def matlab_rows(data: bytes, hints: Hints, note: Note) -> Source:
    variables = _variables(data)
    only = next(iter(variables.values())) if len(variables) == 1 else None
    vectors: Vectors = {}
    for variable, value in variables.items():
        for name, vector in _vectors("" if value is only and value.dtype.names else variable, value):
            vectors[name if name and name not in vectors else f"{name or variable}_{len(vectors) + 1}"] = vector
            if len(vectors) > MAX_COLUMNS:
                raise InputError(f"it has more than the limit of {MAX_COLUMNS} columns")
    if not vectors:
        raise InputError(
            "it holds no vector or matrix of numbers; only MATLAB can read a table, timeseries or other object, "
            "so save its columns as plain variables, or use writetable"
        )
    kept = _of_one_length(vectors, hints, note)
    length = len(next(iter(kept.values())))
    if length > MAX_LINES or length * len(kept) > MAX_CELLS:
        raise InputError(f"it has more than the limit of {MAX_LINES:,} rows or {MAX_CELLS:,} numbers")
    is_bare_matrix = only is not None and only.dtype.kind in "fiu" and len(kept) > 1
    return partial(_rows, None if is_bare_matrix else list(kept), list(kept.values()))


def _variables(data: bytes) -> Vectors:
    from scipy.io import loadmat

    if data.startswith(b"# Created by Octave"):
        raise InputError(f"it is in Octave's own text format; {_SAVE_AGAIN}")
    if data[HEADER - 4 : HEADER] in (b"\0\2IM", b"\2\0MI"):
        raise InputError(f"it is a MATLAB file of version 7.3, which is HDF5 and is not read; {_SAVE_AGAIN}")
    try:
        if data.startswith(b"MATLAB"):
            check_matlab(data)
        with warnings.catch_warnings(action="ignore"):
            found = loadmat(io.BytesIO(data))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # scipy, struct and zlib each have errors of their own for a damaged file
        raise InputError(f"it cannot be opened as a MATLAB file ({error!s:.80}); {_SAVE_AGAIN}") from None
    return {name: value for name, value in found.items() if isinstance(value, np.ndarray) and name[:2] != "__"}


def _vectors(name: str, value: object) -> Iterator[tuple[str, NDArray[Any]]]:
    """Time runs along a matrix's longer side."""
    if not isinstance(value, np.ndarray) or type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        return
    if value.dtype.kind in "fiub":
        value = value.squeeze()
        if value.ndim == 1 and value.size:
            yield name, value
        elif value.ndim == 2:
            for place, vector in enumerate(value.T if value.shape[0] >= value.shape[1] else value, 1):
                yield f"{name}_{place}", vector
    elif value.dtype.kind in "OV":
        for place, item in enumerate(value.flat, 1):
            own = f"{name}_{place}" if value.size > 1 else name
            yield from _fields(own, item) if value.dtype.names else _vectors(own, item)


def _fields(name: str, record: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Simulink keeps each signal as `signals(k).values`, beside its `label`."""
    fields = {field: record[field] for field in record.dtype.names}
    texts = (value for field, value in fields.items() if field.lower() in ("label", "name"))
    label = next((str(text.flat[0]) for text in texts if text.dtype.kind == "U" and text.size), "")
    for field, value in fields.items():
        if field.lower() in ("values", "data") and label:
            yield from _vectors(label, value)
        elif field in ("signals", "values"):
            yield from _vectors(name or "signals", value)
        elif field != "dimensions":
            yield from _vectors(f"{name}.{field}" if name else field, value)


def _of_one_length(vectors: Vectors, hints: Hints, note: Note) -> Vectors:
    """Those that are as long as one that the user has named, or else the length that holds the most."""
    by_length: dict[int, Vectors] = {}
    for name, vector in vectors.items():
        group = by_length.setdefault(len(vector), {})
        if not _is_time(name) or not any(_is_time(each) and np.array_equal(vector, group[each]) for each in group):
            group[name] = vector

    def merit(length: int) -> tuple[int, int]:
        return len(hints.columns & {name.casefold() for name in by_length[length]}), length * len(by_length[length])

    length = max(by_length, key=merit)
    if left := [name for name, vector in vectors.items() if len(vector) != length]:
        shown = ", ".join(map(quoted, left[:5])) + (f" and {len(left) - 5} more" if len(left) > 5 else "")
        note(f"The vectors of {length:,} values were read, and not {shown}; --pv chooses another length.")
    return by_length[length]


def _is_time(name: str) -> bool:
    return names.is_time(name, "")


def _rows(headings: list[str] | None, vectors: list[NDArray[Any]]) -> Iterator[Row]:
    if headings:
        yield 0, headings
    for start in range(0, len(vectors[0]), CHUNK):
        cells = [map(cell_text, vector[start : start + CHUNK].astype(float).tolist()) for vector in vectors]
        yield from enumerate(map(list, zip(*cells, strict=True)), start + 1)

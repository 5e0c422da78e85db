"""scipy believes the sizes and types that a MATLAB file states, and can crash on a false one. So they are checked."""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from twin.logs.workbook import MAX_UNPACKED_BYTES
from twin.models.errors import InputError

HEADER = 128
MAX_ARRAYS = 100_000
MAX_DEPTH = 20

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_HOLDERS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _FUNCTION: 3, _OPAQUE: 4}
"""The classes that hold other arrays, and the plain elements that come before those."""
_IS_COMPLEX = 0x800
_LONGEST_FIELD = 64


def check_matlab(data: bytes) -> None:
    """Raises an InputError for a file that is too large, and another error for a damaged one."""
    _Check("<" if data[HEADER - 2 : HEADER] == b"IM" else ">").file(memoryview(data)[HEADER:])


@dataclass
class _Check:
    order: str
    unpacked: int = 0
    arrays: int = 0

    def file(self, data: memoryview) -> None:
        for kind, body in self._elements(data, is_padded=False):
            for element in self._elements(self._unpack(body)) if kind == _COMPRESSED else [(kind, body)]:
                self._array(*element, depth=1)

    def _elements(self, data: memoryview, is_padded: bool = True) -> Iterator[tuple[int, memoryview]]:
        place = 0
        while place + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, place)
            if kind >> 16:  # a small element holds its data in its tag
                kind, size = kind & 0xFFFF, 0
            if place + 8 + size > len(data):
                raise ValueError("it is cut short")
            yield kind, data[place + 8 : place + 8 + size]
            place += 8 + size + (-size % 8 if is_padded else 0)

    def _unpack(self, body: memoryview) -> memoryview:
        data = zlib.decompressobj().decompress(body, MAX_UNPACKED_BYTES - self.unpacked + 1)
        self.unpacked += len(data)
        if self.unpacked > MAX_UNPACKED_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; save only the log")
        return memoryview(data)

    def _array(self, kind: int, body: memoryview, depth: int) -> None:
        self.arrays += 1
        if self.arrays > MAX_ARRAYS or depth > MAX_DEPTH:
            raise InputError(f"it passes the limit of {MAX_ARRAYS:,} arrays, {MAX_DEPTH} deep; save only the log")
        if kind != _MATRIX:
            raise ValueError("an array is missing")
        if not body:
            return
        (flags,) = struct.unpack_from(f"{self.order}I", body, 8)
        class_, elements = flags & 0xFF, self._elements(body)
        parts = _HOLDERS.get(class_) or (6 if class_ == _SPARSE else 4) + bool(flags & _IS_COMPLEX)
        plain = [part for kind, part in islice(elements, parts) if kind in _PLAIN_TYPES]
        if len(plain) != parts or len(plain[0]) != 8 or (class_ != _OPAQUE and len(plain[1]) < 8):
            raise ValueError("an array lacks a part")
        if class_ not in (_SPARSE, _OPAQUE):
            count = math.prod(struct.unpack_from(f"{self.order}{min(len(plain[1]) // 4, 64)}I", plain[1]))
            slots = count * max(map(len, plain)) / _LONGEST_FIELD if class_ in _HOLDERS else 0  # one for each field
            if count > len(body) or slots > MAX_ARRAYS:
                raise ValueError("an array states more values than it holds")
        for element in elements:
            self._array(*element, depth + 1)

"""Values as bytes. One is encoded once for all its subscribers; asyncua would copy and encode it for each."""

import struct
import time
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

NULL = b"\0"

_POSIX_EPOCH = 116_444_736_000_000_000  # in OPC UA's ticks of 100 ns
_DOUBLE, _TAIL, _COUNT = struct.Struct("<Bd"), struct.Struct("<Iqq"), struct.Struct("<i")
_RESPONSE = struct.Struct("<BxHqI12x")  # a four-byte NodeId, the time and the handle; the rest is null
_HAS_VALUE_STATUS_AND_TIMES = b"\x0f"


class Value(NamedTuple):
    """A DataValue. The times are POSIX microseconds."""

    plain: Any
    variant: bytes
    status: int
    source_time: int
    server_time: int

    def encode(self) -> bytes:
        times = _POSIX_EPOCH + 10 * self.source_time, _POSIX_EPOCH + 10 * self.server_time
        return _HAS_VALUE_STATUS_AND_TIMES + self.variant + _TAIL.pack(self.status, *times)


def variant_bytes(plain: Any, kind: ua.VariantType) -> bytes:
    if plain is None:
        return NULL
    return _DOUBLE.pack(11, plain) if kind is ua.VariantType.Double else variant_to_binary(ua.Variant(plain, kind))


def array(elements: Sequence[bytes]) -> bytes:
    return _COUNT.pack(len(elements)) + b"".join(elements)


def uint32(number: int) -> bytes:
    return number.to_bytes(4, "little")


def good_response(encoding: int, handle: int, body: bytes) -> bytes:
    """A whole response, with no diagnostics in its header."""
    return _RESPONSE.pack(1, encoding, _POSIX_EPOCH + time.time_ns() // 100, handle) + body


def structure(encoding: int, body: bytes) -> Any:
    """An ExtensionObject whose fields are already encoded."""
    return ua.ExtensionObject(standard(encoding), ua.ByteString(body))


def no_value(status: int) -> ua.DataValue:
    return ua.DataValue(ua.Variant(), status_code(status))


@cache
def standard(identifier: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(identifier))


def status_code(status: int = 0) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(status))

"""asyncua builds an array of nulls of any stated length, so five bytes of a request could ask for 16 GB."""

from typing import Any

from asyncua import ua
from asyncua.ua import ua_binary

_unpack_array = ua_binary.unpack_uatype_array


def _unpack_checked(vtype: ua.VariantType, data: Any) -> list[Any] | None:
    """Every other type takes at least a byte for each element, and so runs out of message."""
    if vtype is not ua.VariantType.Null:
        return _unpack_array(vtype, data)
    length = int.from_bytes(data.read(4), "little", signed=True)
    if length > len(data):
        raise ua.UaError("an array is longer than its message")
    return []


def check_array_lengths() -> None:
    """For the whole process: asyncua's decoder is a set of functions."""
    ua_binary.unpack_uatype_array = _unpack_checked

"""Between the node table's data types and OPC UA variants."""

from typing import Any

from asyncua import ua

from twin.models.errors import RefusedError
from twin.models.nodes import DataType
from twin.models.signals import Status

_Type = ua.VariantType

VARIANT_TYPES: dict[DataType, ua.VariantType] = {
    "Double": _Type.Double,
    "Double[]": _Type.Double,
    "Duration": _Type.Double,
    "UInt32": _Type.UInt32,
    "String": _Type.String,
    "String[]": _Type.String,
    "Boolean": _Type.Boolean,
    "StatusCode": _Type.StatusCode,
    "ByteString": _Type.ByteString,
    "LocalizedText": _Type.LocalizedText,
    "Mode": _Type.Int32,
    "ActualMode": _Type.Int32,
}

_INTEGERS = {_Type.SByte, _Type.Byte, _Type.Int16, _Type.UInt16, _Type.Int32, _Type.UInt32, _Type.Int64, _Type.UInt64}
_ALSO_ACCEPTED: dict[DataType, set[ua.VariantType]] = {"Double": {_Type.Float, *_INTEGERS}, "Mode": _INTEGERS}


def decode(variant: ua.Variant, data_type: DataType) -> Any:
    """The plain value that a client sent. Any kind of number will do for a Double, as SCADA packages expect."""
    value, kind = variant.Value, variant.VariantType
    accepted = kind is VARIANT_TYPES[data_type] or kind in _ALSO_ACCEPTED.get(data_type, ())
    if data_type.endswith("[]"):
        if not value and not isinstance(value, int | float):
            return []
        if accepted and isinstance(value, list) and not isinstance(value[0], list):
            return value
    elif accepted and value is not None and not isinstance(value, list):
        return float(value) if data_type == "Double" else value
    raise RefusedError(Status.BAD_TYPE_MISMATCH, f"expected a {data_type}")


def encode(value: Any, data_type: DataType) -> ua.Variant:
    return ua.Variant(ua.StatusCode(value) if data_type == "StatusCode" else value, VARIANT_TYPES[data_type])

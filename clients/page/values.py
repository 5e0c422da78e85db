"""OPC UA values as JSON can hold them."""

import math
from datetime import datetime
from typing import Any

from asyncua import ua


def plain(value: Any) -> Any:
    """A time becomes POSIX seconds, and a number that is not finite becomes None."""
    match value:
        case float() if not math.isfinite(value):
            return None
        case datetime():
            return value.timestamp()
        case bytes():
            return value.hex()
        case ua.LocalizedText():
            return value.Text or ""
    return value

"""What a server tells its clients about a loop. It holds no equations, and never makes a client load anything."""

import json
from typing import Any

from twin.models.errors import InputError
from twin.models.plants.catalogue import BUILTIN_TYPES
from twin.models.plants.charted import ChartedLoop
from twin.models.plants.description import LoopDescription
from twin.models.tables import validate, without_unknown_keys

VERSION = 2
"""Version 1 is the table of a built-in plant. It has no `version` key, which the first clients would refuse."""


def to_definition(loop: LoopDescription) -> str:
    """Where a twin starts is no business of a client."""
    table = {key: value for key, value in loop.to_table().items() if key != "initial"}
    return json.dumps({"version": VERSION, **table} if isinstance(loop, ChartedLoop) else table)


def from_definition(text: str) -> LoopDescription:
    """Keys that a later release has added are passed over."""
    table: Any = json.loads(text)
    version, kind = table.get("version", 1), str(table.get("type"))
    if version == VERSION:
        return validate(ChartedLoop, without_unknown_keys(ChartedLoop, table), "Definition")
    if version != 1 or kind not in BUILTIN_TYPES:
        raise InputError("the server describes a plant in a way that this client is too old for; upgrade it")
    builtin = BUILTIN_TYPES[kind]
    return validate(builtin, without_unknown_keys(builtin, table), "Definition")

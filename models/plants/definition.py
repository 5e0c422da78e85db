"""What a server tells its clients about a loop. It holds no equations, and never makes a client load anything."""

import json
from functools import lru_cache
from typing import Any

from twin.models.errors import InputError
from twin.models.plants.bare import BareLoop
from twin.models.plants.catalogue import BUILTIN_TYPES
from twin.models.plants.charted import ChartedLoop
from twin.models.plants.description import LoopDescription
from twin.models.tables import validate, without_unknown_keys

VERSIONS: dict[int, type[LoopDescription]] = {2: ChartedLoop, 3: BareLoop}
"""Version 1 is the table of a built-in plant. It has no `version` key, which the first clients would refuse."""
LATER_PARAMETERS = {"two-tanks": {"sensor_low_slope": 1.0, "sensor_knee": 0.5}}
"""Those that the first clients do not know, with the values that they take for granted."""
EXTENDED = 4
"""The version of a built-in plant's table that has other values for them. A client that passed over those would tune
for the wrong plant, so it has to refuse."""


def to_definition(loop: LoopDescription) -> str:
    """Where a twin starts is no business of a client."""
    table = {key: value for key, value in loop.to_table().items() if key != "initial"}
    version = next((number for number, kind in VERSIONS.items() if isinstance(loop, kind)), None)
    if not version and (assumed := LATER_PARAMETERS.get(loop.type)):
        table["parameters"] = {key: value for key, value in table["parameters"].items() if value != assumed.get(key)}
        version = EXTENDED if assumed.keys() & table["parameters"].keys() else None
    return json.dumps({"version": version, **table} if version else table)


@lru_cache(maxsize=64)  # a fleet has many loops of each kind
def from_definition(text: str) -> LoopDescription:
    """Keys that a later release has added are passed over."""
    table: Any = json.loads(text)
    version, kind = table.get("version", 1), str(table.get("type"))
    known = {**VERSIONS, 1: BUILTIN_TYPES.get(kind), EXTENDED: BUILTIN_TYPES.get(kind)}
    found = known.get(version) if isinstance(version, int) else None
    if found is None:
        raise InputError("the server describes a plant in a way that this client is too old for; upgrade it")
    return validate(found, without_unknown_keys(found, table), "Definition")

"""The table of a user's own plant, before it is checked: laid over another, and parted into process and loops."""

from collections.abc import Mapping
from typing import Any

from twin.models.errors import InputError
from twin.models.plants.layout import Layout, LoopTable
from twin.models.plants.stated import StatedProcess
from twin.models.tables import merge, suggest, validate

_LOOP_KEYS = LoopTable.model_fields.keys() - {"pv", "mv", "drives"}


def lay_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """As `merge`, but a bare value for a parameter keeps the unit and the limits that the base gives it."""
    old, new = base.get("parameters"), changes.get("parameters")
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        bare = [name for name in new if isinstance(old.get(name), Mapping) and not isinstance(new[name], Mapping)]
        changes = {**changes, "parameters": {**new, **{name: {"value": new[name]} for name in bare}}}
    return merge(base, changes)


def split_table(kind: type[StatedProcess], table: Mapping[str, Any]) -> tuple[Layout, StatedProcess]:
    table = _with_loop_keys_in_place(table)
    known = [*Layout.model_fields, *(field.alias or name for name, field in kind.model_fields.items())]
    faults = [f"{key}: unknown key; {suggest(str(key), known)}" for key in table if key not in known]
    parts: list[Any] = []
    for part, is_layout in ((Layout, True), (kind, False)):
        own = {key: table[key] for key in known if key in table and (key in Layout.model_fields) == is_layout}
        try:
            parts.append(validate(part, own))
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    return parts[0], parts[1]


def _with_loop_keys_in_place(table: Mapping[str, Any]) -> dict[str, Any]:
    """A plant with one loop is that loop, so the loop's keys and `dead_time` may stand at the top, as for a preset."""
    loops, rest = table.get("loops"), {key: value for key, value in table.items() if key not in _LOOP_KEYS}
    if not isinstance(loops, Mapping) or len(loops) != 1:
        if stray := [key for key in table if key in _LOOP_KEYS]:
            raise InputError(f"{stray[0]}: it belongs to a loop; write it as loops.NAME.{stray[0]}")
        return rest
    (name,) = loops
    moved: dict[str, Any] = {"loops": {name: {key: table[key] for key in table if key in _LOOP_KEYS}}}
    if not isinstance(loops[name], Mapping):
        return rest
    if "dead_time" in rest and isinstance(mv := loops[name].get("mv"), str):
        moved["inputs"] = {mv: {"dead_time": rest.pop("dead_time")}}
    return merge(rest, moved)

"""Whether two served plants look alike to a client."""

import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from asyncua import ua

from twin.clients.connection import PlantHandle
from twin.clients.errors import translated
from twin.models.nodes import PLANT_FOLDERS

ATTRIBUTES = (ua.AttributeIds.DataType, ua.AttributeIds.AccessLevel, ua.AttributeIds.Value)

Facts = dict[str, str]


class Difference(NamedTuple):
    node: str
    what: str
    first: str | None
    second: str | None


class Likeness(NamedTuple):
    nodes: int
    differences: list[Difference]
    """In nodes, types, units and ranges."""
    settings: list[Difference]
    """In the models. These change what a client sees, not how it talks."""


async def compare_loops(first: Sequence[PlantHandle], second: Sequence[PlantHandle]) -> Likeness:
    """Of two plants, each with those of the same name."""
    if len(first) == len(second) == 1:
        return await compare_plants(*first, *second)
    one, other = ({each.loop or "the only loop": each for each in loops} for loops in (first, second))
    nodes, differences, settings = 0, [], []
    for name in one | other:
        if name in one and name in other:
            found = await compare_plants(one[name], other[name])
            nodes += found.nodes
            differences += [each._replace(node=f"{name}.{each.node}") for each in found.differences]
            settings += [each._replace(node=f"{name}.{each.node}") for each in found.settings]
        else:
            differences.append(
                Difference(name, "node", *("present" if name in each else None for each in (one, other)))
            )
    return Likeness(nodes, differences, settings)


async def compare_plants(first: PlantHandle, second: PlantHandle) -> Likeness:
    # A twin has these and a rig has not, by design.
    ignored = PLANT_FOLDERS if await first.read("Kind") != await second.read("Kind") else ()
    trees, models = [], []
    for plant in (first, second):
        with translated(plant.connection.url, f"browse {plant.name}"):
            trees.append(await _describe(plant, plant.connection.id(plant.name), "", ignored))
        models.append(_flatten(json.loads(await plant.read("Definition"))))
    one, other = trees
    differences = []
    for path in one | other:
        parent = path.rpartition(".")[0]
        if path in one and path in other:
            differences += _differences(path, one[path], other[path])
        elif not parent or (parent in one and parent in other):  # a missing folder stands for all that is in it
            differences.append(Difference(path, "node", *("present" if path in tree else None for tree in trees)))
    return Likeness(len(one | other), differences, _differences("Definition", *models))


def _differences(node: str, one: Facts, other: Facts) -> list[Difference]:
    return [
        Difference(node, key, one.get(key), other.get(key)) for key in one | other if one.get(key) != other.get(key)
    ]


async def _describe(plant: PlantHandle, parent: ua.NodeId, prefix: str, ignored: tuple[str, ...]) -> dict[str, Facts]:
    """Every node below a parent, by its path of browse names."""
    client, tree = plant.connection.client, {}
    children = await client.get_node(parent).get_children_descriptions(ua.ObjectIds.Aggregates)
    variables = [child for child in children if child.NodeClass == ua.NodeClass.Variable]
    wanted = [ua.ReadValueId(each.NodeId, ua.IntegerId(attribute)) for each in variables for attribute in ATTRIBUTES]
    answers = iter(await client.uaclient.read(ua.ReadParameters(NodesToRead=wanted)) if wanted else ())
    for child in children:
        name, facts = child.BrowseName.Name, {"class": child.NodeClass.name, "type": _type_name(child.TypeDefinition)}
        if child.NodeClass == ua.NodeClass.Variable:
            data_type, access, value = (_plain(next(answers)) for _ in ATTRIBUTES)
            facts["data type"] = _type_name(data_type)
            facts["access"] = "write" if access & ua.AccessLevel.CurrentWrite.mask else "read"
            facts |= _meaning(name, value)
        if prefix + name not in ignored:
            tree[prefix + name] = facts
            if facts["type"] != "PropertyType":
                tree |= await _describe(plant, child.NodeId, f"{prefix}{name}.", ignored)
    return tree


def _meaning(name: str, value: Any) -> Facts:
    """What a standard property says about its owner."""
    if isinstance(value, ua.EUInformation):
        return {"unit": value.DisplayName.Text or ""}
    if isinstance(value, ua.Range):
        return {"range": f"{value.Low:.12g} to {value.High:.12g}"}
    if name in ("InputArguments", "OutputArguments"):
        return {"arguments": ", ".join(f"{each.Name}: {_type_name(each.DataType)}" for each in value or ())}
    return {}


def _plain(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value else None


def _type_name(node: ua.NodeId) -> str:
    """Without its namespace's index, which each server chooses for itself."""
    if isinstance(node.Identifier, int) and not node.NamespaceIndex:
        return ua.ObjectIdNames.get(node.Identifier, str(node.Identifier))
    return str(node.Identifier)


def _flatten(table: dict[str, Any], prefix: str = "") -> Facts:
    flat: Facts = {}
    for key, value in table.items():
        if key == "chart":  # too long to show
            value = f"{len(value)} points, checksum {zlib.crc32(str(value).encode()):08x}"
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            value = {each.pop("name"): each for each in value}
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: str(value)}
    return flat

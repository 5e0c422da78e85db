"""The `--fault` option."""

from typing import Annotated, Any

from typer import Option

from twin.models.errors import InputError
from twin.models.plants.faults import Faults
from twin.models.plants.loop_faults import loop_faults
from twin.models.plants.plant import AnyPlant

FaultOption = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="A fault or a model parameter, such as leak=10. Repeatable.")
]


def parse_faults(pairs: list[str], plant: AnyPlant, **table: Any) -> dict[str, Faults]:
    """By loop. Among several, `left.noise=0.1` is a fault of one."""
    parameters = {each.name for each in next(iter(plant.loops.values())).tunable_parameters()}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--fault {pair!r:.60} is not NAME=VALUE, such as leak=10 or stuck=true")
        group, _, key = f"parameters.{name}".partition(".") if name in parameters else name.rpartition(".")
        inner = table.setdefault(group, {}) if group else table
        if not isinstance(inner, dict):
            raise InputError(f"--fault {pair!r:.60}: {group} is no loop")
        inner[key] = value
    return loop_faults(plant, table)

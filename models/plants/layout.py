"""The `loops` of a plant's file: which output each measures, and what it moves."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, StrictFloat, model_validator

from twin.models.design import Design
from twin.models.errors import InputError
from twin.models.plants.description import Trip
from twin.models.plants.plant import Wiring
from twin.models.plants.process import Pair
from twin.models.plants.stated import StatedProcess
from twin.models.tables import Table, suggest, validate
from twin.models.units import In

MAX_LOOPS = 20
RESERVED = ("Inputs", "Outputs", "Simulation", "parameters")


def _names_a_loop(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,63}", name) or name in RESERVED:
        raise ValueError(
            f"a loop's name has up to 64 letters, digits, '_' and '-', and is none of {', '.join(RESERVED)}"
        )
    return name


class Layout(Table):
    """The keys of a plant's file that are no part of its process."""

    type: str
    name: str = Field(max_length=130)
    description: str = ""
    timeout: Annotated[float | None, Field(gt=0), In("s")] = None
    initial: dict[str, StrictFloat | str] | None = None
    loops: dict[Annotated[str, AfterValidator(_names_a_loop)], dict[str, Any]] = Field(
        min_length=1, max_length=MAX_LOOPS
    )


class LoopTable(Table):
    pv: str = Field(description="The output that it measures")
    mv: str | None = Field(default=None, description="The input that it moves")
    drives: str | None = Field(default=None, description="In place of `mv`, the loop whose set point it moves")
    operating_point: Annotated[float | None, In("{pv}")] = None
    safe_op: float = Field(default=0.0, ge=0, le=100)
    trip: Trip = Field(default_factory=Trip)
    on_trip: dict[str, StrictFloat | str] = Field(default_factory=dict, description="Parameters that a trip sets")
    typical_step: float | None = Field(default=None, gt=0)
    drifts: str | None = Field(default=None, description="The parameter that wear or fouling changes")
    controller: Design = Field(default_factory=Design)

    @model_validator(mode="after")
    def _moves_one_thing(self) -> Self:
        if (self.mv is None) == (self.drives is None):
            raise ValueError("give either `mv`, the input that it moves, or `drives`, the inner loop of a cascade")
        return self


def read_loops(layout: Layout, process: StatedProcess) -> dict[str, LoopTable]:
    """Checked against the process and against each other, with all their faults in one message."""
    tables, faults = {}, []
    for name, table in layout.loops.items():
        output = process.outputs.get(str(table.get("pv")))
        try:
            tables[name] = validate(LoopTable, table, f"loops.{name}", {"pv": output.unit if output else ""})
        except InputError as error:
            faults.append(str(error))
    faults = faults or [f"loops.{name}.{fault}" for name in tables for fault in _faults(name, tables, process)]
    if faults:
        raise InputError("\n".join(faults))
    return tables


def wire(name: str, tables: Mapping[str, LoopTable], process: StatedProcess) -> Wiring:
    table, innermost = tables[name], tables[chain(name, tables)[-1]]
    pair = Pair(list(process.outputs).index(table.pv), list(process.inputs).index(innermost.mv or ""))
    tripped = process.with_parameters(table.on_trip).values
    return Wiring(pair, table.drives, {each: tripped[each] for each in table.on_trip})


def chain(name: str, tables: Mapping[str, LoopTable]) -> list[str]:
    """The loop and those inside it, outermost first."""
    names = [name]
    while (inner := tables[names[-1]].drives) and inner in tables and inner not in names:
        names.append(inner)
    return names


def _faults(name: str, tables: Mapping[str, LoopTable], process: StatedProcess) -> list[str]:
    table, found = tables[name], []
    choices: tuple[tuple[str, str, Mapping[str, Any]], ...] = (
        ("pv", "output", process.outputs),
        ("mv", "input", process.inputs),
        ("drives", "loop", tables),
        ("drifts", "parameter", process.parameters),
    )
    for key, kind, known in choices:
        if (value := getattr(table, key)) is None:
            continue
        first = next(other for other in tables if getattr(tables[other], key) == value)
        if value not in known:
            found.append(f"{key}: the plant has no {kind} {value!r:.60}; {suggest(value[:60], known)}")
        elif key in ("pv", "mv") and known[value].range is None:
            found.append(f"{key}: {kind}s.{value} needs a `range`, since a loop uses it")
        elif key == "drifts" and not known[value].value:
            found.append(f"drifts: a drift is a share of the parameter's value, and {value} is 0")
        elif key != "drifts" and first != name:
            found.append(f"{key}: the loop {first} has {value!r} already")
    if table.drives and tables[chain(name, tables)[-1]].drives in tables:
        found.append("drives: the cascade runs in a circle; its innermost loop needs an `mv`")
    try:
        process.with_parameters(table.on_trip)
    except InputError as error:
        found.append(str(error).replace("parameters", "on_trip", 1))
    fixed = (key for key in table.on_trip if key in process.fixed_parameters)
    found += [f"on_trip.{key}: it cannot change while the plant runs" for key in fixed]
    return found

"""A plant's expressions taken together: their names are known, and their definitions are in order."""

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from twin.models.errors import InputError
from twin.models.plants.equations.functions import CALLS, FUNCTIONS
from twin.models.plants.equations.grammar import Operation, Tree, names_in, parse, walk
from twin.models.tables import suggest

MAX_OPERATIONS = 5000
MAX_FAULTS = 20
CONSTANTS = {"pi": math.pi}
"""A plant that has one of these names for something else keeps it."""

Texts = tuple[tuple[str, str], ...]
"""Names with their expressions."""


class Source(NamedTuple):
    """All that the compiled code depends on, so the parameters' values are not here."""

    parameters: tuple[str, ...]
    inputs: tuple[str, ...]
    definitions: Texts
    rates: Texts
    outputs: Texts
    limits: tuple[tuple[float | None, float | None], ...]


class Formula(NamedTuple):
    key: str
    name: str
    tree: Tree


class System:
    def __init__(self, source: Source) -> None:
        self.parameters, self.inputs, self.limits = source.parameters, source.inputs, source.limits
        self.states = tuple(name for name, _ in source.rates)
        self._faults: list[str] = []
        self._tables: dict[str, str] = {}
        self._outputs = dict(source.outputs)
        self.operations = 0
        """In all expressions together, counted in additions."""
        self._declare(parameters=self.parameters, inputs=self.inputs, states=self.states)
        self._declare(define=dict(source.definitions))
        self.constants = {name: value for name, value in CONSTANTS.items() if name not in self._tables}
        definitions = self._read("define.{}", source.definitions)
        self.rates = self._read("states.{}.rate", source.rates)
        self.outputs = self._read("outputs.{}.value", source.outputs)
        self.definitions = self._in_order({each.name: each for each in definitions})
        if self._faults:
            raise InputError("\n".join(self._faults[:MAX_FAULTS]))

    def needed_by(self, formulas: Iterable[Formula]) -> list[Formula]:
        """The definitions, each after those that it uses."""
        wanted = {name for each in formulas for name in names_in(each.tree)}
        for each in reversed(self.definitions):
            if each.name in wanted:
                wanted.update(names_in(each.tree))
        return [each for each in self.definitions if each.name in wanted]

    def _declare(self, **tables: Iterable[str]) -> None:
        for table, names in tables.items():
            for name in names:
                if name == "not":
                    self._faults.append(f"{table}.not: `not` is an operator; choose another name")
                elif self._tables.setdefault(name, table) != table:
                    self._faults.append(f"{table}.{name}: the name is given twice, also as {self._tables[name]}.{name}")

    def _read(self, pattern: str, texts: Texts) -> list[Formula]:
        formulas = []
        for name, text in texts:
            key = pattern.format(name)
            if self.operations > MAX_OPERATIONS or len(self._faults) >= MAX_FAULTS:
                break
            try:
                tree = parse(text)
            except InputError as error:
                self._faults.append(f"{key}: {error}")
                continue
            formulas.append(Formula(key, name, tree))
            unknown = [each for each in names_in(tree) if each not in self._tables and each not in self.constants]
            self._faults += [f"{key}: {self._unknown(each)}" for each in unknown[:MAX_FAULTS]]
            self.operations += sum(map(_operations, walk(tree)))
            if self.operations > MAX_OPERATIONS:
                self._faults.append(f"{key}: here the equations pass the limit of {MAX_OPERATIONS:,} operations")
        return formulas

    def _unknown(self, name: str) -> str:
        if name in self._outputs:
            return f"{name!r} is an output, which no expression can use; put its expression in `define`"
        if name in FUNCTIONS:
            return f"{name!r} is a function; write {name}(...)"
        if name[-1] in "²³" and name[:-1] in self._tables:
            return f"unknown name {name!r}; write a power with ^"
        return f"unknown name {name!r:.70}; {suggest(name[:70], self._tables):.300}"

    def _in_order(self, definitions: Mapping[str, Formula]) -> list[Formula]:
        uses = {
            name: [each for each in names_in(tree) if each in definitions] for _, name, tree in definitions.values()
        }
        try:
            return [definitions[name] for name in TopologicalSorter(uses).static_order()]
        except CycleError as error:
            circle = error.args[1][::-1]
            self._faults.append(
                f"define.{circle[0]}: the definition is circular: {' -> '.join(circle):.500}; "
                "solve for one of these, or make it a state"
            )
            return []


def _operations(part: Tree) -> int:
    if not isinstance(part, Operation):
        return 0
    if part.sign == "table" and all(isinstance(entry, float) for entry in part.operands):
        return 0
    return (CALLS[part.sign].operations if part.sign in CALLS else 1) + max(len(part.operands) - 2, 0)

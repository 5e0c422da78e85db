"""From a system of equations to plain Python functions.

The generated text holds only names made up here, operators from the grammar and the `repr` of floats.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from twin.models.errors import InputError
from twin.models.plants.equations.functions import CALLS
from twin.models.plants.equations.grammar import Operation, Tree, names_in
from twin.models.plants.equations.system import Formula, Source, System
from twin.models.plants.integrator import integrate

FAILURES = (ArithmeticError, ValueError)
"""All that an expression can raise."""

_TEMPLATE = """
def bind(parameters, scales, unit, steps, rescue, blame):
    {parameters} = parameters
    {scales} = scales
    {fixed}

    def rates(state, taps):
        {states} = state
        {inputs} = taps
        {clamp}
        {rates}

    def measure(state, taps):
        {states} = state
        {inputs} = taps
        {clamp}
        try:
            {outputs}
        except FAILURES:
            pass
        raise blame(state, taps)

    def advance(state, taps, seconds):
        {states} = state
        try:
            {states} = integrate(rates, {sizes}, state, taps, seconds / unit, steps)
        except InputError:
            {states} = rescue(rates, {sizes}, state, taps, seconds / unit)
        {clamp}
        return {states}

    return rates, measure, advance
"""


class Program(NamedTuple):
    system: System
    bind: Callable[..., tuple[Any, Any, Any]]
    """As in the template. `unit` is the seconds in the rates' unit of time, and `blame` explains a failed output."""


@lru_cache(maxsize=64)  # the shadow and calibration change the parameters thousands of times
def compiled(source: Source) -> Program:
    system = System(source)
    scope: dict[str, Any] = {name: function.call for name, function in CALLS.items()}
    scope |= {"__builtins__": {}, "integrate": integrate, "InputError": InputError, "FAILURES": FAILURES}
    exec(_Writer(system).text(), scope)
    return Program(system, scope["bind"])


def evaluate(tree: Tree, values: Mapping[str, float], calls: Mapping[str, Callable[..., float]]) -> float:
    """One expression by itself, which is slow."""
    symbols = {name: f"v{place}" for place, name in enumerate(names_in(tree))}

    def python(part: Tree) -> str:
        if isinstance(part, Operation):
            return _spell(part.sign, list(map(python, part.operands)))
        return symbols[part] if isinstance(part, str) else f"({part!r})"

    scope = {"__builtins__": {}, **calls, **{symbol: values[name] for name, symbol in symbols.items()}}
    return float(eval(python(tree), scope))


class _Writer:
    def __init__(self, system: System) -> None:
        self._system = system
        self._symbols = {name: repr(value) for name, value in system.constants.items()}
        defined = [each.name for each in system.definitions]
        for letter, names in (("p", system.parameters), ("u", system.inputs), ("x", system.states), ("d", defined)):
            self._symbols |= {name: f"{letter}{place}" for place, name in enumerate(names)}
        self._moving = {*system.inputs, *system.states}
        for each in system.definitions:
            if self._moves(each.tree):
                self._moving.add(each.name)
        self._fixed: list[str] = []
        """The lines that work out what depends on the parameters alone."""

    def text(self) -> str:
        system, order = self._system, len(self._system.states)
        for each in system.needed_by([*system.rates, *system.outputs]):
            if each.name not in self._moving:
                self._fixed.append(f"{self._symbols[each.name]} = {self._python(each.tree, hoist=False)}")
        rates = [*self._lines(system.rates, "r"), *self._at_limits("if x{0} {1}= {2} and r{0} {1} 0.0: r{0} = 0.0")]
        finite = " or ".join(f"y{place} - y{place}" for place in range(len(system.outputs)))
        outputs = [*self._lines(system.outputs, "y"), f"if not ({finite}): return {_row('y', len(system.outputs))}"]
        return _TEMPLATE.format(
            parameters=_row("p", len(system.parameters)),
            scales=_row("s", order),
            states=_row("x", order),
            inputs=_row("u", len(system.inputs)),
            sizes=_spell("table", [f"s{place} + abs(x{place})" for place in range(order)]),
            fixed=_block(self._fixed, 1),
            clamp=_block(self._at_limits("if x{0} {1} {2}: x{0} = {2}"), 2),
            rates=_block([*rates, f"return {_row('r', order)}"], 2),
            outputs=_block(outputs, 3),
        )

    def _lines(self, formulas: Sequence[Formula], letter: str) -> Iterator[str]:
        for each in self._system.needed_by(formulas):
            if each.name in self._moving:
                yield f"{self._symbols[each.name]} = {self._python(each.tree)}"
        for place, each in enumerate(formulas):
            yield f"{letter}{place} = {self._python(each.tree)}"

    def _at_limits(self, line: str) -> Iterator[str]:
        for place, limits in enumerate(self._system.limits):
            for beyond, limit in zip("<>", limits, strict=True):
                if limit is not None:
                    yield line.format(place, beyond, repr(float(limit)))

    def _moves(self, tree: Tree) -> bool:
        return not self._moving.isdisjoint(names_in(tree))

    def _python(self, tree: Tree, hoist: bool = True) -> str:
        if not isinstance(tree, Operation):
            return self._symbols[tree] if isinstance(tree, str) else f"({tree!r})"
        if hoist and not self._moves(tree):
            self._fixed.append(f"{(symbol := f'c{len(self._fixed)}')} = {self._python(tree, hoist=False)}")
            return symbol
        # What a condition guards may fail where the condition is false, so it is not worked out beforehand.
        guards = tree.sign in ("if", "and", "or") or " " in tree.sign
        operands = [self._python(each, hoist and not (guards and place)) for place, each in enumerate(tree.operands)]
        return _spell(tree.sign, operands)


def _spell(sign: str, operands: Sequence[str]) -> str:
    """True is 1.0 and false 0.0, so that every value is a float."""
    if sign in CALLS:
        return f"{sign}({', '.join(operands)})"
    match sign:
        case "+" | "-" | "*" | "/":
            return f"({operands[0]} {sign} {operands[1]})"
        case "negative":
            return f"(-{operands[0]})"
        case "table":
            return f"({''.join(f'{each}, ' for each in operands)})"
        case "if":
            return f"({operands[1]} if {operands[0]} else {operands[2]})"
        case "not":
            return f"(0.0 if {operands[0]} else 1.0)"
        case "and" | "or":
            return f"(1.0 if {f' {sign} '.join(operands)} else 0.0)"
    sides = "".join(f" {each} {operand}" for each, operand in zip(sign.split(), operands[1:], strict=True))
    return f"(1.0 if {operands[0]}{sides} else 0.0)"


def _row(letter: str, count: int) -> str:
    return _spell("table", [f"{letter}{place}" for place in range(count)])


def _block(lines: Iterable[str], indent: int) -> str:
    return ("\n" + "    " * indent).join(lines)

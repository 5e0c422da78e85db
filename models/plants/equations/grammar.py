"""From the text of an expression to a tree of numbers, names and known operations.

Python's parser sees the text only after every name has been replaced, so `lambda` is a name like any other.
"""

import ast
import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from twin.models.errors import InputError
from twin.models.plants.equations.functions import FUNCTIONS
from twin.models.tables import suggest

MAX_LENGTH, MAX_DEPTH, MAX_TABLE = 4000, 100, 200

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<word>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),\[\]])|(?P<other>\S)"
)
_BETWEEN = ("if", "else", "and", "or")
"""After a value these are operators. Anywhere else they are names."""
_SIGNS: dict[type[ast.AST], str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "power",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_REMEDIES = {
    "=": "give only the right-hand side, and compare with ==",
    "\N{MINUS SIGN}\N{EN DASH}": "write -",
    "\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}": "write *",
    "&|!": "write and, or, not",
    "?:": "write A if CONDITION else B",
    "#": "put a comment after the closing quote",
}
_TOO_DEEP = f"it has more than {MAX_DEPTH} operations inside one another; move a part of it to `define`"


class Operation(NamedTuple):
    sign: str
    """An operator, a function's name, "negative", "if" (condition, then, else) or "table"."""
    operands: tuple["Tree", ...]


Tree = float | str | Operation
"""A string is a name."""


def parse(text: str) -> Tree:
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than the limit of {MAX_LENGTH:,} characters; move a part of it to `define`")
    tokens = list(_tokens(text))
    if not tokens:
        raise InputError("it is empty")
    for opening, closing in ("()", "[]"):
        if text.count(opening) != text.count(closing):
            raise InputError(f"it has {text.count(opening)} of {opening!r} and {text.count(closing)} of {closing!r}")
    try:  # a line for each token, so that an error's line tells which it is
        tree = ast.parse("\\\n".join(python + " " for python, _ in tokens), mode="eval")
    except SyntaxError as error:
        if "too many" in error.msg:
            raise InputError(_TOO_DEEP) from None
        if "expected 'else'" in error.msg:
            raise InputError("an `if` needs its `else`: write A if CONDITION else B") from None
        at = tokens[min(error.lineno or 1, len(tokens)) - 1][1].start()
        raise InputError(f"it cannot be read at {text[at:][:30]!r}") from None
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    return _Reader([match[0] for _, match in tokens]).read(tree.body, 0)


def walk(tree: Tree) -> Iterator[Tree]:
    """The tree and all its parts, from left to right."""
    waiting = [tree]
    while waiting:
        yield (part := waiting.pop())
        if isinstance(part, Operation):
            waiting += reversed(part.operands)


def names_in(tree: Tree) -> list[str]:
    return list(dict.fromkeys(part for part in walk(tree) if isinstance(part, str)))


def _tokens(text: str) -> Iterator[tuple[str, re.Match[str]]]:
    """Each as Python is to see it. A number or a name becomes `_7` if it is the eighth token."""
    after_value = False
    for place, match in enumerate(_TOKEN.finditer(text)):
        token = match[0]
        if match["other"]:
            remedy = next((f"; {remedy}" for signs, remedy in _REMEDIES.items() if token in signs), "")
            raise InputError(f"{token!r} has no meaning in an expression{remedy}")
        is_value = not (match["sign"] or token == "not" or (after_value and token in _BETWEEN))
        if is_value and after_value:
            if re.search(r"(^|[-+*/(,])\s*if\s*$", text[: match.start()]):
                raise InputError("write a choice as A if CONDITION else B")
            raise InputError(f"an operator, such as *, is missing before {text[match.start() :][:30]!r}")
        yield f"_{place}" if is_value else token.replace("^", "**"), match
        after_value = is_value or token in ")]"


class _Reader:
    """Whatever it does not know, it refuses."""

    def __init__(self, tokens: list[str]) -> None:
        self._tokens = tokens

    def read(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise InputError(_TOO_DEEP)

        def apply(sign: str, *operands: ast.expr) -> Operation:
            return Operation(sign, tuple([self.read(each, depth + 1) for each in operands]))

        match node:
            case ast.Name():
                return self._value(node)
            case ast.BinOp(left, sign, right) if type(sign) in _SIGNS:
                return apply(_SIGNS[type(sign)], left, right)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.read(operand, depth + 1)
            case ast.UnaryOp(ast.USub(), operand):
                negated = apply("negative", operand)
                return -number if isinstance(number := negated.operands[0], float) else negated
            case ast.UnaryOp(ast.Not(), operand):
                return apply("not", operand)
            case ast.BoolOp(word, operands):
                return apply(_SIGNS[type(word)], *operands)
            case ast.Compare(left, [sign], [right]) if type(sign) in _SIGNS:
                return apply(_SIGNS[type(sign)], left, right)
            case ast.Compare(left, [first, second], [middle, right]) if {type(first), type(second)} <= _SIGNS.keys():
                return apply(f"{_SIGNS[type(first)]} {_SIGNS[type(second)]}", left, middle, right)
            case ast.Compare():
                raise InputError("a comparison has at most three sides, as in 0 < x < 1; join others with `and`")
            case ast.IfExp(condition, then, otherwise):
                return apply("if", condition, then, otherwise)
            case ast.Call(ast.Name() as callee, arguments, []) if isinstance(name := self._value(callee), str):
                _check_call(name, len(arguments))
                return self._look_up(arguments, depth + 1) if name == "interp" else apply(name, *arguments)
            case ast.Call(_, _, []):
                raise InputError("an operator, such as *, is missing before a '('")
            case ast.Tuple([_, *_]):
                raise InputError("a comma belongs between a function's arguments; write decimals with a point")
            case ast.List() | ast.Subscript():
                raise InputError("square brackets belong only around the two lists of `interp`; group with ( )")
        raise InputError(f"it cannot be read at {' '.join(self._tokens[node.lineno - 1 :])[:30]!r}")

    def _value(self, node: ast.Name) -> float | str:
        token = self._tokens[int(node.id[1:])]
        if token[0] not in "0123456789.":
            return token
        if math.isinf(number := float(token)):
            raise InputError(f"the number {token[:30]} is too large")
        return number

    def _look_up(self, arguments: list[ast.expr], depth: int) -> Operation:
        x, *lists = arguments
        columns = [each.elts for each in lists if isinstance(each, ast.List)]
        if len(columns) != 2 or len(columns[0]) != len(columns[1]) or not 2 <= len(columns[0]) <= MAX_TABLE:
            raise InputError(
                f"`interp` takes a value and two equally long lists of 2 to {MAX_TABLE} entries, "
                "as in interp(x, [0, 1, 2], [0, 5, 7])"
            )
        xs, ys = (tuple([self.read(entry, depth + 1) for entry in column]) for column in columns)
        if not all(isinstance(a, float) and isinstance(b, float) and a < b for a, b in pairwise(xs)):
            raise InputError("the first list of `interp` should be plain numbers that rise")
        return Operation("interp", (self.read(x, depth), Operation("table", xs), Operation("table", ys)))


def _check_call(name: str, count: int) -> None:
    if name not in FUNCTIONS:
        remedy = {"ln": "write log", "pow": "write a ^ b", "if": "write A if CONDITION else B"}.get(name)
        remedy = remedy or f"if it is a factor, write * after it; otherwise {suggest(name[:60], FUNCTIONS)}"
        raise InputError(f"{name!r:.60} is no function; {remedy}")
    _, fewest, most, _ = FUNCTIONS[name]
    if not fewest <= count <= most:
        wanted = f"{fewest} to {most}" if most > fewest else str(most)
        raise InputError(f"`{name}` takes {wanted} argument{'s' * (most > 1)}, not {count}")

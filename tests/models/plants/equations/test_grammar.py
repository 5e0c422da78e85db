"""What an expression means, and that no text does anything else."""

import math
import random
import re
import sys

import numpy as np
import pytest

from tests.harness.typed_plants import table, typed
from twin.models.errors import InputError
from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.equations import compiler
from twin.models.plants.equations.process import Equations
from twin.models.tables import validate


def process(text, **parameters):
    inputs = {"u": {"start": 0}, "v": {"start": 0}}
    keys = {"sample_time": 1, "inputs": inputs, "parameters": parameters, "outputs": {"y": {"value": text}}}
    return validate(Equations, keys)


def value(text, u=2.0, v=-3.0, **parameters):
    return process(text, **parameters).measure((), (u, v))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 ^ 2", 19),
        ("-u^2", -4),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-u", 0.25),
        ("v^3", -27),
        ("12 / u / 3", 2),
        ("007 + .5 + 1. + 1E-1", 8.6),
        ("u\n  + v\t* 2", -4),
        ("(u > 1) + (v > 1) + (v < 0 < u) + (u != 2)", 2),
        ("u and v", 1),
        ("not u > 3 or 1 / 0", 1),
        ("1 if u < 0 else 2 if u < 3 else 3", 2),
        ("u * (1 / 0) if u < 0 else 5", 5),
        ("clip(u, 0, 1) + min(u, v, 7) + max(u, v) + sign(v) + floor(-0.5) + ceil(0.5)", -1),
        ("atan2(u, 0) / pi", 0.5),
        ("interp(u, [0, 1, 3], [0, 5, 7]) + interp(v, [-1, 1], [10, 20]) + interp(9, [0, 1], [0, 100 * u])", 216),
        (3, 3),
    ],
)
def test_an_expression_means_what_it_does_on_paper(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "name",
    [
        *("E", "I", "e", "e3", "j", "beta", "lambda", "in", "is", "None", "True", "if", "else", "or", "and", "pi"),
        *("sqrt", "min", "power", "_", "_0", "__builtins__", "u0", "p0", "c0", "taps", "λ", "Δp", "流量", "ﬁ", "x²"),
    ],
)
def test_any_name_is_the_users_own(name):
    assert value(f"sqrt({name}) + min({name}, u) if {name} > 0 and u else {name}", **{name: 9}) == 5


def test_names_that_python_would_take_for_one_stay_apart():
    micro, mu = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"
    assert value(f"{micro} - {mu} + K - k", **{micro: 1, mu: 10}, K=100, k=1000) == -909


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("", "it is empty"),
        ("2u", "an operator, such as *, is missing before 'u'"),
        ("2 (u + 1)", "an operator, such as *, is missing before a '('"),
        ("u (u + 1)", "'u' is no function; if it is a factor, write *"),
        ("(u + 1", "it has 1 of '(' and 0 of ')'"),
        ("u + * 2", "it cannot be read at '* 2'"),
        ("0,5 * u", "write decimals with a point"),
        ("y = u", "give only the right-hand side"),
        ("u \N{MINUS SIGN} 1", "write -"),
        ("u²", "write a power with ^"),
        ("ln(u)", "write log"),
        ("Sqrt(u)", "did you mean 'sqrt'?"),
        ("sqrt", "write sqrt(...)"),
        ("sqrt(u, v)", "`sqrt` takes 1 argument, not 2"),
        ("1 if u", "needs its `else`"),
        ("if u > 0 then 1 else 0", "A if CONDITION else B"),
        ("2 * [u + 1]", "group with ( )"),
        ("interp(u, [0, 1], [1])", "two equally long lists"),
        ("interp(u, [1, 1], [1, 2])", "plain numbers that rise"),
        ("1e999", "too large"),
        ("u.real", "'.' has no meaning"),
        ("__import__('os')", '"\'" has no meaning'),
        ("max(*u, v)", "it cannot be read at '* u"),
        ("u" + " " * 4000, "the limit of 4,000 characters"),
        ("-" * 3000 + "u", "more than 100 operations inside one another"),
        ("(" * 1000 + "u" + ")" * 1000, "more than 100 operations inside one another"),
        ("u" + "+u" * 1900, "more than 100 operations inside one another"),
        ("(-8) ^ (1 / 3)", "(-8)^0.333333 is not defined"),
        ("9^9^9^9", "overflows"),
        ("1e308 * u", "the result overflows, where u = 2"),
        ("1e308 * u - 1e308 * u", "not a number"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named_with_its_key(text, told):
    with pytest.raises(InputError, match=rf"^outputs\.y\.value: .*{re.escape(told)}"):
        value(text)


@pytest.mark.parametrize("link", ["abs({})", "({} < 9)", "(1 if u < 0 else {})", "(not {})", "(u and {})"])
def test_the_deepest_expression_compiles(link):
    text = "u"
    for _ in range(98):
        text = link.format(text)
    assert value(text, u=1.0) == 1


def test_truth_and_whole_numbers_cannot_grow_without_end():
    squares = {f"d{n + 1}": f"d{n} * d{n}" for n in range(60)}
    for seed in ("(u > 0) + (u > 0)", "ceil(3 * u)"):
        with pytest.raises(InputError, match=r"define\.d10: the result overflows"):
            typed({}, "d60", define={"d0": seed, **squares})


UNARY = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "abs", "sin", "cos", "tan", "sinh")}
UNARY |= {name: getattr(np, name) for name in ("cosh", "tanh", "floor", "ceil", "sign")}
UNARY |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
BINARY = {
    "<": (4, np.less),
    ">=": (4, np.greater_equal),
    "+": (5, np.add),
    "-": (5, np.subtract),
    "*": (6, np.multiply),
    "/": (6, np.divide),
    "^": (8, np.power),
    "**": (8, np.power),
}
NAMES = {"u": 0.7, "v": -1.3, "lambda": 2.5, "β": 0.2}


def expression(generator, depth):
    """Its text with no more brackets than it needs, how tightly it binds, and a function that works it out by numpy."""
    if not depth or generator.random() < 0.15:
        leaf = generator.choice([*NAMES, "2", "0", "0.3", "1e1"])
        return leaf, 9, lambda: np.float64(NAMES.get(leaf, leaf))
    parts = [expression(generator, depth - 1) for _ in range(3)]
    a, b, c = (part[2] for part in parts)

    def text(place, binding=0):
        return parts[place][0] if parts[place][1] >= binding else f"({parts[place][0]})"

    sign, name = generator.choice(list(BINARY)), generator.choice(list(UNARY))
    rank, operate = BINARY[sign]
    left, right = {4: (5, 5), 8: (9, 7)}.get(rank, (rank, rank + 1))
    return generator.choice(
        [
            *[(f"{text(0, left)} {sign} {text(1, right)}", rank, lambda: np.float64(operate(a(), b())))] * 9,
            *[(f"{name}({text(0)})", 9, lambda: UNARY[name](a()))] * 3,
            (f"-{text(0, 7)}", 7, lambda: -a()),
            (f"not {text(0, 3)}", 3, lambda: np.float64(a() == 0)),
            (f"{text(0, 2)} and {text(1, 2)}", 2, lambda: np.float64(a() != 0 and b() != 0)),
            (f"{text(0, 1)} or {text(1, 1)}", 1, lambda: np.float64(a() != 0 or b() != 0)),
            (f"{text(0, 1)} if {text(1, 1)} else {text(2)}", 0, lambda: a() if b() else c()),
            (f"max({text(0)}, {text(1)}, {text(2)})", 9, lambda: np.max([a(), b(), c()])),
            (f"clip({text(0)}, -1, 2)", 9, lambda: np.clip(a(), -1, 2)),
            (f"interp({text(0)}, [-1, 0, 2], [3, {text(1)}, 1])", 9, lambda: np.interp(a(), [-1, 0, 2], [3, b(), 1])),
        ]
    )


def at_the_names(text):
    return value(text, **NAMES)


@pytest.mark.slow
def test_random_expressions_agree_with_numpy():
    generator, compared = random.Random(1), 0
    for _ in range(1200):
        text, _, work_out = expression(generator, 4)
        try:
            with np.errstate(all="raise", under="ignore"):
                expected = work_out()
        except FloatingPointError:
            with pytest.raises(InputError, match=r"^outputs\.y\.value: .*(by zero|not defined|overflows)"):
                at_the_names(text)
        else:
            assert at_the_names(text) == pytest.approx(expected, rel=1e-6, abs=1e-9), text
            compared += 1
    assert compared > 700


SCRAPS = [
    *"()[]{},.:;=<>!+-*/^%@&|~'\"`\\#$?_ \t\n\r\0\x0c0123456789ejx",
    *("**", "//", ":=", "->", "...", "<<", "==", " if ", " else ", " not ", " and ", " for u in ", " is ", "lambda:"),
    *("await ", "yield ", "f'{u}'", "__import__", "open", "exec(", "().__class__", "interp(", "max(", "[]", "()"),
    *("1e400", "0x1", "1j", "1_0", "٣", "²", "\ud800", "\u202e", "\N{FULLWIDTH LATIN SMALL LETTER U}", "9" * 400),
]
GENERATED = re.compile(r"[pusxrydcv]\d+|e")


def mutated(generator):
    text = expression(generator, 3)[0] if generator.random() < 0.8 else ""
    for _ in range(generator.randint(1, 3 if text else 9)):
        at = generator.randint(0, len(text))
        text = text[:at] + generator.choice(["", *SCRAPS]) + text[at + generator.choice([0, 0, 1, 4]) :]
    return text


@pytest.mark.slow
def test_no_text_escapes_the_grammar_or_gives_a_traceback(monkeypatch):
    """Whatever is run holds only the compiler's own words."""
    allowed = {*re.findall(r"[^\W\d]\w*", compiler._TEMPLATE), *compiler.CALLS, "if", "else", "and", "or", "not"}
    texts = []
    for name, run in (("exec", exec), ("eval", eval)):
        spy = lambda text, scope, run=run: (texts.append(text), run(text, scope))[1]  # noqa: E731
        monkeypatch.setattr(compiler, name, spy, raising=False)
    generator, outcomes = random.Random(2), []
    for _ in range(10_000):
        try:
            outcomes.append(at_the_names(mutated(generator)))
        except InputError as error:
            outcomes.append(str(error))
    numbers = [each for each in outcomes if not isinstance(each, str)]
    assert len(numbers) > 200
    assert all(type(each) is float and math.isfinite(each) for each in numbers)
    assert all(each.startswith("outputs.y.value: ") for each in outcomes if isinstance(each, str))
    words = set(re.findall(r"[^\W\d]\w*", "\n".join(texts)))
    assert {word for word in words - allowed if not GENERATED.fullmatch(word)} == set()
    assert set("".join(texts)) <= set(map(chr, range(32, 127))) - set("[]{}'\"\\@;") | {"\n"}


def places(keys):
    for key, each in keys.items() if isinstance(keys, dict) else enumerate(keys):
        yield keys, key
        if isinstance(each, dict | list):
            yield from places(each)


ODD_VALUES = [
    0,
    -1,
    1e-300,
    1e15,
    sys.float_info.max,
    10**400,
    math.nan,
    True,
    None,
    "",
    "u",
    "x",
    "2 h",
    "not",
    [],
    {},
]


@pytest.mark.slow
def test_no_table_gives_a_traceback():
    generator, loaded = random.Random(3), 0
    for _ in range(700):
        keys = table(
            {"x": {"start": 1, "min": 0, "max": 9, "unit": "m", "rate": "u - out"}, "z": "(x - z) / k"},
            parameters={"k": {"value": 2, "unit": "s"}, "lambda": 2.5, "v": 1, "β": 0.2},
            define={"out": "sqrt(x)"},
            time_unit="s",
            loop={"on_trip": {"k": 1}, "drifts": "k"},
        )
        holder, key = generator.choice(list(places(keys)))
        if isinstance(holder, dict) and generator.random() < 0.25:
            holder[generator.choice(["", "x", "u", "k", "not", "1", "a b", "min"])] = holder.pop(key)
        elif key in ("rate", "out", "value") and generator.random() < 0.8:
            holder[key] = expression(generator, 2)[0].replace("v", "x")
        else:
            holder[key] = generator.choice(ODD_VALUES)
        try:
            plant = plant_from_table(keys)
            loaded += 1
            plant.process.stepper()(plant.start.state, [1.0], 1.0)
        except InputError:
            continue
    assert loaded > 70

"""The functions that an expression may call. Each takes floats and gives a float, or raises."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

MAX_ARGUMENTS = 50


class Function(NamedTuple):
    call: Callable[..., float]
    fewest: int = 1
    most: int = 1
    operations: int = 3
    """What a call costs, against an addition."""


def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def _sign(value: float) -> float:
    return 1.0 if value > 0 else -1.0 if value < 0 else abs(value)


def _interp(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """Beyond the table its end values hold."""
    if not xs[0] < x < xs[-1]:
        return ys[0] if x <= xs[0] else ys[-1] if x >= xs[-1] else x
    place = bisect_right(xs, x) - 1
    return ys[place] + (ys[place + 1] - ys[place]) * (x - xs[place]) / (xs[place + 1] - xs[place])


_PLAIN = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")

FUNCTIONS = {
    **{name: Function(getattr(math, name)) for name in _PLAIN},
    "abs": Function(abs),
    "atan2": Function(math.atan2, 2, 2),
    # As integers, these could be multiplied up to any size.
    "floor": Function(lambda value: float(math.floor(value)), operations=8),
    "ceil": Function(lambda value: float(math.ceil(value)), operations=8),
    "sign": Function(_sign, operations=4),
    "min": Function(min, 2, MAX_ARGUMENTS, 8),
    "max": Function(max, 2, MAX_ARGUMENTS, 8),
    "clip": Function(_clip, 3, 3, 4),
    "interp": Function(_interp, 3, 3, 20),
}

CALLS = {**FUNCTIONS, "power": Function(math.pow, 2, 2, 4)}
"""With what `^` stands for. Python's own `**` gives a complex number for a root of a negative one."""

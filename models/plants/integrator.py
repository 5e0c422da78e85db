"""Adaptive Runge-Kutta on plain floats (Cash and Karp, 1990).

Restarting scipy's solve_ivp at every sample costs ten times as much, and a fixed step is tens of kelvin wrong when a
reactor ignites.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from twin.models.errors import InputError

State = Sequence[float]
Held = TypeVar("Held")
"""Whatever the rates depend on besides the state. It stays as it is throughout a call."""

TOLERANCE = 1e-9
"""The error allowed in one step, as a share of each state's scale."""
MAX_STEPS = 20_000

_STAGES = {
    "b": "h * (1 / 5) * a#",
    "c": "h * (3 / 40 * a# + 9 / 40 * b#)",
    "d": "h * (3 / 10 * a# - 9 / 10 * b# + 6 / 5 * c#)",
    "e": "h * (-11 / 54 * a# + 5 / 2 * b# - 70 / 27 * c# + 35 / 27 * d#)",
    "f": "h * (1631 / 55296 * a# + 175 / 512 * b# + 575 / 13824 * c# + 44275 / 110592 * d# + 253 / 4096 * e#)",
}
"""How far from the state `x` each slope is taken, for a step of `h`. The first slope is `a`; # is a state's number."""
_FIFTH = "37 / 378 * a# + 250 / 621 * c# + 125 / 594 * d# + 512 / 1771 * f#"
_FOURTH = "2825 / 27648 * a# + 18575 / 48384 * c# + 13525 / 55296 * d# + 277 / 14336 * e# + f# / 4"


def integrate(
    rates: Callable[[State, Held], State], scales: State, state: State, mv: Held, seconds: float, most: int = MAX_STEPS
) -> State:
    """The state after `seconds`, in at most so many steps. `rates` gives the time derivatives of the states."""
    try_step, remaining, step = _trial_step(len(state)), seconds, seconds
    for _ in range(most):
        try:
            trial, error = try_step(rates, scales, state, mv, step)
        except (ArithmeticError, ValueError):  # a trial stage can lie where the equations do not hold
            error = math.inf
        if error <= 1:
            if step == remaining:
                return trial
            state = trial
            remaining -= step
            step = min(remaining, step * 0.9 * max(error, 1e-4) ** -0.2)
        else:
            step *= 0.9 * error**-0.25 if error < 1e3 else 0.15  # NaN takes the second branch
    raise InputError("the plant's equations are too stiff to integrate; check its parameters")


@cache
def _trial_step(order: int) -> Callable[..., tuple[State, float]]:
    """A function that gives the fifth-order result, and its distance from the fourth-order one in tolerances.

    It is written out for so many states, since loops over them would cost more than the arithmetic.
    """

    def each(term: str, joint: str = ", ") -> str:
        return "".join(term.replace("#", str(place)) + joint for place in range(order))

    lines = [
        "def try_step(rates, scales, state, held, h):",
        f"[{each('x#')}] = state",
        f"[{each('a#')}] = rates(state, held)",
        *(f"[{each(f'{slope}#')}] = rates(({each(f'x# + {way}')}), held)" for slope, way in _STAGES.items()),
        each(f"slope# = {_FIFTH}", "; "),
        f"error = {each(f'abs(slope# - ({_FOURTH})) / scales[#]', ' + ')} 0.0",
        f"return ({each('x# + h * slope#')}), h * error / {TOLERANCE!r}",
    ]
    scope: dict[str, Any] = {}
    exec("\n    ".join(lines), scope)
    written: Callable[..., tuple[State, float]] = scope["try_step"]
    return written

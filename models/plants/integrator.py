"""Adaptive Runge-Kutta on plain floats (Cash and Karp, 1990).

Restarting scipy's solve_ivp at every sample costs ten times as much, and a fixed step is tens of kelvin wrong when a
reactor ignites.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from twin.models.errors import InputError

State = Sequence[float]
Held = TypeVar("Held")
"""Whatever the rates depend on besides the state. It stays as it is throughout a call."""

TOLERANCE = 1e-9
"""The error allowed in one step, as a share of each state's scale."""
MAX_STEPS = 20_000


def integrate(
    rates: Callable[[State, Held], State], scales: State, state: State, mv: Held, seconds: float, most: int = MAX_STEPS
) -> State:
    """The state after `seconds`, in at most so many steps. `rates` gives the time derivatives of the states."""
    remaining = step = seconds
    for _ in range(most):
        try:
            trial, error = _try_step(rates, scales, state, mv, step)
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


def _try_step(
    rates: Callable[[State, Held], State], scales: State, x: State, mv: Held, h: float
) -> tuple[State, float]:
    """The fifth-order result, and its distance from the fourth-order one in tolerances."""
    n, y = range(len(x)), list(x)  # before Python 3.12, a comprehension for each stage is slower
    a = rates(x, mv)
    for i in n:
        y[i] = x[i] + h * (1 / 5) * a[i]
    b = rates(y, mv)
    for i in n:
        y[i] = x[i] + h * (3 / 40 * a[i] + 9 / 40 * b[i])
    c = rates(y, mv)
    for i in n:
        y[i] = x[i] + h * (3 / 10 * a[i] - 9 / 10 * b[i] + 6 / 5 * c[i])
    d = rates(y, mv)
    for i in n:
        y[i] = x[i] + h * (-11 / 54 * a[i] + 5 / 2 * b[i] - 70 / 27 * c[i] + 35 / 27 * d[i])
    e = rates(y, mv)
    for i in n:
        slope = 1631 / 55296 * a[i] + 175 / 512 * b[i] + 575 / 13824 * c[i] + 44275 / 110592 * d[i] + 253 / 4096 * e[i]
        y[i] = x[i] + h * slope
    f = rates(y, mv)

    error = 0.0
    for i in n:
        fifth = 37 / 378 * a[i] + 250 / 621 * c[i] + 125 / 594 * d[i] + 512 / 1771 * f[i]
        fourth = 2825 / 27648 * a[i] + 18575 / 48384 * c[i] + 13525 / 55296 * d[i] + 277 / 14336 * e[i] + f[i] / 4
        y[i] = x[i] + h * fifth
        error += abs(fifth - fourth) / scales[i]
    return y, h * error / TOLERANCE

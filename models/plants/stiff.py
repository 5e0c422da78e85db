"""A sample that Runge-Kutta steps cannot finish, by LSODA (Petzold, 1983).

Nothing is remembered from one sample to the next, so the same state and inputs always give the same result.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from twin.models.errors import InputError
from twin.models.plants.integrator import TOLERANCE, State
from twin.models.plants.process import Rates, Values
from twin.models.plants.quantities import Quantity

REFUSED = 1e30
"""In scales per sample: the rate given where the equations fail, so that LSODA tries a shorter step."""
NEARLY_EMPTY, FINE = 1e-6, 1e-40
"""Shares of a scale. A trickle into an empty tank balances at a level far below the usual tolerance, on the steep
foot of a root, where LSODA converges only if it resolves that level."""


class _SpentError(Exception):
    pass


def integrate_stiff(
    rates: Rates,
    scales: State,
    state: State,
    taps: Values,
    time: float,
    *,
    evaluations: int,
    states: Sequence[Quantity],
    blame: Callable[[State, Values], InputError],
) -> State:
    """With at most so many evaluations of the rates. `blame` explains why they fail at a state."""
    trials = _Trials(rates, taps, [REFUSED * scale / time for scale in scales])
    if not trials.works_at(state):
        raise blame(state, taps)

    from scipy.integrate import ODEintWarning, odeint

    attempts = _tolerances(states, scales, state)
    for absolute in attempts:
        trials.left = evaluations // len(attempts)
        with suppress(_SpentError, ODEintWarning), warnings.catch_warnings(action="error", category=ODEintWarning):
            options = {"rtol": TOLERANCE, "atol": absolute, "tcrit": (time,), "mxstep": evaluations}
            end: State = odeint(trials, state, (0.0, time), **options)[1].tolist()
            if trials.works_at(end):
                return end
    if trials.failed_at is not None:
        raise blame(trials.failed_at, taps)
    speeds = [abs(rate) / scale for rate, scale in zip(trials.last, scales, strict=True)]
    raise InputError(
        f"states.{states[speeds.index(max(speeds))].name}: one sample takes too many steps; the rate is too stiff, "
        "runs away, or chatters at a switch. Smooth the switch, as with tanh, or shorten sample_time"
    )


def _tolerances(states: Sequence[Quantity], scales: State, state: State) -> list[list[float]]:
    """The absolute ones for each attempt, the more promising first."""
    usual = [TOLERANCE * scale for scale in scales]
    can_empty = [place for place, each in enumerate(states) if each.limits[0] == 0]
    if not can_empty:
        return [usual]
    fine = [(FINE if place in can_empty else TOLERANCE) * scale for place, scale in enumerate(scales)]
    return [fine, usual] if any(state[place] < NEARLY_EMPTY * scales[place] for place in can_empty) else [usual, fine]


class _Trials:
    """The rates as LSODA calls them."""

    def __init__(self, rates: Rates, taps: Values, refusal: State) -> None:
        self._rates, self._taps, self._refusal = rates, taps, refusal
        self.left = 0
        self.last: State = ()
        self.failed_at: State | None = None

    def __call__(self, state: Any, _: float) -> State:
        self.left -= 1
        if self.left < 0:
            raise _SpentError
        return self.last if self.works_at(state.tolist()) else self._refusal

    def works_at(self, state: State) -> bool:
        try:
            rates = self._rates(state, self._taps)
        except (ArithmeticError, ValueError):
            rates = (math.nan,)
        if math.isfinite(sum(rates) + sum(state)):
            self.last = rates
            return True
        # The first counts: once a step has been refused, the next trials can lie anywhere.
        self.failed_at = self.failed_at or state
        return False

"""A sample that Runge-Kutta steps cannot finish, by LSODA (Petzold, 1983).

Nothing is remembered from one sample to the next, so the same state and inputs always give the same result.
"""

import math
import random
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
ATTEMPTS = (0.75, 0.25)
"""Their shares of the evaluations."""
STIR = 0.1
"""Of the tolerance."""
FIRST_STEP = 1e-20
"""Of the sample. LSODA's own choice goes by the rates, which say nothing of a fast state that is at its balance."""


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

    generator = random.Random(hash(tuple(state)))
    for absolute, share in zip(_tolerances(states, scales, state), ATTEMPTS, strict=True):
        start = [_stirred(value, each, generator) for value, each in zip(state, absolute, strict=True)]
        trials.left, start = round(share * evaluations), start if trials.works_at(start) else list(state)
        options = {"rtol": TOLERANCE, "atol": absolute, "h0": FIRST_STEP * time, "mxstep": evaluations}
        with suppress(_SpentError), warnings.catch_warnings(action="ignore", category=ODEintWarning):
            path, report = odeint(trials, start, (0.0, time), tcrit=(time,), full_output=True, **options)
            end: State = path[1].tolist()
            if "successful" in report["message"] and trials.works_at(end):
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
    fine = [(FINE if place in can_empty else TOLERANCE) * scale for place, scale in enumerate(scales)]
    return [fine, usual] if any(state[place] < NEARLY_EMPTY * scales[place] for place in can_empty) else [usual, fine]


def _stirred(value: float, tolerance: float, generator: random.Random) -> float:
    """LSODA notices stiffness only in a motion that dies away, so from a balance it would creep on in tiny steps.

    The stir has no bias, or an integrating state would drift, and what is zero stays so.
    """
    return value and value + STIR * generator.uniform(-1, 1) * (tolerance + TOLERANCE * abs(value))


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

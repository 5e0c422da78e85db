"""Any plant as the one or two lags that a rule is written for, by the half rule (Skogestad, 2003)."""

import math
from typing import NamedTuple

from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel

WELL_DAMPED = 0.7
"""From this damping on, a complex pair passes for two equal lags. Rounding turns repeated lags into such pairs."""


class LowOrder(NamedTuple):
    """gain (1 - inverse s) exp(-dead_time s) / ((t1 s + 1)(t2 s + 1))

    An unstable lag is negative. An integrator is a t1 of infinity, and stands for the factor s; `gain` is then a slope.
    """

    gain: float
    t1: float
    t2: float
    inverse: float
    dead_time: float

    @property
    def integrating(self) -> bool:
        return self.t1 == math.inf

    @property
    def delay(self) -> float:
        """The dead time, with the inverse response counted in."""
        return self.dead_time + self.inverse


def reduce_to(order: int, model: LinearModel, unstable: bool = False) -> LowOrder:
    """With one lag or two. An unstable plant is refused unless the rule says that it can take one."""
    if model.unstable and not unstable:
        raise InputError("it needs a plant that is not unstable")
    lags = [_time_constant(pole) for pole in model.poles]
    if sum(not 0 < lag < math.inf for lag in lags) > 1:
        raise InputError("it allows only one integrator or unstable pole")
    leads = sorted((_time_constant(zero) for zero in model.zeros if zero.real <= 0), reverse=True)
    inverse = sum((1 / zero).real for zero in model.zeros if zero.real > 0)

    delay = model.dead_time
    for _ in range(3 if leads else 1):  # how a lead cancels depends on the dead time that comes out
        factor, left = _cancel_leads(leads, lags, delay + inverse)
        ranked = [*sorted(left, key=lambda lag: (lag > 0, -lag)), 0.0, 0.0, 0.0]
        kept, dropped = ranked[:order], ranked[order:]
        shared = dropped[0] / 2 if kept[-1] > 0 else 0.0
        kept[-1] += shared
        delay = model.dead_time + sum(dropped) - (shared if kept[-1] < math.inf else 0.0)
    return LowOrder(model.gain * factor, kept[0], kept[1] if order == 2 else 0.0, inverse, delay)


def two_poles(model: LinearModel) -> tuple[float, complex, complex, float]:
    """The gain, two time constants that may be complex or negative, and the dead time.

    An integrator becomes a lag much longer than the rest, as the rules' authors have it.
    """
    if len(model.den) == 3 and not model.integrators and all(zero.real > 0 for zero in model.zeros):
        first, second = model.poles
        return model.gain, -1 / second, -1 / first, model.dead_time + sum((1 / zero).real for zero in model.zeros)
    plant = reduce_to(2, model, unstable=True)
    if not plant.t2:
        raise InputError("it needs a plant of second or higher order")
    if plant.integrating:
        long = 25 * max(plant.t2, plant.delay)
        return plant.gain * long, long, plant.t2, plant.delay
    return plant.gain, plant.t1, plant.t2, plant.delay


def _time_constant(root: complex) -> float:
    if not root:
        return math.inf
    if abs(root.real) < WELL_DAMPED * abs(root):
        raise InputError("it needs a plant that does not oscillate")
    return -(1 / root).real


def _cancel_leads(leads: list[float], lags: list[float], delay: float) -> tuple[float, list[float]]:
    """Each lead against a neighbouring lag, by Skogestad's rules T1 to T3: a factor on the gain, and the lags left."""
    factor, left = 1.0, list(lags)
    for lead in leads:
        stable = [lag for lag in left if 0 < lag < math.inf]
        if not stable:
            raise InputError("it needs a stable lag to set against each zero")
        lag = min(stable, key=lambda lag: abs(math.log(lag / lead)))
        if len(left) == 1 and lag > lead and delay == 0:
            raise InputError("it needs a plant with more poles than zeros")
        left.remove(lag)
        if lead >= lag:
            factor *= max(lead / max(lag, delay), 1.0)
        else:
            shortened = max(min(lag, 5 * delay), lead)
            factor *= shortened / lag
            left += [shortened - lead] if shortened > lead else []
    return factor, left

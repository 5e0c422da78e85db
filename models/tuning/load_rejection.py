"""Rules that cancel the plant's poles out of the response to a load, and Kumar's.

Their papers take the derivative unfiltered. Where they filter the set point with (b Ti s + 1) / (Ti Td s^2 + Ti s + 1),
that is the set-point weight b.
"""

import cmath
import math
from collections.abc import Callable

from twin.models.control.filters import LeadLag
from twin.models.control.pid import Settings
from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel
from twin.models.tuning.aim import Aim
from twin.models.tuning.reduction import reduce_to, two_poles


def shamsuzzoha(model: LinearModel, aim: Aim) -> Settings:
    """A PI for one lag, stable or not (Shamsuzzoha, 2015)."""
    plant, lam = reduce_to(1, model, unstable=True), aim.lam
    lag, delay = plant.t1, plant.delay
    if plant.integrating:  # the limit of a long lag
        ti = 2 * lam + delay
        return Settings(ti / (plant.gain * (lam**2 + 2 * lam * delay + delay**2 / 2)), ti)
    if not lag:
        raise InputError("it needs a plant with a lag")
    ti = lag * (1 - (1 - lam / lag) ** 2 * math.exp(-delay / lag))
    return Settings(ti / (plant.gain * (2 * lam + delay - ti)), ti)


def shamsuzzoha_lee(model: LinearModel, aim: Aim) -> Settings:
    """Shamsuzzoha and Lee, 2008. They cut the filter's lag to a tenth, except under an inverse response."""
    (gain, t1, t2, delay), lam = two_poles(model), aim.lam
    a1, a2 = _quadratic_through(lambda s: (lam * s + 1) ** 4 * cmath.exp(delay * s), t1, t2)
    e = 4 * lam + delay - a1
    lag = (a1 * delay / 2 - a2 + 2 * lam * delay + 6 * lam**2) / e - (t1 + t2).real
    lag *= 1.0 if any(zero.real > 0 for zero in model.zeros) else 0.1
    return Settings(a1 / (gain * e), a1, a2 / a1, b=0.3, n=None, filter=LeadLag(delay / 2, lag) if delay else None)


def rao_chidambaram(model: LinearModel, aim: Aim) -> Settings:
    """Rao and Chidambaram, 2006."""
    (gain, t1, t2, delay), lam = two_poles(model), aim.lam
    e1, e2 = _quadratic_through(lambda s: (lam * s + 1) ** 3 * (1 + delay * s / 2) / (1 - delay * s / 2), t1, t2)
    e = 3 * lam + delay - e1
    lag = 0.1 * lam**3 * delay / (2 * e * (t1 * t2).real)
    return Settings(e1 / (gain * e), e1, e2 / e1, b=0.4, n=None, filter=LeadLag(delay / 2, lag) if delay else None)


def chen_seborg(model: LinearModel, aim: Aim) -> Settings:
    """Direct synthesis for a load (Chen and Seborg, 2002)."""
    (gain, t1, t2, delay), lam = two_poles(model), aim.lam
    total, product = (t1 + t2).real, (t1 * t2).real
    x = (total * delay + product) * (3 * lam + delay) - lam**3 - 3 * lam**2 * delay
    td = (3 * lam**2 * product + product * delay * (3 * lam + delay) - (total + delay) * lam**3) / x
    return Settings(x / (gain * (lam + delay) ** 3), x / (product + (total + delay) * delay), td, b=0.5, n=None)


def kumar(model: LinearModel, aim: Aim) -> Settings:
    """For K (1 - f s) exp(-L s) / (a s^2 + b s + c), as Kumar, Prasad and Singh (2023) computed their tables.

    It adds seconds to squared seconds. That is the paper's, and is kept so that its results can be reproduced.
    """
    if len(model.den) == 3 and not model.zeros:
        gain, (a, b, c), f, delay = model.num[0], model.den, 0.0, model.dead_time
    else:
        gain, t1, t2, f, delay = reduce_to(2, model, unstable=True)
        a, b, c = (t2, 1.0, 0.0) if t1 == math.inf else (t1 * t2, t1 + t2, 1.0)
    lam = aim.lam
    g = 3 * lam**2 + 2 * f + delay
    d = 3 * lam + 3 * f * lam + f * g + g * delay - f * delay
    shape = LeadLag(0.0, (3 * f * lam + lam**3 - f * delay * g) / d, f * lam**3 / d)
    return Settings(
        (b * g + a) / (gain * d), (b * g + a) / (c * g + b), a * g / (b * g + a) + 0.0, n=None, filter=shape
    )


def _quadratic_through(target: Callable[[complex], complex], t1: complex, t2: complex) -> tuple[float, float]:
    """The a1 and a2 with which a2 s^2 + a1 s + 1 equals the target at both poles."""
    if abs(t1 - t2) < 1e-4 * abs(t1):
        t1, t2 = (t1 + t2) / 2 * 1.0001, (t1 + t2) / 2 * 0.9999
    h1, h2 = (lag**2 * (target(-1 / lag) - 1) for lag in (t1, t2))
    a1 = (h1 - h2) / (t2 - t1)
    return a1.real, (h2 + t2 * a1).real

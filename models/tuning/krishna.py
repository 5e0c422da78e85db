"""Rules for Kp (p s + 1) exp(-L s) / ((t1 s + 1)(t2 s - 1)), from Krishna et al., 2012."""

import math

from twin.models.control.filters import LeadLag
from twin.models.control.pid import Settings
from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel
from twin.models.roots import boundary
from twin.models.tuning.aim import Aim
from twin.models.tuning.reduction import reduce_to


def imc_pade(model: LinearModel, aim: Aim) -> Settings:
    """With eq. 14 corrected."""
    (kp, p, t1, t2, delay), lam = _shape(model), aim.lam
    if delay >= 2 * t2:
        raise InputError("the dead time must be less than twice the unstable time constant")
    eta = (lam**3 + 3 * lam**2 * t2 + (3 * lam + delay / 2) * t2**2) / (t2 * (t2 - delay / 2))
    h = eta - 3 * lam - delay / 2
    a = lam**3 / (h * t2)
    ti = t1 + eta
    return Settings(ti / (kp * h), ti, t1 * eta / ti, n=None, filter=LeadLag(delay / 2, a + p, a * p))


def imc_taylor(model: LinearModel, aim: Aim) -> Settings:
    (kp, p, t1, t2, delay), lam = _shape(model), aim.lam
    if delay >= t2:
        raise InputError("the dead time must be less than the unstable time constant")
    eta = (lam**2 + (2 * lam + delay) * t2) / (t2 - delay)
    ti = t1 + eta
    return Settings(ti / (kp * (eta - 2 * lam - delay)), ti, t1 * eta / ti, n=None, filter=_lag(p))


def stability_analysis(model: LinearModel, aim: Aim) -> Settings:
    """The gain is midway between the two limits of stability, as the paper's Table 2 has it."""
    kp, p, t1, t2, delay = _shape(model)

    def spare_phase(frequency: float) -> float:
        return math.atan(frequency * t2) - delay * frequency - math.atan(0.2)

    if not 0 < delay < t2 or spare_phase(best := math.sqrt(t2 / delay - 1) / t2) <= 0:
        raise InputError("it needs a dead time, and one below half of the unstable time constant")
    limits = [boundary(lambda frequency: spare_phase(frequency) > 0, best, end, 50) for end in (0.0, math.pi / delay)]
    gain = sum(math.hypot(1, frequency * t2) for frequency in limits) / (2 * kp * math.hypot(1, 0.2))
    reset = 5 / limits[1]
    ti = reset + t1
    return Settings(gain * ti / reset, ti, reset * t1 / ti, n=None, filter=_lag(p))


def _shape(model: LinearModel) -> tuple[float, float, float, float, float]:
    """Kp, p, t1, t2 and L."""
    poles, zeros = model.poles, model.zeros
    if len(poles) < 2 or not poles[-2].real < 0 < poles[-1].real:
        raise InputError("it needs one unstable pole, and a stable one")
    if len(poles) == 2 and len(zeros) == 1 and zeros[0].real < 0:
        return -model.gain, -1 / zeros[0].real, -1 / poles[0].real, 1 / poles[1].real, model.dead_time
    plant = reduce_to(2, model, unstable=True)
    return -plant.gain, 0.0, plant.t2, -plant.t1, plant.delay


def _lag(seconds: float) -> LeadLag | None:
    return LeadLag(lag=seconds) if seconds else None

"""Internal model control, reduced to PI and PID settings."""

from twin.models.control.filters import LeadLag
from twin.models.control.pid import Settings
from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel


def imc_pi(model: LinearModel, lam: float) -> Settings:
    """For K exp(-L s) / (T s + 1) (Rivera, Morari and Skogestad, 1986)."""
    if len(model.den) != 2 or model.zeros or model.poles[0].real >= 0:
        raise InputError("it needs a stable first-order plant")
    tau = model.den[0] / model.den[1]
    return Settings(kc=tau / (model.gain * (lam + model.dead_time)), ti=tau)


def imc_pade(model: LinearModel, lam: float) -> Settings:
    """For Kp (p s + 1) exp(-L s) / ((t1 s + 1)(t2 s - 1)) (Krishna et al., 2012, with eq. 14 corrected)."""
    poles, zeros, delay = model.poles, model.zeros, model.dead_time
    if len(poles) != 2 or not poles[0].real < 0 < poles[1].real or len(zeros) != 1 or zeros[0].real >= 0:
        raise InputError("it needs one stable pole, one unstable pole and one stable zero")
    kp, p, t1, t2 = -model.gain, -1 / zeros[0].real, -1 / poles[0].real, 1 / poles[1].real
    if delay >= 2 * t2:
        raise InputError("the dead time must be less than twice the unstable time constant")
    eta = (lam**3 + 3 * lam**2 * t2 + (3 * lam + delay / 2) * t2**2) / (t2 * (t2 - delay / 2))
    h = eta - 3 * lam - delay / 2
    a = lam**3 / (h * t2)
    ti = t1 + eta
    return Settings(kc=ti / (kp * h), ti=ti, td=t1 * eta / ti, n=None, filter=LeadLag(delay / 2, a + p, a * p))

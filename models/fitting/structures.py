"""Whether another structure suits a log better than the first-order one."""

import numpy as np

from twin.models.digits import number
from twin.models.fitting.backgrounds import best_fit
from twin.models.fitting.cross_checks import Objection, shifts
from twin.models.fitting.linear_fit import Fit
from twin.models.fitting.process_model import Structure
from twin.models.series import noise_level, rms


def better_structure(fit: Fit) -> tuple[Structure | None, Objection]:
    if ramp := integrating_fit(fit):
        advice = f"the PV does not seem to settle, and an integrating model fits {_against(ramp, fit)}"
        return "integrating", Objection(warning=f"{advice}; use --model integrating")
    if lags := _second_order_fit(fit):
        gains = {place: {"gain": each["gain"]} for place, each in shifts(fit, lags, noise=1.0).items()}
        advice = f"a second-order model fits clearly better, {_against(lags, fit)}"
        return "second-order", Objection(gains, f"{advice}; use --model second-order")
    return None, Objection()


def integrating_fit(fit: Fit) -> Fit | None:
    """A first-order model turns into an integrating one as its time constant grows, so a draw can be enough."""
    main = max(range(len(fit.models)), key=fit.share)
    model, ramp = fit.models[main], best_fit(fit.run.experiment, "integrating")
    unsettled = (model.tau or 0.0) > fit.run.duration or fit.errors[main]["gain"] > 0.25 * abs(model.gain)
    return ramp if ramp.cost < (1.5 if unsettled else 0.5) * fit.cost and ramp.share() > 0.5 else None


def _second_order_fit(fit: Fit) -> Fit | None:
    experiment = fit.run.experiment
    if rms(fit.residuals) < max(1.2 * noise_level(experiment.pv), 0.002 * float(np.ptp(experiment.measured))):
        return None
    lags = best_fit(experiment, "second-order")
    return lags if lags.cost * np.clip(lags.chance, 2, 3) < fit.cost else None


def _against(other: Fit, fit: Fit) -> str:
    return f"with an error of {number(rms(other.residuals), 3)} against {number(rms(fit.residuals), 3)}"

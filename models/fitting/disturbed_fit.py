"""A fit that goes by the PV's changes, for a log in which the load moved too.

A fit of the free run bends to follow such a disturbance, most of all where a controller answers it. Whitening the
residuals first removes that bias (the prediction-error method; Ljung, 1999). But it also stresses the PV's fastest
changes, which misleads if the plant has more lags than the model or is not linear. So it has to earn its place.
"""

from dataclasses import replace

import numpy as np

from twin.models.fitting.disturbance import WHITE
from twin.models.fitting.linear_fit import Fit
from twin.models.series import Series, noise_level, rms

UNRELATED = 30.0
"""The most that the input may explain of the whitened residuals, in their variances. Chance gives about 9."""


def whitened(fit: Fit) -> Fit | None:
    """None if the residuals are white already, or too small to matter in an open loop."""
    if not (fit.run.experiment.may_be_closed or _is_disturbed(fit)) or (colour := fit.colour) == WHITE:
        return None
    near = replace(fit.allowing(), weighting=colour)
    far = near.allowing(earlier_input=False).on_few_rows().searched()
    found = min(near.refined(), replace(near, shapes=far.shapes).refined(), key=lambda each: each.cost)
    return replace(found, weighting=found.colour).refined()


def deserves_the_place(rival: Fit, fit: Fit) -> bool:
    """Whether the whitened fit is sure of other values, and leaves nothing that the input could have caused."""
    experiment = fit.run.experiment
    if not _is_disturbed(fit) or rms(fit.residuals) < experiment.resolution / 2 or not _is_sure_of_others(rival, fit):
        return False
    if not experiment.may_be_closed and missed_shape(fit) > 0.93:  # under control, a disturbance looks like a response
        return False
    return rival.explained_by(_other_responses(rival)) * len(rival.rows) < UNRELATED * len(rival.shapes)


def _is_sure_of_others(rival: Fit, fit: Fit) -> bool:
    differs = False
    for ours, theirs, errors in zip(fit.models, rival.models, rival.errors, strict=True):
        if errors["gain"] > 0.2 * abs(theirs.gain):
            return False
        for name, error in errors.items():
            value, worth = theirs.values[name], 0.05 if name == "gain" else 0.15
            differs |= abs((ours.values[name] or 0.0) - value) > max(2 * error, worth * abs(value))
    return differs


def missed_shape(fit: Fit) -> float:
    """How much of what the fit leaves above the noise is a response to the input that the model cannot make."""
    return fit.explained_by(_other_responses(fit)) / max(_above_noise(fit), 1e-9)


def _is_disturbed(fit: Fit) -> bool:
    return (1 - fit.share()) * _above_noise(fit) > 0.002


def _above_noise(fit: Fit) -> float:
    """As a share of the residuals' variance."""
    return 1 - noise_level(fit.run.experiment.pv) ** 2 / max(rms(fit.residuals) ** 2, 1e-300)


def _other_responses(fit: Fit) -> Series:
    """Earlier and later ones, faster and slower ones, and ones that bend with the PV's level or direction."""
    run, time, columns = fit.run, fit.run.time[fit.rows], []
    for place, (delay, *lags) in enumerate(fit.shapes.tolist()):
        own = run.response(place, tuple(lags), delay, time)
        slope = np.gradient(own)
        columns += [own**2, own * slope, np.abs(slope)]
        columns += [run.response(place, tuple(lags), delay * factor, time) for factor in (0.1, 0.6, 1.6)]
        columns += [run.response(place, (lags[0] + shift, *lags[1:]), delay, time) for shift in (-1.5, 1.5, 3) if lags]
    return np.column_stack(columns)

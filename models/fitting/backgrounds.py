"""The best fit of one structure, with no more in its background than the log calls for.

A start in motion or a drift blurs the gain, and can bend to hide a poor structure. An earlier input is worse: it is a
step that nobody logged, and with a long enough dead time it can stand in for any response.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import linregress

from twin.models.fitting.experiment import Experiment
from twin.models.fitting.free_run import Background, FreeRun
from twin.models.fitting.linear_fit import Fit
from twin.models.fitting.process_model import Structure
from twin.models.fitting.uncertainty import correlation_length
from twin.models.series import rms


class _Lead(NamedTuple):
    """The PV before any input first moves."""

    resting: float | None = None
    """Its mean, if it was at rest for long enough to make that exact."""
    slope: float = 0.0
    slope_error: float = math.inf
    travel: float = 0.0
    """As a share of the PV's whole swing."""
    rows: int = 0


def best_fit(experiment: Experiment, structure: Structure) -> Fit:
    run, lead = FreeRun(experiment, structure), _lead(experiment)
    still = Fit.first_guess(run, Background(lead.resting)).searched().rescanned()
    if rms(still.residuals) < 1e-4 * np.std(experiment.measured):
        return still.on_all_rows()
    may_move = not experiment.has_only_an_opening_step
    freest = still.allowing(moving=may_move, drift=True).searched().rescanned()

    def nearest(**background: bool) -> Fit:
        starts = (replace(fit, background=Background(**background)) for fit in (still, freest))
        return min(starts, key=lambda fit: fit.cost).refined()

    chance, stirs = freest.chance, abs(lead.slope) > 6 * lead.slope_error
    for_motion = 4.0 if lead.resting is not None or experiment.starts_at_rest else 1.0 if stirs else chance
    rivals = [(1.0, still), (chance, nearest(drift=True))]
    if may_move:
        rivals += [(for_motion, nearest(moving=True)), (for_motion * chance, freest)]
    may_be_false = experiment.starts_at_rest and may_move  # as a logger's first row of zeros is
    if may_be_false or (not experiment.input_was_held and (stirs or lead.travel > 0.3 or not experiment.is_one_step)):
        earlier = nearest(moving=True, earlier_input=True).rescanned()
        rivals.append((for_motion * min(chance, earlier.chance), earlier))
    allowed = [(margin * fit.cost, fit) for margin, fit in rivals if _is_borne_out(fit, lead)]
    return min(allowed, key=lambda each: each[0])[1].on_all_rows()


def _is_borne_out(fit: Fit, lead: _Lead) -> bool:
    if fit.background.moving and lead.resting is not None and _bends_a_rest(fit, lead.resting, lead.rows):
        return False
    if fit.background.earlier_input:
        return fit.share() > 0.5
    if not fit.background.drift:
        return True
    if fit.run.structure == "integrating":
        return not fit.run.experiment.is_one_step
    slope = float(fit.weights[-1])
    if abs(slope - lead.slope) > 4 * lead.slope_error + abs(slope) / 2:
        return False
    # After a single step, a drift looks like a slow part of the response. Only the time before it can tell.
    return not fit.run.experiment.is_one_step or lead.slope * np.sign(slope) > 3 * lead.slope_error


def _bends_a_rest(fit: Fit, resting: float, rows: int) -> bool:
    """Whether the fit moves while the PV stood still, as it does to pass an inverse response off as its start."""
    experiment = fit.run.experiment
    pv = experiment.pv[:rows]
    return rms(fit.fitted[:rows] - pv) > max(2 * rms(pv - resting), 0.002 * np.ptp(experiment.measured))


def _lead(experiment: Experiment) -> _Lead:
    first_moves = (np.argmax(np.abs(values - values[0]) > 0.002 * np.ptp(values)) for values in experiment.inputs)
    before = experiment[: int(min(first_moves)) + 1]
    time, pv, swing = before.time[np.isfinite(before.pv)], before.measured, np.ptp(experiment.measured)
    if len(pv) < 5:
        return _Lead()
    trend = linregress(time, pv) if np.ptp(pv) else None
    slope = float(trend.slope) if trend else 0.0
    error = float(trend.stderr) * math.sqrt(correlation_length(pv - slope * time)) if trend else 0.0
    error = max(error, experiment.resolution / before.duration / 3)  # a coarse sensor hides a slow drift
    still = abs(slope) * max(before.duration, experiment.duration / 5) < 0.02 * swing
    exact = pv.std() / math.sqrt(len(pv)) < 0.001 * swing
    return _Lead(
        float(pv.mean()) if still and exact else None, slope, error, float(np.ptp(pv) / swing), len(before.time)
    )

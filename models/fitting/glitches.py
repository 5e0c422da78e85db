"""A fit that sets aside the rows in which the PV is no measurement: spikes, dropouts and a sensor's start-up."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import find_objects, label, median_filter

from twin.models.errors import InputError
from twin.models.fitting.backgrounds import best_fit
from twin.models.fitting.experiment import Experiment
from twin.models.fitting.linear_fit import Fit
from twin.models.fitting.process_model import Structure
from twin.models.series import Series, noise_level

Mask = NDArray[np.bool_]

FAR = 6.0
"""In standard deviations of the residuals."""
HARMLESS = 0.02
"""As a share of the PV's swing."""
MOST = 0.25
"""The share of the rows that may be set aside."""
ROUNDS = 3


def resistant_fit(experiment: Experiment, structure: Structure) -> Fit:
    """Its own experiment has a gap for each glitch.

    A glitch can drag a fit so far that it no longer stands out, so one fit starts without the rows that look odd.
    Those may be a true, brief response, so another starts with all rows. A loss that resists outliers picks one.
    """

    @cache
    def fit_without(rows: tuple[int, ...]) -> Fit:
        kept = _without(experiment, np.isin(np.arange(len(experiment.pv)), rows))
        kept.require_response()
        return best_fit(kept, structure)

    def settled(aside: Mask) -> Fit:
        for _ in range(ROUNDS):
            fit = fit_without(tuple(np.flatnonzero(aside).tolist()))
            aside = _glitches(experiment, fit)
        return fit

    suspects, fits = _suspects(experiment), [settled(np.zeros(len(experiment.pv), bool))]
    if (suspects & np.isfinite(fits[0].run.experiment.pv)).any():
        with suppress(InputError):
            fits.append(settled(suspects))
    judged = np.isfinite(experiment.pv)
    judged[: _start_up(experiment, suspects)] = False
    misses = [(fit.fitted - experiment.pv)[judged] for fit in fits]
    limit = min(_limit(fit.run.experiment, each) for fit, each in zip(fits, misses, strict=True))
    return fits[int(np.argmin([np.square(np.minimum(np.abs(each), limit)).sum() for each in misses]))]


def set_aside(experiment: Experiment, fit: Fit) -> dict[float, float]:
    rows = np.isfinite(experiment.pv) & np.isnan(fit.run.experiment.pv)
    return dict(zip(experiment.time[rows].tolist(), experiment.pv[rows].tolist(), strict=True))


def _without(experiment: Experiment, aside: Mask) -> Experiment:
    """A logger that loses a whole row writes the same value for the input as for the PV."""
    known = ~(aside & (experiment.input == experiment.pv))
    values = np.interp(experiment.time, experiment.time[known], experiment.input[known])
    return replace(experiment, input=values, pv=np.where(aside, np.nan, experiment.pv))


def _suspects(experiment: Experiment) -> Mask:
    """The rows that are far from their neighbours, or beyond a gap that is wider than most of the values span."""
    pv = experiment.measured
    noise = 0.6 * np.median(np.abs(np.diff(pv, 2)))  # `noise_level` gives way when over 3 % of the rows are glitches
    least = max(FAR * noise, 1.5 * experiment.resolution)
    smooth = median_filter(pv, min(max(len(pv) // 20, 15), 201) | 1, mode="mirror")
    odd = np.abs(pv - smooth) > max(least, 0.25 * np.ptp(smooth))
    most = int(MOST * len(pv))
    if odd[0]:  # a sensor's start-up lasts until the PV first turns
        odd[: min(int(np.argmax(np.diff(pv) * (smooth[0] - pv[0]) < 0)), most // 2)] = True
    for values in (pv, -pv):
        ordered = np.sort(values)
        rest = ordered[-most - 1] - ordered[1 : most + 1]
        edges = ordered[:most][np.diff(ordered[: most + 1]) > np.maximum(rest, least)]
        odd |= values <= edges.max(initial=-np.inf)
    return _on_all_rows(experiment, odd)


def _start_up(experiment: Experiment, suspects: Mask) -> int:
    """How many odd rows come first, before any input moves. A start in motion would get credit for bending to them."""
    count = int(np.argmax(~suspects & np.isfinite(experiment.pv)))
    moved = any(np.ptp(values[: count + 3]) > 0.1 * np.ptp(values) for values in experiment.inputs)
    return 0 if moved else count


def _glitches(experiment: Experiment, fit: Fit) -> Mask:
    known = np.isfinite(experiment.pv)
    pv, misses = experiment.pv[known], (experiment.pv - fit.fitted)[known]
    limit, found = _limit(fit.run.experiment, misses), np.zeros(len(pv), bool)
    far = np.abs(misses) > limit
    if far.mean() <= 2 * MOST:
        for (run,) in find_objects(label(far)[0]):
            if _is_a_glitch(pv, misses, run, limit):  # a sensor froze before it came to be far from the model
                found[np.flatnonzero(pv[: run.start] != pv[run.start]).max(initial=-1) + 1 : run.stop] = True
    return _on_all_rows(experiment, found)


def _is_a_glitch(pv: Series, misses: Series, run: slice, limit: float) -> bool:
    """Of a run of rows that are far from the model. A poor model's misses grow smoothly, and follow a true response."""
    around, inside, sizes = slice(max(run.start - 1, 0), run.stop + 1), pv[run], np.abs(misses[run])
    beside = pv[[row for row in (run.start - 1, run.stop) if 0 <= row < len(pv)]]
    jump = np.minimum(np.abs(np.diff(pv[around])), np.abs(np.diff(misses[around]))).max()
    sticks_out = max(inside.max() - beside.max(), beside.min() - inside.min()) > limit / 2
    frozen = len(inside) >= 5 and not np.ptp(inside) and beside[-1] != inside[0]
    fades = run.start == 0 and sizes[0] > 0.8 * sizes.max()
    return bool(
        (sticks_out or frozen) and jump > limit / 2 and (fades or jump > np.median(sizes) / 2 > sizes.max() / 20)
    )


def _limit(kept: Experiment, misses: Series) -> float:
    deviation = max(1.4826 * float(np.median(np.abs(misses))), noise_level(kept.pv))
    return max(FAR * deviation, HARMLESS * float(np.ptp(kept.measured)), 1.5 * max(kept.resolution, _dead_band(kept)))


def _dead_band(experiment: Experiment) -> float:
    """The least move of a PV that a historian repeats until it has changed by that much, or else 0."""
    moves = np.abs(np.diff(experiment.measured))
    return float(np.quantile(moves[moves > 0], 0.1)) if 10 <= np.count_nonzero(moves) < len(moves) / 2 else 0.0


def _on_all_rows(experiment: Experiment, odd: Mask) -> Mask:
    """From the rows that have a PV. Too many odd rows are no glitches."""
    rows = np.zeros(len(experiment.pv), bool)
    rows[np.isfinite(experiment.pv)] = odd if odd.mean() <= MOST and (~odd).sum() >= 10 else False
    return rows

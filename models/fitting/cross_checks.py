"""Other ways to fit the same log. Where one gives other values, the errors grow, and a large difference is named."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import linregress

from twin.models.digits import number
from twin.models.fitting.disturbed_fit import missed_shape
from twin.models.fitting.experiment import MIN_SAMPLES, Experiment
from twin.models.fitting.linear_fit import Fit
from twin.models.series import Rows, noise_level, rms

Shifts = dict[int, dict[str, float]]
"""By the place of an input, how far another fit moved each of its values."""

PARTS_DIFFER = 1.3
"""The ratio of the gains in two parts of a log that is worth a warning."""
MISSED_START = "the PV is already moving at its first value, so the log hides where and when the response began"


@dataclass(frozen=True)
class Objection:
    shifts: Shifts = field(default_factory=dict)
    warning: str = ""


def shifts(fit: Fit, other: Fit, noise: float = 0.0) -> Shifts:
    """Beyond `noise` standard errors of the other fit."""
    found: Shifts = {}
    for place, (ours, theirs) in enumerate(zip(fit.models, other.models, strict=False)):
        pairs = {name: (value, theirs.values[name]) for name, value in ours.values.items()}
        found[place] = {name: abs(one - two) for name, (one, two) in pairs.items() if None not in (one, two)}
        for name in found[place] if noise else ():
            found[place][name] = max(found[place][name] - noise * other.errors[place][name], 0.0)
    return found


def widened_errors(fit: Fit, objections: Sequence[Objection]) -> list[dict[str, float]]:
    """For each input. The furthest of the other fits then lies within two standard errors."""
    found, half_sample = [], fit.run.spacing / 2
    for place, (model, own) in enumerate(zip(fit.models, fit.errors, strict=True)):
        moved = [each.shifts[place] for each in objections if place in each.shifts]
        furthest = {name: max((each.get(name, 0.0) for each in moved), default=0.0) for name in own}
        errors = {name: math.hypot(error, furthest[name] / 2) for name, error in own.items()}
        if model.tau and model.tau < half_sample:  # the log shows only that these are shorter than a sample
            errors |= dict.fromkeys(errors.keys() & {"tau", "tau2", "delay"}, half_sample)
        found.append(errors)
    return found


def across_parts(fit: Fit, names: Sequence[str]) -> Iterator[Objection]:
    """Each part of the log is fitted alone. One that shows too little of the gain has no say."""
    experiment, rows = fit.run.experiment, fit.rows
    if fit.background.moving:  # what the input did before the log is only guessed
        rows = rows[fit.run.time[rows] >= min(1.5 * fit.shapes[:, 0].max(), 0.25) * fit.run.duration]
    if len(rows) < 4 * MIN_SAMPLES:
        return
    parts = _parts(experiment, rows)
    if min(map(len, parts)) < 2 * MIN_SAMPLES * len(fit.models):
        return
    fits = [replace(fit.allowing(earlier_input=False), rows=part).refined() for part in parts]
    for place in range(len(fit.models)):
        gains = [(each.models[place].gain, each.errors[place]["gain"]) for each in fits]
        telling = [each for each, (gain, error) in zip(fits, gains, strict=True) if error < 0.25 * abs(gain)]
        for each in telling:
            yield Objection({place: shifts(fit, each, noise=1.0)[place]})
        if len(telling) == 2:
            (early, early_error), (late, late_error) = gains
            alike = 1 / PARTS_DIFFER < early / late < PARTS_DIFFER
            if not alike and abs(early - late) > 3 * math.hypot(early_error, late_error):
                yield Objection(
                    warning=f"the gain{_of_input(names, place)} is {number(early, 3)} before "
                    f"{experiment.time[parts[1][0]]:.10g} s and {number(late, 3)} after, so the plant is not linear or "
                    "was disturbed; try --zones or `twin calibrate`"
                )


def _parts(experiment: Experiment, rows: Rows) -> list[Rows]:
    """Before and after the inputs have made half their moves. The end of a single response is simply held out."""
    if experiment.is_one_step:
        return [rows[rows < (experiment.steps()[0] + 2 * rows[-1]) / 3]]
    moves = [np.diff(values[rows], prepend=values[rows[0]]) / np.ptp(values) for values in experiment.inputs]
    travel = np.square(moves).sum(axis=0).cumsum()
    halfway = max([travel[-1] / 2, *travel[travel > 0][:1]])  # the early part keeps the first move, however large
    cut = int(np.clip(np.searchsorted(travel, halfway, "right"), 0.2 * len(rows), 0.8 * len(rows)))
    return [rows[:cut], rows[cut:]]


def against_whitened(fit: Fit, whitened: Fit | None) -> Iterator[Objection]:
    """In a closed loop, all of the difference may be the bias of our own fit."""
    if whitened:
        yield Objection(shifts(fit, whitened, noise=0.0 if fit.run.experiment.may_be_closed else 1.0))


def against_drift(fit: Fit) -> Iterator[Objection]:
    """A drift that is too faint to be fitted can still bend the values, and so can a slightly wrong start."""
    if fit.background.resting is not None:
        yield Objection(shifts(fit, fit.allowing().refined()))
    if not fit.background.drift:
        yield Objection(shifts(fit, fit.allowing(drift=True).refined(), noise=1.0))
        return
    integrates, duration = fit.run.structure == "integrating", fit.run.duration
    change = float(fit.weights[-1]) * (duration**2 if integrates else duration)
    if abs(change) > 0.05 * np.ptp(fit.run.experiment.measured):
        yield Objection(
            warning=f"the PV drifts by {number(change, 3)} over the log for a reason that is not in it; "
            "the fit allows for that"
        )


def against_other_sign(fit: Fit, names: Sequence[str]) -> Iterator[Objection]:
    """An input that repeats itself is its own opposite, half a cycle later."""
    few = fit.on_few_rows()
    for place, model in enumerate(fit.models):
        ours, rival = few, few.starts(place)[-1].refined()
        later = few.rows[few.run.time[few.rows] > (delay := rival.models[place].delay)]
        is_likely = delay < 5 * (model.delay + (model.tau or 0.0)) and len(later) > len(few.rows) * 0.75
        if is_likely and few.background.resting is None and not few.run.experiment.input_was_held:
            # Its first rows answer moves from before the log, and must not count against it.
            ours, rival = (replace(each, rows=later).refined() for each in (ours, rival))
        other = rival.models[place]
        if other.gain * model.gain < 0 and rival.cost < ours.chance * ours.cost and few.share(place) > 0.1:
            yield Objection(
                {place: shifts(fit, rival)[place]},
                f"a gain{_of_input(names, place)} of the other sign, with a dead time of {number(other.delay, 3)} s, "
                "fits about as well; record steps of uneven lengths",
            )


def against_background(fit: Fit) -> Iterator[Objection]:
    """A curve can follow the PV closely while the input has little to do with it."""
    experiment = fit.run.experiment
    left, noise = float(np.mean(np.square(fit.unexplained()))), noise_level(experiment.pv) ** 2
    if rms(fit.residuals) ** 2 > 0.3 * left + noise and not experiment.misfit(rms(fit.residuals)):
        yield Objection(
            warning=f"the PV mostly moves by itself, and the input explains only {max(fit.share(), 0):.0%} of the rest"
        )


def against_missed_start(fit: Fit) -> Iterator[Objection]:
    """A response that began unseen looks the same as a smaller one that began with the PV's first value."""
    experiment, model = fit.run.experiment, fit.models[0]
    if experiment.misses_the_start(model.delay):
        unseen = math.expm1(min(experiment.unseen / model.tau, 5.0)) if model.tau else 0.0
        yield Objection({0: {"gain": unseen * abs(model.gain), "delay": experiment.unseen}}, MISSED_START)


def against_the_rest(fit: Fit) -> Iterator[Objection]:
    """A heater that is still warm from the last test cools until the dead time has passed, and hides some gain."""
    experiment, model = fit.run.experiment, fit.models[0]
    rows = np.isfinite(experiment.pv) & (fit.run.time < 0.7 * model.delay)
    if not experiment.has_only_an_opening_step or not model.tau or rows.sum() < 5 or not np.ptp(experiment.pv[rows]):
        return
    trend, step = linregress(fit.run.time[rows], experiment.pv[rows]), experiment.input[1] - experiment.input[0]
    hidden = float(-trend.slope * model.tau / step)
    if hidden * model.gain > 0.03 * model.gain**2 and abs(trend.slope) > 4 * trend.stderr:
        yield Objection(
            {0: {"gain": abs(hidden)}},
            "the PV moves the other way at first; if the plant was not at rest before the step, the gain is too small",
        )


def against_shape(fit: Fit) -> Iterator[Objection]:
    experiment = fit.run.experiment
    floor = max(1.5 * noise_level(experiment.pv), experiment.resolution / 2, 0.06 * float(np.std(experiment.measured)))
    if rms(fit.residuals) > floor and missed_shape(fit) > 0.75:
        yield Objection(warning="the response has a shape that the model cannot follow; look at its plot")


def _of_input(names: Sequence[str], place: int) -> str:
    return f" from {names[place]!r}" if len(names) > 1 else ""

"""Other ways to fit the same log. Where one gives other values, the errors grow, and a large difference is named."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.models.digits import number
from twin.models.fitting.backgrounds import best_fit
from twin.models.fitting.disturbed_fit import misses_the_shape
from twin.models.fitting.experiment import MIN_SAMPLES
from twin.models.fitting.linear_fit import Fit
from twin.models.fitting.process_model import ProcessModel, Structure
from twin.models.series import noise_level, rms

PARTS_DIFFER = 1.3
"""The ratio of the gains in two parts of a log that is worth a warning."""


@dataclass(frozen=True)
class Objection:
    shifts: tuple[dict[str, float], ...] = ()
    """For each input, how far another fit moved each value."""
    warning: str = ""


def shifts(fit: Fit, other: Fit, noise: float = 0.0) -> tuple[dict[str, float], ...]:
    """Beyond `noise` standard errors of the other fit."""

    def of_one(place: int, ours: ProcessModel) -> dict[str, float]:
        pairs = {name: (value, getattr(other.models[place], name)) for name, value in ours.values.items()}
        apart = {name: abs(one - two) for name, (one, two) in pairs.items() if None not in (one, two)}
        return (
            {name: max(each - noise * other.errors[place][name], 0.0) for name, each in apart.items()}
            if noise
            else apart
        )

    return tuple(of_one(place, model) for place, model in enumerate(fit.models))


def widened(errors: dict[str, float], moved: list[dict[str, float]]) -> dict[str, float]:
    """The furthest fit then lies within two standard errors."""
    return {
        name: math.hypot(error, max((each.get(name, 0.0) for each in moved), default=0.0) / 2)
        for name, error in errors.items()
    }


def across_parts(fit: Fit, names: Sequence[str]) -> Iterator[Objection]:
    """The log is cut where the inputs have made half their moves, and each part is fitted alone."""
    experiment, rows = fit.run.experiment, fit.rows
    if fit.background.moving:  # what the input did before the log is only guessed
        rows = rows[fit.run.time[rows] >= min(1.5 * fit.shapes[:, 0].max(), 0.25) * fit.run.duration]
    if len(rows) < 4 * MIN_SAMPLES:
        return
    if experiment.is_one_step:  # only the early part has a step, so the late part is simply held out
        cut = int(np.searchsorted(rows, (experiment.steps()[0] + 2 * rows[-1]) // 3))
        parts = [rows[:cut]]
    else:
        moves = sum(np.square(np.diff(each[rows], prepend=each[rows[0]]) / np.ptp(each)) for each in experiment.inputs)
        travel = np.cumsum(moves)
        cut = int(
            np.clip(
                np.searchsorted(travel, max(travel[-1] / 2, travel[travel > 0][:1].sum()), "right"),
                len(rows) // 5,
                0.8 * len(rows),
            )
        )
        parts = [rows[:cut], rows[cut:]]
    if min(map(len, parts)) < 2 * MIN_SAMPLES * len(fit.models):
        return
    fits = [replace(fit.allowing(earlier_input=False), rows=part).refined() for part in parts]
    for place in range(len(fit.models)):
        gains = [(each.models[place].gain, each.errors[place]["gain"]) for each in fits]
        telling = [each for each, (gain, error) in zip(fits, gains, strict=True) if error < 0.25 * abs(gain)]
        for each in telling:
            yield Objection((*[{}] * place, shifts(fit, each, noise=1.0)[place]))
        if len(telling) == 2:
            (early, early_error), (late, late_error) = gains
            alike = 1 / PARTS_DIFFER < early / late < PARTS_DIFFER
            if not alike and abs(early - late) > 3 * math.hypot(early_error, late_error):
                yield Objection(
                    warning=f"the gain{_of_input(names, place)} is {number(early, 3)} before "
                    f"{experiment.time[rows[cut]]:.10g} s and {number(late, 3)} after, so the plant is not linear or "
                    "was disturbed; try --zones or `twin calibrate`"
                )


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
        rival = few.starts(place)[-1].refined()
        other = rival.models[place]
        if other.gain * model.gain < 0 and rival.cost < few.chance * few.cost and few.share(place) > 0.1:
            yield Objection(
                (*[{}] * place, shifts(fit, rival)[place]),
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


def against_shape(fit: Fit) -> Iterator[Objection]:
    experiment = fit.run.experiment
    floor = max(1.5 * noise_level(experiment.pv), experiment.resolution / 2, 0.1 * float(np.std(experiment.measured)))
    if rms(fit.residuals) > floor and misses_the_shape(fit):
        yield Objection(warning="the response has a shape that the model cannot follow; look at its plot")


def better_structure(fit: Fit) -> tuple[Structure | None, Objection]:
    """Than the first-order one, which takes in the integrating one as its time constant grows."""
    experiment, ours = fit.run.experiment, rms(fit.residuals)
    main = max(range(len(fit.models)), key=fit.share)
    model = fit.models[main]
    slow = (model.tau or 0.0) > experiment.duration or fit.errors[main]["gain"] > 0.25 * abs(model.gain)
    ramp = best_fit(experiment, "integrating")
    theirs = rms(ramp.residuals)
    if (theirs**2 < 0.5 * ours**2 or (slow and theirs**2 < 1.5 * ours**2)) and ramp.share() > 0.5:
        return "integrating", Objection(
            warning=f"the PV does not seem to settle, and an integrating model fits with an error of "
            f"{number(theirs, 3)} against {number(ours, 3)}; use --model integrating"
        )
    if ours < max(1.2 * noise_level(experiment.pv), 0.002 * float(np.ptp(experiment.measured))):
        return None, Objection()
    lags = best_fit(experiment, "second-order")
    theirs = rms(lags.residuals)
    if theirs**2 * min(max(2.0, lags.chance), 3.0) > ours**2:
        return None, Objection()
    return "second-order", Objection(
        tuple({"gain": each["gain"]} for each in shifts(fit, lags, noise=1.0)),
        f"a second-order model fits clearly better, with an error of {number(theirs, 3)} against {number(ours, 3)}; "
        "use --model second-order",
    )


def _of_input(names: Sequence[str], place: int) -> str:
    return f" from {names[place]!r}" if len(names) > 1 else ""

"""The physical parameters of a plant, fitted to a log."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from twin.models.errors import InputError
from twin.models.fitting.experiment import MIN_SAMPLES, Experiment
from twin.models.fitting.replay import Replay, RunIn, needed_guidance, needed_run_in
from twin.models.fitting.search import Fit, Search
from twin.models.fitting.selection import look_alikes, simplest
from twin.models.fitting.starts import ROUNDS, best_first_state, best_of_starts
from twin.models.fitting.uncertainty import correlations, standard_errors
from twin.models.fitting.unknowns import Bounds, Unknown, allowed, changes, plant_unknowns, start_unknowns, value_in
from twin.models.plants.plant import Plant
from twin.models.series import Series, rms

STARTS = 6
EXPLORED_SAMPLES, FITTED_SAMPLES = 1_100, 10_000
OPENING = 0.05
"""The share of a validation log from which its first state is estimated."""


@dataclass(frozen=True)
class FittedValue:
    unknown: Unknown
    value: float
    error: float | None
    """The standard error; None for a parameter that was left at its nominal value."""
    nominal: float
    """In the plant as it was given. The unknown's own lies within the bounds that were asked for."""


@dataclass(frozen=True)
class Match:
    """A model beside a log."""

    experiment: Experiment
    fitted: Series
    first_state: dict[str, float]
    guided: bool
    """Whether the model is unstable there, and so was drawn towards the log in place of running free."""

    @property
    def rmse(self) -> float:
        return rms(self.fitted - self.experiment.pv)


@dataclass(frozen=True)
class Calibrated:
    plant: Plant
    estimates: list[FittedValue]
    comparison: Match
    doubts: list[str]
    correlation: Series
    """Between the errors of the estimates that have one, in their order."""


def calibrate(
    plant: Plant,
    experiment: Experiment,
    asked: Mapping[str, Bounds | None] | None = None,
    starts: int = STARTS,
    progress: Callable[[float], object] = lambda share: None,
) -> Calibrated:
    """The input is the MV. `asked` names the parameters to fit, with any bounds; by default the log chooses."""
    if plant.process.is_external:
        raise InputError(f"cannot calibrate {plant.name}: its state cannot be copied; `twin identify` fits a log alone")
    experiment.require_response()
    _require_range(plant, experiment)
    parameters = plant_unknowns(plant, experiment.duration, asked or {})
    guidance, run_in = needed_guidance(plant, experiment), needed_run_in(plant, experiment)
    start = [] if run_in else start_unknowns(plant, experiment)
    rough, search = (
        Search(plant, parameters, start, Replay(experiment, guidance, most, run_in))
        for most in (EXPLORED_SAMPLES, FITTED_SAMPLES)
    )
    best = best_of_starts(rough, starts, lambda share: progress(0.7 * share))
    best = search.fit(best.point, best.free, ROUNDS)
    progress(0.8)
    if not asked:
        best = simplest(search, best, ROUNDS)
    progress(0.95)

    jacobian = search.fine_jacobian(best.point, best.residuals)
    errors = dict(zip(best.free, standard_errors(jacobian[:, search.places(best.free)], best.residuals), strict=False))
    values = search.values(best.point)
    estimates = [
        FittedValue(
            each,
            values[place],
            float(errors[place]) * each.slope(best.point[place]) if place in errors else None,
            value_in(plant, each.name),
        )
        for place, each in enumerate(parameters)
    ]
    calibrated = _servable(plant, {each.unknown.name: each.value for each in estimates}, experiment)
    comparison = _compare(calibrated, experiment, guidance, values[len(parameters) :], run_in)
    progress(1.0)
    correlation = correlations(jacobian[:, search.places(sorted(best.free))])[: len(best.free), : len(best.free)]
    doubts = _doubts(plant, estimates, jacobian, best, comparison) + (_false_rest(comparison) if run_in else [])
    return Calibrated(calibrated, estimates, comparison, doubts, correlation)


def validate(plant: Plant, experiment: Experiment) -> Match:
    """The plant on another log. Only its first state is estimated, and only from the log's opening."""
    experiment.require_length()
    _require_range(plant, experiment)
    known = np.flatnonzero(np.isfinite(experiment.pv))
    opening = experiment[: known[max(round(OPENING * len(known)), MIN_SAMPLES) - 1] + 1]
    opening = replace(opening, input_was_held=experiment.input_was_held)
    start, guidance = start_unknowns(plant, experiment), needed_guidance(plant, experiment)
    search = Search(plant, [], start, Replay(opening, guidance, FITTED_SAMPLES))
    return _compare(plant, experiment, guidance, search.values(best_first_state(search).point))


def _compare(
    plant: Plant, experiment: Experiment, guidance: float, start: list[float], run_in: RunIn | None = None
) -> Match:
    replay = Replay(experiment, guidance, run_in=run_in)
    first_state = {each.name: value for each, value in zip(plant.states, replay.first_state(plant, start), strict=True)}
    logged = slice(int(experiment.input_was_held), None)
    return Match(experiment[logged], replay.run(plant, start)[logged], first_state, guidance > 0)


def _require_range(plant: Plant, experiment: Experiment) -> None:
    for name, span, values in (("PV", plant.pv, experiment.measured), ("MV", plant.mv, experiment.input)):
        outside = (values < span.low - 0.1 * span.width) | (values > span.high + 0.1 * span.width)
        if plant.has_spans and outside.mean() > 0.01:
            raise InputError(
                f"the log's {name} goes from {values.min():.4g} to {values.max():.4g}, but that of {plant.name} from "
                f"{span}; check the columns and their units, or give the plant your rig's range in a TOML file"
            )


def _servable(plant: Plant, values: Mapping[str, float], experiment: Experiment) -> Plant:
    """The fitted plant may be unable to rest where the nominal one does. It then starts at a PV from the log."""
    failure = None
    for pv in (plant.operating_point, *np.quantile(experiment.measured, [0.5, 0.25, 0.75, 0.05, 0.95]).tolist()):
        try:
            calibrated = plant.changed({**changes(values), "operating_point": pv})
            calibrated.resting_op()
        except InputError as error:
            failure = failure or error
        else:
            return calibrated
    raise InputError(f"the best fit is no plant that can run ({failure}); check that the log is of this kind of plant")


def _doubts(plant: Plant, estimates: list[FittedValue], jacobian: Series, fit: Fit, comparison: Match) -> list[str]:
    doubts = []
    groups = look_alikes(jacobian, fit, [each.unknown.name for each in estimates])
    for group in groups:
        first, *others = (estimates[place].unknown.name for place in group)
        held = [estimates[place].unknown.name for place in group if place not in fit.free]
        remedy = f"its value rests on the nominal {', '.join(held)}" if held else "measure one, and --fit the others"
        mix = "a mix of " if len(others) > 1 else ""
        doubts.append(f"the log cannot tell {first} from {mix}{', '.join(others)}; {remedy}")
    for place in fit.free:
        unknown, coordinate = estimates[place].unknown, fit.point[place]
        if _is_held_back(plant, unknown, coordinate):
            doubts.append(f"{unknown.name} ended at a bound, {estimates[place].value:.4g}; --fit can set others")
        elif (estimates[place].error or 0) > unknown.slope(coordinate) and not any(place in each for each in groups):
            doubts.append(f"the log says little about {unknown.name}")
    return doubts + comparison.experiment.misfit(comparison.rmse)


def _false_rest(comparison: Match) -> list[str]:
    """A warning, if the plant's rest under the earlier output is not where the log begins."""
    pv = comparison.experiment.pv
    rows = np.flatnonzero(np.isfinite(pv))[:3]
    rest, first = float(np.median(comparison.fitted[rows])), float(np.median(pv[rows]))
    if abs(rest - first) < max(2 * comparison.rmse, 0.05 * float(np.ptp(comparison.experiment.measured))):
        return []
    return [
        f"the fitted plant rests at {rest:.4g} under the output before the log, but the log begins at {first:.4g}; "
        "check --op-before, and that the rig had settled"
    ]


def _is_held_back(plant: Plant, unknown: Unknown, coordinate: float) -> bool:
    """Whether it ended at a bound. One that stays at the end of what is possible, as a dead time of 0, is not."""
    return any(
        abs(coordinate - limit) < 2e-3
        and not (bound == value_in(plant, unknown.name) and bound in allowed(plant, unknown.name))
        for limit, bound in zip(unknown.limits, (unknown.low, unknown.high), strict=True)
    )

"""The physical parameters of a plant, fitted to a log."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from twin.models.errors import InputError
from twin.models.fitting.experiment import MIN_SAMPLES, Experiment
from twin.models.fitting.replay import Replay, needed_guidance
from twin.models.fitting.search import Fit, Search
from twin.models.fitting.selection import look_alikes, simplest
from twin.models.fitting.uncertainty import correlation_length, correlations, standard_errors
from twin.models.fitting.unknowns import Bounds, Unknown, changes, plant_unknowns, start_unknowns
from twin.models.plants.plant import Plant
from twin.models.series import Series, rms

STARTS = 6
EXPLORED_SAMPLES, FITTED_SAMPLES = 1_100, 10_000
ROUNDS = 30
OPENING = 0.05
"""The share of a validation log from which its first state is estimated."""


@dataclass(frozen=True)
class FittedValue:
    unknown: Unknown
    value: float
    error: float | None
    """The standard error; None for a parameter that was left at its nominal value."""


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
    start = start_unknowns(plant, float(experiment.measured[0]), float(experiment.input[0]))
    guidance = needed_guidance(plant, experiment)
    rough, search = (
        Search(plant, parameters, start, Replay(experiment, guidance, most))
        for most in (EXPLORED_SAMPLES, FITTED_SAMPLES)
    )
    best = _best_of_starts(rough, starts, lambda share: progress(0.7 * share))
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
            each, values[place], float(errors[place]) * each.slope(best.point[place]) if place in errors else None
        )
        for place, each in enumerate(parameters)
    ]
    calibrated = _servable(plant, {each.unknown.name: each.value for each in estimates}, experiment)
    comparison = _compare(calibrated, experiment, guidance, values[len(parameters) :])
    progress(1.0)
    correlation = correlations(jacobian[:, search.places(sorted(best.free))])[: len(best.free), : len(best.free)]
    return Calibrated(calibrated, estimates, comparison, _doubts(estimates, jacobian, best, comparison), correlation)


def validate(plant: Plant, experiment: Experiment) -> Match:
    """The plant on another log. Only its first state is estimated, and only from the log's opening."""
    experiment.require_length()
    _require_range(plant, experiment)
    known = np.flatnonzero(np.isfinite(experiment.pv))
    opening = experiment[: known[max(round(OPENING * len(known)), MIN_SAMPLES) - 1] + 1]
    start = start_unknowns(plant, float(experiment.measured[0]), float(experiment.input[0]))
    guidance = needed_guidance(plant, experiment)
    search = Search(plant, [], start, Replay(opening, guidance, FITTED_SAMPLES))
    return _compare(plant, experiment, guidance, search.values(search.fit(np.zeros(len(start)), (), ROUNDS).point))


def _best_of_starts(search: Search, starts: int, progress: Callable[[float], object]) -> Fit:
    """The first start is the plant as given. Once nothing but noise is left, no other can do better."""
    count = len(search.parameters)
    offsets = 2 * qmc.LatinHypercube(count, seed=0).random(starts) - 1
    offsets[0] = 0
    fits: list[Fit] = []
    for offset in offsets:
        guess = np.clip([*(0.5 * offset), *np.zeros(len(search.start))], search.low, search.high)
        fit = search.fit(search.at_rest(guess), range(count), ROUNDS)
        fits.append(fit)
        progress(len(fits) / starts)
        if fit.variance < 2 * search.floor or correlation_length(fit.residuals) < 1.5:
            return min(fits, key=lambda fit: fit.variance)
    best = min(fits, key=lambda fit: fit.variance)
    for place in best.free:
        if (point := search.off_the_flat(best, place)) is not None:
            best = min(best, search.fit(point, best.free, ROUNDS), key=lambda fit: fit.variance)
    return best


def _compare(plant: Plant, experiment: Experiment, guidance: float, start: list[float]) -> Match:
    first_state = {state.name: value for state, value in zip(plant.states, start, strict=False)}
    return Match(experiment, Replay(experiment, guidance).run(plant, start), first_state, guidance > 0)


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


def _doubts(estimates: list[FittedValue], jacobian: Series, fit: Fit, comparison: Match) -> list[str]:
    doubts = []
    groups = look_alikes(jacobian, fit, len(estimates))
    for group in groups:
        first, *others = (estimates[place].unknown.name for place in group)
        held = [estimates[place].unknown.name for place in group if place not in fit.free]
        remedy = f"its value rests on the nominal {', '.join(held)}" if held else "measure one, and --fit the others"
        mix = "a mix of " if len(others) > 1 else ""
        doubts.append(f"the log cannot tell {first} from {mix}{', '.join(others)}; {remedy}")
    for place in fit.free:
        unknown, coordinate = estimates[place].unknown, fit.point[place]
        if min(abs(coordinate - limit) for limit in unknown.limits) < 2e-3 and abs(coordinate) > 2e-3:
            doubts.append(f"{unknown.name} ended at a bound, {estimates[place].value:.4g}; --fit can set others")
        elif (estimates[place].error or 0) > unknown.slope(coordinate) and not any(place in each for each in groups):
            doubts.append(f"the log says little about {unknown.name}")
    return doubts + comparison.experiment.misfit(comparison.rmse)

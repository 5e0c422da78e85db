"""A linear model with dead time, fitted to any input and then checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from twin.models.errors import InputError
from twin.models.fitting import cross_checks, disturbed_fit, feedback, structures
from twin.models.fitting.backgrounds import best_fit
from twin.models.fitting.cross_checks import Objection
from twin.models.fitting.experiment import Experiment
from twin.models.fitting.glitches import resistant_fit, set_aside
from twin.models.fitting.linear_fit import Fit
from twin.models.fitting.other_inputs import against_other_inputs
from twin.models.fitting.process_model import Identified, Structure
from twin.models.series import Series

DISTURBED = (
    "something that is not in the log moved the PV too, so the model was fitted to the PV's changes and not its level"
)


@dataclass(frozen=True)
class Surroundings:
    """What a log holds besides the experiment, at the same times."""

    input_names: tuple[str, ...] = ("",)
    setpoint: Series | None = None
    columns: Mapping[str, Series] = field(default_factory=dict)


def identify(
    experiment: Experiment, structure: Structure | None = None, surroundings: Surroundings | None = None
) -> Identified:
    """Without a structure the model is of first order, and the others are tried beside it."""
    experiment.require_response()
    fit = resistant_fit(experiment, structure or "first-order")
    (found,) = checked(experiment, fit, surroundings or Surroundings(), compare=structure is None)
    gain, lost = found.model.gain, found.rmse > 0.8 * np.std(found.experiment.measured)
    if not gain or (abs(gain) < 2 * found.errors["gain"] and lost):
        causes = [*found.second_inputs, *({feedback.UNEXCITED} & {*found.findings})]
        advice = "; ".join(causes) or "check --pv and --op, or record a larger step"
        raise InputError(f"the PV does not follow the input; {advice}")
    return found


def second_inputs(found: Identified, surroundings: Surroundings) -> tuple[str, ...]:
    """The warnings of other columns, for a model that another method found in the first rows of the log."""
    count = len(found.experiment.time)
    if not (columns := {name: values[:count] for name, values in surroundings.columns.items()}):
        return ()
    fit = best_fit(found.experiment, found.model.structure)
    return _warnings(against_other_inputs(fit, surroundings.input_names, columns))


def checked(experiment: Experiment, fit: Fit, surroundings: Surroundings, compare: bool) -> list[Identified]:
    """A model for each input, whose errors take in what the checks found."""
    names = surroundings.input_names
    better, advice = structures.better_structure(fit) if compare else (None, Objection())
    of_columns = [*against_other_inputs(fit, names, surroundings.columns)]
    objections = (
        [Objection(warning=feedback.UNEXCITED)] if feedback.shows_controller(fit, surroundings.setpoint) else []
    )

    rival, cause_is_named = disturbed_fit.whitened(fit), bool(of_columns) or better == "integrating"
    if rival and not cause_is_named and disturbed_fit.deserves_the_place(rival, fit):
        objections.append(Objection(cross_checks.shifts(rival, fit, noise=1.0), DISTURBED))
        fit, better, symptoms = rival, None, []
    else:
        objections += [advice, *cross_checks.against_background(fit)]
        symptoms = [*cross_checks.against_whitened(fit, rival), *cross_checks.against_drift(fit)]
        symptoms += [] if better else cross_checks.against_shape(fit)
    symptoms += cross_checks.across_parts(fit, names)
    objections += [Objection(each.shifts) if cause_is_named else each for each in symptoms]
    objections += cross_checks.against_other_sign(fit, names)
    objections += [*cross_checks.against_missed_start(fit), *cross_checks.against_the_rest(fit)]

    fitted, aside, warnings = fit.fitted, set_aside(experiment, fit), (_warnings(objections), _warnings(of_columns))
    errors = cross_checks.widened_errors(fit, objections + of_columns)
    return [
        Identified(model, fit.run.experiment, fitted, fit.rest(place), errors[place], aside, *warnings, better)
        for place, model in enumerate(fit.models)
    ]


def _warnings(objections: Iterable[Objection]) -> tuple[str, ...]:
    return tuple(each.warning for each in objections if each.warning)

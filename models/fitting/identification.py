"""A linear model with dead time, fitted to any input and then checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from twin.models.errors import InputError
from twin.models.fitting import cross_checks, disturbed_fit, feedback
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
        cause = (
            feedback.UNEXCITED
            if feedback.UNEXCITED in found.findings
            else "check --pv and --op, or record a larger step"
        )
        raise InputError(f"the PV does not follow the input; {cause}")
    return found


def second_inputs(found: Identified, surroundings: Surroundings) -> tuple[str, ...]:
    """The warnings of other columns, for a model that another method found in the first rows of the log."""
    count = len(found.experiment.time)
    if not (columns := {name: values[:count] for name, values in surroundings.columns.items()}):
        return ()
    fit = best_fit(found.experiment, found.model.structure)
    return tuple(each.warning for each in against_other_inputs(fit, surroundings.input_names, columns))


def checked(experiment: Experiment, fit: Fit, surroundings: Surroundings, compare: bool) -> list[Identified]:
    """A model for each input, whose errors take in what the checks found."""
    better, advice = cross_checks.better_structure(fit) if compare else (None, Objection())
    of_columns = [*against_other_inputs(fit, surroundings.input_names, surroundings.columns)]
    unexcited = feedback.shows_controller(fit, surroundings.setpoint)
    objections = [Objection(warning=feedback.UNEXCITED)] if unexcited else []

    closed = feedback.may_be_closed(experiment)
    rival = disturbed_fit.whitened(fit) if closed or fit.share() < 0.998 else None
    if rival and not of_columns and better != "integrating" and disturbed_fit.deserves_the_place(rival, fit):
        objections.append(Objection(cross_checks.shifts(rival, fit, noise=1.0), DISTURBED))
        fit, better = rival, None
    else:
        objections += [
            advice,
            Objection(cross_checks.shifts(fit, rival, noise=0.0 if closed else 1.0) if rival else ()),
        ]
        objections += [*cross_checks.against_background(fit), *cross_checks.against_drift(fit)]
        if not (better or of_columns):
            objections += cross_checks.against_shape(fit)
    objections += cross_checks.against_other_sign(fit, surroundings.input_names)
    objections += cross_checks.across_parts(fit, surroundings.input_names)

    findings = tuple(each.warning for each in objections if each.warning)
    objections += of_columns
    found, fitted, named = [], fit.fitted, tuple(each.warning for each in of_columns)
    aside = set_aside(experiment, fit)
    for place, model in enumerate(fit.models):
        errors = cross_checks.widened(
            fit.errors[place], [each.shifts[place] for each in objections if each.shifts[place:]]
        )
        if model.tau and model.tau < experiment.spacing / 2:  # all that the log shows is that both end within a sample
            errors |= dict.fromkeys(errors.keys() & {"tau", "tau2", "delay"}, experiment.spacing / 2)
        found.append(
            Identified(model, fit.run.experiment, fitted, fit.rest(place), errors, aside, findings, named, better)
        )
    return found

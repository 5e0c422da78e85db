"""A linear model from each of several inputs to one PV, and the point at which a matrix of them rests."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from twin.models.errors import InputError
from twin.models.fitting.experiment import MIN_SAMPLES, Experiment
from twin.models.fitting.glitches import resistant_fit
from twin.models.fitting.identification import Surroundings, checked
from twin.models.fitting.other_inputs import move_together
from twin.models.fitting.process_model import Identified, Structure
from twin.models.fitting.structures import integrating_fit
from twin.models.series import Series

Row = dict[int, Identified]
"""The paths to one PV, by the place of their input. An input that has no effect is left out."""

MAX_SIGNALS = 6
"""Inputs, and likewise outputs."""


def require_separate_moves(names: Sequence[str], inputs: Sequence[Series]) -> None:
    for name, values in zip(names, inputs, strict=True):
        if not np.ptp(values[:-1]):
            raise InputError(f"{name!r} never moves, so the log shows nothing of its effect; leave it out of --inputs")
    for (one, first), (other, second) in combinations(zip(names, inputs, strict=True), 2):
        if move_together(first, second):
            raise InputError(
                f"{one!r} and {other!r} move together, so the log cannot tell their effects apart; "
                "record a test in which they move at different times"
            )


def identify_row(experiment: Experiment, structure: Structure | None, surroundings: Surroundings) -> Row:
    """Without a structure the paths are of first order, or integrate if the PV does."""
    experiment.require_response()
    places = list(range(len(experiment.inputs)))
    if len(experiment.measured) < (needed := MIN_SAMPLES * len(places)):
        raise InputError(f"the log has {len(experiment.measured)} values; {len(places)} inputs need at least {needed}")
    fit = resistant_fit(experiment, structure or "first-order")
    if structure is None and integrating_fit(fit):
        structure = "integrating"
        fit = resistant_fit(experiment, structure)
    while True:
        weakest = min(range(len(places)), key=fit.share)
        if (1 - fit.share(weakest)) * min(fit.chance**2, 2.0) < 1 and not fit.is_negligible(weakest):
            break
        if len(places) == 1:
            raise InputError("it follows none of the inputs; leave it out of --outputs, or record larger steps")
        del places[weakest]
        first, *others = (values for place, values in enumerate(experiment.inputs) if place != weakest)
        experiment = replace(experiment, input=first, other_inputs=tuple(others))
        fit = resistant_fit(experiment, structure or "first-order")
    surroundings = replace(surroundings, input_names=tuple(surroundings.input_names[place] for place in places))
    return dict(zip(places, checked(experiment, fit, surroundings, compare=structure is None), strict=True))


def resting_point(first_inputs: Sequence[float], rows: Sequence[Row]) -> tuple[list[float], list[float]]:
    """The inputs nearest to the log's first at which no PV ramps, and the PVs that they hold."""
    inputs, levels = np.array(first_inputs), np.zeros(len(rows))
    gains, slopes, ramps = np.zeros((len(rows), len(inputs))), np.zeros(len(rows)), np.zeros(len(rows), bool)
    for output, row in enumerate(rows):
        for place, found in row.items():
            inputs[place], gains[output, place] = found.experiment.inputs[[*row].index(place)][0], found.model.gain
            levels[output], ramps[output] = found.rest[1], found.model.tau is None
            slopes[output] = found.model.gain * (inputs[place] - found.rest[0])
    moves = np.linalg.lstsq(gains[ramps], -slopes[ramps])[0] if ramps.any() else np.zeros(len(inputs))
    levels += np.where(ramps, 0, gains @ moves)
    return [float(f"{each:.6g}") for each in inputs + moves], [float(f"{each:.6g}") for each in levels]

"""The linear models that a controller is tuned and judged on, with sampling counted as dead time where it matters."""

from dataclasses import replace

from twin.models.design import Design
from twin.models.plants.description import LoopDescription
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.survey import working_point
from twin.models.tuning.rules import RULES, with_sampling


def tuning_point(plant: LoopDescription, design: Design) -> float:
    return working_point(plant) if design.at is None else design.at


def sampling_period(plant: LoopDescription) -> float:
    """0 for continuous control."""
    return 0.0 if plant.continuous else plant.sample_time


def rule_model(plant: LoopDescription, design: Design, pv: float | None = None) -> LinearModel:
    """What a design's rule is given: the judged model if it works on the loop itself, and otherwise the plant's own."""
    if design.rule and design.rule in RULES and RULES[design.rule].shapes_the_loop:
        return judged_model(plant, design, pv)
    return with_sampling(plant.linearise(tuning_point(plant, design) if pv is None else pv), sampling_period(plant))


def judged_model(plant: LoopDescription, design: Design, pv: float | None = None) -> LinearModel:
    """What Ms and the margins are worked out on.

    Sampling counts as dead time where it decides the outcome: as in `with_sampling` for a plant that is unstable where
    it is tuned, and with the half sample of the hold for one whose dead time is under two samples.
    """
    point, period = tuning_point(plant, design), sampling_period(plant)
    tuned = plant.linearise(point)
    model = tuned if pv is None else plant.linearise(pv)
    samples = 1.5 if tuned.unstable else 0.5 if plant.dead_time < 2 * period else 0.0
    return replace(model, dead_time=model.dead_time + samples * period)


def held_model(plant: LoopDescription, design: Design, pv: float | None = None) -> LinearModel:
    """The judged model, with at least the half sample of the hold."""
    model = judged_model(plant, design, pv)
    return replace(model, dead_time=max(model.dead_time, plant.dead_time + sampling_period(plant) / 2))

"""A nonlinear plant driven by a logged input."""

import math
from collections.abc import Sequence

import numpy as np

from twin.models.errors import InputError
from twin.models.fitting.experiment import Experiment
from twin.models.plants.plant import Plant
from twin.models.series import Series, held_means

GUIDANCE = 4.0
"""How many times faster an unstable model is drawn to the log than it runs away."""


class Replay:
    """Runs from each of at most so many of an experiment's samples to the next, with the mean input between them.

    `guidance` is the rate, per second, at which the measured state is drawn towards the logged PV; 0 for a free run.
    """

    def __init__(self, experiment: Experiment, guidance: float, most: int | None = None) -> None:
        self.experiment, self._guidance = experiment, guidance
        self.kept = experiment[:: math.ceil(len(experiment.time) / most) if most else 1]
        self.known = np.isfinite(self.kept.pv)
        self._seconds = np.diff(self.kept.time).tolist()

    def run(self, plant: Plant, start: Sequence[float]) -> Series:
        """`start` is the first state, and then the input before the log."""
        *first, earlier = start
        time, inputs = self.experiment.time, self.experiment.input
        mvs = held_means(
            np.insert(time, 0, time[0] - 1), np.insert(inputs, 0, earlier), self.kept.time - plant.dead_time
        )
        advance, measure = plant.stepper(), plant.measure
        state: Sequence[float] = [
            min(value, each.range[1]) if each.range else value for value, each in zip(first, plant.states, strict=True)
        ]
        pvs = [measure(state, earlier)]
        sensed, slope = _sensed_state(plant) if self._guidance else (None, 1.0)
        for mv, seconds, logged in zip(mvs.tolist(), self._seconds, self.kept.pv.tolist(), strict=False):
            if sensed is not None and logged == logged:
                state = list(state)
                state[sensed] -= math.expm1(-self._guidance * seconds) * (logged - pvs[-1]) / slope
            state = advance(state, mv, seconds)
            pvs.append(measure(state, mv))
        return np.array(pvs)

    def residuals(self, plant: Plant, start: Sequence[float]) -> Series:
        return (self.run(plant, start) - self.kept.pv)[self.known]


def needed_guidance(plant: Plant, experiment: Experiment) -> float:
    """A free run of an unstable plant leaves the log however good the model is."""
    growth = 0.0
    for pv in np.quantile(experiment.measured, [0.05, 0.25, 0.5, 0.75, 0.95]).tolist():
        try:
            model = plant.linearise(pv)
        except InputError:
            continue
        if model.unstable:
            growth = max(growth, model.poles[-1].real)
    return GUIDANCE * growth


def _sensed_state(plant: Plant) -> tuple[int | None, float]:
    """The state that moves the PV most, and the PV's slope along it."""
    rest = list(plant.steady_state(plant.operating_point).state)
    nudges = [1e-3 * size for size in plant.process.sizes(rest) or [1.0] * len(rest)]
    moves = [
        plant.measure([*rest[:place], rest[place] + nudge, *rest[place + 1 :]]) - plant.measure(rest)
        for place, nudge in enumerate(nudges)
    ]
    if not any(moves):
        return None, 1.0
    place = int(np.argmax(np.abs(moves)))
    return place, moves[place] / nudges[place]

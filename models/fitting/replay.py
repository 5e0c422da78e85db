"""A nonlinear plant driven by a logged input."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from twin.models.errors import InputError
from twin.models.fitting.experiment import Experiment
from twin.models.fitting.unknowns import resting_state
from twin.models.plants.integrator import State
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.plant import Plant
from twin.models.series import Series, held_means

GUIDANCE = 4.0
"""How many times faster an unstable model is drawn to the log than it runs away."""
RUN_IN_LAGS = 30
"""Enough to bring a plant to rest that is five times slower than the nominal one."""


class RunIn(NamedTuple):
    """How a plant is brought to rest under the input that was held before a log."""

    state: State
    """Where it starts from."""
    lag: float


class Replay:
    """Runs from each of at most so many of an experiment's samples to the next, with the mean input between them.

    `guidance` is the rate, per second, at which the measured state is drawn towards the logged PV; 0 for a free run.
    """

    def __init__(
        self, experiment: Experiment, guidance: float, most: int | None = None, run_in: RunIn | None = None
    ) -> None:
        self.experiment, self._guidance, self._run_in = experiment, guidance, run_in
        self.kept = experiment[:: math.ceil(len(experiment.time) / most) if most else 1]
        self.known = np.isfinite(self.kept.pv)
        self._seconds = np.diff(self.kept.time).tolist()

    def first_state(self, plant: Plant, start: Sequence[float]) -> State:
        first = self._run_in.state if self._run_in else start
        state: State = [
            min(value, each.range[1]) if each.range else value for value, each in zip(first, plant.states, strict=False)
        ]
        if self._run_in:
            advance, held = plant.stepper(), float(self.experiment.input[0])
            for _ in range(RUN_IN_LAGS):
                state = advance(state, held, self._run_in.lag)
        return state

    def run(self, plant: Plant, start: Sequence[float]) -> Series:
        """`start` is what is unknown of the first state, and then of the input before the log."""
        time, inputs = self.experiment.time, self.experiment.input
        earlier = float(inputs[0]) if self.experiment.input_was_held else start[-1]
        mvs = held_means(
            np.insert(time, 0, time[0] - 1), np.insert(inputs, 0, earlier), self.kept.time - plant.dead_time
        )
        advance, measure, state = plant.stepper(), plant.measure, self.first_state(plant, start)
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
    return GUIDANCE * max((model.poles[-1].real for model in _models(plant, experiment) if model.unstable), default=0.0)


def needed_run_in(plant: Plant, experiment: Experiment) -> RunIn | None:
    """None if the earlier input is unknown, or says little of the state, as for an unstable or a very slow plant."""
    if not experiment.input_was_held:
        return None
    decay = min((-pole.real for model in _models(plant, experiment) for pole in model.poles), default=0.0)
    if decay * experiment.duration < 0.5:
        return None
    return RunIn(resting_state(plant, float(experiment.measured[0])), 1 / decay)


def _models(plant: Plant, experiment: Experiment) -> list[LinearModel]:
    """Across the levels that the log visits."""
    models = []
    for pv in np.quantile(experiment.measured, [0.05, 0.25, 0.5, 0.75, 0.95]).tolist():
        with suppress(InputError):
            models.append(plant.linearise(pv))
    return models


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

"""A plant's response near one PV, in five numbers that are cheap to run and easy to stretch."""

import math
from typing import NamedTuple

from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription

ENDLESS = 1e7
"""Samples. An integrator is taken for a lag of this length."""


class Sketch(NamedTuple):
    """dPV/dt = growth PV + slope (lead s + 1) / (lag s + 1) exp(-dead_time s) OP, for small changes."""

    growth: float
    """Per second. It is positive if the plant runs away by itself."""
    slope: float
    lag: float
    lead: float
    dead_time: float

    def stretched(self, factor: float, delay: float = 0.0) -> "Sketch":
        """The same plant with all its times multiplied, and so many seconds later."""
        growth, slope, lag, lead, dead_time = self
        return Sketch(growth / factor, slope / factor, lag * factor, lead * factor, dead_time * factor + delay)


def sketch(plant: LoopDescription, pv: float) -> Sketch:
    """Where the plant has no linear model, the one at its operating point stands in."""
    try:
        model = plant.linearise(pv)
    except (InputError, ArithmeticError):
        model = plant.linearise(plant.operating_point)
    endless = ENDLESS * plant.sample_time
    # The pole that runs away comes first, or else the slowest.
    poles = sorted(model.poles, key=lambda pole: (pole.real <= 0, abs(pole)))
    first, lag, *minor = [1 / abs(pole) if pole else endless for pole in poles] + [plant.sample_time / 10] * 2
    lead = max((1 / abs(zero) for zero in model.zeros if zero.real < 0 and len(poles) > 1), default=0.0)
    wrong_way = sum(2 / abs(zero) for zero in model.zeros if zero.real > 0)
    gain = model.direction * abs(model.gain) * endless**model.integrators * plant.mv.width / 100
    growth = math.copysign(1 / first, poles[0].real if model.unstable else -1)
    return Sketch(growth, gain / first, lag, lead, model.dead_time + sum(minor) + wrong_way)

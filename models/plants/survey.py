"""A plant across its range."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import TypeVar

from twin.models.errors import InputError
from twin.models.plants.plant import Plant
from twin.models.plants.transfer_function import TransferFunction

POINTS = 250

T = TypeVar("T")


def holdable(plant: Plant) -> list[float]:
    """Evenly spaced PVs that the actuator can hold without a trip. None for a linear plant, which is alike at all."""
    (low, high), found = plant.trip.band, []
    for pv in [] if isinstance(plant, TransferFunction) else _across(plant, POINTS * 4):
        with suppress(InputError):
            if low < pv < high and plant.mv.low <= plant.steady_state(pv).mv <= plant.mv.high:
                plant.linearise(pv)
                found.append(pv)
    return spread(found, POINTS)


def spread(values: list[T], count: int) -> list[T]:
    """At most so many of the values, with the first and the last."""
    if len(values) <= count:
        return values
    return [values[round(index * (len(values) - 1) / (count - 1))] for index in range(count)]


def steady_pvs(plant: Plant) -> list[float]:
    """Every PV at which the plant rests with the MV of its operating point. A reactor can have three."""
    resting = plant.steady_state(plant.operating_point).mv

    def surplus(pv: float) -> float:
        try:
            return plant.steady_state(pv).mv - resting
        except InputError:
            return math.nan

    found = [plant.operating_point]
    for low, high in pairwise([] if isinstance(plant, TransferFunction) else _across(plant, POINTS * 4)):
        if surplus(low) * surplus(high) < 0 and not low <= plant.operating_point <= high:
            found.append(boundary(lambda pv: surplus(pv) < 0, low, high))
    return sorted(found)


def boundary(test: Callable[[float], bool], low: float, high: float, halvings: int = 30) -> float:
    """Where a test changes its answer between two PVs."""
    at_low = test(low)
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if test(middle) == at_low else (low, middle)
    return (low + high) / 2


def _across(plant: Plant, count: int) -> list[float]:
    return [plant.pv.from_percent(100 * index / count) for index in range(4, count - 3)]

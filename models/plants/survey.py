"""A plant across its range."""

import math
from itertools import pairwise
from typing import TypeVar

from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription
from twin.models.roots import boundary

POINTS = 250

T = TypeVar("T")


def holdable(plant: LoopDescription, count: int = POINTS) -> list[float]:
    """Evenly spaced PVs that the actuator can hold without a trip. None for a linear plant, which is alike at all."""
    if plant.is_linear:
        return []
    low, high = modelled_range(plant)
    across = (low + (high - low) * index / (4 * POINTS) for index in range(4, 4 * POINTS - 3))
    return spread([pv for pv in across if can_hold(plant, pv)], count)


def can_hold(plant: LoopDescription, pv: float) -> bool:
    """Whether the plant can rest at a PV, inside the limits of its actuator, its sensor and its trip."""
    (trip_low, trip_high), (sp_low, sp_high), (op_low, op_high) = plant.trip.band, plant.sp_limits, plant.op_limits
    try:
        op = plant.mv.to_percent(plant.holding_mv(pv))
    except InputError:
        return False
    return trip_low < pv < trip_high and sp_low <= pv <= sp_high and op_low <= op <= op_high


def modelled_range(plant: LoopDescription) -> tuple[float, float]:
    """The part of the PV range in which the plant has a linear model. A sensor may reach past a vessel's rim."""
    span, inside = plant.pv, working_point(plant)
    hair = 1e-6 * span.width
    low, high = (
        end if _has_model(plant, near) else boundary(lambda pv: _has_model(plant, pv), inside, near)
        for end, near in ((span.low, span.low + hair), (span.high, span.high - hair))
    )
    return low, high


def working_point(plant: LoopDescription) -> float:
    """The operating point; or where that has no linear model, as in an empty tank, the middle of what can be held."""
    if _has_model(plant, plant.operating_point):
        return plant.operating_point
    held = [pv for pv in _across(plant, POINTS) if can_hold(plant, pv) and _has_model(plant, pv)]
    return held[len(held) // 2] if held else plant.operating_point


def at_work(plant: LoopDescription) -> LoopDescription:
    """With its working point for an operating point, so that it has a linear model there."""
    return plant.model_copy(update={"operating_point": working_point(plant)})


def dynamics_only(plant: LoopDescription) -> LoopDescription:
    """Without what has no bearing on tuning, so that like plants are one key in a cache."""
    return plant.model_copy(update={"name": "", "description": "", "initial": None})


def spread(values: list[T], count: int) -> list[T]:
    """At most so many of the values, with the first and the last."""
    if len(values) <= count:
        return values
    return [values[round(index * (len(values) - 1) / (count - 1))] for index in range(count)]


def steady_pvs(plant: LoopDescription) -> list[float]:
    """Every PV at which the plant rests with the MV of its operating point. A reactor can have three."""
    resting = plant.holding_mv(plant.operating_point)

    def surplus(pv: float) -> float:
        try:
            return plant.holding_mv(pv) - resting
        except InputError:
            return math.nan

    found = [plant.operating_point]
    for low, high in pairwise([] if plant.is_linear else _across(plant, POINTS * 4)):
        if surplus(low) * surplus(high) < 0 and not low <= plant.operating_point <= high:
            found.append(boundary(lambda pv: surplus(pv) < 0, low, high))
    return sorted(found)


def _across(plant: LoopDescription, count: int) -> list[float]:
    return [plant.pv.from_percent(100 * index / count) for index in range(4, count - 3)]


def _has_model(plant: LoopDescription, pv: float) -> bool:
    try:
        plant.linearise(pv)
    except InputError:
        return False
    return True

"""What a calibration may change in a plant, and within which bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from twin.models.errors import InputError
from twin.models.fitting.experiment import Experiment
from twin.models.plants.plant import Plant
from twin.models.plants.quantities import MAX_STATE, Quantity
from twin.models.tables import suggest

FACTOR = 5.0
"""A size may come out this many times larger or smaller than the plant's own."""
SPAN_SHARE = 0.25
"""An offset may move by this share of its instrument's span."""
DEAD_TIME = "dead_time"
FROM_DRAWINGS = {"height", "radius", "volume", "flow", "heat_capacity", "feed_concentration", "area_ratio"}
"""These are usually known well. Where another parameter explains a log as well as they do, it is the one fitted."""
LAST_RESORTS = {"sensor_low_slope", "sensor_knee"}
"""A sensor is taken to be straight, unless nothing else explains a log."""

Bounds = tuple[float, float]


@dataclass(frozen=True)
class Unknown:
    """Its coordinate is 0 at the nominal value. That of a size is a logarithm, so that products become sums."""

    name: str
    unit: str
    nominal: float
    low: float
    high: float
    scale: float | None = None
    """What one unit of the coordinate adds; None for a size."""

    def value(self, coordinate: float) -> float:
        value = self.nominal + coordinate * self.scale if self.scale else self.nominal * math.exp(coordinate)
        return min(max(value, self.low), self.high)

    def coordinate(self, value: float) -> float:
        return (value - self.nominal) / self.scale if self.scale else math.log(value / self.nominal)

    def slope(self, coordinate: float) -> float:
        return self.scale or self.value(coordinate)

    @property
    def limits(self) -> Bounds:
        return self.coordinate(self.low), self.coordinate(self.high)


def plant_unknowns(plant: Plant, duration: float, asked: Mapping[str, Bounds | None]) -> list[Unknown]:
    """Those that were asked for, or else every parameter and the dead time."""
    known = {each.name: _parameter(plant, each) for each in plant.tunable_parameters()}
    longest = max(FACTOR * plant.dead_time, duration / 20)
    known[DEAD_TIME] = Unknown(DEAD_TIME, "s", plant.dead_time, 0.0, longest, plant.dead_time or longest / FACTOR)
    for name, bounds in asked.items():
        if name not in known:
            raise InputError(f"{plant.name} has no parameter {name!r}; {suggest(name, known)}")
        if bounds:
            (low, high), usual, (least, most) = bounds, known[name], allowed(plant, name)
            if low < least or high > most:
                raise InputError(f"the bounds of {name} should be within {least:g} to {most:g}")
            scale = None if low > 0 and not usual.scale else (high - low) / 2
            known[name] = Unknown(name, usual.unit, min(max(usual.nominal, low), high), low, high, scale)
    return [known[name] for name in asked or known]


def changes(values: Mapping[str, float]) -> dict[str, object]:
    """Values of unknowns as they stand in a plant's table."""
    parameters = {name: value for name, value in values.items() if name != DEAD_TIME}
    return {**{name: values[name] for name in values.keys() - parameters}, "parameters": parameters}


def start_unknowns(plant: Plant, experiment: Experiment) -> list[Unknown]:
    """The first state, and unless it is known the input before the log began, which a dead time still passes on."""
    unknowns, rest, mv = [], resting_state(plant, float(experiment.measured[0])), float(experiment.input[0])
    sizes = plant.process.sizes(rest) or [plant.pv.width] * len(rest)
    for state, value, size in zip(plant.states, rest, sizes, strict=True):
        low, high = (limit if abs(limit) < MAX_STATE else limit * math.inf for limit in state.limits)
        width = high - low if high - low < math.inf else size
        scale = max(min(abs(value), width), width / 100)
        # A tank may come out taller than it began, so only the floor binds.
        unknowns.append(Unknown(state.name, state.unit, max(value, low), low, high + width, scale))
    if experiment.input_was_held:
        return unknowns
    low, high = (min(plant.mv.low, mv), max(plant.mv.high, mv)) if plant.has_spans else (-math.inf, math.inf)
    return [*unknowns, Unknown("earlier_mv", plant.mv.unit, mv, low, high, plant.mv.width / 4)]


def resting_state(plant: Plant, pv: float) -> Sequence[float]:
    try:
        return plant.steady_state(pv).state
    except InputError:
        return plant.steady_state(plant.operating_point).state


def _parameter(plant: Plant, quantity: Quantity) -> Unknown:
    name, unit = quantity.name, quantity.unit
    value, (least, most) = plant.parameter(name), allowed(plant, name)
    span = next((span.width for span in (plant.mv, plant.pv) if unit and span.unit == unit), None)
    if value > 0 and (least >= 0 or span is None) and (least, most) != (0, 1):
        return Unknown(name, unit, value, max(value / FACTOR, least), min(value * FACTOR, most))
    reach = 1.0 if (least, most) == (0, 1) else SPAN_SHARE * span if span else abs(value) or 1.0
    return Unknown(name, unit, value, max(value - reach, least), min(value + reach, most), reach)


def value_in(plant: Plant, name: str) -> float:
    return plant.dead_time if name == DEAD_TIME else plant.parameter(name)


def allowed(plant: Plant, name: str) -> Bounds:
    """The limits that the plant's own description sets."""
    if name == DEAD_TIME:
        return 0.0, math.inf
    return plant.parameter_limits(name)

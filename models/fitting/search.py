"""Bounded least squares over some of a plant's unknowns and its start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from twin.models.fitting.replay import Replay
from twin.models.fitting.unknowns import DEAD_TIME, Unknown, resting_state
from twin.models.plants.plant import Plant
from twin.models.series import Series

PULL = 1.0
"""Changing a size e-fold costs as much as one sample that is off by this many times the fit's error.

That is too little to bias what the log shows, and enough to keep what it does not show near the nominal value.
"""
STEP = 1e-4
"""For derivatives. It is well above the integrator's error."""
CORNER = 5.0
"""A sample is on a corner if it bends this many times more than all but a twentieth of the samples."""
SCANNED = 33
"""How many values are tried of a parameter that has no slope."""
ROUNDING = 1e-3
"""The share of the PV's spread within which a fit is perfect."""


@dataclass(frozen=True)
class Fit:
    point: Series
    """The coordinates of all the parameters, and then of the start."""
    free: tuple[int, ...]
    """The parameters that were fitted."""
    residuals: Series
    variance: float


class Search:
    def __init__(self, plant: Plant, parameters: Sequence[Unknown], start: Sequence[Unknown], replay: Replay) -> None:
        self.nominal, self.parameters, self.start, self.replay = plant, parameters, start, replay
        self.unknowns = [*parameters, *start]
        self.low, self.high = np.array([unknown.limits for unknown in self.unknowns]).T
        self._spread = float(np.std(replay.experiment.measured)) or plant.pv.width
        self._worst = 100 * max(self._spread, plant.pv.width)
        self.floor = (ROUNDING * self._spread) ** 2

    def values(self, point: Series) -> list[float]:
        return [unknown.value(coordinate) for unknown, coordinate in zip(self.unknowns, point.tolist(), strict=True)]

    def plant(self, point: Series) -> Plant:
        """Its parameters are checked; its operating point, which no replay uses, is not."""
        values = {unknown.name: value for unknown, value in zip(self.parameters, self.values(point), strict=False)}
        nominal, dead_time = self.nominal, values.pop(DEAD_TIME, self.nominal.dead_time)
        return nominal.assuming(values).model_copy(update={"dead_time": dead_time})

    def at_rest(self, point: Series) -> Series:
        """The same parameters, starting from their own steady state at the first PV."""
        try:
            state = resting_state(self.plant(point), float(self.replay.experiment.measured[0]))
        except ValueError:
            return point
        start = [unknown.coordinate(value) for unknown, value in zip(self.start, state, strict=False)]
        count = len(self.parameters)
        return np.array([*point[:count], *start, *point[count + len(start) :]]).clip(self.low, self.high)

    def residuals(self, point: Series) -> Series:
        """A plant that cannot be, or that runs away, fits very badly."""
        worst = self._worst
        try:
            residuals = self.replay.residuals(self.plant(point), self.values(point)[len(self.parameters) :])
        except (ValueError, ArithmeticError):
            return np.full(self.replay.known.sum(), worst)
        return np.clip(np.nan_to_num(residuals, nan=worst), -worst, worst)

    def _jacobian(self, point: Series, places: Sequence[int], residuals: Series) -> Series:
        columns = []
        for place in places:
            moved, step = point.copy(), STEP if point[place] + STEP <= self.high[place] else -STEP
            moved[place] += step
            columns.append((self.residuals(moved) - residuals) / step)
        return np.column_stack(columns)

    def fine_jacobian(self, point: Series, residuals: Series) -> Series:
        """Of every unknown, by longer steps both ways, in which the roughness of an overflow averages out.

        The few samples on a corner, as where the sensor pins, are given no slope. Theirs would depend on the step, and
        would seem to tell parameters apart that have the same effect.
        """
        columns, bends = [], np.zeros(len(residuals))
        for place, nudge in enumerate(20 * STEP * np.eye(len(point))):
            up, down = np.minimum(point + nudge, self.high), np.maximum(point - nudge, self.low)
            ends = [self.residuals(up), self.residuals(down)]
            for side, end in enumerate((up, down)):
                if np.abs(ends[side]).min() == self._worst:
                    ends[side], end[place] = residuals, point[place]
            columns.append((ends[0] - ends[1]) / ((up[place] - down[place]) or 1.0))
            if up[place] - down[place] > 1.99 * nudge[place]:
                bends += np.abs(ends[0] + ends[1] - 2 * residuals)
        jacobian, rounding = np.column_stack(columns), 1e-8 * self._spread
        jacobian[bends > CORNER * np.quantile(bends, 0.95) + rounding] = 0
        jacobian[:, np.abs(jacobian).max(axis=0) < rounding] = 0  # or rounding error would pass for an effect
        return jacobian

    def off_the_flat(self, fit: Fit, place: int) -> Series | None:
        """If a parameter has no effect, as a brim that is never reached, the best point at which it has one."""

        def moved(coordinate: float) -> tuple[Series, Series]:
            point = fit.point.copy()
            point[place] = coordinate
            return point, self.residuals(point)

        def acts(residuals: Series) -> bool:
            return bool(np.mean((residuals - fit.residuals) ** 2) > 0.01 * fit.variance)

        if all(acts(moved(fit.point[place] + step)[1]) for step in (-0.5, 0.5)):
            return None
        scan = map(moved, np.linspace(self.low[place], self.high[place], SCANNED))
        acting = [(float(np.mean(residuals**2)), point) for point, residuals in scan if acts(residuals)]
        return min(acting, key=lambda each: each[0])[1] if acting else None

    def places(self, free: Sequence[int]) -> list[int]:
        return [*free, *range(len(self.parameters), len(self.unknowns))]

    def fit(self, guess: Series, free: Sequence[int], rounds: int) -> Fit:
        """The parameters that are not free take their nominal values."""
        places, point = self.places(free), np.zeros(len(guess))
        point[places] = guess[places]
        latest = self.residuals(point)
        if not places:
            return Fit(point, (), latest, float(np.mean(latest**2)) + self.floor)

        def weighed(coordinates: Series) -> Series:
            nonlocal latest
            point[places] = coordinates
            latest = self.residuals(point)
            return np.concatenate([latest, pull() * coordinates]) / self._spread

        def pull() -> float:
            return PULL * float(np.sqrt(np.mean(latest**2) + self.floor))

        def slopes(_: Series) -> Series:  # scipy asks for them at the point that it has just tried
            return np.vstack([self._jacobian(point, places, latest), pull() * np.eye(len(places))]) / self._spread

        low, high = self.low[places], self.high[places]
        inside = np.clip(point[places], low + 1e-3, np.maximum(high - 1e-3, low))  # it would crawl away from a bound
        # The first step is as long as the first point is far from zero, so the search is given a point at distance 1.
        origin = inside - 0.3 / np.sqrt(len(places))
        found = least_squares(
            lambda x: weighed(x + origin),
            np.clip(inside, low, high) - origin,
            slopes,
            (low - origin, high - origin),
            ftol=0.2 / len(latest),
            xtol=1e-6,
            max_nfev=rounds,
        )
        weighed(found.x + origin)
        return Fit(point, tuple(free), latest, float(np.mean(latest**2)) + self.floor)

"""A PID whose gains follow the measurement."""

import math
from bisect import bisect
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

from twin.models.control.pid import Pid, Settings
from twin.models.plants.description import LoopDescription
from twin.models.plants.survey import modelled_range, working_point

POINTS = 97
MARGIN = 0.02
"""The share of the range left out at each end, where an empty or full vessel has no useful linear model."""
TOO_STRONG = 1.5
"""The factor by which gains may exceed those that a PV asks for, before the table gets another entry."""
HALVINGS = 8
LOOK_AHEAD = 0.25
"""The share of the error by which the schedule leads the PV. Dead time makes the measurement trail the plant, so
during a step the gains of the measured point are out of date: on the conical tank they overshoot by 4 %, these by 1 %.
"""


class ScheduledPid(Pid):
    """Tunes itself across the range and interpolates, so the gains, and with them the output, never jump."""

    def __init__(self, tune_at: Callable[[float], Settings], plant: LoopDescription) -> None:
        super().__init__(tune_at(working_point(plant)), plant)
        low, high = modelled_range(plant)
        self._first = low + MARGIN * (high - low)
        self._spacing = (1 - 2 * MARGIN) * (high - low) / (POINTS - 1)
        table = _tabulate(lambda position: tune_at(self._first + position * self._spacing))
        self._positions = sorted(table)
        self._table = [(table[each].kc, table[each].ti, table[each].td) for each in self._positions]
        self._last = self._positions[-1] - 1e-6 * (self._positions[-1] - self._positions[-2])

    def settings_at(self, pv: float) -> Settings:
        kc, ti, td = self._interpolate(pv)
        return replace(self.settings, kc=kc, ti=ti, td=td)

    def take_over(self, sp: float, pv: float, op: float) -> None:
        self._schedule(pv + LOOK_AHEAD * (sp - pv))
        super().take_over(sp, pv, op)

    def update(self, sp: float, pv: float, op: float, dt: float) -> float:
        self._schedule(pv + LOOK_AHEAD * (sp - pv))
        return super().update(sp, pv, op, dt)

    def _schedule(self, pv: float) -> None:
        if math.isfinite(pv):
            self._kc, self._ti, self._td = self._interpolate(pv)

    def _interpolate(self, pv: float) -> tuple[float, float, float]:
        position, positions = (pv - self._first) / self._spacing, self._positions
        position = positions[0] if position < positions[0] else self._last if position >= positions[-1] else position
        index = bisect(positions, position) - 1
        (kc, ti, td), (next_kc, next_ti, next_td) = self._table[index], self._table[index + 1]
        share = (position - positions[index]) / (positions[index + 1] - positions[index])
        return kc + share * (next_kc - kc), ti + share * (next_ti - ti), td + share * (next_td - td)


def _tabulate(tune_at: Callable[[float], Settings]) -> dict[float, Settings]:
    """Settings at the positions 0 to POINTS - 1, and at more where a plant changes quickly: a cone's tip, a spill."""
    table = {float(position): tune_at(position) for position in range(POINTS)}
    gaps = list(pairwise(table))
    for _ in range(HALVINGS):
        steep = [(a, b) for a, b in gaps if _too_strong(table[a], table[b]) or _too_strong(table[b], table[a])]
        table |= {(a + b) / 2: tune_at((a + b) / 2) for a, b in steep}
        gaps = [half for a, b in steep for half in ((a, (a + b) / 2), ((a + b) / 2, b))]

    margin = MARGIN / (1 - 2 * MARGIN) * (POINTS - 1)
    for end, outwards in ((0.0, -margin), (POINTS - 1.0, margin)):
        held = table[end]
        for halving in range(1, HALVINGS + 1):
            position = end + outwards * (1 - 0.5**halving)
            if _too_strong(held, wanted := tune_at(position)):
                held = table[position] = wanted
    return table


def _too_strong(used: Settings, wanted: Settings) -> bool:
    """In proportional, integral or derivative gain."""
    ratio = used.kc / wanted.kc / TOO_STRONG
    return ratio > 1 or ratio * wanted.ti > used.ti or (ratio * used.td > wanted.td and used.td > used.ti / 100)

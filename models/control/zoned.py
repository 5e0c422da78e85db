"""A PID with one set of gains for each zone of the measurement (Indhumathi, 2018)."""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

from twin.models.control.pid import Pid, Settings
from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription

DEFAULT_ZONES = 4
HYSTERESIS = 0.02
"""The share of the PV range by which the PV must pass a boundary, so that noise does not switch to and fro."""


class ZonedPid(Pid):
    """Each zone is tuned at its middle. At a switch the integral takes up the difference, so OP does not jump."""

    def __init__(
        self, tune_at: Callable[[float], Settings], boundaries: Sequence[float] | None, plant: LoopDescription
    ) -> None:
        span = plant.pv
        self._boundaries = boundaries or [
            span.from_percent(100 * zone / DEFAULT_ZONES) for zone in range(1, DEFAULT_ZONES)
        ]
        if not span.low < self._boundaries[0] <= self._boundaries[-1] < span.high:
            raise InputError(f"the boundaries of the zones should be inside the PV range, {span}")
        edges = list(pairwise([span.low, *self._boundaries, span.high]))
        self._table = [tune_at((low + high) / 2) for low, high in edges]
        self._margin = min(HYSTERESIS * span.width, *((high - low) / 2 for low, high in edges))
        self._zone = bisect(self._boundaries, plant.operating_point)
        super().__init__(self._table[self._zone], plant)

    def settings_at(self, pv: float) -> Settings:
        zone = self._table[bisect(self._boundaries, pv)]
        return replace(self.settings, kc=zone.kc, ti=zone.ti, td=zone.td)

    def take_over(self, sp: float, pv: float, op: float) -> None:
        self._follow(pv)
        super().take_over(sp, pv, op)

    def update(self, sp: float, pv: float, op: float, dt: float) -> float:
        self._follow(pv)
        return super().update(sp, pv, op, dt)

    def _follow(self, pv: float) -> None:
        lowest, highest = bisect(self._boundaries, pv - self._margin), bisect(self._boundaries, pv + self._margin)
        if math.isfinite(pv) and not lowest <= self._zone <= highest:
            self._zone = bisect(self._boundaries, pv)
            self.retune(self._table[self._zone])

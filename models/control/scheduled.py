"""A PID whose gains follow the measurement."""

import math
from collections.abc import Callable
from dataclasses import replace

from twin.models.control.pid import Pid, Settings
from twin.models.plants.plant import Plant

POINTS = 97
MARGIN = 0.02
"""The share of the PV range left out at each end, where an empty or full vessel has no useful linear model."""
LOOK_AHEAD = 0.25
"""The share of the error by which the schedule leads the PV. Dead time makes the measurement trail the plant, so
during a step the gains of the measured point are out of date: on the conical tank they overshoot by 4 %, these by 1 %.
"""


class ScheduledPid(Pid):
    """Tunes itself at evenly spaced PVs and interpolates, so the gains, and with them the output, never jump."""

    def __init__(self, tune_at: Callable[[float], Settings], plant: Plant) -> None:
        super().__init__(tune_at(plant.operating_point), plant)
        self._first = plant.pv.low + MARGIN * plant.pv.width
        self._spacing = (1 - 2 * MARGIN) * plant.pv.width / (POINTS - 1)
        self._table = [tune_at(self._first + point * self._spacing) for point in range(POINTS)]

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
        position = (pv - self._first) / self._spacing
        position = 0.0 if position < 0 else POINTS - 1.000001 if position >= POINTS - 1 else position
        index = int(position)
        below, above, share = self._table[index], self._table[index + 1], position - index
        return (
            below.kc + share * (above.kc - below.kc),
            below.ti + share * (above.ti - below.ti),
            below.td + share * (above.td - below.td),
        )

"""Step responses of a stable linear loop from its frequency response, a thousand times quicker than a run.

They guide searches. Whatever is reported as a score comes from a run.
"""

import math
from typing import Any

import numpy as np

from twin.models.control.filters import LeadLag
from twin.models.control.pid import Settings
from twin.models.plants.linear_model import LinearModel
from twin.models.tuning.open_loop import OpenLoop

DAMPING = 5.0
"""Over one horizon. The transform is periodic, and this keeps each period from leaking into the next."""


class Inversion:
    """The inverse Laplace transform by FFT, at `points` instants up to a horizon."""

    def __init__(self, model: LinearModel, horizon: float, points: int = 1024) -> None:
        self.step, self._points = horizon / points, points
        self._s = s = (DAMPING + 1j * math.pi * np.arange(points + 1)) / horizon
        self._plant = np.polyval(model.num, s) / np.polyval(model.den, s) * np.exp(-model.dead_time * s)
        self._growth = np.exp(DAMPING * np.arange(points) / points) / self.step
        # Lanczos's window, against the ripple after a kink.
        self._unit_step = np.sinc(np.arange(points + 1) / points) / s

    def load_step(self, settings: Settings) -> Any:
        return self._invert(self._plant / (1 + self._loop(settings)))

    def setpoint_step(self, settings: Settings) -> Any:
        """With the weight b, and the derivative on the measurement."""
        s, shape = self._s, settings.filter or LeadLag()
        forward = settings.kc * (settings.b + (1 / (settings.ti * s) if settings.ti else 0))
        forward = forward * np.polyval(shape.num, s) / np.polyval(shape.den, s)
        return self._invert(forward * self._plant / (1 + self._loop(settings)))

    def load_iae(self, settings: Settings) -> float:
        """The integral of the error is known to be ti / kc, so a tail beyond the horizon is counted too."""
        area = self.load_step(settings) * self.step
        return float(abs(area).sum() + abs(settings.ti / settings.kc - area.sum()))

    def _loop(self, settings: Settings) -> Any:
        num, den = settings.feedback
        return self._plant * np.polyval(num, self._s) / np.polyval(den, self._s)

    def _invert(self, transfer: Any) -> Any:
        return np.fft.irfft(transfer * self._unit_step)[: self._points] * self._growth


def settling_horizon(model: LinearModel, settings: Settings) -> float:
    """Seconds in which a step of the load or the set point dies away. An unstable loop gets enough to show it."""
    loop = OpenLoop(model, settings)
    horizon = 4 * (model.dead_time + 1 / min(loop.gain_crossovers, default=1 / max(model.time_scales)))
    if not loop.stable:
        return 5 * horizon
    for _ in range(16):
        inversion = Inversion(model, 2 * horizon)
        if all(
            np.ptp(response[400:900]) < 0.01 * abs(response[:900]).max()
            for response in (inversion.load_step(settings), inversion.setpoint_step(settings))
        ):
            break
        horizon *= 1.5
    return 1.25 * horizon

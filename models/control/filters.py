"""Filters with unit static gain, for controllers."""

from typing import NamedTuple

from twin.models.plants.linear_model import Polynomial, trim


class LeadLag(NamedTuple):
    """(lead s + 1) / (lag2 s^2 + lag s + 1)"""

    lead: float = 0.0
    lag: float = 0.0
    lag2: float = 0.0

    @property
    def num(self) -> Polynomial:
        return trim((self.lead, 1.0))

    @property
    def den(self) -> Polynomial:
        return trim((self.lag2, self.lag, 1.0))


class Filter:
    """A lead-lag by Tustin's rule. Its time step may vary."""

    def __init__(self, shape: LeadLag, resting_at: float) -> None:
        self._shape = shape
        self._dt = 0.0
        self._weights = (0.0, 0.0, 0.0, 0.0)
        self._past = (resting_at, resting_at, resting_at, resting_at)

    def update(self, x: float, dt: float) -> float:
        """The output `dt` seconds after the last."""
        if dt != self._dt:
            self._dt, self._weights = dt, self._discretise(dt)
        x1, x2, y1, y2 = self._past
        b0, b1, b2, a2 = self._weights
        # Differences from the last output keep the static gain exact, however small the step.
        y = y1 + b0 * (x - y1) + b1 * (x1 - y1) + b2 * (x2 - y1) - a2 * (y2 - y1)
        self._past = (x, x1, y, y1)
        return y

    def _discretise(self, dt: float) -> tuple[float, float, float, float]:
        k = 2 / dt
        lead, lag, lag2 = self._shape.lead * k, self._shape.lag * k, self._shape.lag2 * k * k
        a0 = lag2 + lag + 1
        if not lag2:
            return (1 + lead) / a0, (1 - lead) / a0, 0.0, 0.0
        return (1 + lead) / a0, 2 / a0, (1 - lead) / a0, (lag2 - lag + 1) / a0

"""Several PIDs closed round one plant, with the exact dead times: whether they are stable, and by how much."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from twin.models.plants.linear_model import LinearModel
from twin.models.tuning.network import InAuto, Network
from twin.models.tuning.open_loop import Frequencies, frequency_grid
from twin.models.tuning.paths import degree, distinct_poles, present, select, value_at, values_at
from twin.models.tuning.robustness import peak

TILT = 1e-6
"""The contour leans to the left of the imaginary axis by this angle, so that it encloses the poles on the axis."""
MAX_POINTS = 20_000
"""Loops that need more have a gain above 1 through hundreds of turns of their dead times."""
STILL = 1e-3
"""A closed-loop pole that is this much slower than the slowest grid frequency counts as one at s = 0."""


class ClosedLoops:
    """The other loops of the network are in Manual."""

    def __init__(self, network: Network, closed: InAuto) -> None:
        self._network, self._closed, self._loops = network, closed, list(closed)
        self._paths = select(network.paths, self._loops, self._loops)
        self._feedbacks = [LinearModel(*settings.feedback) for settings in closed.values()]

    def __call__(self, s: Any) -> Any:
        """The open-loop matrix L at each complex frequency, with the loops cut at their PVs."""
        return values_at(self._paths, s) * self._network.controllers(self._closed, s)[:, None, :]

    @cached_property
    def stable(self) -> bool:
        """By the generalised Nyquist criterion: det(I + L) circles the origin once for each pole of the open loop
        that does not die away. The upper half of the contour is followed, from the left of the origin."""
        if self._last_crossover is None:
            return False
        arc = self._slowest * np.exp(1j * np.linspace(math.pi, math.pi / 2 + TILT, 8 * len(self._loops) + 9))
        grid = np.union1d(np.geomspace(self._slowest, self.frequencies[0], 30), self.frequencies)
        s = np.concatenate([arc, grid[(grid > self._slowest) & (grid <= self._last_crossover)] * (1j - TILT)])
        bearings = self._bearings(s)
        for _ in range(40):
            turns = np.angle(bearings[1:] * bearings[:-1].conj())
            (coarse,) = np.nonzero(np.abs(turns) > 0.7)
            if not len(coarse) or len(s) > 2 * MAX_POINTS:
                break
            middles = (s[coarse] + s[coarse + 1]) / 2
            s = np.insert(s, coarse + 1, middles)
            bearings = np.insert(bearings, coarse + 1, self._bearings(middles))
        # From here on each eigenvalue of I + L stays in the right half-plane, so the rest of its way is known.
        turned = turns.sum() - np.angle(np.linalg.eigvals(self._difference(s[-1:]))).sum()
        return bool(abs(turned / math.pi - self._lasting_poles) < 0.5)

    @cached_property
    def ms(self) -> dict[int, float]:
        """The maximum sensitivity of each loop while the others are closed."""
        grid = self.frequencies
        hills = self.sensitivities(grid).argmax(axis=0).clip(1, len(grid) - 2)
        closer = np.concatenate([np.linspace(grid[hill - 1], grid[hill + 1], 41) for hill in set(hills)])
        return dict(zip(self._loops, self.sensitivities(closer).max(axis=0).clip(1.0).tolist(), strict=True))

    @cached_property
    def peak(self) -> float:
        """The greatest log modulus, in dB."""
        return 20 * math.log10(max(peak(self.modulus, self.frequencies), 1e-15))

    def sensitivities(self, frequencies: Frequencies) -> Any:
        return np.abs(np.diagonal(np.linalg.inv(self._difference(1j * frequencies)), axis1=1, axis2=2))

    def modulus(self, frequencies: Frequencies) -> Any:
        """Luyben's |W / (1 + W)| with W = det(I + L) - 1, where inner loops count as a part of the plant."""
        difference = self._difference(1j * frequencies.ravel())
        driven = [self._network.drives.get(loop) for loop in self._loops]
        inner = [place for place, loop in enumerate(self._loops) if loop in driven]
        (sign, size), (inner_sign, inner_size) = map(np.linalg.slogdet, (difference, difference[:, inner][:, :, inner]))
        return np.abs(1 - inner_sign * sign.conj() * np.exp(inner_size - size)).reshape(frequencies.shape)

    @cached_property
    def frequencies(self) -> Frequencies:
        """A grid that follows each turn of the dead times until the loops' gain is well below 1."""
        top = min(3 * (self._last_crossover or 0.0) * self._dead_time, 0.3 * MAX_POINTS)
        return np.union1d(self._coarse, np.arange(1, top, 0.3) / (self._dead_time or 1.0))

    @cached_property
    def _coarse(self) -> Frequencies:
        roots = [root for model in (*present(self._paths), *self._feedbacks) for root in (*model.poles, *model.zeros)]
        rates = [1 / time for time in (self._dead_time, self._network.period) if time]
        grid = frequency_grid([*roots, *rates], 0.0)
        # Weak integral action gives a closed-loop pole that is far below every corner.
        integrating = [
            bool(path and path.integrators + feedback.integrators)
            for path, feedback in zip((row[own] for own, row in enumerate(self._paths)), self._feedbacks, strict=True)
        ]
        for _ in range(20):
            if (np.abs(np.diagonal(self(1j * grid[:1])[0]))[integrating] > 10).all():
                break
            grid = np.union1d(grid[0] * np.logspace(-1, 0, 30, endpoint=False), grid)
        return grid

    @property
    def _slowest(self) -> float:
        return float(STILL * self._coarse[0])

    @cached_property
    def _dead_time(self) -> float:
        """No term of the determinant has a longer one."""
        links = sum(loop in self._network.drives for loop in self._loops) * self._network.period
        return links + sum(max((path.dead_time for path in row if path), default=0.0) for row in self._paths)

    @cached_property
    def _last_crossover(self) -> float | None:
        """Above it no eigenvalue of L can reach 1 in size. None if that is never so, or too far out to follow."""
        grid = self._coarse
        (high,) = np.nonzero(np.abs(np.linalg.eigvals(np.abs(self(1j * grid)))).max(axis=1) >= 0.999)
        last = high[-1] + 1 if len(high) else 0
        return float(grid[last]) if last < len(grid) and grid[last] * self._dead_time < 0.3 * MAX_POINTS else None

    @property
    def _lasting_poles(self) -> int:
        poles = (pole for pole in distinct_poles(self._paths) if pole.real >= -TILT * abs(pole))
        return sum(degree(self._paths, pole) for pole in poles) + sum(each.integrators for each in self._feedbacks)

    def _bearings(self, s: Any) -> Any:
        """Of det(I + L). Cut at their outputs, the loops give the same determinant, and a cascade's integrators
        do not multiply into terms that rounding cannot cancel."""
        matrix = np.stack([value_at(feedback, s) for feedback in self._feedbacks], axis=1)[:, :, None]
        matrix = matrix * values_at(self._paths, s)
        for place, loop in enumerate(self._loops):
            if (inner := self._network.drives.get(loop)) is not None:
                matrix[:, :, place] = 0.0
                matrix[:, self._loops.index(inner), place] = -self._network.link(self._closed[inner], s)
        return np.linalg.slogdet(np.eye(len(self._loops)) + matrix)[0]

    def _difference(self, s: Any) -> Any:
        return np.eye(len(self._loops)) + self(s)


def stable_when_sampled(network: Network, closed: InAuto) -> bool:
    """With at least the half sample of the hold on every path."""
    return ClosedLoops(network.sampled(0.5), closed).stable

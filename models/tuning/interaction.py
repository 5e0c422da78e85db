"""How the loops of a plant act on each other at rest, and which input suits which output."""

import heapq
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.models.series import Series
from twin.models.tuning.paths import Paths, net_integrators, present

SINGULAR = 1e7
"""The condition number, with rows and columns scaled alike, from which only rounding tells the inputs apart."""
MAX_PAIRINGS = 200
"""So many are tried, best first, for one with a positive index."""

Pairing = tuple[int, ...]
"""The column for each row."""


@dataclass(frozen=True)
class Interaction:
    """Of a square matrix whose diagonal is the present pairing. A figure that the plant does not have is None."""

    paths: Paths

    @cached_property
    def gains(self) -> Series:
        """Static gains; for an integrating path, its slope."""
        return np.array([[path.gain if path and path.num[-1] else 0.0 for path in row] for row in self.paths])

    @cached_property
    def integrators(self) -> Series:
        return np.array([[net_integrators(path) if path else -1 for path in row] for row in self.paths])

    @property
    def unstable(self) -> bool:
        """Unstable poles turn the signs that the rules of pairing go by."""
        return any(path.unstable for path in present(self.paths))

    @cached_property
    def relative_gains(self) -> Series | None:
        """Bristol's array. A singular plant has none."""
        return None if self._leading is None else self._leading * np.linalg.inv(self._leading).T + 0.0

    def niederlinski(self, pairing: Pairing | None = None) -> float | None:
        """Where it is negative, integral action in every loop is unstable unless one loop alone is."""
        if self._leading is None:
            return None
        paired = self._leading[:, pairing] if pairing else self._leading
        return float(np.linalg.det(paired / np.diag(paired))) if np.diag(paired).all() else None

    def condition_number(self, output_spans: Series, input_spans: Series) -> float | None:
        """Of the gains in % per %. A slope and a gain cannot be compared."""
        if self._leading is None or len({*self.integrators[self.gains != 0]}) > 1:
            return None
        return float(np.linalg.cond(self.gains * input_spans / output_spans[:, None]))

    def is_sound(self, pairing: Pairing | None = None) -> bool:
        """Whether its relative gains and its index are positive."""
        rga, index, rows = self.relative_gains, self.niederlinski(pairing), range(len(self.paths))
        return rga is not None and (index or 0) > 0 and bool((rga[rows, pairing or rows] > 0).all())

    @cached_property
    def pairing(self) -> Pairing | None:
        """The sound one whose relative gains are nearest to 1. Assignments are ranked by Murty's method."""
        if (rga := self.relative_gains) is None or self.unstable:
            return None
        queue: list[tuple[float, Pairing, Series]] = []
        _offer(queue, np.where(rga > 1e-9, np.abs(rga - 1) - 1e-9 * np.eye(len(rga)), math.inf))
        for _ in range(MAX_PAIRINGS):
            if not queue:
                break
            _, pairing, costs = heapq.heappop(queue)
            if self.is_sound(pairing):
                return pairing
            for row, column in enumerate(pairing):
                without, kept = costs.copy(), costs[row, column]
                without[row, column] = math.inf
                _offer(queue, without)
                costs[row] = math.inf
                costs[row, column] = kept
        return None

    @cached_property
    def _leading(self) -> Series | None:
        """The gains that count as s goes to 0, once the integrators of each output, or each input, are divided out."""
        for first, second in ((1, 0), (0, 1)):
            orders = np.where(self.gains != 0, self.integrators, -99)
            for axis in (first, second):
                orders = orders - orders.max(axis=axis, keepdims=True)
            gains = self.gains * (orders == 0)
            for axis in (first, second):
                gains = gains / (np.abs(gains).max(axis=axis, keepdims=True) + 1e-300)
            sizes = np.linalg.svd(gains, compute_uv=False)
            if sizes[-1] * SINGULAR > sizes[0]:
                return np.asarray(gains)
        return None


def _offer(queue: list[tuple[float, Pairing, Series]], costs: Series) -> None:
    from scipy.optimize import linear_sum_assignment

    try:
        rows, columns = linear_sum_assignment(costs)
    except ValueError:  # every assignment has a pair that is ruled out
        return
    heapq.heappush(queue, (float(costs[rows, columns].sum()), tuple(columns.tolist()), costs))

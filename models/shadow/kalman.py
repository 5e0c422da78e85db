"""A Kalman filter's covariance, on plain floats: for three or four unknowns that is as quick as numpy."""

from collections.abc import Sequence
from operator import mul

Vector = Sequence[float]


def dot(left: Vector, right: Vector) -> float:
    total: float = sum(map(mul, left, right))
    return total


class Covariance:
    def __init__(self, variances: Vector) -> None:
        self.rows = [[0.0] * len(variances) for _ in variances]
        self.widen(variances)

    def widen(self, variances: Vector) -> None:
        for index, variance in enumerate(variances):
            self.rows[index][index] += variance

    def propagate(self, jacobian: Sequence[Vector]) -> None:
        """P = F P F'"""
        half = [[dot(slopes, row) for row in self.rows] for slopes in jacobian]
        # One triangle is mirrored: on an unstable plant any asymmetry, even of rounding, grows without bound.
        for i, row in enumerate(half):
            for j in range(i + 1):
                self.rows[i][j] = self.rows[j][i] = dot(row, jacobian[j])

    def variance_along(self, slopes: Vector) -> float:
        """H P H'"""
        return dot(slopes, [dot(row, slopes) for row in self.rows])

    def correct(self, slopes: Vector, noise_variance: float, hold_last: bool) -> list[float]:
        """Take in one measurement, and give the gains. Joseph's form stays right when the last gain is held at 0."""
        spread = [dot(row, slopes) for row in self.rows]
        total = dot(slopes, spread) + noise_variance
        gains = [each / total for each in spread]
        if hold_last:
            gains[-1] = 0.0
        self.rows = [
            [p - (k * t + s * g) + k * g * total for p, g, t in zip(row, gains, spread, strict=True)]
            for row, k, s in zip(self.rows, gains, spread, strict=True)
        ]
        return gains

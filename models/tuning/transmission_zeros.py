"""The zeros of a plant as a whole. One in the right half-plane limits every controller, however it is paired."""

import numpy as np

from twin.models.tuning.paths import Paths, degree, distinct_poles, present

MAX_STATES = 200
FAR = 1e4
"""A zero so many times faster than the fastest pole is one at infinity, which rounding has moved."""


def transmission_zeros(paths: Paths) -> list[complex] | None:
    """Of a square matrix, in 1/s. None if it has dead time, which gives endless zeros, or is too large or singular."""
    from scipy.linalg import eigvals

    models = present(paths)
    order, size = sum(len(model.den) - 1 for model in models), len(paths)
    if not models or order > MAX_STATES or any(model.dead_time for model in models):
        return None
    rates = [1 / time for model in models for time in model.time_scales]
    rate = float(np.exp(np.mean(np.log(rates))))
    # Rosenbrock's system matrix, with states of its own for each path, and time in units of 1 / rate.
    system, first = np.zeros((order + size, order + size)), 0
    for row, column in np.ndindex(size, size):
        if path := paths[row][column]:
            count = len(path.den) - 1
            scale = path.den[0] * rate ** np.arange(count + 1)
            num, den = np.pad(path.num, (count + 1 - len(path.num), 0)) / scale, path.den / scale
            own, first = slice(first, first + count), first + count
            system[own, own] = np.eye(count, k=-1) - np.outer(np.eye(count, 1), den[1:])
            system[own, order + column] = np.eye(count, 1).ravel()
            system[order + row, own] = num[1:] - num[0] * den[1:]
            system[order + row, order + column] = num[0]
    system[order:] /= np.abs(system[order:]).max(axis=1, keepdims=True) + 1e-300
    above, below = eigvals(system, np.diag([1.0] * order + [0.0] * size), homogeneous_eigvals=True)
    if (np.abs(above) + np.abs(below) < 1e-11).any():
        return None
    finite = np.abs(above) * rate < FAR * max(rates) * np.abs(below)
    zeros: list[complex] = (rate * above[finite] / below[finite]).tolist()
    for pole, count in distinct_poles(paths).items():
        for _ in range(min(count - degree(paths, pole), len(zeros))):  # a state too many shows as a zero at its pole
            zeros.pop(int(np.argmin(np.abs(np.subtract(zeros, pole)))))
    return sorted((zero if abs(zero) > 1e-7 * min(rates) else 0j for zero in zeros), key=lambda z: (z.real, z.imag))

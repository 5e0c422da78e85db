"""Seeded linear plants with several inputs, and their sampled loops, worked out by scipy alone."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import cont2discrete, tf2ss


class Linear(NamedTuple):
    """dx/dt = A x + B v and y = C x, where each v is an input after a whole number of samples."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    taps: list  # (input, samples)
    period: float = 1.0

    @classmethod
    def of(cls, paths, period=1.0):
        """From rows of (num, den, dead time) or None."""
        found = [(row, column, path) for row, each in enumerate(paths) for column, path in enumerate(each) if path]
        a, b, c = (block_diag(*part) for part in zip(*(tf2ss(*path[:2])[:3] for *_, path in found), strict=True))
        sums = np.array([[row == each for each, *_ in found] for row in range(len(paths))])
        return cls(a, b, sums @ c, [(column, round(path[2] / period)) for _, column, path in found], period)

    def growth(self, gains, drives=None):
        """Of the least stable motion in one sample, under a PI (kc, ti) for each loop. Loop k measures output k, and
        moves input k or the set point of the loop that it drives."""
        a, b, *_ = cont2discrete((self.a, self.b, self.c, 0), self.period)
        count, drives = len(gains), drives or {}
        lengths = [1 + max([0] + [late for each, late in self.taps if each == loop]) for loop in range(count)]
        x, integrals, *lines = np.split(
            np.eye(len(a) + count + sum(lengths)), np.cumsum([len(a), count, *lengths[:-1]])
        )
        errors = -self.c[:count] @ x
        for outer, inner in drives.items():
            errors[inner] += lines[outer][0]
        kc, ti = np.array(gains).T[:, :, None]
        lines = [np.vstack([new, line[:-1]]) for new, line in zip(kc * errors + integrals, lines, strict=True)]
        seen = np.array([lines[each][late] for each, late in self.taps])
        step = np.vstack([a @ x + b @ seen, integrals + kc * errors * self.period / ti, *lines])
        return np.abs(np.linalg.eigvals(step)).max()


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_paths(rng, size, delays=True):
    """One or two lags on each path, with either sign. Some paths off the diagonal are absent."""

    def path(own):
        lag = between(rng, 20, 200)
        den = np.convolve([lag, 1], [lag * between(rng, 0.05, 1), 1] if rng.random() < 0.5 else [1])
        gain = rng.choice([-1, 1]) * (between(rng, 0.7, 3) if own else between(rng, 0.2, 1.8))
        return (float(gain),), tuple(den.tolist()), round(between(rng, 2, 25)) * delays

    return [[path(i == j) if i == j or rng.random() < 0.85 else None for j in range(size)] for i in range(size)]


def random_states(rng, size, first_pole):
    """Every path has every pole, and each input has one dead time."""
    poles = [first_pole, *(-1 / between(rng, 10, 100) for _ in range(size))]
    b, c = (rng.normal(0, 0.4, (size + 1, size)) + np.eye(size + 1, size) for _ in range(2))
    return Linear(np.diag(poles), b / 40, c.T, [(each, int(rng.integers(4))) for each in range(size)])


def text(path):
    """As a user would type it."""
    num, den = (" + ".join(f"({each!r})*s^{power}" for power, each in enumerate(part[::-1])) for part in path[:2])
    return f"({num}) / ({den}) * exp(-{path[2]}s)"


def matrix_table(paths, loops=None, period=1.0, span=100.0):
    """The table of a transfer-matrix plant with inputs u0, u1... and outputs y0, y1..., by default paired in order."""
    signal = {"range": [-span / 2, span / 2], "start": 0}
    return {
        "type": "transfer-matrix",
        "sample_time": period,
        "inputs": {f"u{j}": signal for j in range(len(paths[0]))},
        "outputs": {
            f"y{i}": {**signal, "from": {f"u{j}": text(path) for j, path in enumerate(row) if path}}
            for i, row in enumerate(paths)
        },
        "loops": loops or {f"l{i}": {"pv": f"y{i}", "mv": f"u{i}"} for i in range(len(paths))},
    }

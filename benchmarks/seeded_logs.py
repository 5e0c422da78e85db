"""Logs of random plants, simulated sample by sample apart from the product's own simulator."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from twin.models.series import Series

TESTS = ("open loop", "closed loop", "integrating, open loop", "integrating, closed loop")
FAULTS = (
    "white noise",
    "coloured noise",
    "quantised",
    "glitches",
    "drift",
    "wandering load",
    "load step",
    "late start",
)


class SeededLog(NamedTuple):
    columns: dict[str, Series]
    truth: dict[str, float]
    glitches: set[float]
    """The times of the spoilt rows."""


def seeded_log(seed: int, test: str, fault: str) -> SeededLog:
    """One to six steps of the OP or the SP, which move the PV by about 10, with noise of 0.5 to 3 % of that."""
    rng = np.random.default_rng([seed, TESTS.index(test), FAULTS.index(fault)])
    count, spacing = int(rng.integers(400, 1200)), float(rng.choice([0.5, 1, 5, 30]))
    integrates, closed = "integrating" in test, "closed" in test
    lag = count / rng.uniform(10, 40)  # in samples, as is the delay
    delay = lag * rng.uniform(0.1, 0.4 if integrates else 1.0)
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.5, 0.5)
    moves = _steps(rng, count, [2, 3, 6] if fault == "late start" else [1, 2, 3, 6])
    noise = _noise(rng, count, fault)
    spoilt = _glitches(rng, count) if fault == "glitches" else {}
    grain = rng.uniform(0.1, 0.5) if fault == "quantised" else 1e-6
    noise *= 0.3 if fault == "quantised" else 1

    memory = 1.0 if integrates else math.exp(-1 / lag)
    whole, part = int(delay), delay % 1
    newer = (1 - part) / lag if integrates else 1 - memory ** (1 - part)
    older = part / lag if integrates else 1 - memory - newer
    speed = rng.uniform(1, 3) * delay + 2  # a PI controller by the SIMC rule
    kc, ti = lag / gain / (speed + delay), 4 * (speed + delay) if integrates else lag
    size = 10 / abs(gain) * (5 * lag / count if integrates else 1)
    pv, op, state, total = np.zeros(count), np.zeros(count + whole + 1), 0.0, 0.0
    for row in range(count):
        pv[row] = grain * round((state + noise[row]) / grain)
        error = 10 * moves[row] - pv[row]
        total += error / ti
        op[row] = kc * (error + total) if closed else size * moves[row]
        state = memory * state + gain * (newer * op[row - whole] + older * op[row - whole - 1])

    pv += 50
    pv[list(spoilt)] = list(spoilt.values())
    columns = {"time": spacing * np.arange(count), "pv": pv, "op": 50 + op[:count]}
    columns |= {"sp": 50 + 10 * moves} if closed and rng.random() < 0.7 else {}
    if fault == "late start":  # the log begins just after the first step
        first = int(np.flatnonzero(moves)[0] + rng.uniform(0, lag))
        columns = {name: values[first:] for name, values in columns.items()}
    truth = {"gain": gain / lag / spacing} if integrates else {"gain": gain, "tau": lag * spacing}
    return SeededLog(columns, truth | {"delay": delay * spacing}, {spacing * row for row in spoilt})


def _steps(rng: Generator, count: int, numbers: list[int]) -> Series:
    number = int(rng.choice(numbers))
    starts = count * (rng.uniform(0.03, 0.15) + (np.arange(number) + rng.uniform(0, 0.3, number)) * 0.8 / number)
    sizes = rng.uniform(0.6, 1.2, number) * (-1.0) ** np.arange(number) * rng.choice([-1, 1])
    return (np.arange(count)[:, None] >= starts) @ sizes


def _noise(rng: Generator, count: int, fault: str) -> Series:
    size = rng.uniform(0.05, 0.3)
    white = rng.normal(0, size, count)
    if fault == "coloured noise":
        memory = rng.uniform(0.7, 0.98)
        return lfilter([math.sqrt(1 - memory**2)], [1, -memory], white)
    if fault == "drift":
        return white + rng.choice([-1, 1]) * rng.uniform(0.5, 4) * np.arange(count) / count
    if fault == "load step":
        since = np.maximum(np.arange(count) - rng.uniform(0.1, 0.9) * count, 0)
        return white + rng.choice([-1, 1]) * rng.uniform(1, 6) * np.expm1(-since / (count / 30))
    if fault == "wandering load":
        walk, memory = rng.normal(0, rng.uniform(0.5, 2) / math.sqrt(count), count).cumsum(), rng.choice([0, 0.97])
        return white + lfilter([1 - memory], [1, -memory], walk)
    return white


def _glitches(rng: Generator, count: int) -> dict[int, float]:
    """What the logger wrote in place of the PV, by row."""
    kind, start = rng.integers(4), int(rng.integers(20, count - 60))
    if kind == 0:
        return {int(row): 50 + rng.choice([-1, 1]) * rng.uniform(20, 60) for row in rng.integers(count, size=6)}
    if kind == 1:
        return dict.fromkeys([*range(start, start + int(rng.integers(1, 40))), int(rng.integers(count))], 0.0)
    if kind == 2:
        return dict(enumerate(50 + rng.choice([-45, 100]) * np.geomspace(1, 0.1, int(rng.integers(2, 9)))))
    return dict.fromkeys(map(int, rng.integers(count, size=3)), -9999.0)

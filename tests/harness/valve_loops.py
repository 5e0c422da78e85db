"""Seeded logs of flow, level and temperature loops with a known valve, simulated without any of the product's code."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

PROCESSES = ("flow", "level", "temperature")
STICKY = ("slip-jump", "deadband")
HEALTHY = (
    *("noisy", "quantised", "compressed", "saturated", "manual", "detuned"),
    *("sine load", "step loads", "drift", "curved"),
)
SUBSTEPS = 2


class Record(NamedTuple):
    time: np.ndarray
    sp: np.ndarray
    pv: np.ndarray
    op: np.ndarray
    band: float
    """How far the output has to turn back before the valve follows."""


class Stem:
    """A balance of the actuator's force, a spring and friction (Karnopp, 1985). Forces are in % of travel."""

    def __init__(self, static, sliding, random):
        self.static, self.sliding, self.random = static, sliding, random
        self.position, self.grip, self.heading = 50 + random.uniform(-1, 1) * sliding, static, 0

    def move(self, op):
        force = op - self.position
        if not self.heading and abs(force) > self.grip:
            self.heading = math.copysign(1, force)
        if self.heading:
            speed = 0.7 * (force - self.heading * self.sliding)
            if speed * self.heading > 0.02 * (self.static - self.sliding):
                self.position += speed
            else:  # no two grips are quite alike
                self.heading, self.grip = 0, self.sliding + (self.static - self.sliding) * self.random.uniform(0.8, 1.2)
        return self.position


def record(process, case, seed):
    random = np.random.default_rng([seed, PROCESSES.index(process), (STICKY + HEALTHY).index(case)])

    def between(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    samples = int(between(750, 2000))
    gain, tau, lag, delay = {
        "flow": (between(0.5, 2), between(0.5, 4), 0.1, between(0.5, 2)),
        "level": (between(0.01, 0.05) * 1e5, 1e5, between(0.5, 3), between(0.5, 3)),
        "temperature": (between(0.5, 2), between(15, 50), between(2, 8), between(2, 8)),
    }[process]
    dead = delay + lag + 0.5
    closed = dead * (between(2, 20) if process == "flow" else between(1, 4))
    kc, ti = tau / gain / (closed + dead), min(tau, between(2, 6) * (closed + dead))
    if case == "detuned":
        kc = _ultimate_gain(gain, tau, lag, delay, ti := ti * between(0.5, 1)) * random.uniform(0.85, 1.1)

    band = between(0.7, 5) if case in STICKY else 0.0
    sliding = band / 2 * (random.uniform(0.2, 0.85) if case == "slip-jump" else 1)
    stem, pipe = Stem(band - sliding, sliding, random), deque([50.0] * round(delay * SUBSTEPS))
    time = np.arange(float(samples))
    noise = between(0.1, 0.5) if case == "noisy" else between(0.01, 0.15)
    noises = noise * _coloured(random, samples, random.choice([0, 0, 0.5, 0.8]))
    load = between(0.02, 0.3) * _coloured(random, samples, 1 - 1 / between(10, 300))
    sp = 50 + _steps(random, samples, random.integers(0, 5), between(1, 4))
    if case == "sine load":
        load += between(0.5, 4) * np.sin(2 * np.pi * time / between(15, 400))
    elif case == "step loads":
        load += _steps(random, samples, random.integers(2, 12), between(1, 4))
    elif case == "drift":
        load += between(0.5, 3) * np.sin(2 * np.pi * time / samples * between(0.3, 2) + random.uniform(0, 7))
    elif case == "saturated":
        load += _steps(random, samples, 4, 3)
    top = 50 + between(0.5, 2) if case == "saturated" else 100
    by_hand = 50 + _steps(random, samples, random.integers(0, 7), between(1, 4))
    digit = noise * between(1, 6) if case == "quantised" else 1e-6
    curve = between(0.02, 0.1) if case == "curved" else 1e-6  # an equal-percentage valve has 0.04

    level, sensed, integral, rows = 50.0, 50.0, 50.0, []
    quick, slow = 1 - math.exp(-1 / SUBSTEPS / lag), 1 - math.exp(-1 / SUBSTEPS / tau)
    for target, upset, hiss, held in zip(sp.tolist(), load.tolist(), noises.tolist(), by_hand.tolist(), strict=True):
        pv = round((sensed + hiss) / digit) * digit
        op = held if case == "manual" else min(max(integral + kc * (target - pv), 0), top)
        integral += (op - integral) * (1 - math.exp(-1 / ti))
        rows.append((pv, op))
        for _ in range(SUBSTEPS):
            pipe.append(stem.move(op))
            level += (50 + gain * (math.expm1(curve * (pipe.popleft() - 50)) / curve + upset) - level) * slow
            sensed += (level - sensed) * quick
    pv, op = np.array(rows).T
    if case == "compressed":
        joined = random.random() < 0.5
        pv, op = (_compressed(signal, between(0.02, 0.15) * np.ptp(signal), joined) for signal in (pv, op))
    return Record(time, sp, pv, op, band)


def _ultimate_gain(gain, tau, lag, delay, ti):
    s = 1j * np.geomspace(0.02, 3, 500)
    loop = gain * (1 + np.exp(-s / 2) / (ti * s)) * np.exp(-(delay + 0.3) * s) / (tau * s + 1) / (lag * s + 1)
    return 1 / abs(loop[np.argmax(loop.imag > 0)])


def _coloured(random, samples, memory):
    values = random.normal(size=samples) * math.sqrt(1 - memory**2)
    for place in range(1, samples):
        values[place] += memory * values[place - 1]
    return values


def _steps(random, samples, count, size):
    values = np.zeros(samples)
    for place in sorted(random.integers(20, samples - 50, count)):
        values[place:] = size * random.uniform(-1, 1)
    return values


def _compressed(values, deviation, joined):
    """A historian keeps a value that is far enough from the last, and holds it or draws a line to the next."""
    kept = [0]
    for place, value in enumerate(values.tolist()):
        if abs(value - values[kept[-1]]) > deviation:
            kept.append(place)
    places = np.arange(len(values))
    if joined:
        return np.interp(places, kept, values[kept])
    return values[np.array(kept)[np.searchsorted(kept, places, "right") - 1]]

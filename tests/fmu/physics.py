"""The models inside the test FMUs. This file is packed into each, and uses nothing of Process Twin.

A model lists its variables as (name, kind, start value, other attributes). Its `rates` are integrated by RK4.
"""

import ctypes
import math
import os
import random
import subprocess
from collections import deque

import numpy as np


class Model:
    variables = ()
    states = ()
    longest_step = 1e9

    def __init__(self):
        for name, _, start, _ in self.variables:
            setattr(self, name, list(start) if isinstance(start, tuple) else start)

    def initialise(self):
        pass

    def step(self, time, seconds):
        count = math.ceil(seconds / self.longest_step)
        h, x = seconds / count, [getattr(self, name) for name in self.states]
        for _ in range(count):
            k1 = self.rates(*x)
            k2 = self.rates(*[a + h / 2 * k for a, k in zip(x, k1, strict=True)])
            k3 = self.rates(*[a + h / 2 * k for a, k in zip(x, k2, strict=True)])
            k4 = self.rates(*[a + h * k for a, k in zip(x, k3, strict=True)])
            x = [a + h / 6 * (p + 2 * q + 2 * r + s) for a, p, q, r, s in zip(x, k1, k2, k3, k4, strict=True)]
        for name, value in zip(self.states, x, strict=True):
            setattr(self, name, value)
        return True


class Tank(Model):
    """The conical tank of Kumar, Prasad and Singh (2023). It starts empty."""

    variables = (
        ("inflow", "input", 0.0, {"description": "From the pump"}),
        ("level", "output", 0.0, {}),
        ("valve", "tunable", 10.20744, {}),
        ("radius", "fixed", 46.0, {}),
        ("exponent", "fixed", 0.422, {}),
    )
    states = ("level",)

    def rates(self, level):
        level = min(max(level, 0.0), 245.0)
        area = math.pi * (self.radius**2 - (44 - 31.5 * level / 245) ** 2)
        return [(self.inflow - self.valve * level**self.exponent) / 3.6e-3 / area]

    def step(self, time, seconds):
        super().step(time, seconds)
        self.level = min(max(self.level, 0.0), 245.0)
        return True


class Reactor(Model):
    """Henson and Seborg's, with the rounded start values of their book, which are a hair off its unstable rest."""

    variables = (
        ("jacket", "input", 300.0, {}),
        ("temperature", "output", 350.0, {}),
        ("concentration", "state", 0.5, {}),
        ("feed", "tunable", 1.0, {}),
    )
    states = ("concentration", "temperature")
    longest_step = 0.25

    def rates(self, concentration, temperature):
        reacting = 1.2e9 * math.exp(-8750 / temperature) * concentration
        cooling = 50000 / 60 / 23900 * (self.jacket - temperature)
        return [
            (self.feed - concentration) / 60 - reacting,
            (350 - temperature) / 60 + 50000 / 239 * reacting + cooling,
        ]


class Pair(Model):
    """Two lags that disturb each other."""

    variables = (
        *(("u1", "input", 50.0, {}), ("u2", "input", 50.0, {}), ("load", "input", 0.0, {})),
        *(("y1", "output", 0.0, {}), ("y2", "output", 0.0, {}), ("total", "output", 0.0, {})),
    )
    states = ("y1", "y2", "total")

    def rates(self, y1, y2, total):
        return [(0.8 * self.u1 + 0.2 * self.u2 + self.load - y1) / 8, (0.3 * self.u1 + 0.7 * self.u2 - y2) / 12, y1]


class Linear(Model):
    """y = 50 + (b2 s² + b1 s + b0) / (a3 s³ + a2 s² + a1 s + a0) (u - 50), so many steps late, with noise."""

    variables = (
        ("u", "input", 50.0, {}),
        ("y", "output", 50.0, {}),
        *((name, "fixed", 0.0, {}) for name in ("b2", "b1", "b0", "a3", "a2", "a1", "a0", "late", "noise")),
    )

    def initialise(self):
        den = np.trim_zeros([self.a3, self.a2, self.a1, self.a0], "f")
        order = len(den) - 1
        self._matrix = np.eye(order + 1, k=1)
        self._matrix[order - 1] = [*(-each / den[0] for each in den[:0:-1]), 1 / den[0]]
        self._seen = np.array([*(self.b0, self.b1, self.b2)[:order], 0.0])
        self._x, self._leaps = np.zeros(order + 1), {}
        self._line, self._random = deque([self.u] * round(self.late)), random.Random(1)

    def step(self, time, seconds):
        if seconds not in self._leaps:
            small = self._matrix * seconds / 256
            series = sum(np.linalg.matrix_power(small, n) / math.factorial(n) for n in range(10))
            self._leaps[seconds] = np.linalg.matrix_power(series, 256)
        self._line.append(self.u)
        self._x[-1] = self._line.popleft() - 50
        self._x = self._leaps[seconds] @ self._x
        self.y = 50 + float(self._seen @ self._x) + self.noise * self._random.uniform(-1, 1)
        return True


class Faulty(Model):
    """A lag that prints as it goes, counts its steps in a global, and fails in the way that `fault` chooses."""

    CRASH, HANG, NAN, ERROR, EXIT, SPAWN = range(1, 7)
    variables = (
        *(("u", "input", 50.0, {}), ("y", "output", 50.0, {}), ("fault", "tunable", 0.0, {})),
        *(("count", "local", 0.0, {}), ("pid", "local", 0.0, {}), ("at_start", "fixed", 0.0, {})),
    )
    states = ("y",)

    def rates(self, y):
        return [(self.u - y) / 0.5]

    def initialise(self):
        print("Licensed to nobody")
        self.pid = float(os.getpid())
        self._fail(self.at_start)

    def step(self, time, seconds):
        self.count = Faulty.steps = getattr(Faulty, "steps", 0.0) + 1
        super().step(time, seconds)
        return self._fail(self.fault)

    def _fail(self, fault):
        if fault == self.CRASH:
            ctypes.string_at(0)
        elif fault == self.HANG:
            open("hanging", "w").close()  # noqa: PTH123
            while True:
                ctypes.PyDLL(None).pause()  # in native code, and holding the interpreter's lock
        elif fault == self.NAN:
            self.y = math.nan
        elif fault == self.EXIT:
            print("The licence has expired", flush=True)
            os._exit(7)
        elif fault == self.SPAWN:
            self._helper = getattr(self, "_helper", None) or subprocess.Popen(["sleep", "600"])
            self.pid = float(self._helper.pid)
        return fault != self.ERROR


class Kinds(Model):
    """A lag with variables of every type. An array is for FMI 3 only."""

    variables = (
        *(("on", "input", True, {}), ("stages", "input", 2, {}), ("gain", "tunable", 1.0, {})),
        *(("y", "output", 0.0, {}), ("whole", "output", 0, {}), ("high", "output", False, {})),
        *(("label", "fixed", "text", {}), ("weights", "tunable", (1.0, 2.0, 3.0), {})),
        ("shares", "output", (0.0, 0.0, 0.0), {}),
    )
    states = ("y",)

    def rates(self, y):
        return [(10 * self.gain * self.stages * self.on - y) / 4]

    def step(self, time, seconds):
        super().step(time, seconds)
        self.whole, self.high = round(self.y), self.y > 25
        self.shares = [self.y * weight for weight in self.weights]
        return True

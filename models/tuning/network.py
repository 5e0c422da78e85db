"""The loops of one plant as a linear network, by their places in the plant's file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from twin.models.control.pid import Settings
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.plant import AnyPlant
from twin.models.plants.process import Pair
from twin.models.tuning.paths import Paths, present, value_at, values_at

WEAK = 0.1
"""Loops do not interact if a move of one comes back through the others at less than this share, for each on its way."""

InAuto = Mapping[int, Settings]
"""The loops that are closed. A cascade's inner loop is among them wherever its outer loop is."""


@dataclass(frozen=True)
class Network:
    paths: Paths
    """To the PV of each loop from the input of each loop, which for a cascade is that of its innermost."""
    period: float
    drives: Mapping[int, int]
    """From each outer loop to its inner loop."""

    @property
    def outermost(self) -> list[int]:
        return [loop for loop in range(len(self.paths)) if loop not in self.drives.values()]

    def chain(self, loop: int) -> list[int]:
        """The loop and those inside it, outermost first."""
        return [loop, *(self.chain(self.drives[loop]) if loop in self.drives else ())]

    def sampled(self, least: float = 0.0) -> Self:
        """With sampling counted as dead time, as `judged_model` counts it; but at least so many samples."""

        def delayed(path: LinearModel) -> LinearModel:
            samples = 1.5 if path.unstable else 0.5 if path.dead_time < 2 * self.period else 0.0
            return replace(path, dead_time=path.dead_time + max(samples, least) * self.period)

        return replace(self, paths=[[path and delayed(path) for path in row] for row in self.paths])

    def to_input(self, loop: int, closed: InAuto, s: Any) -> Any:
        """From the output of a loop to its input."""
        return math.prod((self.link(closed[inner], s) for inner in self.chain(loop)[1:]), start=np.ones_like(s))

    def link(self, inner: Settings, s: Any) -> Any:
        """From an outer loop's output, which is the inner set point a sample later, to the inner loop's output."""
        ti, td, smoothing = inner.ti, inner.td, inner.td / inner.n if inner.n else 0.0
        gain = inner.kc * (inner.b + (1 / (ti * s) if ti else 0) + inner.c * td * s / (1 + smoothing * s))
        for shape in filter(None, (inner.filter, inner.setpoint_filter)):
            gain = gain * value_at(LinearModel(shape.num, shape.den), s)
        return gain * np.exp(-self.period * s)

    def controllers(self, closed: InAuto, s: Any) -> Any:
        """For each frequency, the gain from the PV of each closed loop to its input, with the sign turned."""
        gains = [value_at(LinearModel(*closed[loop].feedback), s) * self.to_input(loop, closed, s) for loop in closed]
        return np.array(gains).reshape(len(closed), len(s)).T

    @cached_property
    def groups(self) -> list[list[int]]:
        """The outermost loops, in sets whose members act on each other both ways."""
        loops = self.outermost
        moves = np.array([[any(self.paths[pv][b] for pv in self.chain(a)) for b in loops] for a in loops])
        reaches = np.linalg.matrix_power(moves + np.eye(len(loops)), len(loops)) > 0
        circles = dict.fromkeys(tuple(np.compress(row, loops).tolist()) for row in reaches & reaches.T)
        return [
            list(group)
            for circle in circles
            for group in ([circle] if len(circle) > 1 and self._coupling(circle) > WEAK else zip(circle))
        ]

    def _coupling(self, loops: Sequence[int]) -> float:
        """The greatest gain of a way round them, over the frequencies at which loops can act."""
        own = present([[self.paths[pv][loop] for pv in self.chain(loop)] for loop in loops])
        slowest = max(time for path in present(self.paths) for time in path.time_scales)
        quickest = min((max(path.dead_time, max(path.time_scales) / 20) for path in own), default=slowest)
        sizes = np.abs(values_at(self.paths, 1j * np.geomspace(0.01 / slowest, 1 / quickest, 30))) + 1e-100
        rows = [
            np.max([sizes[:, pv, loops] / sizes[:, pv, [loop]] for pv in self.chain(loop)], axis=0) for loop in loops
        ]
        return float(np.abs(np.linalg.eigvals(np.stack(rows, axis=1) - np.eye(len(loops)))).max())


def network_of(plant: AnyPlant) -> Network:
    """Where the plant starts."""
    names, wirings = list(plant.loops), [loop.wiring for loop in plant.loops.values()]
    drives = {place: names.index(wiring.drives) for place, wiring in enumerate(wirings) if wiring.drives}
    return Network(paths_from(plant, [wiring.pair.input for wiring in wirings]), plant.sample_time, drives)


def paths_from(plant: AnyPlant, inputs: Sequence[int]) -> Paths:
    """To the PV of each loop."""
    outputs = [loop.wiring.pair.output for loop in plant.loops.values()]
    pairs = {Pair(output, each) for output in outputs for each in inputs}
    found = {pair: plant.process.linearise(plant.start, pair) for pair in sorted(pairs)}
    return [[found[Pair(output, each)] for each in inputs] for output in outputs]

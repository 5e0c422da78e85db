"""A plant's equations as an observer needs them: with one unknown drift, and with their slopes."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from operator import add

from twin.models.errors import InputError
from twin.models.plants.delay import DelayLines, split_dead_time
from twin.models.plants.integrator import State
from twin.models.plants.plant import Plant, Rest
from twin.models.plants.process import Advance, Values

NUDGE = 1e-4
"""The step for a slope, as a share of the unknown's scale. It is far above the integrator's error."""
MAX_DRIFT = math.log(20)
LOOK_INSIDE = (0.0, 0.01, 0.03, 0.1, 0.3)
"""Shares of the way from a PV to the operating point."""


class DriftingModel:
    """Its unknowns are the plant's states, and last the drift.

    The drift is the logarithm of the drifting parameter over its nominal value. For a plant that has no such
    parameter it is an offset of the input, as a share of the MV span.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant, self._name = plant, plant.drifting_parameter
        self._nominal, (self._output, self._input) = plant.process.stepper(), plant.wiring.pair
        self._lines, self._is_fed = DelayLines(plant.process.taps, plant.start.inputs, plant.sample_time), False
        self._limits = [state.range or (-math.inf, math.inf) for state in plant.states] + [(-MAX_DRIFT, MAX_DRIFT)]
        self._rest = plant.steady_state(plant.operating_point)
        sizes = plant.process.sizes(self._rest.state) or [
            plant.pv.width if state.unit == plant.pv.unit else abs(value) or plant.pv.width
            for state, value in zip(plant.states, self._rest.state, strict=True)
        ]
        self.scales = [*sizes, 1.0]

    @property
    def memory(self) -> int:
        """The samples for which an output goes on acting."""
        return split_dead_time(self.plant.dead_time, self.plant.sample_time)[0] + 2

    def parameter(self, drift: float) -> dict[str, float]:
        return {self._name: self.plant.parameter(self._name) * math.exp(drift)} if self._name else {}

    def rest_near(self, pv: float) -> Rest:
        """The steady state at a PV, or at the nearest one that has any."""
        for share in LOOK_INSIDE:
            try:
                return self.plant.steady_state(pv + share * (self.plant.operating_point - pv))
            except InputError:
                continue
        return self._rest

    def should_leave(self, pv: float, op: float) -> bool:
        """Whether an output is nearer to the one that holds the operating point than to the one that holds a PV."""
        here = self.rest_near(pv).mv
        return (self.plant.mv.from_percent(op) - (here + self._rest.mv) / 2) * (self._rest.mv - here) > 0

    def hold(self, op: float, others: Values = ()) -> None:
        """Take this for the output of the next sample. After `forget`, it stands for the earlier ones too.

        `others` has all the inputs of the process, where they are known.
        """
        inputs = list(others or self.plant.start.inputs)
        inputs[self._input] = self.plant.mv.from_percent(op)
        if not self._is_fed:
            self._lines, self._is_fed = DelayLines(self.plant.process.taps, inputs, self.plant.sample_time), True
        self._lines.push(inputs)

    def forget(self) -> None:
        self._is_fed = False

    def advance(self, unknowns: Sequence[float]) -> tuple[list[float], list[list[float]]]:
        """The unknowns a sample later, and the Jacobian of that step."""
        stepper = self._stepper(unknowns[-1])
        after, columns = self._step(stepper, unknowns), []
        for index in range(len(unknowns)):
            nudged, nudge = self._nudged(unknowns, index)
            moved = self._step(stepper if index < len(unknowns) - 1 else self._stepper(nudged[-1]), nudged)
            columns.append([(new - old) / nudge for new, old in zip(moved, after, strict=True)])
        return after, [list(row) for row in zip(*columns, strict=True)]

    def measure(self, unknowns: Sequence[float]) -> tuple[float, list[float]]:
        """The PV, and its slope along each unknown."""

        def measure(unknowns: Sequence[float]) -> float:
            return self._pv(unknowns[:-1], unknowns[-1] if self._drift_is_measured else 0.0)

        pv, nudges = measure(unknowns), (self._nudged(unknowns, index) for index in range(len(unknowns)))
        return pv, [(measure(nudged) - pv) / nudge for nudged, nudge in nudges]

    def confine(self, unknowns: Sequence[float]) -> list[float]:
        return [min(max(value, low), high) for value, (low, high) in zip(unknowns, self._limits, strict=True)]

    @cached_property
    def _drift_is_measured(self) -> bool:
        """Whether the drift moves the PV at once, as a sensor's gain does. Mostly it acts only through the states."""
        pv = self._pv(self._rest.state, 0.0)
        for drift in (NUDGE, -NUDGE):  # the parameter may stand at one of its limits
            with suppress(InputError):
                return self._pv(self._rest.state, drift) != pv
        return False

    def _pv(self, state: State, drift: float) -> float:
        process, taps = self.plant.process, self._lines.values
        if drift and self._name:
            process = self.plant.assuming(self.parameter(drift)).process
        elif drift:
            taps = list(map(add, taps, self._offsets(drift)))
        return process.measure(state, taps)[self._output]

    def _offsets(self, drift: float) -> list[float]:
        return [drift * self.plant.mv.width * (tap.input == self._input) for tap in self.plant.process.taps]

    def _nudged(self, unknowns: Sequence[float], index: int) -> tuple[list[float], float]:
        nudge, nudged = NUDGE * self.scales[index], list(unknowns)
        if nudged[index] + nudge > self._limits[index][1]:
            nudge = -nudge
        nudged[index] += nudge
        return nudged, nudge

    def _step(self, stepper: Advance, unknowns: Sequence[float]) -> list[float]:
        return [*self._lines.carry(stepper, unknowns[:-1]), unknowns[-1]]

    def _stepper(self, drift: float) -> Advance:
        if self._name:
            return self.plant.assuming(self.parameter(drift)).process.stepper()
        offsets = self._offsets(drift)
        return lambda state, taps, seconds: self._nominal(state, list(map(add, taps, offsets)), seconds)

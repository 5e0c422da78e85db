"""The step test and the relay test: which output to give at each sample, and when to stop."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Literal

from twin.models.errors import InputError, TwinError
from twin.models.plants.description import LoopDescription
from twin.models.plants.survey import working_point

REST_SAMPLES = 20
USUAL_STEP = 5.0
"""Percent."""
USUAL_REACH = 0.2
"""How far the PV may stray by default, as a share of its span."""
TRIP_MARGIN = 0.01
RELAY_SWITCHES = 9
MAX_BAD_SAMPLES = 2
MAX_SAMPLES = 1_000_000

Limits = tuple[float, float]
Outputs = Generator[float, float, None]
"""Gives an output, and is sent the PV that follows."""


class AbortedError(TwinError):
    """A test that had to end before it was complete."""


@dataclass(frozen=True)
class ProbePlan:
    """What a user asks for. What is None is worked out from the plant's model."""

    kind: Literal["step", "relay"] = "step"
    step: float | None = None
    pv_limits: Limits | None = None
    op_limits: Limits | None = None
    max_time: float | None = None

    def __post_init__(self) -> None:
        if self.step is not None and not (math.isfinite(self.step) and self.step):
            raise InputError("--step should be a number of percent, other than 0")
        if self.max_time is not None and not 0 < self.max_time < math.inf:
            raise InputError("--max-time should be a positive number of seconds")


class Probe:
    """A test that starts from a PV and an OP. It refuses, before anything moves, what cannot stay within its limits."""

    def __init__(self, plant: LoopDescription, request: ProbePlan, pv: float, op: float) -> None:
        self.plant, self.kind, self.resting_op = plant, request.kind, op
        try:
            model = plant.linearise(pv)
        except InputError:
            model = plant.linearise(working_point(plant))
        if model.unstable:
            raise InputError("it is unstable without a controller; log it under control, and use `twin calibrate`")
        self.integrating = not model.den[-1]
        self._direction, self._both_ways = model.direction, self.kind == "relay" or self.integrating
        self.pv_limits = _pv_limits(plant, request, pv)
        self.op_limits = _inside(request.op_limits or plant.op_limits, plant.op_limits)
        for name, value, (low, high) in (("PV", pv, self.pv_limits), ("OP", op, self.op_limits)):
            if not low <= value <= high:
                raise InputError(f"the {name} is {value:.4g}, outside the test's limits of {low:.4g} to {high:.4g}")
        self.step = self._choose_step(request.step, model.gain * plant.mv.width / 100, pv)

        lags = sum(1 / abs(pole) for pole in model.poles if pole) + model.dead_time
        longest = MAX_SAMPLES * plant.sample_time
        self.max_time = min(request.max_time or 40 * lags + 1000 * plant.sample_time, longest)
        self._outputs = self._sequence()
        self._op, self._bad = next(self._outputs), 0

    @property
    def levels(self) -> tuple[float, ...]:
        """The outputs that the test gives."""
        return tuple(self.resting_op + times * self.step for times in ((0, 1, -1) if self._both_ways else (0, 1)))

    def __str__(self) -> str:
        low, high = self.pv_limits
        outputs = " and ".join(f"{level:.4g}" for level in self.levels[1:])
        return (
            f"{self.kind} test from OP {self.resting_op:.4g} to {outputs}, with the PV within {low:.4g} to {high:.4g}"
        )

    def respond(self, elapsed: float, pv: float | None) -> float | None:
        """The next output, or None when the test is complete."""
        if pv is None:
            self._bad += 1
            if self._bad > MAX_BAD_SAMPLES:
                raise AbortedError("the PV is bad")
            return self._op
        self._bad, (low, high) = 0, self.pv_limits
        if not low <= pv <= high:
            raise AbortedError(
                f"the PV reached {pv:.4g}, beyond its limits of {low:.4g} to {high:.4g}; "
                "try a smaller --step, wider --pv-limits or --test relay"
            )
        if elapsed > self.max_time:
            raise AbortedError(
                f"the test was not complete after {self.max_time:g} s; try a larger --step or --max-time"
            )
        try:
            self._op = self._outputs.send(pv)
        except StopIteration:
            return None
        return self._op

    def _choose_step(self, asked: float | None, gain: float, pv: float) -> float:
        """Unless it is asked for, the largest usual step that the model expects to use half of the PV's room."""
        (low, high), op = self.op_limits, self.resting_op
        if asked:
            levels = (op + asked, op - asked) if self._both_ways else (op + asked,)
            if not all(low <= level <= high for level in levels):
                raise InputError(f"a --step of {asked:g} takes the OP from {op:.4g} beyond {low:g} to {high:g}")
            return asked
        up, down = (min(USUAL_STEP, 0.999 * room) for room in (high - op, op - low))  # rounding must not cross a limit
        if self._both_ways:
            step = min(up, down)
        else:
            rooms = (self.pv_limits[1] - pv, pv - self.pv_limits[0])[:: self._direction]
            step = max(min(up, rooms[0] / abs(2 * gain)), -min(down, rooms[1] / abs(2 * gain)), key=abs)
        if abs(step) < 0.01:
            raise InputError("the limits leave the OP no room to move; widen them, or start further from them")
        return step

    def _sequence(self) -> Outputs:
        resting = []
        for _ in range(REST_SAMPLES):
            resting.append((yield self.resting_op))
        level, noise = fmean(resting), stdev(resting)
        if self.kind == "relay":
            yield from self._relay(level, max(4 * noise, 0.005 * self.plant.pv.width))
        elif self.integrating:
            yield from self._out_and_back(level)
        else:
            yield from self._step(level, noise)

    def _step(self, level: float, noise: float) -> Outputs:
        """Until the PV has settled, and then back for as long."""
        sums, least = [0.0], max(4 * noise, 1e-3 * self.plant.pv.width)
        while True:
            sums.append(sums[-1] + (yield self.resting_op + self.step) - level)
            if quarter := len(sums) // 4 * (len(sums) >= REST_SAMPLES):
                last = (sums[-1] - sums[-1 - quarter]) / quarter
                before = (sums[-1 - quarter] - sums[-1 - 2 * quarter]) / quarter
                if abs(last) > least and abs(last - before) + 2 * noise / math.sqrt(quarter) < 0.05 * abs(last):
                    break
        for _ in sums:
            yield self.resting_op

    def _out_and_back(self, level: float) -> Outputs:
        """An integrator never settles, so its step lasts for a quarter of the PV's room, and is then undone."""
        room, count = min(self.pv_limits[1] - level, level - self.pv_limits[0]), 1
        while abs((yield self.resting_op + self.step) - level) < room / 4:
            count += 1
        for place in range(count + max(count, REST_SAMPLES)):
            yield self.resting_op - self.step if place < count else self.resting_op

    def _relay(self, level: float, band: float) -> Outputs:
        """Åström and Hägglund (1984). The band keeps noise from switching it."""
        push = math.copysign(1, self.step)
        for _ in range(RELAY_SWITCHES):
            while push * self._direction * ((yield self.resting_op + push * abs(self.step)) - level) < band:
                pass
            push = -push


def _pv_limits(plant: LoopDescription, request: ProbePlan, pv: float) -> Limits:
    """They keep clear of the trips, so that a test ends before the plant is shut down."""
    reach, margin = USUAL_REACH * plant.pv.width, TRIP_MARGIN * plant.pv.width
    limits = _inside(request.pv_limits or (pv - reach, pv + reach), plant.sp_limits)
    return _inside(limits, (plant.trip.band[0] + margin, plant.trip.band[1] - margin))


def _inside(limits: Limits, outer: Limits) -> Limits:
    return max(limits[0], outer[0]), min(limits[1], outer[1])

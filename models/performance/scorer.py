"""The scores of a loop, sample by sample, in constant memory."""

from collections import deque
from dataclasses import dataclass

from twin.models.performance.noise import NoiseMeter
from twin.models.performance.oscillation import Oscillation, OscillationMeter
from twin.models.performance.step import StepResponse, StepScores

RESOLUTION = 1e-6
"""The share of the set point below which a ripple is rounding error."""


@dataclass(frozen=True)
class Scores:
    """Integrals over a whole run, in PV units and seconds. `tv` is the total variation of the output, in percent."""

    iae: float
    ise: float
    itae: float
    tv: float
    steps: tuple[StepScores, ...]


class Scorer:
    """Each sample's error holds until the next sample. Time with a bad PV adds nothing."""

    def __init__(self, remembered_steps: int | None = 0, op_limits: tuple[float, float] = (0.0, 100.0)) -> None:
        """Keep the scores of so many finished steps; None keeps them all."""
        self.iae = self.ise = self.itae = self.tv = 0.0
        self.time_at_limit = 0.0
        """The seconds for which the output has been at either of its limits."""
        self._op_low, self._op_high = op_limits
        self._at_limit = False
        self._cycles, self._resolution = OscillationMeter(), 0.0
        self.step_count = 0
        self._finished: deque[StepScores] = deque(maxlen=remembered_steps)
        self._noise = NoiseMeter()
        self._step = StepResponse(0.0, 0.0, 0.0)
        self._began = self._error = 0.0
        self._time: float | None = None
        self._op: float | None = None
        self._samples_at_this_sp = 0

    def add(self, time: float, sp: float, pv: float | None, op: float | None = None) -> None:
        """Take a sample. Repeating its time amends it, for a set point that was written after it was taken."""
        if self._time is None:
            self._began = self._time = time
            self._step = StepResponse(time, sp, sp)
            self._forget_cycles(sp)
        dt = time - self._time
        if dt > 0:
            self._integrate(self._time + dt / 2, dt)
            self._samples_at_this_sp += 1
            if self._at_limit:
                self.time_at_limit += dt
            if pv is not None:
                self._noise.add(pv)
                self._cycles.add(time, pv - sp, self._noise.sigma + self._resolution)
        self._time = time

        moved = sp != self._step.target
        if moved:
            self._follow_sp(time, sp)
        self._error = 0.0 if pv is None else abs(sp - pv)
        if pv is not None and (dt > 0 or moved):
            self._step.add(time, pv, self._noise.sigma)
        if op is not None and op != self._op:
            if self._op is not None:
                self.tv += abs(op - self._op)
            self._op, self._at_limit = op, not self._op_low < op < self._op_high

    def forget_step(self, sp: float) -> None:
        """Go on from a set point that was not stepped to. The totals are kept."""
        self._step = StepResponse(self._time or 0.0, sp, sp)
        self._samples_at_this_sp = 2
        self._forget_cycles(sp)

    def current(self) -> StepScores:
        """Since the last step of the set point, or since the start if there has been none."""
        return self._step.scores(self._noise.sigma)

    def oscillation(self) -> Oscillation | None:
        """The cycle that the loop is in now, if it has repeated since the last step of the set point."""
        return self._cycles.present(self._time or 0.0)

    def scores(self) -> Scores:
        steps = (*self._finished, self.current()) if self.step_count else ()
        return Scores(self.iae, self.ise, self.itae, self.tv, steps)

    def _integrate(self, middle: float, dt: float) -> None:
        step, area = self._step, self._error * dt
        square = self._error * area
        self.iae += area
        self.ise += square
        self.itae += area * (middle - self._began)
        step.iae += area
        step.ise += square
        step.itae += area * (middle - step.time)

    def _follow_sp(self, time: float, sp: float) -> None:
        if self.step_count and self._samples_at_this_sp <= 1:
            self._step.aim(sp)
        else:
            if self.step_count:
                self._finished.append(self.current())
            self.step_count += 1
            self._step = StepResponse(time, self._step.target, sp)
            self._forget_cycles(sp)
        self._samples_at_this_sp = 0

    def _forget_cycles(self, sp: float) -> None:
        self._cycles, self._resolution = OscillationMeter(), RESOLUTION * max(abs(sp), 1e-3)

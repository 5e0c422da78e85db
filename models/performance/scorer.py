"""The scores of a loop, sample by sample, in constant memory."""

from collections import deque
from dataclasses import dataclass

from twin.models.performance.noise import NoiseMeter
from twin.models.performance.step import StepResponse, StepScores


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

    def __init__(self, remembered_steps: int | None = 0) -> None:
        """Keep the scores of so many finished steps; None keeps them all."""
        self.iae = self.ise = self.itae = self.tv = 0.0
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
        dt = time - self._time
        if dt > 0:
            self._integrate(self._time + dt / 2, dt)
            self._samples_at_this_sp += 1
            if pv is not None:
                self._noise.add(pv)
        self._time = time

        moved = sp != self._step.target
        if moved:
            self._follow_sp(time, sp)
        self._error = 0.0 if pv is None else abs(sp - pv)
        if pv is not None and (dt > 0 or moved):
            self._step.add(time, pv, self._noise.sigma)
        if op is not None:
            if self._op is not None:
                self.tv += abs(op - self._op)
            self._op = op

    def forget_step(self, sp: float) -> None:
        """Go on from a set point that was not stepped to. The totals are kept."""
        self._step = StepResponse(self._time or 0.0, sp, sp)
        self._samples_at_this_sp = 2

    def current(self) -> StepScores:
        """Since the last step of the set point, or since the start if there has been none."""
        return self._step.scores(self._noise.sigma)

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
        self._samples_at_this_sp = 0

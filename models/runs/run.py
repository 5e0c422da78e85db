"""The controller's side of a closed loop. Offline runs and live runs differ only in where the samples come from."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from twin.models.control.balance import Balance
from twin.models.control.controller import Controller
from twin.models.control.guidance import Checked, guide
from twin.models.design import Design
from twin.models.performance.scorer import scorer_for
from twin.models.plants.description import LoopDescription
from twin.models.runs.scenario import MAX_EVENTS, Change, Scenario
from twin.models.signals import AUTO, Mode, Sample
from twin.models.tuning.build import build_controller

SLEW = 5.0
"""Percent. An actuator that was still following the last output may have gone on this far the other way."""
MAX_GAP = 5
"""After more missed or bad samples than this, the controller's memory is stale and it starts afresh."""

Seen = tuple[float, float, float | None, float, Mode]
"""A `Sample`, or a plain tuple of its fields, which is far quicker to make."""


class Run:
    """Plays a scenario, drives a controller, and scores the result.

    `record` gets every sample as the controller saw it, with the run's own time and the controller's new output.
    Whoever holds the plant takes the steps in `changes_due` from there and makes them, before the next sample.
    """

    def __init__(
        self,
        plant: LoopDescription,
        controller: Controller | Design,
        scenario: Scenario,
        record: Callable[[Sample], object],
    ) -> None:
        scenario.check(plant)
        self.plant = plant
        self.controller = build_controller(plant, controller) if isinstance(controller, Design) else controller
        self.scorer = scorer_for(plant, MAX_EVENTS)
        self.balance = Balance(plant)
        self.missed = 0
        self.finished = False
        self.changes_due: deque[Change] = deque()
        self._guided = guide(self.controller, self.balance)
        self._changes = deque(scenario.changes(plant))
        self._record = record
        self._setpoints, self._loads = deque(scenario.setpoints), deque(scenario.loads)
        self.duration = scenario.duration or math.inf
        self._period, (self._low, self._high) = plant.sample_time, plant.op_limits
        self._count = -1
        self._origin = self._load = 0.0
        self._plant_time = self._seen = self._sent = math.nan
        self._undriven = 0
        """Samples since the controller last answered one."""
        self._is_new = False

    @property
    def warnings(self) -> list[str]:
        """Of what a user's own controller has given so far."""
        return self._guided.warnings if isinstance(self._guided, Checked) else []

    def hand_over(self, controller: Controller) -> None:
        """Let another controller go on from the present output."""
        self.controller, self._guided, self._is_new = controller, guide(controller, self.balance), True

    def change_plant(self, plant: LoopDescription, controller: Controller) -> None:
        """Go on with a plant that was configured anew. The run's time carries over."""
        self._origin += self._count * self.plant.sample_time
        self.plant, self._count, self.balance = plant, 0, Balance(plant)
        self._period, (self._low, self._high) = plant.sample_time, plant.op_limits
        self.hand_over(controller)

    def interrupt(self) -> None:
        """The next sample follows a break, and the plant's clock may have started again."""
        self._plant_time = self._sent = math.nan
        self.balance.interrupt()

    def respond(self, sample: Seen, inputs: Sequence[float] = ()) -> tuple[float, float]:
        """The SP and OP that the plant should have from this sample on. `inputs` are its free inputs, as measured."""
        plant_time, sp, pv, op, mode = sample
        period = self._period
        goes_on = plant_time > self._plant_time
        passed = round((plant_time - self._plant_time) / period) if goes_on else 1
        self._plant_time = plant_time
        self._count += passed
        self._undriven += passed
        self.missed += passed - 1
        time = self._origin + self._count * period
        due = time + 1e-6 * period
        if not self._count:
            self.scorer.set_led(self.plant.is_inner and not self._setpoints, sp)
            self.scorer.add(time, pv if self.plant.initial and pv is not None else sp, pv, op, mode)
        self.balance.observe(sp, pv, op, mode)
        if inputs:
            self._guided.watch(inputs, afresh=not goes_on)

        own, in_auto = op - self._load, mode is AUTO
        if not in_auto or self._undriven > MAX_GAP or (op != self._sent and not self._is_on_its_way(op)):
            self._sent = math.nan
        self._seen = op
        if pv is not None and in_auto and (self._is_new or math.isnan(self._sent)):
            self._bring_in(sp, pv, own)
        while self._setpoints and self._setpoints[0][0] <= due:
            sp = self._setpoints.popleft()[1]
        while self._loads and self._loads[0][0] <= due:
            self._load = self._loads.popleft()[1]
        while self._changes and self._changes[0].time <= due:
            self.changes_due.append(self._changes.popleft())

        if pv is not None and in_auto:
            own, self._undriven = self._guided.update(sp, pv, own, self._undriven * period), 0
            op = own + self._load
            op = self._sent = self._low if op < self._low else self._high if op > self._high else op
        else:
            own = op
        self.scorer.add(time, sp, pv, own, mode)
        self._record(Sample(time, sp, pv, own, mode))
        self.finished = due >= self.duration
        return sp, op

    def _is_on_its_way(self, op: float) -> bool:
        """Whether an output that is not the one sent can be a slow or limited actuator's, and nobody else's doing."""
        if self.plant.inner_loop:  # its actuator is a loop at a limit; whatever else moves it also changes the mode
            return True
        return abs(op - self._seen) < SLEW or (op - self._seen) * (op - self._sent) <= 0

    def _bring_in(self, sp: float, pv: float, own: float) -> None:
        if math.isnan(self._sent):
            self._guided.resume(sp, pv, own, self._load)
        else:
            self._guided.take_over(sp, pv, own)
        self._is_new, self._undriven = False, 1

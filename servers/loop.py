"""One served loop: its faceplate, its latest sample and its scores."""

import logging
import math
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from twin.models.alarms import Alarms, AlarmSettings, alarm_settings
from twin.models.control.balance import Balance
from twin.models.control.causes import Cause
from twin.models.control.faceplate import Faceplate, within
from twin.models.control.manual_watch import MAX_TIMEOUT
from twin.models.control.ramp import Ramp
from twin.models.design import MAX_LAMBDA
from twin.models.errors import RefusedError
from twin.models.performance.harris import HarrisMeter
from twin.models.performance.scorer import scorer_for
from twin.models.plants.description import LoopDescription
from twin.models.shadow.observer import Estimate, Observer
from twin.models.signals import AUTO, Gains, Reading, Status
from twin.models.telemetry import Histogram
from twin.servers.backends.backend import Scanned

log = logging.getLogger(__name__)

MIN_LAMBDA = 1e-6
MAX_GAIN = 1e12
MAX_NAME = 100


@dataclass
class Timing:
    """How punctual the scans are, and how well a rig answers them."""

    lateness: Histogram = field(default_factory=Histogram)
    overruns: int = 0
    latency: Histogram = field(default_factory=Histogram)
    errors: int = 0


class Loop:
    """Whoever changes it calls `announce`, or works inside `changing`, so that the listeners are told."""

    def __init__(
        self, name: str, plant: LoopDescription, kind: Literal["twin", "rig"], alarms: AlarmSettings | None = None
    ) -> None:
        self.name, self.plant, self.kind = name, plant, kind
        self.faceplate = Faceplate(plant, plant.operating_point if kind == "twin" else math.nan)
        self.scorer = scorer_for(plant)
        self.harris = HarrisMeter(plant.dead_time, plant.sample_time)
        self.balance = Balance(plant)
        self.timing = Timing()
        self.observer: Observer | None = None
        self.shadow = Estimate()
        self.alarms = Alarms(alarms or alarm_settings(plant))
        self._output_mismatch = self.alarms["OutputMismatch"]
        self.reading = Reading(None, Status.BAD_WAITING_FOR_INITIAL_DATA)
        self.delivered_op: float | None = None
        self.op_status: int = Status.BAD_WAITING_FOR_INITIAL_DATA
        """Why there is no `delivered_op`."""
        self.op_is_loose = False
        """Whether a controller should not go on from `delivered_op`."""
        self.unknown: Mapping[str, int] = {}
        """Of a watched loop: the nodes that the PLC does not tell just now, with their statuses."""
        self.plc_in_control, self.takes_sp = False, True
        self.obeys = self.answered = False
        """Whether an output is in force as soon as it is written, and whether the controller has answered."""
        self.free_inputs: tuple[float, ...] = ()
        self.gains = Gains(math.nan, math.nan, math.nan)
        self.engineers_lambda = plant.controller.lambda_ or math.nan
        self.sampled_at = self.changed_at = time.time()
        self.scans = 0
        self.time = self.lifetime = 0.0
        """Plant time, and plant time that no reset takes back. They count samples, so no clock can distort them."""
        self.on_change: Callable[[Loop], None] = lambda _: None
        """Is told before the alarms and the listeners, and may still change the loop."""
        self.listeners: list[Callable[[Loop], None]] = []
        self._controllers_lambda: float | None = None
        self._samples = self._samples_at_reset = 0
        self._sample_time = plant.sample_time
        self._logged_reason, self._ramp = "", Ramp()

    @property
    def drives_a_rig(self) -> bool:
        return self.kind == "rig" and not self.plc_in_control

    @property
    def op_in_force(self) -> float:
        """What the actuator has, as far as that is known. A rate limit or the rig itself can keep it from the OP."""
        return self.faceplate.op if self.obeys or self.delivered_op is None else self.delivered_op

    @property
    def shown(self) -> Hashable:
        """What another loop of a cascade can change of this one."""
        return self.faceplate.op, self.faceplate.actual_mode, self.faceplate.safe_reason

    @property
    def lambda_(self) -> float:
        """NaN if the controller has none."""
        return self.engineers_lambda if self._controllers_lambda is None else self._controllers_lambda

    @property
    def harris_index(self) -> float | None:
        return self.harris.index() if self.faceplate.actual_mode is AUTO else None

    @contextmanager
    def changing(self) -> Iterator[Faceplate]:
        try:
            yield self.faceplate
        finally:  # even a refused output tells the watchdog that the controller lives
            self.announce()

    def record(self, scanned: Scanned, samples: int) -> None:
        """Take in a scan that came so many samples after the last."""
        faceplate = self.faceplate
        self.scans += 1
        self._samples += samples
        self.time = (self._samples - self._samples_at_reset) * self._sample_time
        self.lifetime = self._samples * self._sample_time
        self.reading, op, self.op_status, astray, self.op_is_loose, self.obeys, _, self.free_inputs, _, _ = scanned
        pv, self.delivered_op, self.sampled_at = self.reading.value, op, time.time()
        if op is not None:
            faceplate.adopt(op)
        faceplate.observe(pv, self.lifetime, op is not None)
        self._output_mismatch.observe(None if op is None else astray, self.lifetime)
        self._score()
        mode = faceplate.actual_mode
        self.harris.add(faceplate.sp, None if "Mode" in self.unknown else pv, mode, samples, faceplate.is_led)
        self.balance.observe(faceplate.sp, pv, op, mode)
        if self.observer:
            tripped = Cause.TRIP in faceplate.causes or Cause.CASCADE in faceplate.causes
            acted = op if scanned.acted is None else scanned.acted
            self.shadow = self.observer.observe(acted, pv, samples, tripped, scanned.inputs)
            self.alarms["Mismatch"].observe(self.shadow.mismatch, self.lifetime)
        self.announce(self.sampled_at)

    def reset(self, scanned: Scanned) -> None:
        """Start a twin's time again, before that sample is recorded. The mode, the controller and the totals stay."""
        self._samples_at_reset, self.time = self._samples, 0.0
        self.faceplate.restart(self.plant.operating_point, scanned.op or 0.0)
        self.faceplate.manual.written_by(None, time.monotonic())
        self.scorer.forget_step(self.faceplate.sp)
        self.observer, self.shadow, self.balance = None, Estimate(), Balance(self.plant)
        self.alarms["Mismatch"].observe(False, self.lifetime)

    def take_sp(self, sp: float) -> None:
        """From the PLC that controls a twin."""
        was = self.faceplate.sp, self.faceplate.ramps
        self._follow(sp)
        if (self.faceplate.sp, self.faceplate.ramps) != was:
            self._score()
            self.announce()

    def write_sp(self, sp: float) -> None:
        if not self.takes_sp:
            raise RefusedError(Status.BAD_INVALID_STATE, "the PLC gives this loop its set point")
        with self.changing() as faceplate:
            faceplate.write_sp(sp)
            if faceplate.outer:  # that was a write of its output too
                faceplate.outer.manual.renew(time.monotonic())
            self._score()

    def write_op(self, op: float, client: Hashable) -> None:
        within("OP", op, *self.plant.op_limits)
        with self.changing() as faceplate:
            self.answered |= client == faceplate.controller
            faceplate.write_op(op, client, time.monotonic())

    def write_gain(self, name: str, value: float, client: Hashable) -> None:
        with self.changing() as faceplate:
            faceplate.require_controller(client)
            self.gains = self.gains._replace(**{name: checked_gain(name, value)})

    def write_lambda(self, value: float, client: Hashable) -> None:
        """An engineer's value is a request that outlives controllers. A controller reports its own, or 0 for none."""
        with self.changing() as faceplate:
            if client == faceplate.controller:
                self._controllers_lambda = within("Lambda", value, 0, MAX_LAMBDA) or math.nan
                return
            within("Lambda", value, MIN_LAMBDA, MAX_LAMBDA)
            if self._controllers_lambda is not None and math.isnan(self._controllers_lambda):
                raise RefusedError(Status.BAD_INVALID_STATE, "the attached controller is not tuned by a lambda")
            self.engineers_lambda, self._controllers_lambda = value, None

    def attach(self, name: str, client: Hashable, is_plc: bool = False) -> None:
        if not 0 < len(name) <= MAX_NAME or not name.isprintable():
            raise RefusedError(Status.BAD_INVALID_ARGUMENT, f"a name has 1 to {MAX_NAME} printable characters")
        with self.changing() as faceplate:
            faceplate.attach(client, name, time.monotonic())
            self._controllers_lambda, self.plc_in_control = math.nan if is_plc else None, is_plc
        log.info("%s: controller %r attached", self.name, name)

    def detach(self, client: Hashable) -> None:
        with self.changing() as faceplate:
            faceplate.detach(client)
            self._controllers_lambda = None
        log.info("%s: controller detached", self.name)

    def release(self, client: Hashable) -> None:
        """The client's session has ended."""
        self.faceplate.manual.forget(client)
        if client == self.faceplate.controller:
            self.detach(client)

    def keep_alive(self, seconds: float, client: Hashable) -> None:
        with self.changing() as faceplate:
            faceplate.manual.keep_alive(client, within("Seconds", seconds, 0, MAX_TIMEOUT), time.monotonic())

    def select(self, mode: float) -> None:
        with self.changing() as faceplate:
            faceplate.select(mode, time.monotonic())

    def go_safe(self) -> None:
        with self.changing() as faceplate:
            faceplate.go_safe()

    def reset_trip(self) -> None:
        with self.changing() as faceplate:
            faceplate.reset_trip()

    def announce(self, at: float | None = None) -> None:
        self.changed_at = at or time.time()
        self.on_change(self)
        if (self.faceplate.causes or self._logged_reason) and self.faceplate.safe_reason != self._logged_reason:
            reason = self._logged_reason = self.faceplate.safe_reason
            if reason:
                log.warning("%s: Safe (%s)", self.name, reason)
            else:
                log.info("%s: back in %s", self.name, self.faceplate.mode.name.title())
        if self.reading.value is not None or self.reading.status != Status.BAD_WAITING_FOR_INITIAL_DATA:
            self.alarms.observe(self.reading.value, self.faceplate, self.lifetime)
        for listener in self.listeners:
            listener(self)

    def _follow(self, sp: float) -> None:
        faceplate, before = self.faceplate, self.faceplate.sp
        faceplate.follow(sp)
        faceplate.ramps = self._ramp.observe(faceplate.sp != before, self.scans)
        if faceplate.outer:
            faceplate.outer.track(faceplate)

    def _score(self) -> None:
        sp, op, mode = self.faceplate.sp, self.faceplate.op, self.faceplate.actual_mode
        if not math.isnan(sp):
            self.scorer.set_led(self.faceplate.is_led, sp)
            self.scorer.add(self.lifetime, sp, self.reading.value, None if math.isnan(op) else op, mode)


def checked_gain(name: str, value: float) -> float:
    return within(name, value, -MAX_GAIN if name == "kc" else 0, MAX_GAIN)

"""The scan cycle: when a loop takes its next sample."""

import asyncio
import math
from collections.abc import Hashable
from time import monotonic

from twin.models.control.faceplate import Cause, within
from twin.models.errors import RefusedError
from twin.models.nodes import SPEEDS, Answer, Latest
from twin.models.signals import Gains, Mode, Status
from twin.servers.backends.backend import Backend
from twin.servers.loop import Loop, checked_gain

LONGEST_WAIT = 0.5
"""Seconds. A controller asks at least this often, which is how a slow loop knows that it lives."""
IDLE_WAIT = 0.02
SCAN_ALLOWANCE = 0.002
"""Seconds that a scan is given to finish before the controller asks for its result."""
MAX_BACKLOG = 0.25
"""Seconds that a twin makes up for after a delay. Beyond that its clock slips; it never skips a sample."""
LINK_FAULTS = (Status.BAD_NO_COMMUNICATION, Status.BAD_DEVICE_FAILURE)


class Scan:
    """Paces one loop in its own task, so a slow rig delays no other. A speed of 0 is lock-step."""

    def __init__(self, loop: Loop, backend: Backend, speed: float = 1.0) -> None:
        self.loop, self.backend = loop, backend
        self.speed = speed
        self.paused = False
        self.was_reached = self.left_safe = False
        """Whether the plant has ever answered, and whether it got its safe output when the scan ended."""
        self._due = monotonic()
        self._answered = False
        self._last_answer = math.nan
        self._driven = math.nan
        self._alarm_clock: asyncio.Future[None] | None = None
        loop.listeners.append(lambda _: self._wake())

    async def run(self, phase: float = 0.0) -> None:
        """Scan until cancelled, early by this share of a period. However it ends, the plant is left safe."""
        loop, faceplate, task = self.loop, self.loop.faceplate, asyncio.current_task()
        assert task is not None
        try:
            await self._advance(0)
            faceplate.manual.renew(monotonic())
            await asyncio.sleep(0)  # the clock starts once the other loops have started too
            self._due = monotonic() + self._period * (1 - phase)
            # Python 3.11's wait_for, which drivers use, loses a cancellation that comes together with the reply.
            while not task.cancelling():
                await self._sleep()
                now = monotonic()
                if self.paused:
                    faceplate.extend_watchdog(now)
                if self.speed and faceplate.watch(now):
                    loop.announce()
                if now >= self._due and self._may_advance:
                    await self._advance_on_time(now)
                elif self._output_is_new:
                    self._driven = faceplate.op
                    if (delivered := await self.backend.drive(faceplate.op)) is not None:
                        loop.delivered_op = delivered
                        loop.announce()
        finally:
            self.left_safe = await self.backend.close(loop.plant.safe_op)

    def set_speed(self, speed: float) -> None:
        within("Speed", speed, *SPEEDS)
        if not self.speed:
            raise RefusedError(Status.BAD_INVALID_STATE, "the server runs in lock-step")
        with self.loop.changing():
            self.speed = speed
            self._due = monotonic() + self._period

    def set_paused(self, paused: bool) -> None:
        if paused != self.paused:
            with self.loop.changing() as faceplate:
                self.paused = paused
                self._due = monotonic() + self._period
                faceplate.extend_watchdog(monotonic())

    def write_op(self, op: float, client: Hashable) -> None:
        within("OP", op, *self.loop.plant.op_limits)
        with self.loop.changing() as faceplate:
            self._answered |= client == faceplate.controller
            faceplate.write_op(op, client, monotonic())

    async def step(self, op: float, client: Hashable) -> None:
        self.loop.faceplate.offer_op(op, client, monotonic())
        self._due = monotonic() + self._period
        await self._advance(1)

    async def exchange(self, answer: Answer | None, client: Hashable) -> Latest:
        """Take the controller's answer, and give it the latest sample. It never waits, and is safe to repeat."""
        loop, faceplate, now = self.loop, self.loop.faceplate, monotonic()
        faceplate.require_controller(client)
        if answer:
            self._take(answer, client, now)
        if math.isnan(faceplate.sp + faceplate.op):  # there is nothing to answer yet
            faceplate.hear(client, now)

        if self._answered and faceplate.mode is Mode.AUTO and not self.speed and not self.paused:
            await self._advance(1)
        elif self._answered and self.speed > 1 and now >= self._due and self._may_advance:
            await self._advance_on_time(now)
        else:
            loop.announce()

        pv = loop.reading.value
        wait = self._due - now + SCAN_ALLOWANCE if self.speed and not self.paused else IDLE_WAIT
        return Latest(
            loop.time,
            faceplate.sp,
            math.nan if pv is None else pv,
            faceplate.op,
            float(faceplate.actual_mode),
            loop.lambda_,
            min(wait if wait > 0 else IDLE_WAIT / 4, LONGEST_WAIT, loop.plant.watchdog_time / 4),
            faceplate.op if loop.op_is_mute else loop.op_in_force,
        )

    def _take(self, answer: Answer, client: Hashable, now: float) -> None:
        """Only an answer to a recent sample counts, and it can be repeated only while that sample is the latest."""
        loop, faceplate = self.loop, self.loop.faceplate
        within("OP", answer.op, *loop.plant.op_limits)
        gains = loop.gains
        if math.isfinite(answer.kc + answer.ti + answer.td):
            gains = Gains(*(checked_gain(name, getattr(answer, name)) for name in Gains._fields))
        age = (loop.time - answer.time) / max(self.speed, 1)
        if age and not (0 < age < loop.plant.watchdog_time and answer.time != self._last_answer):
            return
        if faceplate.actual_mode is Mode.AUTO and answer.seen_op == faceplate.op:
            faceplate.offer_op(answer.op, client, now)
        loop.gains, self._last_answer = gains, answer.time
        self._answered |= not age
        faceplate.hear(client, now)

    @property
    def _period(self) -> float:
        return self.loop.plant.sample_time / (self.speed or 1)

    @property
    def _may_advance(self) -> bool:
        """Faster than real time, a twin waits for its controller, so that speed never changes a trajectory."""
        if self.paused or not self.speed:
            return False
        return self.speed <= 1 or self._answered or not self.loop.faceplate.expects_output

    @property
    def _output_is_new(self) -> bool:
        op = self.loop.faceplate.op
        return self.loop.kind == "rig" and op != self._driven and not math.isnan(op)

    async def _advance_on_time(self, now: float) -> None:
        loop, timing, late = self.loop, self.loop.timing, now - self._due
        missed = int(late / self._period)
        if self.speed <= 1:  # any faster, it waits for its controller or runs flat out
            timing.lateness.add(late)
            timing.overruns += missed if loop.kind == "rig" else missed > 0
        if loop.kind == "twin":
            self._due = max(self._due, now - MAX_BACKLOG) + self._period
            await self._advance(1)
            return
        if late >= loop.plant.watchdog_time:  # the server stood still, so the trip was as blind as with a cut link
            loop.faceplate.force_safe(Cause.BAD_PV)
            loop.announce()
        await self._advance(1 + missed)  # a rig's time passes whether it is scanned or not
        self._due += (1 + missed) * self._period
        if loop.delivered_op is None or loop.reading.status in LINK_FAULTS:
            timing.errors += 1
        else:
            timing.latency.add(monotonic() - now)

    async def _advance(self, samples: int) -> None:
        op = self._driven = self.loop.faceplate.op
        scanned = await (self.backend.start() if math.isnan(op) else self.backend.scan(op))
        self._answered = False
        self.was_reached |= scanned.op is not None or scanned.reading.status != Status.BAD_NO_COMMUNICATION
        self.loop.record(scanned, samples)

    async def _sleep(self) -> None:
        """Until the next sample, the watchdog's deadline, or a change."""
        deadline = self.loop.faceplate.deadline if self.speed else math.inf
        delay = min(self._due if self._may_advance else math.inf, deadline) - monotonic()
        if delay <= 0 or self._output_is_new:
            await asyncio.sleep(0)
            return
        events = asyncio.get_running_loop()
        self._alarm_clock = events.create_future()
        timer = events.call_later(min(delay, 3600), self._wake)
        try:
            await self._alarm_clock
        finally:
            timer.cancel()

    def _wake(self) -> None:
        if self.speed and self._alarm_clock and not self._alarm_clock.done():
            self._alarm_clock.set_result(None)

"""The controller's protocol: which of its answers count, and what it is told."""

import math
from collections.abc import Hashable
from time import monotonic

from twin.models.control.faceplate import within
from twin.models.nodes import Answer, Latest
from twin.models.signals import AUTO, Gains
from twin.servers.loop import Loop, checked_gain
from twin.servers.scan import Scan

LONGEST_WAIT = 0.5
"""Seconds. A controller asks at least this often, which is how a slow loop knows that it lives."""
IDLE_WAIT = 0.02
BRISK_WAIT = 0.001
"""While a plant's time waits only for its other controllers, and they are not late."""
SCAN_ALLOWANCE = 0.002
"""Seconds that a scan is given to finish before the controller asks for its result."""


class Exchange:
    """For one loop of a served plant."""

    def __init__(self, scan: Scan, loop: Loop) -> None:
        self._scan, self._loop = scan, loop
        self._last_answer = math.nan

    async def __call__(self, answer: Answer | None, client: Hashable) -> Latest:
        """Take the controller's answer, and give it the latest sample. It never waits, and is safe to repeat."""
        loop, faceplate, now = self._loop, self._loop.faceplate, monotonic()
        faceplate.require_controller(client)
        if answer:
            self._take(answer, client, now)
        if math.isnan(faceplate.sp + faceplate.op):  # there is nothing to answer yet
            faceplate.hear(client, now)
        if not await self._scan.hurry(now):
            loop.announce()

        pv = loop.reading.value
        return Latest(
            loop.time,
            faceplate.sp,
            math.nan if pv is None else pv,
            faceplate.op,
            float(faceplate.actual_mode),
            loop.lambda_,
            min(self._wait(now), LONGEST_WAIT, loop.plant.watchdog_time / 4),
            faceplate.acting if loop.op_is_loose or loop.obeys else loop.op_in_force,
            loop.free_inputs,
        )

    def _take(self, answer: Answer, client: Hashable, now: float) -> None:
        """Only an answer to a recent sample counts, and it can be repeated only while that sample is the latest."""
        loop, faceplate = self._loop, self._loop.faceplate
        within("OP", answer.op, *loop.plant.op_limits)
        gains = loop.gains
        if math.isfinite(answer.kc + answer.ti + answer.td):
            gains = Gains(*(checked_gain(name, getattr(answer, name)) for name in Gains._fields))
        age = (loop.time - answer.time) / max(self._scan.clock.speed, 1)
        if age and not (0 < age < loop.plant.watchdog_time and answer.time != self._last_answer):
            return
        if faceplate.actual_mode is AUTO and answer.seen_op == faceplate.op:
            faceplate.offer_op(answer.op, client, now)
        loop.gains, self._last_answer = gains, answer.time
        loop.answered |= not age
        faceplate.hear(client, now)

    def _wait(self, now: float) -> float:
        clock = self._scan.clock
        if clock.runs and (wait := clock.due - now + SCAN_ALLOWANCE) > 0:
            return wait
        if self._loop.answered and not clock.paused and now - self._scan.advanced_at < IDLE_WAIT:
            return BRISK_WAIT
        return IDLE_WAIT / 4 if clock.runs else IDLE_WAIT

"""The controller's protocol: which of its answers count, and what it is told."""

import asyncio
import math
from collections.abc import Hashable, Mapping, Sequence
from time import monotonic

from twin.models.control.causes import to_bits
from twin.models.control.faceplate import within
from twin.models.errors import RefusedError
from twin.models.nodes import MAX_EXCHANGED, Answer
from twin.models.signals import AUTO, Gains, Status
from twin.servers.loop import Loop, checked_gain
from twin.servers.scan import TURN, Scan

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
        self._scan, self.loop = scan, loop
        self._last_answer = math.nan
        self._op_limits, self._watchdog_time = loop.plant.op_limits, loop.plant.watchdog_time
        self._longest_wait = min(LONGEST_WAIT, self._watchdog_time / 4)

    async def hear(self, answer: Sequence[float], client: Hashable) -> None:
        """Take the numbers of an `Answer`, if there are any. It never waits, and is safe to repeat."""
        loop, faceplate, now = self.loop, self.loop.faceplate, monotonic()
        faceplate.require_controller(client)
        is_news = bool(answer) and self._take(answer, client, now)
        if math.isnan(faceplate.sp + faceplate.op):  # there is nothing to answer yet
            faceplate.hear(client, now)
            is_news = True
        has_moved_on = self._scan.clock.awaits_answers and await self._scan.hurry(now)
        if is_news and not has_moved_on:
            loop.announce()

    def latest(self) -> list[float]:
        """The numbers of a `Latest`, with the free inputs at their end."""
        loop, faceplate, pv = self.loop, self.loop.faceplate, self.loop.reading.value
        return [
            loop.time,
            faceplate.sp,
            math.nan if pv is None else pv,
            faceplate.op,
            float(faceplate.actual_mode),
            loop.lambda_,
            self._wait(),
            faceplate.acting if loop.op_is_loose or loop.obeys else loop.op_in_force,
            *loop.free_inputs,
        ]

    def _take(self, answer: Sequence[float], client: Hashable, now: float) -> bool:
        """Only an answer to a recent sample counts, and it can be repeated only while that sample is the latest."""
        loop, faceplate, speed = self.loop, self.loop.faceplate, self._scan.clock.speed
        time, seen_op, op, kc, ti, td = answer
        within("OP", op, *self._op_limits)
        age = (loop.time - time) / (speed if speed > 1 else 1)
        if age and not (0 < age < self._watchdog_time and time != self._last_answer):
            return False
        if math.isfinite(kc + ti + td) and (kc, ti, td) != loop.gains:
            loop.gains = Gains(checked_gain("kc", kc), checked_gain("ti", ti), checked_gain("td", td))
        if faceplate.actual_mode is AUTO and seen_op == faceplate.op:
            faceplate.offer_op(op, client, now)
        self._last_answer = time
        loop.answered |= not age
        faceplate.hear(client, now)
        return True

    def _wait(self) -> float:
        clock, now = self._scan.clock, monotonic()
        if clock.runs and (wait := clock.due - now + SCAN_ALLOWANCE) > 0:
            return wait if wait < self._longest_wait else self._longest_wait
        if self.loop.answered and not clock.paused and now - self._scan.advanced_at < IDLE_WAIT:
            return BRISK_WAIT
        return min(IDLE_WAIT / 4 if clock.runs else IDLE_WAIT, self._longest_wait)


async def exchange_all(
    exchanges: Mapping[str, Exchange], names: Sequence[str], answers: Sequence[float], client: Hashable
) -> list[float]:
    """As `EXCHANGE_ALL` describes it. Every answer is taken first, since the last one may move a whole plant on."""
    width = len(Answer._fields)
    if len(names) > MAX_EXCHANGED or len(answers) != width * len(names):
        raise RefusedError(Status.BAD_INVALID_ARGUMENT, f"give up to {MAX_EXCHANGED} loops, with {width} numbers each")
    statuses, since = [0] * len(names), monotonic()
    for place, name in enumerate(names):
        if monotonic() > since + TURN:  # an answer can set off a sample, which may be costly
            await asyncio.sleep(0)
            since = monotonic()
        answer = answers[width * place : width * (place + 1)]
        try:
            if name not in exchanges:
                raise RefusedError(Status.BAD_NOT_FOUND, "there is no such loop")
            await exchanges[name].hear(() if math.isnan(answer[0]) else answer, client)
        except RefusedError as refusal:
            statuses[place] = refusal.status
    results: list[float] = []
    for name, status in zip(names, statuses, strict=True):
        if status:
            results += status, 0, 0, 0
        else:
            faceplate, latest = exchanges[name].loop.faceplate, exchanges[name].latest()
            results += 0, faceplate.mode, to_bits(faceplate.causes) if faceplate.causes else 0, len(latest), *latest
    return results

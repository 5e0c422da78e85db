"""A served plant: one backend, one clock, and its loops. It cannot tell a twin from a rig."""

import asyncio
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Mapping, Sequence
from time import monotonic

from twin.models.control.cascade import Cascade
from twin.models.control.faceplate import within
from twin.models.errors import RefusedError
from twin.models.nodes import SPEEDS
from twin.models.signals import AUTO, Status
from twin.servers.backends.backend import Backend, Scanned
from twin.servers.loop import Loop
from twin.servers.pacing import Clock

TURN, LONGEST_RUN = 0.005, 0.5
"""Seconds for which a run of samples may keep the other plants waiting, and its caller."""


class Scan:
    """It runs in a task of its own, so a slow rig delays no other plant."""

    def __init__(
        self, name: str, loops: Mapping[str, Loop], backend: Backend, clock: Clock, cascades: Sequence[Cascade] = ()
    ) -> None:
        """`loops` are by their names within the plant."""
        self.name, self.named, self.loops, self.backend, self.clock = name, loops, list(loops.values()), backend, clock
        self.was_reached = self.left_safe = False
        """Whether the plant has ever answered, and whether it got its safe outputs when the scan ended."""
        self.advanced_at = monotonic()
        self._cascades, self._settling = cascades, False
        self._driven = [(math.nan, False)] * len(loops)
        self._busy, self._is_asked = asyncio.Lock(), False
        self._alarm_clock: asyncio.Future[None] | None = None
        for loop in self.loops:
            loop.on_change = self._note

    async def run(self, phase: float = 0.0) -> None:
        """Scan until cancelled, early by this share of a period. However it ends, the plant is left safe."""
        clock, task = self.clock, asyncio.current_task()
        assert task is not None
        try:
            await self._advance(0)
            for loop in self.loops:
                loop.faceplate.manual.renew(monotonic())
            await asyncio.sleep(0)  # the clock starts once the other plants have started too
            clock.restart(phase)
            # Python 3.11's wait_for, which drivers use, loses a cancellation that comes together with the reply.
            while not task.cancelling():
                await self._sleep()
                now = monotonic()
                for loop in self.loops:
                    if clock.paused:
                        loop.faceplate.extend_watchdog(now)
                    if clock.speed and loop.faceplate.watch(now):
                        loop.announce()
                if self._is_asked:
                    self._is_asked = False
                    await self._advance(1)
                elif now >= clock.due and self._may_advance:
                    await self._advance_on_time(now)
                else:
                    await self._drive()
        finally:
            self.left_safe = await self.backend.close([loop.plant.safe_op for loop in self.loops])

    def set_speed(self, speed: float) -> None:
        within("Speed", speed, *SPEEDS)
        if not self.clock.speed:
            raise RefusedError(Status.BAD_INVALID_STATE, "the server runs in lock-step")
        self.clock.speed = speed
        self.clock.restart()
        self.announce()

    def set_paused(self, paused: bool) -> None:
        if paused != self.clock.paused:
            self.clock.paused = paused
            self.clock.restart()
            for loop in self.loops:
                loop.faceplate.extend_watchdog(monotonic())
            self.announce()

    def announce(self) -> None:
        for loop in self.loops:
            loop.announce()

    async def step(self, op: float | None = None, client: Hashable = None) -> None:
        """Take a sample now; with an output, for a plant with one loop."""
        if op is not None:
            self.loops[0].faceplate.offer_op(op, client, monotonic())
        self.clock.restart()
        await self._advance(1)

    async def run_ahead(self, samples: int) -> AsyncIterator[None]:
        """Take samples at once, and yield after each. None is taken that a controller might want to answer."""
        began = since = monotonic()
        for _ in range(samples):
            if since > began + LONGEST_RUN or any(loop.faceplate.mode is AUTO for loop in self.loops):
                return
            await self.step()
            yield
            if monotonic() > since + TURN:
                await asyncio.sleep(0)
                since = monotonic()

    async def reset(self, restart: Callable[[], Awaitable[Sequence[Scanned]]]) -> None:
        """Start time again, with what `restart` finds once it has put the plant back to rest."""
        async with self._busy:
            found = await restart()
            for loop, scanned in zip(self.loops, found, strict=True):
                loop.reset(scanned)
            for cascade in self._cascades:
                cascade.settle()
            self._take_in(found, 0)

    async def hurry(self, now: float) -> bool:
        """A controller has answered. If time was only waiting for that, take the next sample, and tell so."""
        clock = self.clock
        if 0 < clock.speed <= 1 or self._busy.locked() or clock.paused or not any(loop.answered for loop in self.loops):
            return False
        if clock.speed:
            if now < clock.due or self.backend.may_block or not self._is_answered:
                return False
            await self._advance_on_time(now)
            return True
        if not (self._is_answered and any(loop.answered and loop.faceplate.mode is AUTO for loop in self.loops)):
            return False
        if self.backend.may_block:  # the caller's request may carry the answers for other plants too
            self._is_asked = True
            self._wake()
            return False
        await self._advance(1)
        return True

    @property
    def _is_answered(self) -> bool:
        return all(loop.answered or not loop.faceplate.expects_output for loop in self.loops)

    @property
    def _may_advance(self) -> bool:
        """Faster than real time, a plant waits for its controllers, so that speed never changes a trajectory."""
        return self.clock.runs and (self.clock.speed <= 1 or self._is_answered)

    def _is_new(self, place: int) -> bool:
        """Whether an output should not wait for the next sample."""
        loop = self.loops[place]
        return not loop.obeys and _demand(loop) != self._driven[place] and not math.isnan(loop.faceplate.op)

    async def _drive(self) -> None:
        for place, loop in enumerate(self.loops):
            if self._is_new(place):
                self._driven[place] = _demand(loop)
                if (delivered := await self.backend.drive(place, loop.faceplate.op)) is not None:
                    loop.delivered_op = delivered
                    loop.announce()

    async def _advance_on_time(self, now: float) -> None:
        await self._advance(self.clock.tick(now, self.loops))
        self.clock.scanned(now, self.loops)

    async def _advance(self, samples: int) -> None:
        async with self._busy:
            ops = [loop.faceplate.op for loop in self.loops]
            if self.backend.may_block:
                self._driven = list(map(_demand, self.loops))
            is_known = not all(map(math.isnan, ops))
            self._take_in(await (self.backend.scan(ops) if is_known else self.backend.start()), samples)

    def _take_in(self, found: Sequence[Scanned], samples: int) -> None:
        self.advanced_at = monotonic()
        for loop, scanned in zip(self.loops, found, strict=True):
            has_output = scanned.op is not None and not scanned.obeys
            self.was_reached |= has_output or scanned.reading.status != Status.BAD_NO_COMMUNICATION
            loop.answered = False
        for cascade in self._cascades:
            cascade.pass_on({name: scanned.reading.value for name, scanned in zip(self.named, found, strict=True)})
        self._settling = True  # no loop is announced before it has taken the sample in
        try:
            for loop, scanned in zip(self.loops, found, strict=True):
                loop.record(scanned, samples)
        finally:
            self._settling = False
        self._settle()

    def _note(self, changed: Loop) -> None:
        if self._cascades and not self._settling:
            self._settle(changed)
        if self.clock.speed:
            self._wake()

    def _settle(self, changed: Loop | None = None) -> None:
        """Let the other loops of a cascade follow a change. `changed` is being announced already."""
        if not self._cascades:
            return
        before = [loop.shown for loop in self.loops]
        for loop in self.loops:
            if loop.faceplate.tracking:  # a time-out on its output begins when that starts to count
                loop.faceplate.manual.renew(monotonic())
        for cascade in self._cascades:
            cascade.settle()
        self._settling = True
        try:
            for loop, shown in zip(self.loops, before, strict=True):
                # A write of an inner loop's set point has moved the outer one's output already.
                if loop is not changed and (loop.shown != shown or (changed and loop.plant.inner_loop)):
                    loop.announce()
        finally:
            self._settling = False

    async def _sleep(self) -> None:
        """Until the next sample, a watchdog's deadline, or a change."""
        until, has_work = self.clock.due if self._may_advance else math.inf, self._is_asked
        for place, loop in enumerate(self.loops):
            until = min(until, loop.faceplate.deadline) if self.clock.speed else until
            has_work = has_work or self._is_new(place)
        delay = until - monotonic()
        if delay <= 0 or has_work:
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
        if self._alarm_clock and not self._alarm_clock.done():
            self._alarm_clock.set_result(None)


def _demand(loop: Loop) -> tuple[float, bool]:
    """Going Safe is news even at the same output, since it clears an enable."""
    return loop.faceplate.op, bool(loop.faceplate.causes)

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
    """A `Rota` calls `attend` whenever it is `due`."""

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
        self.on_change: Callable[[], None] = lambda: None
        """Is told whenever `due` may have come nearer."""
        for loop in self.loops:
            loop.on_change = self._note

    async def start(self) -> None:
        await self._advance(0)
        for loop in self.loops:
            loop.faceplate.manual.renew(monotonic())

    @property
    def due(self) -> float:
        """The time of its next sample or of a watchdog's deadline, or one that has passed if it has work now."""
        clock = self.clock
        due = 0.0 if self._is_asked else clock.due if self._may_advance else math.inf
        for place, loop in enumerate(self.loops):
            if self._is_new(place):
                return 0.0
            if clock.speed and (deadline := loop.faceplate.deadline) < due:
                due = deadline
        return due

    async def attend(self) -> None:
        clock, now = self.clock, monotonic()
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

    async def close(self) -> None:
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
        if not clock.awaits_answers or clock.paused or self._busy.locked():
            return False
        if not any(loop.answered for loop in self.loops):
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
            self.on_change()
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
            ops, is_known = [], False
            for loop in self.loops:
                ops.append(op := loop.faceplate.op)
                is_known = is_known or not math.isnan(op)
            if self.backend.may_block:
                self._driven = list(map(_demand, self.loops))
            self._take_in(await (self.backend.scan(ops) if is_known else self.backend.start()), samples)

    def _take_in(self, found: Sequence[Scanned], samples: int) -> None:
        self.advanced_at = monotonic()
        self.was_reached = self.was_reached or any(map(_shows_life, found))
        for loop in self.loops:
            loop.answered = False
        for cascade in self._cascades:
            cascade.pass_on({name: scanned.reading.value for name, scanned in zip(self.named, found, strict=True)})
        self._settling = True  # no loop is announced before it has taken the sample in
        try:
            for place, scanned in enumerate(found):
                self.loops[place].record(scanned, samples)
        finally:
            self._settling = False
        if self._cascades:
            self._settle()

    def _note(self, changed: Loop) -> None:
        if self._cascades and not self._settling:
            self._settle(changed)
        if self.clock.speed:
            self.on_change()

    def _settle(self, changed: Loop | None = None) -> None:
        """Let the other loops of a cascade follow a change. `changed` is being announced already."""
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


def _shows_life(scanned: Scanned) -> bool:
    return (scanned.op is not None and not scanned.obeys) or scanned.reading.status != Status.BAD_NO_COMMUNICATION


def _demand(loop: Loop) -> tuple[float, bool]:
    """Going Safe is news even at the same output, since it clears an enable."""
    return loop.faceplate.op, bool(loop.faceplate.causes)

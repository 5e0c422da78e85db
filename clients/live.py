"""A run against a served plant: it attaches, answers every sample, and goes on where a lost connection left it."""

import asyncio
import logging
import math
import os
import socket
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import lru_cache, partial
from time import monotonic
from typing import Literal

from twin.clients.cautioning import Cautioning
from twin.clients.connection import PlantHandle
from twin.clients.cycle import Cycle
from twin.clients.errors import UnreachableError
from twin.clients.meeting import Meeting
from twin.clients.switchboard import Switchboard
from twin.models.control.causes import Cause
from twin.models.design import Design, Resolved
from twin.models.errors import InputError, RefusedError
from twin.models.plants.description import LoopDescription
from twin.models.runs.run import Run
from twin.models.runs.scenario import Change, Scenario
from twin.models.signals import AUTO, MANUAL, SAFE, Mode, Sample, Status
from twin.models.telemetry import Histogram
from twin.models.tuning.build import build_controller
from twin.models.tuning.default import own_table
from twin.models.tuning.tuner import resolve

log = logging.getLogger(__name__)

RETRY_PAUSE = 0.25

_resolved = lru_cache(maxsize=64)(resolve)
"""A fleet has many loops of each kind."""

OnStart = Literal["auto", "keep", "wait"]
"""With "wait", the loop goes to Auto only when somebody else selects that."""
OnExit = Literal["safe", "hold"]


class LiveRun:
    """`run` is None until the server has first been reached."""

    def __init__(
        self,
        name: str,
        design: Design,
        scenario: Scenario,
        record: Callable[[Sample], object],
        on_exit: OnExit = "safe",
        on_start: OnStart = "auto",
    ) -> None:
        self._on_start = on_start
        self.name = name
        self.run: Run | None = None
        self.attached = self.over = False
        self.cycles = Histogram()
        self.start, self.end = Meeting(1), Meeting(1)
        """Of the runs on one plant. So all begin at one sample, and none sees another leave before its own last."""
        self._attachments = 0
        self._request = design
        self._design: Resolved
        self._scenario, self._sink, self._on_exit = scenario, record, on_exit
        self._cautioning: Cautioning
        self._follows_engineer = not (design.rule or design.kc or design.lambda_ or design.ms)
        self._started = self._touched = False
        self._mode, self._waits = MANUAL if on_start == "wait" else AUTO, ""
        self._sp = math.nan
        self._sp_is_unsent = False
        self._changed_parameters: dict[str, Change] = {}

    @property
    def reconnects(self) -> int:
        return max(self._attachments - 1, 0)

    async def prepare(self, plant: PlantHandle) -> None:
        """Check the request against the plant, and tune. Nothing is written."""
        await plant.require_drivable()
        definition = await plant.definition()
        if self._scenario.parameters and await plant.read("Kind") != "twin":
            raise InputError(f"{self.name} is a rig, so it has no Simulation.Parameters to step; leave those steps out")
        feedforward = self._request.over(definition.controller).feedforward
        if (
            feedforward
            and feedforward in [each.name for each in definition.free_inputs]
            and not await plant.measures(feedforward)
        ):
            raise InputError(f"{self.name} is a rig that does not measure {feedforward}; give --feedforward none")
        if self.run is None or definition != self.run.plant:
            # Tuning can take seconds, in which the connection must be kept alive.
            self.run = await asyncio.to_thread(self._tune, definition)

    async def attach(self, plant: PlantHandle) -> None:
        """A loop that is taken is an error at the start. Later it is waited for: the holder may be a lost session."""
        try:
            await plant.call("Attach", f"twin control on {socket.gethostname():.60} (pid {os.getpid()})")
        except RefusedError as refusal:
            if refusal.status != Status.BAD_RESOURCE_UNAVAILABLE:
                raise
            if not self._attachments:
                holder = await plant.read("Controller")
                raise InputError(f"{self.name}: the controller {holder!r} is already attached; stop it first") from None
        else:
            self.attached = True
            self._attachments += 1

    async def attend(self, plant: PlantHandle, board: Switchboard, stop: asyncio.Event) -> None:
        """Control the loop whenever it is this run's, until the scenario ends or `stop` is set."""
        while not (self.over or (stop.is_set() and not self.attached)):
            if self.attached:
                await self._drive(plant, board, stop)
            else:
                await asyncio.sleep(RETRY_PAUSE)
                await self.attach(plant)

    def _tune(self, definition: LoopDescription) -> Run:
        self._scenario.check(definition)
        self._design = _resolved(definition, self._request)
        controller = build_controller(definition, self._design)
        self._caution(definition)
        if self.run is None:
            return Run(definition, controller, self._scenario, self._record)
        self.run.change_plant(definition, controller)
        return self.run

    def _caution(self, definition: LoopDescription) -> None:
        self._cautioning = Cautioning(self.name, definition, self._design)
        if self._scenario.setpoints:
            self._cautioning.on_the_way([sp for _, sp in self._scenario.setpoints])

    def _record(self, sample: Sample) -> None:
        """Where a served loop starts, and where an operator sends it, is known only from its samples."""
        if self._cautioning.unstable and sample.pv is not None and sample.mode is AUTO:
            self._cautioning.on_the_way([sample.pv, sample.sp])
        self._sink(sample)

    async def _drive(self, plant: PlantHandle, board: Switchboard, stop: asyncio.Event) -> None:
        try:
            async with board.setting_up:
                if not stop.is_set():
                    await self._resume(plant)
            if not stop.is_set():
                await self.start.attend()
                await self._answer_samples(plant, board, stop)
                await self.end.attend()
        except UnreachableError:
            raise
        except BaseException as error:
            if isinstance(error, RefusedError) and error.status == Status.BAD_INVALID_STATE:
                log.warning("%s: another controller has taken the loop (waiting for it)", self.name)
                self.attached = False
                return
            await self._leave(plant, "safe")
            raise
        await self._leave(plant, self._on_exit)

    async def _resume(self, plant: PlantHandle) -> None:
        """Select Auto at the start, and on a restarted server unless an operator had taken the loop out of it."""
        if self._follows_engineer and self._design.lambda_:
            self._follow_engineer(await plant.read("Tuning.Lambda"))
        await plant.write("Tuning.Lambda", self._design.lambda_ or 0.0)
        assert self.run is not None
        if (bias := await plant.learnt_bias()) is not None:
            self.run.balance.bias = bias
        chosen = await plant.read("ModeChosen")
        restarted = self._started and not chosen
        forgotten = restarted and await _is_as_new(plant)
        if (forgotten or self._sp_is_unsent) and not math.isnan(self._sp) and not self.run.scorer.is_led:
            await self._write_sp(plant, self._sp)
        for change in self._changed_parameters.values() if restarted else ():
            await _make(change, plant)
        self._touched = True
        takes_over = not self._started and (self._on_start == "auto" or (self._on_start == "keep" and not chosen))
        if takes_over or (restarted and self._mode is AUTO):
            await plant.write("Mode", AUTO)
        elif restarted and self._mode is SAFE and Cause.TRIP not in await plant.causes():
            await plant.call("GoSafe")
        log.info("%s: %s", self.name, "resumed" if self._started else "in control")
        self._started = True

    async def _answer_samples(self, plant: PlantHandle, board: Switchboard, stop: asyncio.Event) -> None:
        run, cycle = self.run, Cycle(plant)
        assert run is not None
        errands: deque[Callable[[], Awaitable[None]]] = deque()
        """Requests that have to be made before the next exchange. Most samples need none."""
        asked_at, noted = 0.0, (math.nan, math.nan, math.nan)

        def take() -> float | None:
            nonlocal asked_at, noted
            latest, sample = cycle.latest, cycle.new_sample()
            if asked_at:
                self.cycles.add(monotonic() - asked_at)
                asked_at = 0.0
            # A server of an earlier release does not tell all three, so its modes are looked into at each sample.
            modes = latest.actual_mode, latest.mode, latest.causes
            if modes != noted or (sample and math.isnan(latest.mode)):
                noted = modes
                errands.append(partial(self._note_mode, plant, Mode(int(latest.actual_mode))))
            if latest.lambda_ != (lambda_ := self._design.lambda_) and lambda_ and not math.isnan(latest.lambda_):
                self._follows_engineer = True
                if not self._retune(latest.lambda_):
                    errands.append(partial(plant.write, "Tuning.Lambda", lambda_))
            if sample:
                asked_at = monotonic()
                self._sp, op = run.respond(sample, latest.inputs)
                cycle.answer(op, run.controller.gains)
                if self._sp != latest.sp:
                    self._sp_is_unsent = True
                    errands.append(partial(self._write_sp, plant, self._sp))
                if run.changes_due and not run.finished:
                    errands.append(partial(self._make_changes, plant, run.changes_due))
            if errands or (sample and run.finished) or stop.is_set():
                return None
            return 0.0 if sample else latest.wait

        run.interrupt()
        while not stop.is_set():
            await board.exchange(cycle, take)
            while errands:
                await errands.popleft()()
            if asked_at and run.finished:
                return

    async def _make_changes(self, plant: PlantHandle, due: deque[Change]) -> None:
        while due:
            await _make(change := due[0], plant)
            due.popleft()  # only now, so that a lost connection does not lose it
            if change.kind != "States":
                self._changed_parameters[change.name] = change

    async def _note_mode(self, plant: PlantHandle, mode: Mode) -> None:
        """Remember what an operator wants of the loop: Auto, Manual, or Safe by request or after a trip."""
        causes, waits = set(await plant.causes()) if mode is SAFE else set(), ""
        may_track = mode is MANUAL and self.run and self.run.plant.inner_loop
        if may_track or (mode is SAFE and not {Cause.TRIP, Cause.REQUESTED} & causes):
            mode = Mode(await plant.read("Mode"))
        if mode is AUTO and (may_track or causes == {Cause.CASCADE}):
            waits = "its inner loop is not in Auto" if may_track else Cause.CASCADE.text
        if waits and waits != self._waits:
            log.warning("%s: it controls nothing while %s", self.name, waits)
        self._waits = waits
        self._mode = mode

    async def _write_sp(self, plant: PlantHandle, sp: float) -> None:
        self._sp_is_unsent = True
        try:
            await plant.write("SP", sp)
        except RefusedError as refusal:
            if refusal.status != Status.BAD_INVALID_STATE:
                raise
            log.warning("%s: the set point %g is not taken, since its cascade gives it one", self.name, sp)
        self._sp_is_unsent = False

    def _follow_engineer(self, lambda_: float | None) -> None:
        """A server starts with the lambda of the plant's table, which means nothing if that table was set aside."""
        assert self.run is not None
        if lambda_ and (lambda_ != self.run.plant.controller.lambda_ or own_table(self.run.plant).lambda_):
            self._retune(lambda_)

    def _retune(self, lambda_: float) -> bool:
        assert self.run is not None
        if lambda_ != self._design.lambda_:
            design = self._design.model_copy(update={"lambda_": lambda_})
            try:
                self.run.hand_over(build_controller(self.run.plant, design))
            except InputError as error:
                log.warning("%s: lambda stays %g s: %s", self.name, self._design.lambda_, error)
                return False
            self._design = design
            log.info("%s: lambda is now %g s", self.name, lambda_)
            self._caution(self.run.plant)
        return True

    async def _leave(self, plant: PlantHandle, how: OnExit) -> None:
        self.over, self.attached = True, False
        try:
            if self._touched:
                await (plant.write("Mode", MANUAL) if how == "hold" else plant.call("GoSafe"))
            with suppress(RefusedError):  # it may have been displaced just now
                await plant.call("Detach")
        except UnreachableError as error:
            log.warning("%s: left to the server's watchdog: %s", self.name, error)


async def _is_as_new(plant: PlantHandle) -> bool:
    """Whether its set point is only the one that it starts with: none was restored, and nobody has stepped it."""
    return await plant.read("Mode") == MANUAL and await plant.read("Performance.Overshoot") is None


async def _make(change: Change, plant: PlantHandle) -> None:
    await plant.write(f"{'Simulation.' * (change.kind != 'Inputs')}{change.kind}.{change.name}", change.value)

"""A run against a served plant: it attaches, answers every sample, and outlives lost connections."""

import asyncio
import logging
import math
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from twin.clients.connection import Connector, PlantHandle, UnreachableError
from twin.models.control.build import build_controller
from twin.models.control.design import Design
from twin.models.control.faceplate import Cause
from twin.models.errors import InputError, RefusedError
from twin.models.nodes import Answer, Latest
from twin.models.plants.plant import Plant
from twin.models.run import Run
from twin.models.scenario import Change, Scenario
from twin.models.signals import Mode, Sample, Status
from twin.models.tuning.report import cautions
from twin.models.tuning.tuner import resolve

log = logging.getLogger(__name__)

RETRY_PAUSE = 0.25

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
    ) -> None:
        self.name = name
        self.run: Run | None = None
        self._design, self._scenario, self._record, self._on_exit = design, scenario, record, on_exit
        self._follows_engineer = not (design.rule or design.kc or design.lambda_ or design.ms)
        self._started = False
        self._mode = Mode.AUTO
        self._sp = math.nan
        self._sp_is_unsent = False
        self._changed_parameters: dict[str, Change] = {}

    async def control(self, connect: Connector, stop: asyncio.Event) -> None:
        """Until the scenario ends or `stop` is set. A server that is not there is waited for."""
        complaint = ""
        while not stop.is_set():
            try:
                async with connect() as connection:
                    plant = await connection.plant(self.name)
                    await self._attach(plant)
                    complaint = ""
                    await self._drive(plant, stop)
                    return
            except (UnreachableError, _DisplacedError) as error:
                if str(error) != complaint:
                    complaint = str(error)
                    log.warning("%s: %s (trying again)", self.name, complaint)
            await _pause(RETRY_PAUSE, stop)

    async def _attach(self, plant: PlantHandle) -> None:
        # Whatever can be wrong with the request is found before the plant is touched.
        definition = await plant.definition()
        if self._scenario.parameters and await plant.read("Kind") != "twin":
            raise InputError(f"{self.name} is a rig, so it has no Simulation.Parameters to step; leave those steps out")
        if self.run is None or definition != self.run.plant:
            # Tuning can take seconds, in which the connection must be kept alive.
            self.run = await asyncio.to_thread(self._prepare, definition)
        self.run.interrupt()

        try:
            await plant.call("Attach", f"twin control on {socket.gethostname():.60} (pid {os.getpid()})")
        except RefusedError as refusal:
            if refusal.status != Status.BAD_RESOURCE_UNAVAILABLE:
                raise
            holder = f"the controller {await plant.read('Controller')!r} is already attached"
            # After a cut link the holder is this process's own last session, which the server soon gives up on.
            raise (
                _DisplacedError(holder) if self._started else InputError(f"{self.name}: {holder}; stop it first")
            ) from None

    def _prepare(self, definition: Plant) -> Run:
        self._scenario.check(definition)
        self._design = resolve(definition, self._design)
        controller = build_controller(definition, self._design)
        self._caution(definition)
        if self.run is None:
            return Run(definition, controller, self._scenario, self._record)
        self.run.change_plant(definition, controller)
        return self.run

    def _caution(self, definition: Plant) -> None:
        for caution in cautions(definition, self._design):
            log.warning("%s: %s", self.name, caution)

    async def _drive(self, plant: PlantHandle, stop: asyncio.Event) -> None:
        await self._resume(plant)
        try:
            await self._answer_samples(plant, stop)
        except UnreachableError:
            raise
        except RefusedError as refusal:
            if refusal.status == Status.BAD_INVALID_STATE:
                raise _DisplacedError("another controller has taken the loop") from None
            await self._leave(plant, "safe")
            raise
        except BaseException:
            await self._leave(plant, "safe")
            raise
        await self._leave(plant, self._on_exit)

    async def _resume(self, plant: PlantHandle) -> None:
        """Select Auto at the start, and on a restarted server unless an operator had taken the loop out of it."""
        if self._follows_engineer and self._design.lambda_:
            self._retune(await plant.read("Tuning.Lambda") or self._design.lambda_)
        await plant.write("Tuning.Lambda", self._design.lambda_ or 0.0)
        restarted = self._started and not await plant.read("ModeChosen")
        if (restarted or self._sp_is_unsent) and not math.isnan(self._sp):
            await self._write_sp(plant, self._sp)
        for change in self._changed_parameters.values() if restarted else ():
            await _make(change, plant)
        if not self._started or (restarted and self._mode is Mode.AUTO):
            await plant.write("Mode", Mode.AUTO)
        elif restarted and self._mode is Mode.SAFE:
            await plant.call("GoSafe")
        log.info("%s: %s", self.name, "resumed" if self._started else "in control")
        self._started = True

    async def _answer_samples(self, plant: PlantHandle, stop: asyncio.Event) -> None:
        run, seen = self.run, math.nan
        answer: list[float] = []
        assert run is not None
        while not stop.is_set():
            latest = Latest(*(await plant.call("Exchange", answer))[0])
            if latest.lambda_ != self._design.lambda_ and self._design.lambda_ and not math.isnan(latest.lambda_):
                self._follows_engineer = True
                if not self._retune(latest.lambda_):
                    await plant.write("Tuning.Lambda", self._design.lambda_)
            if latest.time == seen or math.isnan(latest.sp + latest.op):
                await _pause(latest.wait, stop)
                continue

            seen, mode = latest.time, Mode(int(latest.actual_mode))
            await self._note_mode(plant, mode)
            self._sp, op = run.respond(
                Sample(seen, latest.sp, None if math.isnan(latest.pv) else latest.pv, latest.op, mode)
            )
            if self._sp != latest.sp:
                await self._write_sp(plant, self._sp)
            if run.finished:
                return
            while run.changes_due:
                await _make(change := run.changes_due[0], plant)
                run.changes_due.popleft()  # only now, so that a lost connection does not lose it
                if change.state is None:
                    self._changed_parameters[change.name] = change
            answer = list(Answer(seen, latest.op, op, *(run.controller.gains or ())))

    async def _note_mode(self, plant: PlantHandle, mode: Mode) -> None:
        """Remember what an operator wants of the loop: Auto, Manual, or Safe by request or after a trip."""
        if mode is Mode.SAFE:
            reason = await plant.read("SafeReason")
            if not any(cause.value in reason for cause in (Cause.TRIP, Cause.REQUESTED)):
                mode = Mode(await plant.read("Mode"))
        self._mode = mode

    async def _write_sp(self, plant: PlantHandle, sp: float) -> None:
        self._sp_is_unsent = True
        await plant.write("SP", sp)
        self._sp_is_unsent = False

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
        try:
            await (plant.write("Mode", Mode.MANUAL) if how == "hold" else plant.call("GoSafe"))
            with suppress(RefusedError):  # it may have been displaced just now
                await plant.call("Detach")
        except UnreachableError as error:
            log.warning("%s: left to the server's watchdog: %s", self.name, error)


class _DisplacedError(Exception):
    """Another session holds the loop for now."""


async def _make(change: Change, plant: PlantHandle) -> None:
    await plant.write(f"Simulation.{'Parameters' if change.state is None else 'States'}.{change.name}", change.value)


async def _pause(seconds: float, stop: asyncio.Event) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await stop.wait()

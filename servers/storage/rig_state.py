"""What a rig remembers over a restart of its server. Its output is never among it: that is read from the rig."""

import asyncio
import logging
import math
from collections.abc import Iterable
from pathlib import Path
from time import monotonic
from typing import Literal

from pydantic import Field

from twin.models.control.design import MAX_LAMBDA
from twin.models.control.faceplate import Cause
from twin.models.errors import InputError
from twin.models.signals import Mode
from twin.models.tables import Table
from twin.servers.loop import MIN_LAMBDA, Loop
from twin.servers.storage.files import Stored, read_stored, write_stored

log = logging.getLogger(__name__)

FILE_NAME = "state.toml"
PAUSE, RETRY_TIME = 0.05, 2.0


class _Rig(Table):
    model: str
    unit: str
    sp: float | None = None
    lambda_: float | None = Field(default=None, alias="lambda", ge=MIN_LAMBDA, le=MAX_LAMBDA)
    mode: Literal["manual", "auto"]
    mode_chosen: bool
    safe_requested: bool
    tripped: bool


class _File(Stored):
    rigs: dict[str, _Rig] = Field(default_factory=dict)


class RigState:
    """Restores the rigs as it is made. `fault` says what is wrong with the file, if anything."""

    def __init__(self, loops: Iterable[Loop], data_dir: Path | None) -> None:
        self.fault = ""
        self._rigs: dict[str, _Rig] = {}
        self._seen: dict[Loop, object] = {}
        self._unsaved, self._saving = asyncio.Event(), asyncio.Lock()
        rigs = [loop for loop in loops if loop.kind == "rig"]
        if data_dir is None or not rigs:
            return
        self._path = data_dir / FILE_NAME
        try:
            self._rigs = dict(read_stored(self._path, _File).rigs)
        except InputError as error:
            self.fault = str(error)
            log.error("%s. It is left as it is: the rigs start as new, and their state is not saved", error)
            return
        for loop in rigs:
            if loop.name in self._rigs:
                _restore(loop, self._rigs[loop.name])
            loop.listeners.append(self._note)

    async def run(self) -> None:
        while await self._unsaved.wait():
            await asyncio.shield(self.save())  # a thread cannot be cancelled, and two must not write at once
            await asyncio.sleep(RETRY_TIME if self.fault else PAUSE)

    async def save(self) -> None:
        async with self._saving:
            if not self._unsaved.is_set():
                return
            self._unsaved.clear()
            try:
                await asyncio.to_thread(write_stored, self._path, _File(rigs=dict(self._rigs)))
            except OSError as error:
                self._unsaved.set()
                if not self.fault:
                    self.fault = f"cannot write {self._path}: {error.strerror}"
                    log.error("%s. The loops keep running, and writing is tried again", self.fault)
            else:
                self.fault = ""

    def _note(self, loop: Loop) -> None:
        faceplate = loop.faceplate
        # A lambda that no engineer has changed is not saved, so that it follows the configuration.
        retuned = not math.isnan(loop.engineers_lambda) and loop.engineers_lambda != loop.plant.controller.lambda_
        state = {
            "sp": None if math.isnan(faceplate.sp) else faceplate.sp,
            "lambda": loop.engineers_lambda if retuned else None,
            "mode": "auto" if faceplate.mode is Mode.AUTO else "manual",
            "mode_chosen": faceplate.mode_chosen,
            "safe_requested": Cause.REQUESTED in faceplate.causes,
            "tripped": Cause.TRIP in faceplate.causes,
        }
        if state != self._seen.get(loop):
            self._seen[loop] = state
            self._rigs[loop.name] = _Rig.model_validate({"model": loop.plant.name, "unit": loop.plant.pv.unit, **state})
            self._unsaved.set()


def _restore(loop: Loop, saved: _Rig) -> None:
    plant, faceplate = loop.plant, loop.faceplate
    low, high = plant.sp_limits
    if (saved.model, saved.unit) == (plant.name, plant.pv.unit) and (saved.sp is None or low <= saved.sp <= high):
        faceplate.sp = math.nan if saved.sp is None else saved.sp
        loop.engineers_lambda = saved.lambda_ or loop.engineers_lambda
    else:
        log.warning("%s: the saved set point and tuning do not fit this model, and are dropped", loop.name)
    faceplate.resume(Mode[saved.mode.upper()], saved.mode_chosen, saved.safe_requested, saved.tripped, monotonic())
    log.info("%s: restored in %s", loop.name, faceplate.actual_mode.name.title())

"""`twin control --all`: whatever loops a server has, found anew on each connection."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Protocol

from asyncua import ua

from twin.clients.assignment import Assignment
from twin.clients.connection import Connection, Connector, PlantHandle
from twin.clients.controlling import control_loops
from twin.clients.errors import translated
from twin.clients.live import LiveRun
from twin.models.runs.scenario import Scenario

log = logging.getLogger(__name__)

IDLE_PAUSE = 1.0
MAX_NAMED = 10


class MakeRun(Protocol):
    def __call__(self, name: str, own: Scenario, waits: bool = False) -> LiveRun:
        """A run that `waits` leaves it to somebody else to select Auto."""


class WholeServer(Assignment):
    """A server may restart with other plants. A loop that is still there keeps its run, and so its scores."""

    def __init__(self, scenarios: Mapping[str, Scenario], make: MakeRun, rigs_wait: bool) -> None:
        """Nobody has named the rigs, so with `rigs_wait` no pump starts just because it was added to a file."""
        super().__init__([], scenarios, make)
        self._make_run, self._rigs_wait = make, rigs_wait
        self._kinds: dict[str, str] = {}
        """Of the loops that have a run."""
        self._watched: list[str] = []
        self._under_test: list[str] = []
        self._stop = asyncio.Event()
        self._is_idle = self.found_nothing = False

    @property
    def is_ready(self) -> bool:
        return super().is_ready if self.runs else self._is_idle

    async def control(self, connect: Connector, stop: asyncio.Event) -> None:
        self._stop = stop
        await control_loops(self, connect, stop)

    async def settle(self, connection: Connection) -> Sequence[LiveRun]:
        kinds = await self._drivable(connection)
        shares = await self._share_steps([PlantHandle(connection, name) for name in kinds])
        # A rig that takes the name of a twin must not inherit that twin's Auto.
        kept = {run.name: run for run in self.runs if kinds.get(run.name) == self._kinds[run.name]}
        waiting = [name for name, kind in kinds.items() if name not in kept and kind != "twin" and self._rigs_wait]
        if gone := [run.name for run in self.runs if run.name not in kinds]:
            log.warning("no longer there to control: %s", _listed(gone))
        if waiting:
            log.warning("a rig is controlled only while an operator has it in Auto: %s", _listed(waiting))
        self.runs = [kept.get(name) or self._make_run(name, own, name in waiting) for name, own in shares.items()]
        self._kinds, self.found_nothing = kinds, not kinds
        if self.found_nothing:
            log.info("%s has no loop to control", connection.url)
            if all(each.duration is None for each in self._scenarios.values()):
                await self._idle(connection)
        return self.runs

    async def _drivable(self, connection: Connection) -> dict[str, str]:
        """The kind of each loop that no PLC controls."""
        kinds: dict[str, str] = {}
        watched, under_test = list[str](), list[str]()
        for name in await connection.plant_names():
            loop = PlantHandle(connection, name)
            kind = await loop.read("Kind")
            # After a restart a twin does not know of its PLC until the two have met, and must be kept free for it.
            if await loop.plc_is_in_control() or (kind == "twin" and name in self._under_test):
                (under_test if kind == "twin" else watched).append(name)
            else:
                kinds[name] = kind
        if (watched or under_test) and (watched, under_test) != (self._watched, self._under_test):
            log.info("left to a PLC: %s", _listed(watched + under_test))
        self._watched, self._under_test = watched, under_test
        return kinds

    async def _idle(self, connection: Connection) -> None:
        """Until it is stopped, or loses the server. Only a restart can give a server more plants."""
        self._is_idle = True
        try:
            while not self._stop.is_set():
                with translated(connection.url, "read its state"):
                    await connection.client.get_node(ua.ObjectIds.Server_ServerStatus_State).read_value()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stop.wait(), IDLE_PAUSE)
        finally:
            self._is_idle = False


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(names[:MAX_NAMED])
    return f"{shown} and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else shown

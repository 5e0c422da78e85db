"""The page's one lasting connection, shared by every browser."""

import asyncio
import logging
import secrets
from dataclasses import dataclass, field

from twin.clients.connection import Connection, Connector
from twin.clients.errors import UnreachableError
from twin.clients.page.access import role_of
from twin.clients.page.loop_view import LoopView
from twin.clients.page.overview import Overview
from twin.models.errors import InputError, RefusedError
from twin.models.nodes import Role

log = logging.getLogger(__name__)

RETRY_PAUSE = 1.0


@dataclass
class Visit:
    """What is known through one connection. None of it outlives that, as a restarted server may hold other plants."""

    connection: Connection
    overview: Overview
    role: Role
    id: str = field(default_factory=lambda: secrets.token_hex(4))
    _views: dict[str, LoopView] = field(default_factory=dict)

    async def view(self, name: str) -> LoopView:
        if name not in self.overview.loops:
            raise InputError(f"the server has no loop {name!r:.80}")
        if name not in self._views:
            self._views[name] = await LoopView.open(self.connection, name)
        return self._views[name]


class ServerLink:
    def __init__(self, connect: Connector) -> None:
        self.tried = asyncio.Event()
        """Set once the first attempt has succeeded, or has found no server."""
        self._connect = connect
        self._session: Visit | None = None
        self._fault = "not connected yet"

    @property
    def session(self) -> Visit:
        if self._session is None:
            raise UnreachableError(self._fault)
        return self._session

    async def run(self) -> None:
        """Until cancelled. A server that is not there is waited for; a wrong address or login raises InputError."""
        while True:
            try:
                async with self._connect() as connection:
                    await self._follow(connection)
            except (UnreachableError, RefusedError) as error:
                self._lost(error)
            await asyncio.sleep(RETRY_PAUSE)

    async def _follow(self, connection: Connection) -> None:
        try:
            role = await role_of(connection)
            overview = await Overview.open(connection)
            self._session = Visit(connection, overview, role)
            if self.tried.is_set():
                log.info("connected to %s", connection.url)
            self._fault = ""
            self.tried.set()
            await overview.follow()
        except (UnreachableError, RefusedError) as error:  # here, because closing a dead link takes seconds
            self._lost(error)

    def _lost(self, error: Exception) -> None:
        if str(error) != self._fault:
            log.warning("%s (trying again)", error)
        self._session, self._fault = None, str(error)
        self.tried.set()

"""asyncua's server, with the overrides in place."""

import asyncio
from contextlib import suppress
from urllib.parse import urlsplit, urlunsplit

from asyncua import Server

from twin.servers.overrides.session import GuardedServer


class UaServer(Server):
    iserver: GuardedServer

    def __init__(self) -> None:
        super().__init__(iserver=GuardedServer())

    @property
    def port(self) -> int:
        """The port that it listens on, also when it was asked for any free one."""
        assert self.bserver is not None
        return int(self.bserver.port)

    async def start(self) -> None:
        await super().start()
        for endpoint in self.iserver.endpoints:
            url = urlsplit(endpoint.EndpointUrl or "")
            endpoint.EndpointUrl = urlunsplit(url._replace(netloc=f"{url.netloc.rpartition(':')[0]}:{self.port}"))

    async def stop(self) -> None:
        # asyncua would wait up to a second for the task that keeps its clock node.
        clock, self.iserver.time_task = self.iserver.time_task, None
        if clock:
            clock.cancel()
            with suppress(asyncio.CancelledError):
                await clock
        await super().stop()

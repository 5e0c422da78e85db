"""A rig: a driver as a backend, with the link watched and restored."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Protocol

from twin.models.signals import Reading, Status
from twin.servers.backends.backend import Scanned

log = logging.getLogger(__name__)


class LinkError(Exception):
    """The rig could not be reached, or refused a request."""

    def __init__(self, reason: str, status: int = Status.BAD_NO_COMMUNICATION) -> None:
        super().__init__(reason)
        self.status = status


class Driver(Protocol):
    """One protocol for talking to a rig. Each request raises LinkError if it fails or takes too long."""

    async def connect(self) -> None:
        """Open the link, unless it is open."""

    async def read_pv(self) -> Reading: ...

    async def read_op(self) -> float: ...

    async def write_op(self, op: float) -> None: ...

    async def disconnect(self) -> None: ...


class Bridge:
    """Writes the output every scan, so a rig that restarts gets it back and a rig's own watchdog is fed."""

    def __init__(self, name: str, driver: Driver) -> None:
        self._name, self._driver = name, driver
        self._fault: str | None = None

    async def start(self) -> Scanned:
        return await self._scan(None)

    async def scan(self, op: float) -> Scanned:
        return await self._scan(op)

    async def drive(self, op: float) -> None:
        with suppress(LinkError):  # the next scan tries again, and reports
            async with self._link():
                await self._driver.write_op(op)

    async def close(self, op: float) -> None:
        await self._driver.disconnect()  # a request may have been cut off half-way
        try:
            async with self._link():
                await self._driver.write_op(op)
        except LinkError as error:
            log.error("%s: the safe output was NOT delivered: %s", self._name, error)
        await self._driver.disconnect()

    async def _scan(self, op: float | None) -> Scanned:
        delivered = None
        try:
            async with self._link():
                # The output goes first: a safe output must get through even if the PV cannot be read.
                if op is None:
                    op = await self._driver.read_op()
                else:
                    await self._driver.write_op(op)
                delivered = op
                reading = await self._driver.read_pv()
        except LinkError as error:
            self._report(str(error))
            return Scanned(Reading(None, error.status), delivered)
        self._report("the sensor signals a fault" if reading.value is None else None)
        return Scanned(reading, delivered)

    @asynccontextmanager
    async def _link(self) -> AsyncIterator[None]:
        try:
            await self._driver.connect()
            yield
        except LinkError as error:
            if error.status == Status.BAD_NO_COMMUNICATION:
                await self._driver.disconnect()  # so that a late reply cannot pass for the next one
            raise

    def _report(self, fault: str | None) -> None:
        if fault != self._fault:
            self._fault = fault
            log.log(logging.WARNING if fault else logging.INFO, "%s: %s", self._name, fault or "the rig answers again")

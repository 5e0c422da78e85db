"""Another package's driver, held to what the bridge relies on."""

import asyncio
import math
from collections.abc import Awaitable
from contextlib import suppress
from typing import TypeVar

from twin.models.signals import Reading, Status
from twin.servers.backends.driver import Driver, LinkError, known_position

T = TypeVar("T")


class Guarded:
    """Whatever it raises, and however long it takes, is a failed request. No number that is not one passes as Good."""

    def __init__(self, driver: Driver, timeout: float) -> None:
        self._driver, self._timeout = driver, timeout

    async def read_pv(self) -> Reading:
        async def read() -> Reading:
            value, status = await self._driver.read_pv()
            if status == Status.GOOD and value is not None and math.isfinite(value):
                return Reading(float(value))
            return Reading(None, status if status >> 31 else Status.BAD_SENSOR_FAILURE)

        return await self._request(read())

    async def read_op(self) -> float:
        async def read() -> float:
            op = float(await self._driver.read_op())
            return known_position(op if 0 <= op <= 100 else None, op, "the output")

        return await self._request(read())

    async def write_op(self, op: float) -> None:
        await self._request(self._driver.write_op(op))

    async def write_heartbeat(self, count: int) -> None:
        await self._request(self._driver.write_heartbeat(count))

    async def disconnect(self) -> None:
        with suppress(LinkError):
            await self._request(self._driver.disconnect())

    async def _request(self, request: Awaitable[T]) -> T:
        try:
            async with asyncio.timeout(self._timeout):
                return await request
        except LinkError:
            raise
        except TimeoutError:
            raise LinkError(f"no answer within {self._timeout:g} s") from None
        except Exception as error:
            raise LinkError(f"the driver failed: {type(error).__name__}: {error}", Status.BAD_DEVICE_FAILURE) from None

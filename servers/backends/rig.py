"""A rig as a backend: a bridge for each of its loops."""

from collections.abc import Sequence

from twin.servers.backends.backend import Scanned
from twin.servers.backends.bridge import Bridge


class RigBackend:
    may_block = True

    def __init__(self, bridges: Sequence[Bridge]) -> None:
        self._bridges = bridges

    async def start(self) -> Sequence[Scanned]:
        return [await bridge.start() for bridge in self._bridges]

    async def scan(self, ops: Sequence[float]) -> Sequence[Scanned]:
        return [await bridge.scan(op) for bridge, op in zip(self._bridges, ops, strict=True)]

    async def drive(self, place: int, op: float) -> float | None:
        return await self._bridges[place].drive(op)

    async def close(self, ops: Sequence[float]) -> bool:
        return all([await bridge.close(op) for bridge, op in zip(self._bridges, ops, strict=True)])

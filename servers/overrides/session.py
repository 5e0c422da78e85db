"""Writes and calls that each get their own status and know their caller.

asyncua accepts NaN and arrays for a scalar, fails a whole request when one item is refused, and hands a method
neither its caller nor checked arguments.
"""

import logging
from collections.abc import Awaitable, Callable, Hashable, Sequence
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from twin.models.errors import RefusedError

log = logging.getLogger(__name__)

Writer = Callable[[ua.Variant, Hashable], None]
"""Takes the value and the caller; raises RefusedError."""


class Callee(NamedTuple):
    owners: tuple[ua.NodeId, ...]
    argument_count: int
    call: Callable[[Sequence[ua.Variant], Hashable], Awaitable[list[ua.Variant]]]


class _NoAdmins:
    """asyncua's own user manager lets anybody who says `admin` add, delete and redefine nodes."""

    def get_user(self, iserver: InternalServer, username: str | None = None, **_: Any) -> User:
        return User(UserRole.User, username)


class GuardedServer(InternalServer):
    """Clients can change nothing except through `writers` and `callees`."""

    def __init__(self) -> None:
        super().__init__(_NoAdmins())  # type: ignore[arg-type]
        self.writers: dict[ua.NodeId, Writer] = {}
        self.callees: dict[ua.NodeId, Callee] = {}
        self.on_session_closed: list[Callable[[Hashable], None]] = []

    def create_session(self, name: str, user: User | None = None, external: bool = False) -> InternalSession:
        return _Session(self, self.aspace, self.subscription_service, name, user or User(), external)


class _Session(InternalSession):
    iserver: GuardedServer

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [ua.StatusCode(ua.UInt32(self._write(item))) for item in params.NodesToWrite or ()]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        return [await self._call(request) for request in params or ()]

    async def close_session(self, delete_subs: bool = True) -> None:
        for listener in self.iserver.on_session_closed:
            listener(self)
        await super().close_session(delete_subs)

    def _write(self, item: ua.WriteValue) -> int:
        if item.NodeId not in self.aspace:
            return ua.StatusCodes.BadNodeIdUnknown
        writer = self.iserver.writers.get(item.NodeId)
        if writer is None or item.AttributeId != ua.AttributeIds.Value:
            return ua.StatusCodes.BadNotWritable
        if item.IndexRange:
            return ua.StatusCodes.BadIndexRangeInvalid
        if item.Value.StatusCode is not None and not item.Value.StatusCode.is_good():
            return ua.StatusCodes.BadWriteNotSupported
        try:
            writer(item.Value.Value or ua.Variant(), self)
        except RefusedError as refusal:
            log.debug("write to %s refused: %s", item.NodeId.Identifier, refusal)
            return refusal.status
        return ua.StatusCodes.Good

    async def _call(self, request: ua.CallMethodRequest) -> ua.CallMethodResult:
        callee, arguments = self.iserver.callees.get(request.MethodId), request.InputArguments or []
        if request.ObjectId not in self.aspace:
            return _failed(ua.StatusCodes.BadNodeIdUnknown)
        if callee is None or request.ObjectId not in callee.owners:
            return _failed(ua.StatusCodes.BadMethodInvalid)
        if len(arguments) < callee.argument_count:
            return _failed(ua.StatusCodes.BadArgumentsMissing)
        if len(arguments) > callee.argument_count:
            return _failed(ua.StatusCodes.BadTooManyArguments)
        try:
            return ua.CallMethodResult(OutputArguments=await callee.call(arguments, self))
        except RefusedError as refusal:
            log.debug("call of %s refused: %s", request.MethodId.Identifier, refusal)
            return _failed(refusal.status)


def _failed(status: int) -> ua.CallMethodResult:
    return ua.CallMethodResult(StatusCode=ua.StatusCode(ua.UInt32(status)))

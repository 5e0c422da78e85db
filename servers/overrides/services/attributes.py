"""Reads and writes that each get their own status and know their caller.

asyncua accepts NaN and arrays for a scalar, fails a whole request when one item is refused, and shows every user the
same access level.
"""

import logging
import re
from datetime import UTC
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from twin.models.errors import RefusedError
from twin.models.nodes import Role
from twin.servers.overrides.limits import TOGETHER, in_turns, paced
from twin.servers.overrides.request import Request, Service, too_large
from twin.servers.overrides.session import Session
from twin.servers.overrides.state import ServerState
from twin.servers.overrides.wire import status_code

log = logging.getLogger(__name__)

_Codes, _Ids, _Attribute = ua.StatusCodes, ua.ObjectIds, ua.AttributeIds
_INDEX_RANGE = re.compile(r"(\d{1,9})(?::(\d{1,9}))?")


def read(server: ServerState, item: ua.ReadValueId, session: Session) -> ua.DataValue:
    """Both timestamps are always given: asyncua's own clients ask for one, and then miss the other."""
    node, attribute = item.NodeId, item.AttributeId
    data: Any = server.iserver.aspace.read_attribute_value(node, attribute)
    variant, status = data.Value, data.StatusCode
    if status.is_good():
        if attribute in (_Attribute.AccessLevel, _Attribute.UserAccessLevel):
            writer = server.writers.get(node)
            if not (writer and (attribute == _Attribute.AccessLevel or writer.allows(session))):
                variant = ua.Variant(variant.Value & ~ua.AccessLevel.CurrentWrite.mask, ua.VariantType.Byte)
        elif attribute in (_Attribute.Executable, _Attribute.UserExecutable):
            role = session.user.role if attribute == _Attribute.UserExecutable else max(Role)
            variant = ua.Variant(any(role >= callee.role for callee in server.callees.get(node, {}).values()))
        elif item.IndexRange:
            variant, status = _slice(variant, item.IndexRange)
    return ua.DataValue(variant, status, data.SourceTimestamp or server.started_at, ua.DateTime.now(UTC))


def _slice(variant: ua.Variant, index_range: str) -> tuple[ua.Variant, ua.StatusCode]:
    match = _INDEX_RANGE.fullmatch(index_range)
    if match is None or (match[2] and int(match[2]) <= int(match[1])):
        return ua.Variant(), status_code(_Codes.BadIndexRangeInvalid)
    whole = variant.Value if isinstance(variant.Value, list | str | bytes) else ""
    if part := whole[int(match[1]) : int(match[2] or match[1]) + 1]:
        return ua.Variant(part, variant.VariantType), status_code()
    return ua.Variant(), status_code(_Codes.BadIndexRangeNoData)


def _write(server: ServerState, item: ua.WriteValue, session: Session) -> int:
    if item.NodeId not in server.iserver.aspace:
        return _Codes.BadNodeIdUnknown
    writer = server.writers.get(item.NodeId)
    if writer is None or item.AttributeId != _Attribute.Value:
        return _Codes.BadNotWritable
    if not writer.allows(session):
        return deny(session, "write", item.NodeId)
    if item.IndexRange:
        return _Codes.BadIndexRangeInvalid
    if item.Value.StatusCode is not None and not item.Value.StatusCode.is_good():
        return _Codes.BadWriteNotSupported
    try:
        writer.write(item.Value.Value or ua.Variant(), session)
    except RefusedError as refusal:
        log.debug("write to %s refused: %s", item.NodeId.Identifier, refusal)
        return refusal.status
    return _Codes.Good


def deny(session: Session, verb: str, node: ua.NodeId) -> int:
    user = session.user
    log.warning("%s at %s (%s) may not %s %s", user.name, session.peer, user.role.name.lower(), verb, node.Identifier)
    return _Codes.BadUserAccessDenied


async def _read_all(request: Request, parameters: ua.ReadParameters) -> Any:
    """Each value is encoded as it is read, so that a response which is too large is given up early."""
    results, room = [], request.room
    async for item in paced((parameters.NodesToRead or ())[:TOGETHER]):  # building these must not hold up the scans
        request.server.iserver.aspace.get(item.NodeId)
    async for item in in_turns(parameters.NodesToRead):
        results.append(struct_to_binary(read(request.server, item, request.session)))
        if (room := room - len(results[-1])) < 0:
            raise too_large()
    return request.response(_Ids.ReadResponse_Encoding_DefaultBinary, results)


async def _write_all(request: Request, parameters: ua.WriteParameters) -> Any:
    request.require_room(parameters.NodesToWrite, 4)
    items = in_turns(parameters.NodesToWrite)
    statuses = [status_code(_write(request.server, item, request.session)) async for item in items]
    return ua.WriteResponse(Results=statuses)


SERVICES = {
    _Ids.ReadRequest_Encoding_DefaultBinary: Service(ua.ReadParameters, _read_all),
    _Ids.WriteRequest_Encoding_DefaultBinary: Service(ua.WriteParameters, _write_all),
}

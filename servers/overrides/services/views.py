"""Browsing. asyncua ignores a client's limit on references, and has no BrowseNext."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.server.address_space import AddressSpace, ViewService
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from twin.models.errors import RefusedError
from twin.servers.overrides import limits
from twin.servers.overrides.continuation import seal, unseal
from twin.servers.overrides.request import Request, Service
from twin.servers.overrides.wire import status_code

LONGEST_PATH = 32

_Codes, _Ids = ua.StatusCodes, ua.ObjectIds
_PLACE = struct.Struct("<II")


class Views(ViewService):
    """asyncua walks the tree of reference types for each reference."""

    def __init__(self, space: AddressSpace) -> None:
        super().__init__(space)
        self._suitable_reftype = lru_cache(4096)(self._suitable_reftype)  # type: ignore[method-assign]


class _Pages:
    """The results of one request, which share its limit."""

    def __init__(self, request: Request) -> None:
        self._server, self._session = request.server.iserver, request.session
        self._room = limits.REFERENCES_PER_RESPONSE

    def page(self, wanted: ua.BrowseDescription, start: int, size: int) -> ua.BrowseResult:
        if wanted.NodeId not in self._server.aspace:
            return ua.BrowseResult(status_code(_Codes.BadNodeIdUnknown))
        references = self._server.view_service._browse(wanted).References
        end = min(start + min(size or self._room, self._room), len(references))
        self._room -= end - start
        rest = _PLACE.pack(end, size) + struct_to_binary(wanted) if end < len(references) else None
        point: Any = rest and seal(self._session, b"browse", rest)
        return ua.BrowseResult(status_code(), point, references[start:end])

    def next_page(self, point: bytes | None, release: bool) -> ua.BrowseResult:
        try:
            rest = unseal(self._session, b"browse", point)
        except RefusedError as refusal:
            return ua.BrowseResult(status_code(refusal.status))
        wanted = struct_from_binary(ua.BrowseDescription, Buffer(rest[_PLACE.size :]))
        return ua.BrowseResult() if release else self.page(wanted, *_PLACE.unpack_from(rest))


async def _browse(request: Request, parameters: ua.BrowseParameters) -> Any:
    if not parameters.View.ViewId.is_null():
        raise RefusedError(_Codes.BadViewIdUnknown, "the server has no views")
    pages, size = _Pages(request), parameters.RequestedMaxReferencesPerNode
    nodes = limits.in_turns(parameters.NodesToBrowse)
    return ua.BrowseResponse(Results=[pages.page(wanted, 0, size) async for wanted in nodes])


async def _browse_next(request: Request, parameters: ua.BrowseNextParameters) -> Any:
    pages, points = _Pages(request), limits.in_turns(parameters.ContinuationPoints)
    results = [pages.next_page(point, parameters.ReleaseContinuationPoints) async for point in points]
    return ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(results))


async def _translate(request: Request, parameters: ua.TranslateBrowsePathsToNodeIdsParameters) -> Any:
    def follow(path: ua.BrowsePath) -> ua.BrowsePathResult:
        steps: Sequence[Any] = path.RelativePath.Elements or ()
        if not 0 < len(steps) <= LONGEST_PATH:
            return ua.BrowsePathResult(status_code(_Codes.BadQueryTooComplex if steps else _Codes.BadNothingToDo))
        return request.server.iserver.view_service.translate_browsepaths_to_nodeids([path])[0]

    paths = limits.in_turns(parameters.BrowsePaths)
    return ua.TranslateBrowsePathsToNodeIdsResponse(Results=[follow(path) async for path in paths])


async def _register(request: Request, parameters: ua.RegisterNodesParameters) -> Any:
    nodes = list(limits.operations(parameters.NodesToRegister))
    return ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(nodes))


async def _unregister(request: Request, parameters: ua.UnregisterNodesParameters) -> Any:
    return ua.UnregisterNodesResponse()


SERVICES = {
    _Ids.BrowseRequest_Encoding_DefaultBinary: Service(ua.BrowseParameters, _browse),
    _Ids.BrowseNextRequest_Encoding_DefaultBinary: Service(ua.BrowseNextParameters, _browse_next),
    _Ids.TranslateBrowsePathsToNodeIdsRequest_Encoding_DefaultBinary: Service(
        ua.TranslateBrowsePathsToNodeIdsParameters, _translate
    ),
    _Ids.RegisterNodesRequest_Encoding_DefaultBinary: Service(ua.RegisterNodesParameters, _register),
    _Ids.UnregisterNodesRequest_Encoding_DefaultBinary: Service(ua.UnregisterNodesParameters, _unregister),
}

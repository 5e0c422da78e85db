"""Browsing. asyncua ignores a client's limits on references and on bytes, and has no BrowseNext."""

import struct
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.server.address_space import AddressSpace, ViewService
from asyncua.ua.ua_binary import Primitives, nodeid_to_binary, struct_from_binary, struct_to_binary

from twin.models.errors import RefusedError
from twin.servers.overrides import limits
from twin.servers.overrides.continuation import MARK_BYTES, seal, unseal
from twin.servers.overrides.request import ENVELOPE, Request, Service, too_large
from twin.servers.overrides.session import Session
from twin.servers.overrides.wire import array, status_code, uint32

LONGEST_PATH = 32

_Codes, _Ids = ua.StatusCodes, ua.ObjectIds
_PLACE = struct.Struct("<II")
_EMPTY_RESULT = 12


class Views(ViewService):
    """asyncua walks the tree of reference types for each reference."""

    def __init__(self, space: AddressSpace) -> None:
        super().__init__(space)
        self._suitable_reftype = lru_cache(4096)(self._suitable_reftype)  # type: ignore[method-assign]


@dataclass
class _Page:
    """One node's result: its references from `start` on. `size` is the client's limit on their number, or 0."""

    status: int = _Codes.Good
    description: bytes = b""
    start: int = 0
    size: int = 0
    total: int = 0
    due: Sequence[ua.ReferenceDescription] = ()
    taken: list[bytes] = field(default_factory=list)

    @property
    def frame(self) -> int:
        """Its bytes, but for the references."""
        return _EMPTY_RESULT + (MARK_BYTES + len(rest) if (rest := self._rest()) else 0)

    def encode(self, session: Session) -> bytes:
        point = seal(session, b"browse", rest) if (rest := self._rest()) else None
        return uint32(self.status) + Primitives.ByteString.pack(point) + array(self.taken)

    def _rest(self) -> bytes:
        end = self.start + len(self.taken)
        return _PLACE.pack(end, self.size) + self.description if end < self.total else b""


def _page(request: Request, wanted: ua.BrowseDescription, start: int, size: int) -> _Page:
    server = request.server.iserver
    if wanted.NodeId not in server.aspace:
        return _Page(_Codes.BadNodeIdUnknown)
    references = server.view_service._browse(wanted).References
    due = references[start : start + size if size else None]
    return _Page(_Codes.Good, struct_to_binary(wanted), start, size, len(references), due)


def _encoded(reference: ua.ReferenceDescription) -> bytes:
    """But for the target's id, the references of one plant are those of the next."""
    name, text = reference.BrowseName, reference.DisplayName
    rest = _encoded_target(
        name.Name, name.NamespaceIndex, text.Text, text.Locale, reference.NodeClass, reference.TypeDefinition
    )
    way = nodeid_to_binary(reference.ReferenceTypeId) + bytes([reference.IsForward])
    return way + nodeid_to_binary(reference.NodeId) + rest


@lru_cache(4096)
def _encoded_target(name: str, index: int, text: str, locale: str | None, node_class: int, kind: ua.NodeId) -> bytes:
    names = struct_to_binary(ua.QualifiedName(name, index)) + struct_to_binary(ua.LocalizedText(text, locale))
    return names + uint32(node_class) + nodeid_to_binary(kind)


async def _results(request: Request, asked: AsyncIterator[_Page]) -> list[bytes]:
    """As many references as fit, from the first node on. A node that is cut short gets a continuation point."""
    pages, spare = [], request.room - ENVELOPE
    async for page in asked:
        async for reference in limits.paced(page.due):
            if spare < 0:
                break
            page.taken.append(_encoded(reference))
            spare -= len(page.taken[-1])
        spare -= page.frame
        page.due = ()
        pages.append(page)

    async for page in limits.paced(reversed(pages)):  # the later nodes' points take room from the earlier ones
        while spare < 0 and page.taken:
            spare += page.frame + len(page.taken.pop())
            spare -= page.frame
    if spare < 0 or (any(page.start < page.total for page in pages) and not any(page.taken for page in pages)):
        raise too_large()  # with points alone, the client would ask again for ever
    return [page.encode(request.session) async for page in limits.paced(pages)]


async def _browse(request: Request, parameters: ua.BrowseParameters) -> Any:
    if not parameters.View.ViewId.is_null():
        raise RefusedError(_Codes.BadViewIdUnknown, "the server has no views")
    size, nodes = parameters.RequestedMaxReferencesPerNode, limits.paced(limits.operations(parameters.NodesToBrowse))
    pages = (_page(request, wanted, 0, size) async for wanted in nodes)
    return request.response(_Ids.BrowseResponse_Encoding_DefaultBinary, await _results(request, pages))


async def _browse_next(request: Request, parameters: ua.BrowseNextParameters) -> Any:
    def follow(point: bytes | None) -> _Page:
        try:
            rest = unseal(request.session, b"browse", point)
        except RefusedError as refusal:
            return _Page(refusal.status)
        wanted = struct_from_binary(ua.BrowseDescription, Buffer(rest[_PLACE.size :]))
        return _Page() if parameters.ReleaseContinuationPoints else _page(request, wanted, *_PLACE.unpack_from(rest))

    pages = (follow(point) async for point in limits.in_turns(parameters.ContinuationPoints))
    return request.response(_Ids.BrowseNextResponse_Encoding_DefaultBinary, await _results(request, pages))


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

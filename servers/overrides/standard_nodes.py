"""The standard's own nodes. asyncua takes over a second to build all 6000, and most are never looked at.

Its generated code declares them in calls such as `server.add_nodes([ua.AddNodesItem(...)])`. A process runs that code
once, with stand-ins that only keep the arguments, and builds a node from those when it is first asked for.
"""

import threading
from collections.abc import Iterator, Mapping
from functools import cache, partial
from types import FunctionType, SimpleNamespace
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeData, NodeManagementService

from twin.servers.overrides.node_store import TYPED_ATTRIBUTES, shared_attribute

_Arguments = dict[str, Any]
_Link = tuple[ua.NodeId, bool, ua.NodeId]
"""A reference: its type, whether it is forward, and its target."""

_MASKS = {name: int(mask) for name, mask in ua.NodeAttributesMask.__members__.items()}
_PLAIN = {"Historizing", "IsAbstract", *(each.name for each in TYPED_ATTRIBUTES)}
_HAS_TYPE = ua.NodeId(ua.Int32(ua.ObjectIds.HasTypeDefinition))
_NO_TYPE = ua.ExpandedNodeId()
_reading = threading.Lock()


class _SharingNodeService(NodeManagementService):
    """Builds them with one copy of each plain attribute, instead of thousands."""

    def _add_node_attr(self, attributes: Any, nodedata: NodeData, name: str, *kind: Any, **options: Any) -> None:
        if not attributes.SpecifiedAttributes & _MASKS[name]:
            return
        if name in _PLAIN:
            nodedata.attributes[ua.AttributeIds[name]] = shared_attribute(name, getattr(attributes, name))
        else:
            super()._add_node_attr(attributes, nodedata, name, *kind, **options)


class _StandardNodes(Mapping[ua.NodeId, NodeData]):
    """Its tables go by a node's number, which is quicker to hash than its id.

    The two `try_add` methods yield what must wait for a later node, as asyncua's do, so references keep their order.
    """

    def __init__(self) -> None:
        self._declared: dict[object, _Arguments] = {}
        self._links: dict[object, dict[object, _Link]] = {}
        self._service = _SharingNodeService(AddressSpace())
        self._node = cache(self._build)

    def __getitem__(self, key: ua.NodeId) -> NodeData:
        if key.NamespaceIndex or key.Identifier not in self._declared:
            raise KeyError(key)
        return self._node(key.Identifier)

    def __iter__(self) -> Iterator[ua.NodeId]:
        return (node["RequestedNewNodeId"] for node in self._declared.values())

    def __len__(self) -> int:
        return len(self._declared)

    def try_add_nodes(self, items: list[_Arguments], check: bool) -> Iterator[_Arguments]:
        for item in items:
            node, parent, kind = item["RequestedNewNodeId"], item.get("ParentNodeId"), item.get("TypeDefinition")
            if any(needed and needed.Identifier not in self._declared for needed in (parent, kind)):
                yield item
                continue
            self._declared[node.Identifier], self._links[node.Identifier] = item, {}
            if parent:
                self._link(parent, item["ReferenceTypeId"], True, node)
                self._link(node, item["ReferenceTypeId"], False, parent)
            if kind:
                self._link(node, _HAS_TYPE, True, kind)

    def try_add_references(self, items: list[_Arguments]) -> Iterator[_Arguments]:
        for item in items:
            source, target = item["SourceNodeId"], item["TargetNodeId"]
            if source.Identifier in self._declared and target.Identifier in self._declared:
                self._link(source, item["ReferenceTypeId"], item["IsForward"], target)
            else:
                yield item

    def _link(self, source: ua.NodeId, reference: ua.NodeId, forward: bool, target: ua.NodeId) -> None:
        """Most references are declared twice, and the first counts."""
        links = self._links[source.Identifier]
        links.setdefault((reference.Identifier, target.Identifier), (reference, forward, target))

    def _build(self, number: object) -> NodeData:
        declared = self._declared[number]
        item = ua.AddNodesItem(**declared | {"NodeAttributes": declared["NodeAttributes"]()})
        node = NodeData(item.RequestedNewNodeId)
        self._service._add_node_attributes(node, item, add_timestamps=False)
        node.references = [self._describe(*link) for link in self._links[number].values()]
        return node

    def _describe(self, reference: ua.NodeId, forward: bool, target: Any) -> ua.ReferenceDescription:
        declared = self._declared[target.Identifier]
        name, shown_as = declared["BrowseName"], declared["NodeAttributes"].keywords["DisplayName"]
        node_class, kind = declared["NodeClass"], declared.get("TypeDefinition", _NO_TYPE)
        return ua.ReferenceDescription(reference, forward, target, name, shown_as, node_class, kind)


def standard_nodes() -> Mapping[ua.NodeId, NodeData]:
    """Nobody may change them: a `NodeStore` works on copies."""
    with _reading:
        return _read_declarations()


@cache
def _read_declarations() -> _StandardNodes:
    from asyncua.server.standard_address_space import standard_address_space_services as generated
    from asyncua.server.standard_address_space.standard_address_space import PostponeReferences

    nodes, stand_ins = _StandardNodes(), _stand_ins()
    with PostponeReferences(nodes) as server:  # type: ignore[no-untyped-call]
        for name, part in vars(generated).items():
            if name.startswith("create_standard_address_space_Services_"):
                FunctionType(part.__code__, part.__globals__ | stand_ins)(server)
    return nodes


def _stand_ins() -> dict[str, Any]:
    """For the names in the generated code. An item becomes a dict, and a node's attributes a call to be made later."""
    items = {"AddNodesItem": dict, "AddReferencesItem": dict}
    attributes = {name: partial(partial, kind) for name, kind in vars(ua).items() if name.endswith("Attributes")}
    shared = {name: cache(getattr(ua, name)) for name in ("NodeId", "NumericNodeId", "QualifiedName", "LocalizedText")}
    return shared | {"ua": SimpleNamespace(**vars(ua) | items | attributes | shared)}

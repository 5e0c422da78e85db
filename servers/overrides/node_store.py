"""Nodes that are cheap, and that are not built until a client looks.

asyncua spends about 15 kB on a node, and a plant with its alarms has more than 300.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple, cast

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData

from twin.servers.overrides.wire import standard

_Id, _Type = ua.AttributeIds, ua.VariantType
TYPED_ATTRIBUTES = {
    _Id.AccessLevel: _Type.Byte,
    _Id.UserAccessLevel: _Type.Byte,
    _Id.EventNotifier: _Type.Byte,
    _Id.WriteMask: _Type.UInt32,
    _Id.UserWriteMask: _Type.UInt32,
    _Id.DataType: _Type.NodeId,
    _Id.ValueRank: _Type.Int32,
    _Id.MinimumSamplingInterval: _Type.Double,
}
_LONGEST_ID = 300


class Promise(NamedTuple):
    """All that a browse tells of a child, which need not have been built."""

    reference: int
    name: str
    name_index: int
    node_class: ua.NodeClass
    kind: ua.NodeId | None = None


class Handle(NodeData):
    """Its references to the children that were `promised` are made when somebody first follows any."""

    def __init__(self, node: ua.NodeId, kind: ua.NodeId | None = None) -> None:
        self.made: list[ua.ReferenceDescription] = []
        self.promised: dict[str, Promise] = {}
        self.kind, self._kept = kind, 0
        super().__init__(node)

    @property
    def references(self) -> list[ua.ReferenceDescription]:
        if self._kept < len(self.promised):
            index = self.nodeid.NamespaceIndex
            for path, promise in list(self.promised.items())[self._kept :]:
                node: Any = ua.NodeId(ua.String(path), index)
                self.made.append(ua.ReferenceDescription(standard(promise.reference), True, node, *_told(promise)))
            self._kept = len(self.promised)
        return self.made

    @references.setter
    def references(self, references: list[ua.ReferenceDescription]) -> None:
        self.made = references


class _Nodes(dict[ua.NodeId, NodeData]):
    """What is `deferred` under a path is built when that id, or one below it, is first looked up.

    So is a copy of one in `standard_nodes`, which other servers of this process use too.
    """

    def __init__(self, standard_nodes: Mapping[ua.NodeId, NodeData]) -> None:
        super().__init__()
        self._standard = standard_nodes
        self.deferred: dict[str, Callable[[], object]] = {}
        self.on_built: Callable[[], None] = lambda: None

    def get(self, key: ua.NodeId, default: Any = None) -> Any:
        return super().get(key) or self._build(key) or default

    def __contains__(self, key: Any) -> bool:
        return self.get(key) is not None

    def __missing__(self, key: ua.NodeId) -> NodeData:
        if node := self._build(key):
            return node
        raise KeyError(key)

    def fill(self, path: str) -> None:
        self.deferred.pop(path)()
        self.on_built()

    def _build(self, key: ua.NodeId) -> NodeData | None:
        if original := self._standard.get(key):
            self[original.nodeid] = _copy(original)
            self.on_built()
        elif isinstance(key.Identifier, str) and len(key.Identifier) <= _LONGEST_ID:
            parts = key.Identifier.split(".")
            for path in (".".join(parts[: end + 1]) for end in range(len(parts))):
                if path in self.deferred:
                    self.fill(path)
        return super().get(key)


class NodeStore:
    """Takes over an empty address space, and gives it the standard nodes. Our own ids are dotted paths."""

    def __init__(self, space: AddressSpace, standard_nodes: Mapping[ua.NodeId, NodeData]) -> None:
        self._nodes = space._nodes = _Nodes(standard_nodes)
        self._references: dict[tuple[int, ua.NodeId], ua.ReferenceDescription] = {}

    def __getitem__(self, node: ua.NodeId) -> Handle:
        return cast(Handle, self._nodes[node])

    def add(
        self,
        node: ua.NodeId,
        name: ua.QualifiedName,
        node_class: ua.NodeClass,
        kind: ua.NodeId | None,
        **attributes: Any,
    ) -> Handle:
        """`kind` is the type definition. Equal attributes are shared between nodes, which no client can change."""
        added = self._nodes[node] = Handle(node, kind)
        attributes |= {
            "BrowseName": (name.Name, name.NamespaceIndex),
            "DisplayName": name.Name,
            "NodeClass": node_class,
        }
        for key, value in {"WriteMask": 0, "UserWriteMask": 0, **attributes}.items():
            added.attributes[_Id[key]] = (
                _attribute(value) if isinstance(value, ua.Variant) else shared_attribute(key, value)
            )
        added.attributes[_Id.NodeId] = _attribute(ua.Variant(node, _Type.NodeId))
        if kind:
            self.refer(added, ua.ObjectIds.HasTypeDefinition, kind)
        return added

    def change(self, node: Handle, attribute: str, value: Any) -> None:
        node.attributes[_Id[attribute]] = shared_attribute(attribute, value)

    def defer(self, node: Handle, add_children: Callable[[], None]) -> None:
        """Of a node that exists. It is hidden until then, so that looking it up adds them."""

        def build() -> None:
            self._nodes[node.nodeid] = node
            add_children()

        del self._nodes[node.nodeid]
        self._nodes.deferred[str(node.nodeid.Identifier)] = build

    def promise(self, parent: Handle, path: str, promise: Promise, build: Callable[[], object] | None = None) -> None:
        """A child that `build` will add and link. Without that, something on the way to its path will."""
        parent.promised[path] = promise
        if build:
            self._nodes.deferred[path] = build

    def when_built(self, listener: Callable[[], None]) -> None:
        """Be told each time that deferred or standard nodes have been built."""
        self._nodes.on_built = listener

    def link(self, source: Handle, reference: int, target: Handle) -> None:
        """A reference that can be followed both ways."""
        if (
            target.nodeid.Identifier not in source.promised
            or target.nodeid.NamespaceIndex != source.nodeid.NamespaceIndex
        ):
            source.made.append(_describe(reference, target, forward=True))
        target.made.append(_describe(reference, source, forward=False))

    def refer(self, source: Handle, reference: int, target: ua.NodeId) -> None:
        """A reference to a type or a modelling rule, which does not list all who point to it."""
        if (reference, target) not in self._references:
            self._references[reference, target] = _describe(reference, self[target], forward=True)
        source.made.append(self._references[reference, target])

    def compute(self, node: ua.NodeId, read: Callable[[], ua.DataValue], which: ua.AttributeIds = _Id.Value) -> None:
        """Have a variable's value, or another attribute, worked out at each read."""
        attribute = self._nodes[node].attributes[which] = AttributeValue(None)  # type: ignore[arg-type]
        attribute.value_callback = lambda *_: read()

    def lineage(self, kind: ua.NodeId) -> Iterator[ua.NodeId]:
        """A type, and then all its supertypes."""
        yield kind
        for reference in self._nodes[kind].references:
            if not reference.IsForward and reference.ReferenceTypeId == standard(ua.ObjectIds.HasSubtype):
                yield from self.lineage(reference.NodeId)

    def below(self, node: ua.NodeId, *references: int) -> Iterator[ua.NodeId]:
        """All that these kinds of reference lead to from a node, at any depth."""
        for reference in self._nodes[node].references:
            if reference.IsForward and reference.ReferenceTypeId.Identifier in references:
                yield reference.NodeId
                yield from self.below(reference.NodeId, *references)

    def is_unset(self, node: ua.NodeId) -> bool:
        """Whether it is a variable that has been given no value."""
        held = self._nodes[node].attributes.get(_Id.Value)
        return bool(held and held.value and (held.value.Value is None or held.value.Value.Value is None))

    def all_in(self, namespace: int) -> list[ua.NodeId]:
        while self._nodes.deferred:
            self._nodes.fill(next(iter(self._nodes.deferred)))
        return [node for node in self._nodes if node.NamespaceIndex == namespace]


def _copy(original: NodeData) -> Handle:
    """A node's value is the only attribute that is ever written in place."""
    has_type = standard(ua.ObjectIds.HasTypeDefinition)
    kind = next((each.NodeId for each in original.references if each.ReferenceTypeId == has_type), None)
    node = Handle(original.nodeid, kind)
    node.attributes, node.references = dict(original.attributes), list(original.references)
    if held := node.attributes.get(_Id.Value):
        node.attributes[_Id.Value] = AttributeValue(held.value)  # type: ignore[arg-type]
    return node


def _attribute(value: ua.Variant) -> AttributeValue:
    return AttributeValue(ua.DataValue(value))


@cache
def shared_attribute(name: str, value: Any) -> AttributeValue:
    if name == "BrowseName":
        value = ua.QualifiedName(*value)
    elif name in ("DisplayName", "Description"):
        value = ua.LocalizedText(value or None)
    kind: Any = TYPED_ATTRIBUTES.get(_Id[name])
    return _attribute(ua.Variant(value, kind))


def _describe(reference: int, target: Handle, forward: bool) -> ua.ReferenceDescription:
    def read(attribute: ua.AttributeIds) -> Any:
        held: Any = target.attributes[attribute].value
        return held.Value.Value

    kind: Any = target.kind or standard(0)
    node: Any = target.nodeid
    return ua.ReferenceDescription(
        standard(reference), forward, node, read(_Id.BrowseName), read(_Id.DisplayName), read(_Id.NodeClass), kind
    )


@cache
def _told(promise: Promise) -> tuple[Any, ...]:
    """The fields of a reference that follow its target's id."""
    name = ua.QualifiedName(promise.name, promise.name_index)
    return name, ua.LocalizedText(promise.name), promise.node_class, promise.kind or standard(0)

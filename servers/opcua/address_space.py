"""Creates the nodes of the node table: once as `ProcessLoopType`, and once for each plant."""

from collections.abc import Iterable
from typing import Any

from asyncua import Server, ua

from twin.models.nodes import (
    COMMON,
    LOOP_TYPE,
    PLANTS_FOLDER,
    SIMULATION,
    Argument,
    DataType,
    Folder,
    Method,
    Node,
    Variable,
)
from twin.models.plants.plant import Plant
from twin.models.signals import Mode
from twin.models.units import UNITS
from twin.servers.opcua.variants import VARIANT_TYPES

Ids = ua.ObjectIds

ENUMERATIONS: dict[DataType, tuple[Mode, ...]] = {"Mode": (Mode.MANUAL, Mode.AUTO), "ActualMode": tuple(Mode)}
UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
SCALAR, ARRAY = -1, 1
READ, WRITE = ua.AccessLevel.CurrentRead.mask, ua.AccessLevel.CurrentWrite.mask


class AddressSpace:
    """Node ids are the dotted paths of the table, such as `tank.Tuning.Kc`."""

    def __init__(self, server: Server, namespace: int) -> None:
        self._nodes = server.iserver.node_mgt_service
        self._namespace = namespace
        self._add_types()
        self._add_object(PLANTS_FOLDER, _standard(Ids.ObjectsFolder), "Every served loop", Ids.Organizes)

    def id(self, path: str) -> ua.NodeId:
        return ua.NodeId(ua.String(path), ua.Int16(self._namespace))

    def add_plant(self, name: str, plant: Plant, nodes: Iterable[Node]) -> None:
        self._add_object(name, self.id(PLANTS_FOLDER), plant.description, Ids.Organizes, self.id(LOOP_TYPE))
        for node in nodes:
            self._add_member(name, node, plant)

    def _add_types(self) -> None:
        for name, modes in ENUMERATIONS.items():
            path, enumeration = f"DataTypes/{name}", ua.DataTypeAttributes()
            self._add(path, _standard(Ids.Enumeration), Ids.HasSubtype, ua.NodeClass.DataType, enumeration)
            labels = [ua.LocalizedText(mode.name.title()) for mode in modes]
            self._add_property(path, "EnumStrings", labels, Ids.LocalizedText)
        loop_type = ua.ObjectTypeAttributes(Description=ua.LocalizedText("A control loop on a twin or a rig"))
        self._add(LOOP_TYPE, _standard(Ids.BaseObjectType), Ids.HasSubtype, ua.NodeClass.ObjectType, loop_type)
        for node in (*COMMON, *SIMULATION):
            self._add_member(LOOP_TYPE, node, None)

    def _add_member(self, root: str, node: Node, plant: Plant | None) -> None:
        """Without a plant, it is a declaration in the type."""
        path = f"{root}.{node.name}"
        parent = self.id(path.rpartition(".")[0])
        if isinstance(node, Folder):
            self._add_object(path, parent, node.description, Ids.HasComponent)
        elif isinstance(node, Method):
            self._add_method(path, parent, node)
        else:
            self._add_variable(path, parent, node, plant)

    def _add_object(
        self, path: str, parent: ua.NodeId, description: str, reference: int, kind: ua.NodeId | None = None
    ) -> None:
        attributes = ua.ObjectAttributes(Description=ua.LocalizedText(description))
        self._add(path, parent, reference, ua.NodeClass.Object, attributes, kind or _standard(Ids.FolderType))

    def _add_variable(self, path: str, parent: ua.NodeId, variable: Variable, plant: Plant | None) -> None:
        access = READ if variable.writer is None else READ | WRITE
        attributes = self._value_attributes(ua.Variant(), self._data_type(variable.type), access)
        attributes.Description = ua.LocalizedText(variable.description)
        if variable.range:
            kind = Ids.AnalogUnitRangeType
        else:
            kind = Ids.AnalogUnitType if variable.type == "Double" else Ids.BaseDataVariableType
        self._add(path, parent, Ids.HasComponent, ua.NodeClass.Variable, attributes, _standard(kind))
        if variable.type == "Double":
            self._add_property(
                path, "EngineeringUnits", _unit(variable.unit_for(plant) if plant else ""), Ids.EUInformation
            )
        if variable.range:
            limits = (plant and variable.range_for(plant)) or (0.0, 100.0)
            self._add_property(path, "EURange", ua.Range(*map(ua.Double, limits)), Ids.Range)

    def _add_method(self, path: str, parent: ua.NodeId, method: Method) -> None:
        attributes = ua.MethodAttributes(
            Description=ua.LocalizedText(method.description), Executable=True, UserExecutable=True
        )
        self._add(path, parent, Ids.HasComponent, ua.NodeClass.Method, attributes)
        for name, arguments in (("InputArguments", method.inputs), ("OutputArguments", method.outputs)):
            if arguments:
                self._add_property(path, name, [self._argument(argument) for argument in arguments], Ids.Argument)

    def _add_property(self, owner: str, name: str, value: Any, data_type: int) -> None:
        attributes = self._value_attributes(ua.Variant(value), _standard(data_type), READ)
        path, kind = f"{owner}.{name}", _standard(Ids.PropertyType)
        self._add(path, self.id(owner), Ids.HasProperty, ua.NodeClass.Variable, attributes, kind)

    def _add(
        self,
        path: str,
        parent: ua.NodeId,
        reference: int,
        node_class: ua.NodeClass,
        attributes: Any,
        kind: ua.NodeId | None = None,
    ) -> None:
        name = path.rpartition(".")[2].rpartition("/")[2]
        attributes.DisplayName = ua.LocalizedText(name)
        item = ua.AddNodesItem()
        item.RequestedNewNodeId, item.ParentNodeId = self.id(path), parent
        item.ReferenceTypeId, item.TypeDefinition = _standard(reference), kind or ua.NodeId()
        item.BrowseName = ua.QualifiedName(name, 0 if reference == Ids.HasProperty else self._namespace)
        item.NodeClass, item.NodeAttributes = node_class, attributes
        self._nodes.add_nodes([item])[0].StatusCode.check()
        if path.startswith(f"{LOOP_TYPE}."):
            optional = path == f"{LOOP_TYPE}.Simulation"
            self._add_modelling_rule(path, Ids.ModellingRule_Optional if optional else Ids.ModellingRule_Mandatory)

    def _add_modelling_rule(self, path: str, rule: int) -> None:
        reference = ua.AddReferencesItem()
        reference.SourceNodeId, reference.TargetNodeId = self.id(path), _standard(rule)
        reference.ReferenceTypeId, reference.IsForward = _standard(Ids.HasModellingRule), True
        reference.TargetNodeClass = ua.NodeClass.Object
        self._nodes.add_references([reference])[0].check()

    def _argument(self, argument: Argument) -> ua.Argument:
        return ua.Argument(
            Name=argument.name,
            DataType=self._data_type(argument.type),
            ValueRank=ARRAY if argument.type.endswith("[]") else SCALAR,
            Description=ua.LocalizedText(argument.description),
        )

    def _data_type(self, name: DataType) -> ua.NodeId:
        return self.id(f"DataTypes/{name}") if name in ENUMERATIONS else _standard(VARIANT_TYPES[name].value)

    @staticmethod
    def _value_attributes(value: ua.Variant, data_type: ua.NodeId, access: int) -> ua.VariableAttributes:
        rank = ARRAY if isinstance(value.Value, list) else SCALAR
        return ua.VariableAttributes(
            Value=value, DataType=data_type, ValueRank=rank, AccessLevel=access, UserAccessLevel=access
        )


def _standard(identifier: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(identifier))


def _unit(symbol: str) -> ua.EUInformation:
    known = UNITS.get(symbol)
    return ua.EUInformation(
        NamespaceUri=UNECE,
        UnitId=int.from_bytes(known.unece_code.encode()) if known else -1,
        DisplayName=ua.LocalizedText(symbol),
        Description=ua.LocalizedText(known.name if known else symbol),
    )

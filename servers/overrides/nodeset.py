"""NodeSet2 XML. asyncua labels a structure with its data type where its XML encoding belongs, so importers drop it."""

from typing import Any
from xml.etree import ElementTree

from asyncua import Node, ua
from asyncua.common.xmlexporter import XmlExporter

from twin.servers.overrides.server import UaServer
from twin.servers.overrides.wire import standard

STANDARD_MODEL = {"ModelUri": "http://opcfoundation.org/UA/", "Version": "1.04"}


class _Exporter(XmlExporter):
    def __init__(self, server: UaServer) -> None:
        super().__init__(server)
        self._export_values = True  # as an argument, it would log a warning
        self._live = server.live_values

    async def value_to_etree(self, el: Any, dtype_name: str, dtype: ua.NodeId, node: Node) -> None:
        if node.nodeid not in self._live:  # a measurement is no part of a model
            await super().value_to_etree(el, dtype_name, dtype, node)  # type: ignore[no-untyped-call]

    async def _extobj_to_etree(self, val_el: ElementTree.Element, name: str, dtype: ua.NodeId, val: Any) -> None:
        encoding = standard(getattr(ua.ObjectIds, f"{name}_Encoding_DefaultXml"))
        await super()._extobj_to_etree(val_el, name, encoding, val)


async def export(server: UaServer, namespace: str, version: str) -> bytes:
    nodes = server.store.all_in(await server.get_namespace_index(namespace))
    exporter: Any = _Exporter(server)
    await exporter.build_etree([server.get_node(node) for node in nodes])
    models = ElementTree.Element("Models")
    model = ElementTree.SubElement(models, "Model", ModelUri=namespace, Version=version)
    ElementTree.SubElement(model, "RequiredModel", STANDARD_MODEL)
    root = exporter.etree.getroot()
    root.insert(1, models)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")

"""The standard's nodes are built one at a time, and must be those that asyncua builds all at once."""

import pytest
from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeManagementService
from asyncua.server.standard_address_space.standard_address_space import fill_address_space
from asyncua.ua.ua_binary import struct_to_binary, variant_to_binary

from twin.servers.overrides.node_store import NodeStore, shared_attribute
from twin.servers.overrides.server import UaServer
from twin.servers.overrides.standard_nodes import _read_declarations, standard_nodes


def as_sent(node):
    attributes = {
        which: (variant_to_binary(held.value.Value), held.value.StatusCode, held.value.SourceTimestamp)
        for which, held in node.attributes.items()
    }
    return attributes, [struct_to_binary(reference) for reference in node.references]


@pytest.mark.slow
def test_every_attribute_and_reference_has_the_bytes_and_the_order_of_asyncuas_own():
    # Equal ids are shared, whichever of their encodings came first. Here that must not be an earlier test's.
    for cached in (shared_attribute, _read_declarations):
        cached.cache_clear()
    theirs, ours = AddressSpace(), AddressSpace()
    fill_address_space(NodeManagementService(theirs))
    NodeStore(ours, standard_nodes())
    assert len(standard_nodes()) > 6000
    assert set(standard_nodes()) == set(theirs.keys())
    for node in standard_nodes():
        assert as_sent(ours[node]) == as_sent(theirs[node]), node


@pytest.mark.parametrize("text", ["i=0", "i=4000000", "ns=1;i=85", "s=85", "b=ODU="])
def test_an_id_that_only_resembles_a_standard_one_is_unknown(text):
    assert ua.NodeId.from_string(text) not in standard_nodes()


async def test_a_server_starts_without_most_of_them():
    server = UaServer()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    async with server:
        assert len(server.iserver.aspace.keys()) < len(standard_nodes()) / 4


def test_the_first_touch_is_announced_so_that_the_collector_can_leave_the_node_alone():
    store, built = NodeStore(AddressSpace(), standard_nodes()), []
    store.when_built(lambda: built.append(True))
    assert store[ua.NodeId(ua.ObjectIds.TypesFolder)] is store[ua.NodeId(ua.ObjectIds.TypesFolder)]
    assert len(built) == 1

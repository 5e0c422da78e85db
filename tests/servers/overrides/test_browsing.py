import pytest
from asyncua import ua
from asyncua.common.utils import fields_with_resolved_types

from tests.harness.own_plants import CASCADE
from tests.harness.raw_session import ask
from twin.servers.assembly import assemble
from twin.servers.config import parse_config
from twin.servers.opcua.endpoint import Endpoint

Ids, Attribute = ua.ObjectIds, ua.AttributeIds


async def below(client, node, reference=Ids.Aggregates):
    """Every node under one, with its description."""
    found, level = {}, [node]
    while level:
        wanted = [
            ua.BrowseDescription(each, ReferenceTypeId=ua.NodeId(reference), IncludeSubtypes=True) for each in level
        ]
        children = {
            r.NodeId: r for result in await ask(client, "Browse", NodesToBrowse=wanted) for r in result.References
        }
        found |= children
        level = list(children)
    return found


async def test_a_plant_has_what_its_type_declares_and_every_value_has_both_timestamps(tank, client):
    declared, present = await below(client, tank.connection.id("ProcessLoopType")), await below(client, tank.id(""))
    kinds = {node.Identifier.partition(".")[2]: each.TypeDefinition for node, each in present.items()}
    for node, declaration in declared.items():
        assert kinds[node.Identifier.partition(".")[2]] == declaration.TypeDefinition
    rules = [ua.BrowseDescription(node, ReferenceTypeId=ua.NodeId(Ids.HasModellingRule)) for node in declared]
    assert all(len(result.References) == 1 for result in await ask(client, "Browse", NodesToBrowse=rules))

    variables = [node for node, each in present.items() if each.NodeClass == ua.NodeClass.Variable]
    values = await ask(client, "Read", NodesToRead=[ua.ReadValueId(node, Attribute.Value) for node in variables])
    assert len(values) > 250
    assert all(value.SourceTimestamp.year > 2000 and value.ServerTimestamp.year > 2000 for value in values)


async def test_every_attribute_has_its_standard_type(tank, client):
    expected = {
        **dict.fromkeys(("NodeId", "DataType"), "NodeId"),
        **dict.fromkeys(("NodeClass", "ValueRank"), "Int32"),
        **dict.fromkeys(("DisplayName", "Description"), "LocalizedText"),
        **dict.fromkeys(("WriteMask", "UserWriteMask"), "UInt32"),
        **dict.fromkeys(("AccessLevel", "UserAccessLevel", "EventNotifier"), "Byte"),
        **dict.fromkeys(("Historizing", "Executable", "UserExecutable"), "Boolean"),
        "BrowseName": "QualifiedName",
        "MinimumSamplingInterval": "Double",
    }
    nodes = [*await below(client, tank.id("")), *await below(client, ua.NodeId(Ids.Server_ServerStatus))]
    for name, kind in expected.items():
        values = await ask(client, "Read", NodesToRead=[ua.ReadValueId(node, Attribute[name]) for node in nodes])
        assert {each.Value.VariantType.name for each in values if each.StatusCode.is_good()} == {kind}, name


@pytest.mark.slow
async def test_a_condition_has_every_mandatory_member_of_its_standard_type(tank, client):
    for condition in await client.get_node(tank.id("Alarms")).get_children():
        present = {(await child.read_browse_name()).Name for child in await condition.get_children()}
        kind = client.get_node(await condition.read_type_definition())
        while kind.nodeid != ua.NodeId(Ids.BaseObjectType):
            for member in await kind.get_children(Ids.Aggregates):
                if [rule.NodeId for rule in await member.get_references(Ids.HasModellingRule)] == [ua.NodeId(78)]:
                    assert (await member.read_browse_name()).Name in present
            (kind,) = await kind.get_referenced_nodes(Ids.HasSubtype, ua.BrowseDirection.Inverse)


async def test_browsing_is_paged_at_the_clients_limit(tank, client):
    wanted = [ua.BrowseDescription(tank.id(""))]
    (whole,) = await ask(client, "Browse", NodesToBrowse=wanted)
    (page,) = await ask(client, "Browse", NodesToBrowse=wanted, RequestedMaxReferencesPerNode=7)
    references = page.References
    assert len(references) == 7
    while page.ContinuationPoint:
        more = await ask(
            client, "BrowseNext", ReleaseContinuationPoints=False, ContinuationPoints=[page.ContinuationPoint, b"junk"]
        )
        page, junk = more.Results
        references += page.References
    assert (references, junk.StatusCode.name) == (whole.References, "BadContinuationPointInvalid")


async def test_a_path_leads_into_nodes_that_nobody_has_looked_at(shared, client):
    path = ["2:Plants", "2:tank119", "2:Alarms", "2:High", "0:HighLimit"]
    assert await (await client.nodes.objects.get_child(path)).read_value() == pytest.approx(211.2)


async def test_a_plant_costs_no_nodes_until_somebody_looks():
    config = parse_config({"plants": {name: {"model": "cstr"} for name in ("seen", "unseen")}})
    endpoint = await Endpoint.create([assemble(plant, config.server) for plant in config.plants])
    space = endpoint.server.iserver.aspace
    assert endpoint.space.id("seen.PV") in space
    built = {str(node.Identifier) for node in list(space.keys())}
    assert "seen.PV" in built
    assert not built & {"unseen.PV", "seen.SP", "seen.Alarms.High.Message", "seen.Simulation.Speed"}


async def test_the_server_describes_itself(tank, client):
    for folder in (
        Ids.Server_ServerCapabilities,
        Ids.Server_ServerCapabilities_OperationLimits,
        Ids.HistoryServerCapabilities,
    ):
        for node in await client.get_node(folder).get_properties():
            assert await node.read_value() is not None, await node.read_browse_name()
    sessions = client.get_node(Ids.Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSessionCount)
    assert await sessions.read_value() >= 1
    first, second = [await client.get_node(Ids.Server_ServerStatus).read_value() for _ in range(2)]
    assert first.State == ua.ServerState.Running
    assert first.StartTime < first.CurrentTime < second.CurrentTime


async def test_nothing_of_the_server_reads_as_good_and_null(client):
    nodes = await below(client, ua.NodeId(Ids.Server))
    variables = [node for node, each in nodes.items() if each.NodeClass == ua.NodeClass.Variable]
    values = await ask(client, "Read", NodesToRead=[ua.ReadValueId(node, Attribute.Value) for node in variables])
    assert all((each.Value.Value is None) == each.StatusCode.is_bad() for each in values)

    fields_with_resolved_types(ua.BuildInfo, {"ua": ua})  # a client in the same process changes the class by this
    kinds = await below(client, ua.NodeId(Ids.BaseDataType), Ids.HasSubtype)
    wanted = [ua.ReadValueId(node, Attribute.DataTypeDefinition) for node in kinds]
    values = await ask(client, "Read", NodesToRead=wanted)
    assert all((each.Value.Value is None) == each.StatusCode.is_bad() for each in values)
    assert [each.Name for each in values[list(kinds).index(ua.NodeId(Ids.Range))].Value.Value.Fields] == ["Low", "High"]


@pytest.mark.slow
async def test_no_child_is_listed_twice_and_the_server_leads_to_every_notifier(serve, open_plant):
    tank = await open_plant(await serve({"tank": {"model": "cstr"}, "two": CASCADE}, lockstep=True), "tank")
    client, node = tank.connection.client, tank.connection.id
    notifiers = {node(path) for path in ("Plants", "tank", "two", "two.level", "two.flow")}
    assert set(await below(client, ua.NodeId(Ids.Server), Ids.HasNotifier)) == notifiers
    for parent in (*notifiers, ua.NodeId(Ids.Server)):
        children = await client.get_node(parent).get_children()
        assert len(children) == len(set(children)) > 1


async def test_an_index_range_is_applied(client):
    wanted = [ua.ReadValueId(ua.NodeId(Ids.Server_NamespaceArray), Attribute.Value, each) for each in ("2", "9", "x")]
    values = await ask(client, "Read", NodesToRead=wanted)
    assert values[0].Value.Value == ["urn:process-twin"]
    assert [each.StatusCode.name for each in values[1:]] == ["BadIndexRangeNoData", "BadIndexRangeInvalid"]


@pytest.mark.parametrize("service", ["RegisterServer2", "HistoryUpdate"])
async def test_a_service_that_would_change_the_server_is_refused(client, service):
    with pytest.raises(ua.uaerrors.BadServiceUnsupported):
        await ask(client, service)

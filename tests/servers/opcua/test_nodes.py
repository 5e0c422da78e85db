import math

import pytest
from asyncua import Client, ua

from tests.harness.refusals import refusal
from tests.harness.waiting import until

TANK = {"tank": {"model": "conical-tank"}}
Type = ua.VariantType


@pytest.fixture
async def served(serve):
    return await serve({**TANK, "reactor": {"model": "cstr"}}, lockstep=True)


@pytest.fixture
async def tank(served, open_plant):
    return await open_plant(served, "tank")


def node(plant, name):
    return plant.connection.client.get_node(plant.connection.id(f"{plant.name}.{name}"))


async def test_a_stock_client_can_browse_to_a_value_and_its_unit(served):
    async with Client(served.url) as client:
        index = await client.get_namespace_index("urn:process-twin")
        plant = await client.nodes.objects.get_child([f"{index}:Plants", f"{index}:reactor"])
        pv = await plant.get_child(f"{index}:PV")
        assert (await plant.read_type_definition()).Identifier == "ProcessLoopType"
        assert pv.nodeid == ua.NodeId("reactor.PV", index)
        data = await pv.read_data_value()
        assert data.Value == ua.Variant(350.0, Type.Double)
        assert data.SourceTimestamp <= data.ServerTimestamp
        assert await (await pv.get_child("EURange")).read_value() == ua.Range(270, 570)
        assert (await (await pv.get_child("EngineeringUnits")).read_value()).UnitId == 4932940


async def test_a_twin_starts_at_rest_in_manual(tank):
    names = ("PV", "SP", "Mode", "ActualMode", "SafeReason", "Kind", "Model", "Time", "SampleTime", "Tuning.Lambda")
    assert [await tank.read(name) for name in names] == [116, 116, 0, 0, "", "twin", "conical-tank", 0, 0.5, 4]
    assert await tank.read("MV") == pytest.approx(21077 * 3.6e-3, rel=1e-4)
    assert await tank.read_with_status("Performance.Overshoot") == (None, ua.StatusCodes.BadWaitingForInitialData)


async def test_each_write_in_a_request_gets_its_own_status(tank):
    bad = ua.StatusCode(ua.StatusCodes.BadSensorFailure)
    writes = [
        ("SP", ua.DataValue(ua.Variant(120, Type.Float)), "Good"),
        ("SP", ua.DataValue(math.nan), "BadOutOfRange"),
        ("SP", ua.DataValue(246.0), "BadOutOfRange"),
        ("SP", ua.DataValue([130.0]), "BadTypeMismatch"),
        ("SP", ua.DataValue("130"), "BadTypeMismatch"),
        ("SP", ua.DataValue(True), "BadTypeMismatch"),
        ("SP", ua.DataValue(None), "BadTypeMismatch"),
        ("SP", ua.DataValue(130.0, bad), "BadWriteNotSupported"),
        ("OP", ua.DataValue(ua.Variant(40, Type.Int16)), "Good"),
        ("OP", ua.DataValue(-0.1), "BadOutOfRange"),
        ("OP", ua.DataValue(math.inf), "BadOutOfRange"),
        ("PV", ua.DataValue(1.0), "BadNotWritable"),
        ("PV.EURange", ua.DataValue(ua.Range(0, 1)), "BadNotWritable"),
        ("Tuning.Kc", ua.DataValue(1.0), "BadInvalidState"),
        ("Tuning.Lambda", ua.DataValue(0.0), "BadOutOfRange"),
        ("Simulation.Parameters.height", ua.DataValue(-1.0), "BadOutOfRange"),
        ("Nothing", ua.DataValue(1.0), "BadNodeIdUnknown"),
        ("Mode", ua.DataValue(2), "BadOutOfRange"),
        ("Mode", ua.DataValue(ua.Variant(1, Type.Byte)), "Good"),
        ("OP", ua.DataValue(60.0), "BadInvalidState"),
    ]
    items = [ua.WriteValue(node(tank, name).nodeid, ua.AttributeIds.Value, Value=value) for name, value, _ in writes]
    statuses = await tank.connection.client.uaclient.write(ua.WriteParameters(items))
    assert [status.name for status in statuses] == [expected for *_, expected in writes]
    assert (await node(tank, "SP").read_data_value()).Value == ua.Variant(120.0, Type.Double)
    assert await tank.read("OP") == 40


async def test_the_user_name_admin_opens_no_door(served):
    client = Client(served.url)
    client.set_user("admin")
    with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
        await client.connect()


async def test_no_client_can_add_delete_or_redefine_nodes(served, tank):
    async with Client(served.url) as client:
        pv = client.get_node(node(tank, "PV").nodeid)
        for attempt in (
            client.nodes.objects.add_variable(2, "Mine", 1.0),
            pv.delete(),
            pv.add_reference(client.nodes.objects, ua.ObjectIds.Organizes),
            pv.delete_reference(node(tank, "PV.EURange").nodeid, ua.ObjectIds.HasProperty),
            pv.set_writable(),
            pv.write_attribute(ua.AttributeIds.DisplayName, ua.DataValue(ua.LocalizedText("Other"))),
        ):
            with pytest.raises(ua.UaStatusCodeError, match=r"BadServiceUnsupported|BadNotWritable"):
                await attempt
    assert await tank.read("PV") == 116


async def test_a_call_is_checked(tank):
    assert await refusal(tank.call("Simulation.Step")) == "BadArgumentsMissing"
    assert await refusal(tank.call("GoSafe", 1.0)) == "BadTooManyArguments"
    assert await refusal(tank.call("Simulation.Step", "50")) == "BadTypeMismatch"
    assert await refusal(tank.call("Simulation.Step", math.nan)) == "BadOutOfRange"
    assert await refusal(tank.call("Attach", "two\nlines")) == "BadInvalidArgument"
    assert await refusal(tank.call("Exchange", [])) == "BadInvalidState"
    with pytest.raises(ua.uaerrors.BadMethodInvalid):
        await tank.connection.client.get_node(tank.connection.id("reactor")).call_method(node(tank, "GoSafe").nodeid)
    assert (await tank.read("Time"), await tank.read("ActualMode")) == (0, 0)


async def test_a_subscriber_gets_every_last_value(tank):
    seen = []

    class Handler:
        def datachange_notification(self, node, value, data):
            seen.append(value)

    subscription = await tank.connection.client.create_subscription(20, Handler())
    await subscription.subscribe_data_change(node(tank, "PV"))
    for _ in range(20):
        _, pv, *_ = await tank.call("Simulation.Step", 80.0)
    await until(lambda: seen[-1:] == [pv])
    assert seen[0] == 116
    assert seen == sorted(seen)


async def test_an_engineer_can_change_the_model_and_reset_it(tank):
    await tank.write("Simulation.States.level", 50)
    await tank.write("Simulation.Parameters.valve_coefficient", 1e-9)
    op = await tank.read("OP")
    assert (await tank.call("Simulation.Step", op))[1] == pytest.approx(50 + 0.5 * 21077 / 2290, abs=0.1)
    await tank.write("SP", 60)
    await tank.call("Simulation.Reset")
    names = ("Time", "PV", "SP", "OP", "Performance.IAE", "Simulation.Parameters.valve_coefficient")
    assert [await tank.read(name) for name in names] == [0, 116, 116, op, 0, 10.20744]

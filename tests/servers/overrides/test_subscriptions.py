"""Each of these fails with asyncua's own subscriptions."""

import pytest
from asyncua import Client, ua

from tests.harness.raw_session import RawSubscription, ask, item
from tests.harness.waiting import until
from tests.harness.wires import TcpWire
from twin.servers.overrides import limits

Mode, Errors = ua.MonitoringMode, ua.uaerrors
ABSOLUTE, PERCENT, OVERFLOW = 1, 2, 0x480


def deadband(kind, value, trigger=ua.DataChangeTrigger.StatusValue):
    return ua.DataChangeFilter(trigger, kind, value)


def plain(values):
    return [each.Value.Value for each in values]


@pytest.fixture
async def raw(client):
    return await RawSubscription.create(client)


@pytest.fixture
async def write_each(shared, tank, open_plant):
    """Writes set points, each after the last has reached the subscribers."""
    witness = await RawSubscription.create((await open_plant(shared, tank.name)).connection.client)
    await witness.monitor(item(tank.id("SP")))

    async def write(values):
        for value in values:
            await tank.write("SP", float(value))
            await until(witness.drain, lambda seen, value=value: value in plain(seen.get(0, ())))

    return write


async def test_deadbands_report_a_slow_ramp(tank, raw, write_each):
    sp = tank.id("SP")
    await raw.monitor(item(sp, 1, Filter=deadband(ABSOLUTE, 2.5)), item(sp, 2, Filter=deadband(PERCENT, 2)))
    await write_each(range(117, 128))
    seen = await raw.drain()
    assert (plain(seen[1]), plain(seen[2])) == ([116, 119, 122, 125], [116, 121, 126])


async def test_no_deadband_or_sampling_interval_hides_a_single_bad_sample(tank, client, raw):
    await raw.monitor(item(tank.id("PV"), interval=3_600_000, Filter=deadband(ABSOLUTE, 1000)))
    step = ua.CallMethodRequest(tank.id("Simulation"), tank.id("Simulation.Step"), [ua.Variant(50.0)])
    for broken in (True, False):
        await tank.write("Simulation.Faults.wire_break", broken)
        await client.uaclient.call([step])
    assert [each.StatusCode.name for each in (await raw.drain())[0]] == ["Good", "BadSensorFailure", "Good"]


async def test_a_filter_that_cannot_be_applied_is_refused(tank, raw):
    results = await raw.monitor(
        item(tank.id("Time"), Filter=deadband(PERCENT, 1)),
        item(tank.id("PV"), Filter=deadband(PERCENT, 101)),
        item(tank.id("PV"), Filter=deadband(ABSOLUTE, float("nan"))),
        item(tank.id("Kind"), Filter=deadband(ABSOLUTE, 1)),
        item(tank.id("Nothing")),
        item(tank.id(""), attribute=ua.AttributeIds.EventNotifier),
    )
    assert [each.StatusCode.name for each in results] == [
        *["BadDeadbandFilterInvalid"] * 3,
        *("BadFilterNotAllowed", "BadNodeIdUnknown", "BadEventFilterInvalid"),
    ]


async def test_a_queue_keeps_its_size_and_marks_its_gap(tank, raw, write_each):
    sp = tank.id("SP")
    wanted = item(sp, 0, size=0), item(sp, 1, size=3), item(sp, 2, size=3, DiscardOldest=False), item(sp, 3, size=10**6)
    assert [each.RevisedQueueSize for each in await raw.monitor(*wanted)] == [1, 3, 3, limits.VALUE_QUEUE]
    await write_each(range(1, 6))
    seen = {key: [(v.Value.Value, v.StatusCode.value) for v in values] for key, values in (await raw.drain()).items()}
    assert seen[0] == [(5, 0)]
    assert seen[1] == [(3, OVERFLOW), (4, 0), (5, 0)]
    assert seen[2] == [(116, 0), (1, 0), (5, OVERFLOW)]


async def test_a_sampling_interval_is_honoured_and_ends_in_the_latest_value(tank, raw, write_each):
    slow, *others = await raw.monitor(
        item(tank.id("SP"), interval=3_600_000),
        item(tank.id("OP"), 1, -1),
        item(ua.NodeId(2258), 2, 0, 1, Mode.Disabled),
    )
    assert [each.RevisedSamplingInterval for each in (slow, *others)] == [3_600_000, 10, 1000]
    await write_each([1, 2, 3])
    assert plain((await raw.drain())[0]) == [116]

    change = ua.MonitoredItemModifyRequest(slow.MonitoredItemId, ua.MonitoringParameters(0, 300, QueueSize=9))
    assert (await raw.ask("ModifyMonitoredItems", ItemsToModify=[change]))[0].RevisedSamplingInterval == 300
    await tank.write("SP", 4)
    await tank.write("SP", 5)
    await until(raw.drain, lambda seen: 5 in plain(seen.get(0, ())))


async def test_a_timestamp_trigger_reports_every_sample_of_a_resting_plant(tank, raw):
    await raw.monitor(item(tank.id("PV"), 1, Filter=deadband(0, 0, ua.DataChangeTrigger.StatusValueTimestamp)))
    await raw.monitor(item(tank.id("PV"), 2))
    await raw.drain()
    await tank.call("Simulation.Step", await tank.read("OP"))
    assert list(await until(raw.drain)) == [1]


async def test_a_sampling_item_reports_only_when_triggered(tank, raw, write_each):
    op, sp = await raw.monitor(item(tank.id("OP"), 1), item(tank.id("SP"), 2, mode=Mode.Sampling))
    await raw.ask("SetTriggering", TriggeringItemId=op.MonitoredItemId, LinksToAdd=[sp.MonitoredItemId])
    await write_each([7])
    assert list(await raw.drain()) == [1]
    await tank.write("OP", 5)
    assert plain((await until(raw.drain))[2]) == [116, 7]
    listed = await raw.client.nodes.server.call_method(ua.NodeId(11492), ua.Variant(raw.id, ua.VariantType.UInt32))
    assert listed == [[op.MonitoredItemId, sp.MonitoredItemId], [1, 2]]


async def test_a_subscription_is_revised_modified_and_sent_in_pieces(tank, client):
    raw = await RawSubscription.create(client, interval=0, MaxNotificationsPerPublish=2, PublishingEnabled=False)
    assert raw.revised.RevisedPublishingInterval == 10
    await raw.monitor(*(item(tank.id("SP"), handle) for handle in range(5)))
    assert not await raw.drain()
    await ask(client, "SetPublishingMode", PublishingEnabled=True, SubscriptionIds=[raw.id])
    pieces = [await raw.publish() for _ in range(3)]
    sizes = [len(each.NotificationMessage.NotificationData[0].MonitoredItems) for each in pieces]
    assert (sizes, [each.MoreNotifications for each in pieces]) == ([2, 2, 1], [True, True, False])
    assert (await raw.ask("ModifySubscription", RequestedPublishingInterval=250)).RevisedPublishingInterval == 250


async def test_republish_gives_a_kept_message_and_refuses_any_other(tank, raw):
    await raw.monitor(item(tank.id("SP")))
    sent = (await raw.publish()).NotificationMessage
    assert await raw.ask("Republish", RetransmitSequenceNumber=sent.SequenceNumber) == sent
    with pytest.raises(Errors.BadMessageNotAvailable):
        await raw.ask("Republish", RetransmitSequenceNumber=sent.SequenceNumber + 1)


async def test_a_subscriber_that_never_publishes_is_dropped_and_told(tank, client):
    raw = await RawSubscription.create(client, lifetime=3, keep_alive=1)
    await until(lambda: ask(client, "SetPublishingMode", SubscriptionIds=[raw.id]), lambda r: r.Results[0].is_bad())
    assert (await raw.publish()).NotificationMessage.NotificationData[0].Status.name == "BadTimeout"


async def test_no_session_can_touch_anothers_subscription(shared, tank, raw):
    await raw.monitor(item(tank.id("SP")))
    async with Client(shared.url) as other:
        other_raw = await RawSubscription.create(other)
        assert abs(other_raw.id - raw.id) > 1
        assert len(other.uaclient.protocol.authentication_token.Identifier) == 32
        for service in ("Republish", "ModifySubscription", "DeleteMonitoredItems", "SetMonitoringMode"):
            with pytest.raises(Errors.BadSubscriptionIdInvalid):
                await ask(other, service, SubscriptionId=raw.id)
        assert (await ask(other, "DeleteSubscriptions", SubscriptionIds=[raw.id]))[0].is_bad()
        assert (await ask(other, "TransferSubscriptions", SubscriptionIds=[raw.id])).Results[0].StatusCode.is_bad()
    assert plain((await raw.drain())[0]) == [116]


async def test_a_subscription_that_its_session_left_behind_can_be_taken_over(shared, tank, stack):
    first = Client(shared.url)
    await first.connect()
    raw = await RawSubscription.create(first)
    await raw.monitor(item(tank.id("SP")))
    await raw.drain()
    await first.uaclient.protocol.send_request(ua.CloseSessionRequest(DeleteSubscriptions=False))
    await first.disconnect()
    raw.client = await stack.enter_async_context(Client(shared.url))
    (result,) = (await ask(raw.client, "TransferSubscriptions", SubscriptionIds=[raw.id])).Results
    assert (result.StatusCode.name, result.AvailableSequenceNumbers) == ("Good", [1])
    assert plain((await raw.drain())[0]) == [116]


async def test_a_stock_client_gets_its_subscription_back_after_a_cut_link(shared, tank, stack):
    wire, seen = TcpWire(int(shared.url.rpartition(":")[2])), []
    await wire.plug()
    stack.push_async_callback(wire.cut)
    client = Client(f"opc.tcp://127.0.0.1:{wire.port}")
    await client.connect(auto_reconnect=True)
    stack.push_async_callback(client.disconnect)

    class Handler:
        def datachange_notification(self, node, value, data):
            seen.append(value)

    await (await client.create_subscription(20, Handler())).subscribe_data_change(client.get_node(tank.id("SP")))
    await until(lambda: seen)
    await wire.cut()
    await tank.write("SP", 42)
    await wire.plug()
    await until(lambda: seen[-1] == 42)

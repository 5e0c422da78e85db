"""A session outlives its link, and a subscription its session."""

import pytest
from asyncua import ua

from tests.harness.links import write_each
from tests.harness.raw_session import RawSubscription, ask, item
from tests.harness.waiting import until, until_node
from twin.servers.overrides import limits

Errors = ua.uaerrors
AUTO = 1
SUMMARY = ua.ObjectIds.Server_ServerDiagnostics_ServerDiagnosticsSummary


def summary(plant):
    return plant.connection.client.get_node(SUMMARY).read_value()


@pytest.fixture
async def own(serve):
    """A server with no other test's sessions, whose watchdog runs."""
    return await serve({"tank": {"model": "conical-tank", "sample_time": 0.05, "timeout": 1}})


async def lose(link, served):
    before = served.health.count_clients()
    link.drop()
    await until(lambda: served.health.count_clients() < before)


@pytest.mark.slow
async def test_a_subscription_outlives_its_sessions_time_out_with_its_queue(own, open_plant, link):
    tank, brief = await open_plant(own, "tank"), await (await link(own.url)).log_in(seconds=5)
    raw = await RawSubscription.create(brief.client, lifetime=30_000)
    await raw.monitor(item(tank.id("SP")))
    await raw.drain()
    brief.drop()
    await until(lambda: summary(tank), lambda counts: counts.SessionTimeoutCount)
    await write_each(tank, [1, 2, 3])

    last = await link(own.url)
    with pytest.raises(Errors.BadSessionIdInvalid):
        await last.activate(brief.token)
    raw.client = (await last.log_in()).client
    (result,) = (await ask(raw.client, "TransferSubscriptions", SubscriptionIds=[raw.id])).Results
    assert (result.StatusCode.name, result.AvailableSequenceNumbers) == ("Good", [1])
    message = (await raw.publish()).NotificationMessage
    assert message.SequenceNumber == 2
    assert [each.Value.Value.Value for each in message.NotificationData[0].MonitoredItems] == [1, 2, 3]


async def test_a_controller_goes_on_in_its_old_session(tank, link):
    first = await (await link()).log_in()
    await first.call(tank, "Attach", "mine")
    await first.write(tank, "Tuning.Lambda", 9.0)
    await tank.write("Mode", AUTO)
    first.drop()
    await until_node(tank, "Controller", "")
    second = await (await link()).activate(first.token)
    assert await second.write(tank, "OP", 33.0) == "Good"
    assert [await tank.read(node) for node in ("Controller", "Tuning.Lambda", "OP")] == ["mine", 9, 33]


@pytest.mark.parametrize("subscribes", [False, True])
async def test_a_lost_controllers_place_is_free_at_once_and_is_not_taken_back(tank, link, subscribes):
    first = await (await link()).log_in()
    await first.call(tank, "Attach", "old")
    if subscribes:
        await RawSubscription.create(first.client)
    await tank.write("Mode", AUTO)
    first.drop()
    await until_node(tank, "Controller", "")
    await tank.call("Attach", "new")
    second = await (await link()).activate(first.token)
    assert (await second.write(tank, "OP", 33.0), await tank.read("Controller")) == ("BadInvalidState", "new")


async def test_coming_back_is_no_sign_of_life(own, open_plant, link):
    tank, controller = await open_plant(own, "tank"), await (await link(own.url)).log_in()
    await controller.call(tank, "Attach", "flapping")
    await tank.write("Mode", AUTO)

    async def flap():
        nonlocal controller
        await lose(controller, own)
        controller = await (await link(own.url)).activate(controller.token)
        return await tank.read("SafeReason")

    assert await until(flap) == "controller lost"
    assert await tank.read("OP") == 0
    assert await controller.write(tank, "OP", 20.0) == "Good"


async def test_a_clients_own_time_out_still_holds_when_it_is_back(own, open_plant, link):
    tank, first = await open_plant(own, "tank"), await (await link(own.url)).log_in()
    await first.call(tank, "KeepAlive", 0.2)
    await lose(first, own)
    await (await (await link(own.url)).activate(first.token)).write(tank, "OP", 60.0)
    await until_node(tank, "SafeReason", "manual output timed out")


async def test_the_absent_make_way_for_the_present(own, open_plant, link, monkeypatch):
    monkeypatch.setattr(limits, "SESSIONS", 3)
    monkeypatch.setattr(limits, "ITEMS", 5)
    tank, absent = await open_plant(own, "tank"), []
    for _ in range(2):
        absent.append(await (await link(own.url)).log_in())
        await (await RawSubscription.create(absent[-1].client)).monitor(*[item(tank.id("SP"))] * 2)
        await lose(absent[-1], own)

    newcomer = await (await link(own.url)).log_in()
    assert (await summary(tank)).CurrentSubscriptionCount == 2
    results = await (await RawSubscription.create(newcomer.client)).monitor(*[item(tank.id("SP"))] * 3)
    assert all(each.StatusCode.is_good() for each in results)
    with pytest.raises(Errors.BadSessionIdInvalid):
        await (await link(own.url)).activate(absent[0].token)
    back = await (await link(own.url)).activate(absent[1].token)
    assert (await ask(back.client, "Publish")).NotificationMessage.NotificationData[0].MonitoredItems
    with pytest.raises(Errors.BadTooManySessions):
        await (await link(own.url)).log_in()
    assert await summary(tank) == ua.ServerDiagnosticsSummaryDataType(
        CurrentSessionCount=3,
        CumulatedSessionCount=4,
        RejectedSessionCount=2,
        SessionAbortCount=1,
        CurrentSubscriptionCount=2,
        CumulatedSubscriptionCount=3,
        PublishingIntervalCount=1,
        RejectedRequestsCount=2,
    )


async def test_a_subscription_that_nobody_comes_for_ends_with_its_lifetime(own, open_plant, link):
    tank, gone = await open_plant(own, "tank"), await (await link(own.url)).log_in()
    await RawSubscription.create(gone.client, lifetime=30)
    await gone.client.uaclient.protocol.send_request(ua.CloseSessionRequest(DeleteSubscriptions=False))
    await until(lambda: summary(tank), lambda counts: counts.CurrentSubscriptionCount == 0)

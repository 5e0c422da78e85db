"""Past a limit, the client gets the proper status, and the others go on."""

import asyncio
import socket
from urllib.parse import urlsplit

import pytest
from asyncua import Client, ua
from asyncua.ua.ua_binary import struct_to_binary

from tests.harness.raw_session import RawSubscription, ask, item
from tests.harness.waiting import until
from twin import TwinError
from twin.servers.overrides import limits
from twin.servers.overrides.channel import Channel

Errors = ua.uaerrors


async def answer_to(served, data):
    """The status of the error with which a new connection is closed."""
    reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(served.url).port)
    writer.write(data)
    answer = await reader.read()
    writer.close()
    return answer.startswith(b"ERR") and ua.StatusCode(int.from_bytes(answer[8:12], "little")).name


async def test_an_oversized_or_foreign_chunk_is_refused_before_it_has_arrived(shared, tank):
    assert await answer_to(shared, b"HELF" + (10**9).to_bytes(4, "little")) == "BadTcpMessageTooLarge"
    assert await answer_to(shared, b"GET / HTTP/1.1\r\n\r\n") == "BadTcpMessageTypeInvalid"
    assert await tank.read("PV") == 116


async def test_an_oversized_message_ends_only_its_own_connection(shared, tank, open_plant, caplog):
    sender = await open_plant(shared, tank.name)
    with pytest.raises(TwinError):
        await sender.call("Attach", "x" * (limits.MESSAGE_BYTES + 1))
    assert str(ua.StatusCodes.BadRequestTooLarge) in caplog.text  # asyncua's client only logs why it was cut off
    with pytest.raises(Errors.BadRequestTooLarge):
        await ask(tank.connection.client, "GetEndpoints", EndpointUrl="x" * limits.LOGIN_BYTES)
    assert await tank.read("Controller") == ""


async def test_an_array_longer_than_its_message_is_a_decoding_error(tank, client, monkeypatch):
    marker = ua.Variant([0x1122334455667788], ua.VariantType.Int64)
    request = ua.WriteRequest(
        Parameters=ua.WriteParameters([ua.WriteValue(tank.id("SP"), 13, Value=ua.DataValue(marker))])
    )
    honest, million_nulls = b"\x88\x01\0\0\0", b"\x80" + (10**6).to_bytes(4, "little")
    monkeypatch.setattr(
        "asyncua.client.ua_client.struct_to_binary", lambda each: struct_to_binary(each).replace(honest, million_nulls)
    )
    with pytest.raises(Errors.BadDecodingError):
        await client.uaclient.protocol.send_request(request)


async def test_the_stated_limit_on_operations_is_kept(tank, client):
    most = await client.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead).read_value()
    wanted = [ua.ReadValueId(tank.id("PV"), 13)]
    assert len(await ask(client, "Read", NodesToRead=wanted * 300)) == 300
    with pytest.raises(Errors.BadTooManyOperations):
        await ask(client, "Read", NodesToRead=wanted * (most + 1))
    with pytest.raises(Errors.BadTooManyOperations):
        await ask(
            client, "HistoryRead", NodesToRead=[ua.HistoryReadValueId(tank.id("PV"))] * (limits.HISTORY_NODES + 1)
        )
    with pytest.raises(Errors.BadNothingToDo):
        await ask(client, "Read")


async def test_one_session_cannot_use_up_the_subscriptions_or_items(shared, tank, client, open_plant, monkeypatch):
    monkeypatch.setattr(limits, "SUBSCRIPTIONS_PER_SESSION", 2)
    monkeypatch.setattr(limits, "ITEMS_PER_SESSION", 3)
    first, second = [await RawSubscription.create(client) for _ in range(2)]
    with pytest.raises(Errors.BadTooManySubscriptions):
        await RawSubscription.create(client)
    two = [item(tank.id("PV"))] * 2
    await first.monitor(*two)
    assert [each.StatusCode.name for each in await second.monitor(*two)] == ["Good", "BadTooManyMonitoredItems"]

    other = await RawSubscription.create((await open_plant(shared, tank.name)).connection.client)
    await ask(client, "DeleteSubscriptions", SubscriptionIds=[first.id])
    for raw in (other, second):
        assert all(each.StatusCode.is_good() for each in await raw.monitor(*two))


async def test_sessions_and_connections_are_limited(shared, tank, monkeypatch):
    await until(lambda: shared.health.count_clients() == 1)
    monkeypatch.setattr(limits, "SESSIONS", 1)
    with pytest.raises(Errors.BadTooManySessions):
        await Client(shared.url).connect()
    monkeypatch.setattr(limits, "CONNECTIONS", 1)
    await until(lambda: answer_to(shared, b""), lambda name: name == "BadTcpServerTooBusy")
    assert await tank.read("PV") == 116


async def test_a_silent_session_expires_and_frees_the_controllers_place(shared, tank, open_plant, monkeypatch):
    monkeypatch.setattr(limits, "SESSION_TIMEOUTS", (0, 2))
    await (await open_plant(shared, tank.name)).call("Attach", "silent")
    await until(lambda: tank.read("Controller"), lambda name: name == "")


@pytest.mark.slow
async def test_a_client_that_stops_reading_is_sent_no_more(shared, tank, open_plant, monkeypatch):
    backlog, send = [], Channel.send

    def watched_send(channel, message, request):
        channel.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        send(channel, message, request)
        backlog.append(channel.transport.get_write_buffer_size())

    stalled = (await open_plant(shared, tank.name)).connection.client
    raw = await RawSubscription.create(stalled)
    await raw.monitor(*[item(tank.id("Definition"))] * 5000)
    monkeypatch.setattr(limits, "UNSENT_BYTES", 100_000)
    monkeypatch.setattr(Channel, "send", watched_send)
    stalled.uaclient.protocol.transport.pause_reading()
    requests = asyncio.gather(*(raw.publish() for _ in range(8)))
    await until(lambda: backlog and max(backlog) > 0)
    for _ in range(20):
        await tank.call("Simulation.Step", 50.0)
    assert max(backlog) < 100_000 + 2 * limits.NOTIFICATION_BYTES
    stalled.uaclient.protocol.transport.resume_reading()
    assert all(each.NotificationMessage.NotificationData for each in await requests)

"""What the bridge makes of all that a real broker may deliver."""

import asyncio
import json
import time

import pytest

from tests.harness.contexts import enter_in_own_task
from tests.harness.mosquitto import PUBLISH, open_broker, open_device, outcome, packet, read_packet, until_reads
from tests.harness.waiting import until, until_node
from twin.models.signals import Mode, Status
from twin.servers.tasks import in_background

CONNACK = packet(2, 0, b"\0\0\0")


async def test_a_retained_pv_does_not_count_but_a_live_one_with_that_flag_does(broker, device, terminals_for):
    device.publish("level", 200, retain=True)
    await until(lambda: "'level'" in broker.log)
    terminals = terminals_for(broker.url)
    await until_reads(terminals, "a retained one does not count")

    async def publish_and_read():
        device.publish("level", 116, retain=True)
        return await outcome(terminals)

    assert await until(publish_and_read, lambda found: not isinstance(found, str)) == 116


async def test_a_pv_that_stops_is_bad_while_the_broker_still_answers(broker, messages, terminals_for):
    terminals = terminals_for(broker.url, pv={"topic": "level", "max_age": 1})
    await until_reads(terminals, 116)
    messages.clear()
    await until_reads(terminals, "no message on level for 1 s")


async def test_messages_that_waited_while_the_server_was_held_up_are_old(broker, device, messages, terminals_for):
    terminals = terminals_for(broker.url, pv={"topic": "level", "max_age": 1})
    await until_reads(terminals, 116)
    messages.clear()
    device.publish("level", 117)
    time.sleep(1.6)
    assert await outcome(terminals) == "no message on level for 1 s"


@pytest.mark.slow
async def test_what_a_brokers_bridge_has_queued_through_an_outage_never_counts(
    stack, tmp_path, broker, wire, terminals_for
):
    link = ("connection uplink", f"address 127.0.0.1:{wire.port}", "topic level out 1", "restart_timeout 1")
    remote = await open_broker(stack, tmp_path, *link, "cleansession false", "notifications false")
    device, witness = await open_device(stack, remote), await open_device(stack, broker, "level")
    terminals = terminals_for(broker.url, pv={"topic": "level", "max_age": 1})

    async def publish_and_read():
        device.publish("level", 116, qos=1)
        return await outcome(terminals)

    await until(publish_and_read, lambda found: found == 116)
    await wire.cut()
    await until_reads(terminals, "no message")
    for _ in range(60):
        device.publish("level", 200, qos=1)
    await wire.plug()

    async def read_until_drained():
        assert await outcome(terminals) != 200
        return witness.on("level").count("200") >= 60

    await until(read_until_drained)
    assert await outcome(terminals) != 200
    await until(publish_and_read, lambda found: found == 116)


async def test_an_oversized_message_is_dropped_and_costs_no_connection(broker, device, messages, terminals_for):
    terminals = terminals_for(broker.url)
    await until_reads(terminals, 116)
    messages.clear()
    device.publish("level", b"1" + b" " * 5_000_000)
    device.publish("level", b"117" + b" " * 60_000)
    assert await until(lambda: outcome(terminals), lambda found: found != 116) == 117
    assert len(broker.bridges_connections) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("count", "size"), [(20_000, 1), (100, 60_000)])
async def test_a_flood_spoils_only_its_own_topic(broker, device, messages, terminals_for, monkeypatch, count, size):
    monkeypatch.setattr("twin.servers.drivers.mqtt.listener.REST", 1)
    messages["other"] = 50
    flooded, other = terminals_for(broker.url), terminals_for(broker.url, pv={"topic": "other"})
    await until_reads(flooded, 116)
    await until_reads(other, 50)
    for _ in range(count):
        device.publish("level", "7".ljust(size))

    async def read_both():
        assert await outcome(other) == 50
        return await outcome(flooded)

    await until(read_both, lambda found: "more than the limit of 500 messages" in str(found))
    await until(read_both, lambda found: found == 116)
    assert len(broker.bridges_connections) == 1


async def test_the_broker_is_told_at_once_to_stop_a_flood(broker, device, messages, terminals_for, monkeypatch):
    terminals = terminals_for(broker.url)
    await until_reads(terminals, 116)
    monkeypatch.setattr("twin.servers.drivers.mqtt.listener.MOST_MESSAGES", 0)
    await until(lambda: "Received UNSUBSCRIBE" in broker.log)


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "does not speak MQTT 5"),
        (packet(2, 0, b"\0\1"), "refused the connection: Unsupported protocol version"),
        (CONNACK + bytes([PUBLISH << 4, 255, 255, 255, 127]), "more than the limit of 65,536 bytes"),
        (CONNACK + packet(PUBLISH, 0, b"\0\2\xff\xff"), "does not speak MQTT 5"),
        (CONNACK + packet(9, 0, b"\1"), "does not speak MQTT 5"),
        (CONNACK + packet(14, 0, b"\x8b\0"), "has closed the connection: Server shutting down"),
    ],
    ids=range(6),
)
async def test_a_peer_that_is_no_sound_broker(stack, terminals_for, reply, complaint):
    async def answer(reader, writer):
        stack.callback(writer.close)
        await read_packet(reader)
        writer.write(reply)

    server = await asyncio.start_server(answer, "127.0.0.1", 0)
    stack.callback(server.close)
    assert complaint in await outcome(terminals_for(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"))


async def test_it_comes_back_with_the_broker(stack, broker, messages, terminals_for):
    terminals = terminals_for(broker.url)
    await until_reads(terminals, 116)
    broker.stop()
    await until_reads(terminals, "cannot connect")
    await broker.start()
    await enter_in_own_task(stack, in_background((await open_device(stack, broker)).repeat({"level": 120})))
    assert await until(lambda: outcome(terminals), lambda found: not isinstance(found, str)) == 120


@pytest.mark.slow
async def test_200_watched_loops_share_a_connection_and_publish_nothing(broker, device, messages, serve):
    names = [f"loop{number}" for number in range(200)]
    messages["level"] = json.dumps({name: {"pv": number, "op": 40} for number, name in enumerate(names)})
    device.publish("settings", json.dumps({"sp": 30, "auto": False}), retain=True)

    def watched(name):
        signals = {role: {"topic": "level", "field": [name, role]} for role in ("pv", "op")}
        signals |= {"sp": {"topic": "settings", "field": "sp"}, "mode": {"topic": "settings", "field": "auto"}}
        bridge = {"url": broker.url, "watch": True, "timeout": 10, **signals}
        return {"pv": {"unit": "mm", "range": [0, 250]}, "timeout": 10, "bridge": bridge}

    loops = (await serve({name: watched(name) for name in names})).loops
    await until(lambda: [loops[name].reading.value for name in names] == list(range(200)))
    assert {(loop.faceplate.sp, loop.faceplate.mode) for loop in loops.values()} == {(30, Mode.MANUAL)}
    assert len(broker.bridges_connections) == 1
    assert "PUBLISH from twin" not in broker.log
    assert "Will message specified" not in broker.log


async def test_a_retained_set_point_ends_with_the_pv(broker, device, messages, serve, open_plant):
    device.publish("sp", 130, retain=True)
    bridge = {"url": broker.url, "watch": True, "pv": {"topic": "level", "max_age": 1}, "sp": {"topic": "sp"}}
    plant = await open_plant(await serve({"rig": {"model": "conical-tank", "bridge": bridge}}), "rig")
    await until_node(plant, "SP", 130)
    messages.clear()
    await until(lambda: plant.read_with_status("SP"), lambda sp: sp == (None, Status.BAD_NO_COMMUNICATION))


async def test_so_does_a_watched_output_that_never_ages(broker, device, messages, terminals_for):
    device.publish("pump", 40, retain=True)
    signals = {"pv": {"topic": "level", "max_age": 1}, "op": {"topic": "pump", "max_age": 0}, "sp": {"topic": "sp"}}
    gauges = terminals_for(broker.url, watch=True, **signals)
    await until(lambda: gauges.read_all(["pv", "op"]), lambda found: found == {"pv": (116, 0), "op": (40, 0)})
    messages.clear()
    found = await until(lambda: gauges.read_all(["pv", "op"]), lambda found: "no message" in str(found["pv"]))
    assert "no message on level" in str(found["op"])

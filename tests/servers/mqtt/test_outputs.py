"""What reaches a rig through a real broker, and what never does."""

import asyncio
import signal

import pytest
import tomli_w

from tests.harness.benches import QUICK
from tests.harness.mosquitto import open_device, until_reads
from tests.harness.waiting import until, until_node
from twin.models.signals import Mode
from twin.servers.drivers.driver import LinkError


def rig(broker, **keys):
    bridge = {"url": broker.url, "detect_freeze": False, "pv": {"topic": "level"}, "op": {"topic": "pump"}, **keys}
    return {"model": "conical-tank", **QUICK, "bridge": bridge}


async def run_by_hand(plant, op):
    await until(lambda: plant.read("MV"), lambda mv: mv is not None)
    await until_node(plant, "PV", 116)
    await plant.write("Mode", Mode.MANUAL)
    await plant.write("OP", op)


async def succeeds(request):
    try:
        await request
    except LinkError:
        return False
    return True


@pytest.mark.slow
@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "hung"])
async def test_the_wills_of_a_server_stop_the_drive(broker, device, messages, twin, open_plant, end):
    keys = {"op": {"topic": "pump", "field": "mA", "raw": [4, 20]}, "enable": {"topic": "run", "type": "on-off"}}
    (twin.folder / "rig.toml").write_text(tomli_w.dumps({"plants": {"rig": rig(broker, **keys) | {"timeout": 3}}}))
    server = await twin.serve("rig.toml")
    await run_by_hand(await open_plant(server, "rig"), 50)

    def last():
        return device.on("pump")[-1:] + device.on("run")[-1:]

    await until(last, lambda commands: commands == ['{"mA":12}', "ON"])
    server.child.send_signal(end)
    await until(last, lambda commands: commands == ['{"mA":4}', "OFF"])
    await server.kill()
    assert sorted(keep_alive for _, keep_alive in broker.bridges_connections)[-2:] == ["2", "2"]


async def test_the_will_is_the_plants_safe_output(broker, wire, device, messages, serve, open_plant):
    plant = await open_plant(await serve({"rig": rig(wire) | {"safe_op": 35}}), "rig")
    await run_by_hand(plant, 60)
    await until(lambda: device.on("pump")[-1:] == ["60"])
    await wire.cut()
    await until(lambda: device.on("pump")[-1] == "35")
    await wire.plug()


async def test_a_rig_that_was_away_gets_only_the_safe_output(stack, broker, terminals_for):
    await (await open_device(stack, broker, "pump", session="rig")).close()
    await until(lambda: "Client rig closed" in broker.log)
    terminals = terminals_for(broker.url)
    for op in (60, 0, 70):
        await terminals.write("op", op)
    await asyncio.sleep(2.1)  # the broker counts whole seconds
    await terminals.disconnect()

    back, newcomer = await open_device(stack, broker, session="rig"), await open_device(stack, broker, "pump")
    await until(lambda: len(back.heard) >= 2)
    assert back.on("pump") == ["0", "0"]
    newcomer.publish("pump", "marker")
    assert await until(lambda: newcomer.on("pump")) == ["marker"]
    assert ", r1," not in broker.log


class _HoldingWire:
    """While `held` is a list, what the bridge sends on its open connections waits in it, and no end is passed on."""

    def __init__(self, stack, target):
        self.held, self._stack, self._target = None, stack, target

    async def accept(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
        is_old, back = self.held is None, asyncio.create_task(self._return(far_reader, writer))
        for end in (writer.close, far_writer.close, back.cancel):
            self._stack.callback(end)
        while data := await reader.read(65536):
            if is_old and self.held is not None:
                self.held.append((far_writer, data))
            else:
                far_writer.write(data)

    async def _return(self, reader, writer):
        while data := await reader.read(65536):
            writer.write(data)


async def test_neither_a_held_up_output_nor_an_old_will_comes_after_a_reconnection(
    stack, broker, device, terminals_for, monkeypatch
):
    wire = _HoldingWire(stack, broker.port)
    server = await asyncio.start_server(wire.accept, "127.0.0.1", 0)
    stack.callback(server.close)
    url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    terminals = terminals_for(url, watchdog_time=60, timeout=1)
    await until(lambda: succeeds(terminals.write("op", 10)))
    wire.held = []
    for op in (80, 90):
        assert not await succeeds(terminals.write("op", op))
    assert [data[-2:] for _, data in wire.held if b"pump" in data] == [b"80"]

    await terminals.disconnect()
    await until(lambda: succeeds(terminals.write("op", 20)))
    for writer, data in wire.held:
        writer.write(data)
        writer.close()
    await until(lambda: succeeds(terminals.write("op", 30)))
    heard = await until(lambda: device.on("pump"), lambda heard: "30" in heard)
    assert set(heard[heard.index("20") :]) == {"20", "30"}
    assert "already connected, closing old connection" in broker.log


async def test_an_output_to_which_nothing_subscribes_has_failed(broker, terminals_for):
    with pytest.raises(LinkError, match="nothing subscribes to pump"):
        await terminals_for(broker.url).write("op", 50)


@pytest.mark.slow
async def test_a_retained_state_is_read_back_but_never_taken_up(broker, device, messages, serve, open_plant):
    device.publish("pump/state", 80, retain=True)
    op = {"topic": "pump", "state": {"topic": "pump/state", "max_age": 0}}
    served = await serve({"rig": rig(broker, op=op)})
    await until(lambda: served.loops["rig"].alarms["OutputMismatch"].active)
    assert set(device.on("pump")) == {"0"}
    device.publish("pump/state", 0, retain=True)
    await until_node(await open_plant(served, "rig"), "MV", 0)


async def test_a_state_that_stops_is_not_believed(broker, messages, terminals_for):
    messages["pump/state"] = "ON"
    op = {"topic": "pump", "type": "on-off", "state": {"topic": "pump/state", "max_age": 1}}
    terminals = terminals_for(broker.url, op=op)
    await until_reads(terminals, 100, "op")
    del messages["pump/state"]
    await until_reads(terminals, "no message on pump/state", "op")


@pytest.mark.slow
async def test_two_servers_on_one_topic_both_go_safe(broker, device, messages, serve, open_plant, caplog):
    first = await open_plant(await serve({"rig": rig(broker)}), "rig")
    await run_by_hand(first, 60)
    await until(lambda: device.on("pump")[-1:] == ["60"])
    second = await open_plant(await serve({"rig": rig(broker)}), "rig")
    for plant in (first, second):
        await until_node(plant, "ActualMode", Mode.SAFE)
    assert "does another server write to it?" in caplog.text
    await until(lambda: device.on("pump")[-5:] == ["0"] * 5)


@pytest.mark.slow
async def test_a_twin_is_the_plant_of_a_program(stack, broker, wire, messages, serve, open_plant):
    messages.clear()
    messages["plc/op"] = 80
    plc = await open_device(stack, broker, "plc/pv")
    io = {"url": wire.url, "pv": {"topic": "plc/pv"}, "op": {"topic": "plc/op"}}
    plant = await open_plant(await serve({"tank": {"model": "conical-tank", **QUICK, "io": io}}), "tank")
    await until_node(plant, "OP", 80)
    await until(lambda: any(118 < float(level) < 245 for level in plc.on("plc/pv")))
    messages.clear()
    await until_node(plant, "ActualMode", Mode.SAFE)
    await wire.cut()
    await until(lambda: plc.on("plc/pv")[-1] == "32767")
    await wire.plug()

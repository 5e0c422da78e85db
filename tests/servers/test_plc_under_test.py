"""A twin as the plant of a PLC."""

import asyncio
import re

import pytest
from pymodbus.client import AsyncModbusTcpClient

from tests.harness.outside import program
from tests.harness.outside_rigs import LIBMODBUS_TCP, open_outside_rig
from tests.harness.own_plants import CASCADE, HEATERS
from tests.harness.soft_plc import open_soft_plc, tag
from tests.harness.user_project import run_pytest
from tests.harness.waiting import until, until_node
from twin import TwinError, load_plant
from twin.models.plants.simulator import Simulator
from twin.models.signals import Mode
from twin.servers.config import parse_config

TANK = {"model": "conical-tank", "sample_time": 0.1, "dead_time": 0.1, "timeout": 3}
IO = {"url": "opc.tcp://127.0.0.1:1", "timeout": 2, "pv": tag("Level"), "op": tag("Valve")}


@pytest.fixture
async def plc(stack):
    return await open_soft_plc(stack, has_plant=False)


@pytest.fixture
def master(stack):
    async def connect(served):
        client = AsyncModbusTcpClient("127.0.0.1", port=int(served.modbus_url.rpartition(":")[2]), timeout=30)
        stack.callback(client.close)
        assert await client.connect()
        return client

    return connect


@pytest.mark.slow
async def test_a_plc_that_is_a_server_controls_the_twin(serve, open_plant, plc):
    io = {**IO, "url": plc.url, "sp": tag("Setpoint"), "counter": tag("Cycles", max_age=1)}
    served = await serve({"tank": {**TANK, "io": io}})
    plant = await open_plant(served, "tank")
    await until_node(plant, "ActualMode", Mode.AUTO)
    assert [await plant.read(node) for node in ("Kind", "PlcInControl")] == ["twin", True]
    await plc.set("Setpoint", 130)
    await until_node(plant, "Performance.RiseTime", lambda _: True)
    await until(lambda: abs(plc.get("Level") - 130) < 0.5)
    for node in ("SP", "OP"):
        with pytest.raises(TwinError, match="BadInvalidState"):
            await plant.write(node, 50.0)

    await plant.write("Simulation.Faults.wire_break", True)
    await until(lambda: plc.get("Level") == 32767)
    await plant.write("Simulation.Faults.wire_break", False)
    for silence in (lambda on: setattr(plc, "runs", not on), lambda on: setattr(plc.wire, "silent", on)):
        await until_node(plant, "ActualMode", Mode.AUTO)
        silence(True)
        await until_node(plant, "SafeReason", "controller lost")
        assert await plant.read("OP") == 0
        silence(False)
    await until_node(plant, "OP", lambda op: op > 10)


async def test_a_heartbeat_in_a_coil_toggles(serve, stack, tmp_path):
    rig = await open_outside_rig(stack, LIBMODBUS_TCP, tmp_path)
    level, heartbeat = {"address": 0, "raw": [4000, 20000]}, {"table": "coil", "address": 1}
    io = {"url": rig.bridge()["url"], "pv": level, "op": {"table": "coil", "address": 0}, "heartbeat": heartbeat}
    await serve({"tank": {**TANK, "io": io}})
    await until(lambda: rig.get("toggles"), lambda toggles: toggles > 3)


@pytest.mark.slow
async def test_a_stopped_server_leaves_the_plc_a_broken_wire(twin, plc):
    io = f'url = "{plc.url}"\ntimeout = 3\npv = {{ node = "ns=2;s=Level" }}\nop = {{ node = "ns=2;s=Valve" }}'
    (twin.folder / "tank.toml").write_text(f'[plants.tank]\nmodel = "conical-tank"\n[plants.tank.io]\n{io}')
    assert "No problem found" in (await twin.run("check", "tank.toml")).stdout
    assert plc.server.writes == []
    server = await twin.serve("tank.toml")
    await until(lambda: plc.server.writes)
    assert await server.stop() == 0
    assert plc.get("Level") == 32767


@pytest.mark.slow
async def test_a_cascade_in_the_plc_with_signals_outside_its_loops(serve, open_plant, plc):
    await plc.set("State", 0)
    await plc.set("Setpoint", 6)
    await plc.set("Spare", 2)
    signals = {
        "level": tag("Extra"),
        "flow": tag("Level", sp=tag("Setpoint")),
        "valve": tag("Valve"),
        "supply": tag("Spare"),
    }
    served = await serve({"tank": {**CASCADE, "io": {"url": plc.url, "timeout": 2, "signals": signals}}})
    flow = await open_plant(served, "tank.flow")
    await until(lambda: plc.get("Level") == pytest.approx(5 * 2**0.5, abs=0.3) and 9 < plc.get("Extra") < 14)
    assert [await flow.read(node) for node in ("SP", "OP", "Inputs.supply")] == [pytest.approx(6), 50, 2]
    assert [loop.faceplate.actual_mode for loop in served.loops.values()] == [Mode.AUTO] * 2


async def test_a_master_in_lock_step_sees_the_simulators_own_trajectory(serve, master):
    served = await serve({"tank": {"model": "conical-tank"}}, lockstep=True, modbus_port=0)
    client, simulator = await master(served), Simulator(load_plant("conical-tank"))
    await client.write_register(2, 4000 + 8000)
    for register in range(12000, 16000, 100):
        assert not (await client.write_register(0, register)).isError()
        level = simulator.advance((register - 4000) / 160).value
        assert (await client.read_input_registers(0)).registers == [round(4000 + 16000 * level / 245)]
    loop = served.loops["tank"]
    assert (loop.faceplate.sp, loop.scorer.step_count, loop.faceplate.actual_mode) == (122.5, 1, Mode.AUTO)


async def test_a_master_that_falls_silent_sends_the_twin_safe(serve, open_plant, master):
    served = await serve({"tank": {**TANK, "timeout": 1}}, modbus_port=0)
    client, plant = await master(served), await open_plant(served, "tank")
    await client.write_register(0, 16000)

    async def output():
        return (await client.read_holding_registers(0)).registers[0]

    await until(output, lambda register: register == 4000)  # reading keeps nothing alive
    assert await plant.read("SafeReason") == "controller lost"
    await until(lambda: client.write_register(1, 1), lambda _: served.loops["tank"].faceplate.op == 75)
    await plant.call("GoSafe")
    await client.write_register(0, 16000)
    assert await output() == 4000


@pytest.mark.slow
async def test_each_loop_of_a_twin_is_a_device_and_a_rig_is_none(serve, open_plant, master):
    current = {"address": 0, "raw": [4000, 20000]}
    rig = {**TANK, "bridge": {"url": "modbus-tcp://127.0.0.1:1", "pv": current, "op": current}}
    served = await serve({"rig": rig, "pair": HEATERS, "tank": TANK}, modbus_port=0)
    assert served.modbus_devices == ["pair.left", "pair.right", "tank"]
    client, tank = await master(served), await open_plant(served, "tank")
    await client.write_registers(0, [12000, 1, 10400], device_id=2)
    assert [(loop.plc_in_control, loop.faceplate.mode) for loop in served.loops.values()].count((True, Mode.AUTO)) == 1
    assert served.loops["pair.right"].faceplate.sp == 40
    await tank.call("Attach", "somebody")
    assert (await client.write_register(2, 20000, device_id=3)).exception_code == 6
    served.loops["pair.left"].go_safe()
    await client.write_register(0, 16000, device_id=1)
    assert served.loops["pair.left"].faceplate.op == 0
    refused = [(0, [12000], 3), (2, [0], 1), (2, [12000, 0], 1), (0, [12000], 4)]
    codes = [(await client.write_registers(a, words, device_id=n)).exception_code for a, words, n in refused]
    assert codes[:3] == [6, 3, 2]
    assert codes[3]
    await client.write_coil(0, True, device_id=3)
    await until(lambda: client.read_input_registers(0, device_id=3), lambda reply: reply.registers == [0])
    await tank.write("Simulation.Faults.wire_break", False)
    assert not (await client.read_coils(0, device_id=3)).bits[0]


@pytest.mark.slow
async def test_mbpoll_drives_a_served_twin(twin):
    server = await twin.serve("tank=conical-tank", "--modbus-port", 0, "--lockstep")
    port = (await server.says(r"(?<=modbus-tcp://127.0.0.1:)\d+"), await server.says("device 1 is tank"))[0]

    async def mbpoll(table, *values):
        command = [program("mbpoll"), "-m", "tcp", "-p", port, "-o", "10", "-1", "-0", "-r", "0", "-t", table]
        child = await asyncio.create_subprocess_exec(*command, "127.0.0.1", *values, stdout=asyncio.subprocess.PIPE)
        return (await child.communicate())[0].decode()

    assert "11576" in await mbpoll("3")
    for _ in range(10):
        assert "Written 1" in await mbpoll("4", "20000")
    assert int(re.search(r"\[0\]:\s+(\d+)", await mbpoll("3"))[1]) > 12000


@pytest.mark.slow
async def test_the_plugin_tests_a_plc_on_its_own_twin_and_on_a_served_one(serve, plc, tmp_path):
    io = {**IO, "url": plc.url, "sp": tag("Setpoint")}
    source = f"""
    @pytest.mark.plant("conical-tank", sample_time=0.1, dead_time=0.1, io={io!r})
    async def test_a_leak_is_rejected(plant):
        await plant.wait_for_controller()
        await plant.inject(leak=10)
        await plant.advance(3)
        assert await plant.wait_until_settled(tolerance=1, hold=2, timeout=80) == pytest.approx(116, abs=1)
        assert await plant.read_op() > 52
    """
    assert "1 passed" in (output := await run_pytest(tmp_path, source=source)), output
    served = await serve({"tank": {**TANK, "io": io}})
    await until(lambda: served.loops["tank"].plc_in_control)
    assert "1 passed" in (output := await run_pytest(tmp_path, "--plant-url", served.url, "--plant-name", "tank")), (
        output
    )


@pytest.mark.parametrize(
    ("server", "table", "message"),
    [
        ({"speed": 5}, {"io": IO}, "a PLC runs in real time"),
        ({}, {"io": IO, "bridge": IO}, "give either a bridge"),
        ({}, {"io": {**IO, "pv": tag("Level", raw=[0, 32767])}}, "tank.io.pv: give fault_codes"),
        ({}, {"io": {**IO, "watch": True}}, "only a bridge can watch"),
        ({}, {"io": {**IO, "enable": tag("Run")}}, "tank.io.enable: an io table has no enable"),
        ({}, {"io": {**IO, "op": tag("Valve", cycle=3)}}, "switches no output"),
        ({"modbus_port": 0}, {"bridge": IO}, "--modbus-port serves from 1 to 247 loops of twins, and there are 0"),
    ],
)
def test_a_mistake_is_named(server, table, message):
    with pytest.raises(TwinError, match=re.escape(message)):
        parse_config({"server": server, "plants": {"tank": {**TANK, **table}}})

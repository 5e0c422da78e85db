import asyncio
import math
import subprocess
from itertools import pairwise
from pathlib import Path
from time import monotonic
from urllib.parse import urlsplit

import pytest
from asyncua import ua

from tests.harness.contexts import enter_in_own_task
from tests.harness.hookups import open_bridge, parse_bridge
from tests.harness.outside import program
from tests.harness.waiting import until
from tests.harness.wires import TcpWire
from twin import load_plant
from twin.clients.comparison import compare_plants
from twin.models.plants.simulator import Faults
from twin.servers import service
from twin.servers.config import parse_config
from twin.servers.emulator import emulate
from twin.servers.io_module import OP

QUICK = {"sample_time": 0.1, "timeout": 1}
TANK = load_plant("conical-tank", **QUICK)


def rig_table(rig, model="conical-tank"):
    return {"rig": {"model": model, **QUICK, "bridge": rig.bridge_table}}


@pytest.fixture
async def rig(stack):
    return await enter_in_own_task(stack, emulate(TANK, Faults()))


async def until_status(plant, name):
    return await until(lambda: plant.read_with_status("PV"), lambda pv: ua.StatusCode(pv.status).name == name)


async def mbpoll(rig, *arguments):
    command = [program("mbpoll"), "-m", "tcp", "-p", str(urlsplit(rig.url).port), "-a", "1", "-1", "-0", "-r", "0"]
    done = await asyncio.to_thread(subprocess.run, [*command, *arguments], capture_output=True, text=True, check=True)
    return done.stdout


async def test_mbpoll_reads_and_writes_the_emulator(rig):
    assert f"[0]: \t{round(4000 + 16000 * 116 / 245)}" in await mbpoll(rig, "-t", "3", "127.0.0.1")
    await mbpoll(rig, "-t", "4", "127.0.0.1", "20000")
    await until(lambda: rig.emulator.simulator.state[0] > 117)
    await mbpoll(rig, "-t", "0", "127.0.0.1", "1")
    await until(lambda: rig.emulator.pv_register == 0)


@pytest.mark.slow
async def test_a_rig_has_the_nodes_of_a_twin_but_for_simulation(rig, serve, open_plant):
    served = await serve({**rig_table(rig), "tank": {"model": "conical-tank"}})
    found = await compare_plants(await open_plant(served, "rig"), await open_plant(served, "tank"))
    assert found.nodes > 50
    assert found.differences == []


async def test_the_bridge_adopts_the_actuator_drives_it_and_leaves_it_safe(rig):
    resting = rig.emulator.op_register
    config = parse_config({"server": {"port": 0, "metrics_port": 0}, "plants": rig_table(rig)})
    async with service.serve(config) as served:
        loop = served.loops["rig"]
        await until(lambda: loop.time > 0.3)
        assert rig.emulator.op_register == resting
        assert (loop.reading.value, loop.faceplate.sp) == pytest.approx((116, 116), abs=0.01)
        with loop.changing() as faceplate:
            faceplate.write_op(75, "operator", now=0)
        await until(lambda: rig.emulator.op_register == 16000)
    assert rig.emulator.op_register == 4000


@pytest.mark.slow
async def test_a_silent_device_is_bad_and_does_not_keep_the_server_from_stopping(rig):
    asked = asyncio.Event()

    async def ignore(reader, writer):
        while await reader.read(100):
            asked.set()
        writer.close()

    async with await asyncio.start_server(ignore, "127.0.0.1", 0) as device:
        plants = rig_table(rig)
        plants["rig"]["bridge"]["url"] = f"modbus-tcp://127.0.0.1:{device.sockets[0].getsockname()[1]}"
        async with service.serve(parse_config({"server": {"port": 0, "metrics_port": 0}, "plants": plants})) as served:
            await until(lambda: served.loops["rig"].reading == (None, ua.StatusCodes.BadNoCommunication))
            asked.clear()
            await asked.wait()


async def test_an_unstable_rig_starts_safe(stack, serve, open_plant):
    rig = await enter_in_own_task(stack, emulate(load_plant("cstr"), Faults()))
    plant = await open_plant(await serve(rig_table(rig, "cstr")), "rig")
    await until(lambda: rig.emulator.op_register == 4000)
    assert await plant.read("SafeReason") == "start of an unstable rig"
    await plant.write("Mode", 0)
    assert await plant.read("ActualMode") == 0


def bridge_to(rig, **settings):
    config = parse_bridge({**rig.bridge_table, "timeout": 10, **settings}, "bridge", Path())
    return open_bridge("rig", config, TANK.changed({"timeout": 60}))


async def test_a_rate_limit_ramps_from_where_the_actuator_is_and_never_holds_up_the_safe_output(rig):
    bridge, resting = bridge_to(rig, rate_limit=20), OP.scale(rig.emulator.op_register)
    ramp = [resting]
    while ramp[-1] < 60:
        await asyncio.sleep(0.02)
        ramp.append((await bridge.scan(60)).op)
        assert OP.scale(rig.emulator.op_register) == pytest.approx(ramp[-1], abs=0.01)
    assert all(0 < later - earlier <= 20 * TANK.sample_time + 1e-9 for earlier, later in pairwise(ramp))
    await bridge.drive(TANK.safe_op)
    assert rig.emulator.op_register == 4000
    await bridge.leave(TANK.safe_op)


async def test_a_rate_limit_ramps_afresh_after_a_stall_in_which_the_rig_cut_its_output(rig, monkeypatch):
    bridge = bridge_to(rig, rate_limit=20)
    await bridge.scan(60)
    rig.emulator.op_register = 4000
    monkeypatch.setattr("twin.servers.backends.bridge.monotonic", lambda: monotonic() + 61)
    assert (await bridge.scan(60)).op == pytest.approx(20 * TANK.sample_time)
    await bridge.leave(TANK.safe_op)


async def test_the_heartbeat_counts_the_scans_that_write(rig):
    bridge = bridge_to(rig, heartbeat={"address": 1})
    for scan in (bridge.scan(math.nan), bridge.scan(50), bridge.scan(50), bridge.leave(0)):
        await scan
    assert "[1]: \t2\n" in await mbpoll(rig, "-t", "4", "-c", "2", "127.0.0.1")


@pytest.mark.parametrize(("kind", "name"), [("float32", "float"), ("int32", "int")])
@pytest.mark.parametrize(("order", "flags"), [("big", ["-B"]), ("little", [])])
async def test_mbpoll_agrees_on_32_bit_outputs(rig, kind, name, order, flags):
    bridge = bridge_to(rig, op={"address": 0, "type": kind, "word_order": order, "raw": [0, 400000]})
    await mbpoll(rig, "-t", f"4:{name}", *flags, "127.0.0.1", "100000")
    assert (await bridge.scan(math.nan)).op == 25
    await bridge.leave(75)
    assert "[0]: \t300000\n" in await mbpoll(rig, "-t", f"4:{name}", *flags, "127.0.0.1")


async def test_a_dead_rig_delays_no_other_plant(stack, rig, serve):
    dead = TcpWire(urlsplit(rig.url).port)
    dead.silent = True
    await dead.plug()
    stack.push_async_callback(dead.cut)
    bridge = {**rig.bridge_table, "url": f"modbus-tcp://127.0.0.1:{dead.port}", "timeout": 60}
    served = await serve({**rig_table(rig), "dead": {"model": "conical-tank", "timeout": 60, "bridge": bridge}})
    scans = set()
    await until(lambda: scans.add(served.loops["rig"].time) or len(scans) > 5)
    assert served.loops["dead"].reading.status == ua.StatusCodes.BadWaitingForInitialData
    dead.silent = False

import asyncio
import subprocess
from urllib.parse import urlsplit

import pytest
from asyncua import ua

from tests.harness.contexts import enter_in_own_task
from tests.harness.outside import program
from tests.harness.waiting import until
from twin import load_plant
from twin.models.plants.simulator import Faults
from twin.servers import service
from twin.servers.config import parse_config
from twin.servers.emulator import emulate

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


async def test_a_rig_has_the_nodes_of_a_twin_but_for_simulation(rig, serve, open_plant):
    connection = (
        await open_plant(await serve({**rig_table(rig), "tank": {"model": "conical-tank"}}), "rig")
    ).connection

    async def tree(node):
        children = [child for child in await node.get_children_descriptions() if child.BrowseName.Name != "Simulation"]
        return {
            (child.BrowseName.Name, child.TypeDefinition): await tree(connection.client.get_node(child.NodeId))
            for child in children
        }

    of_rig, of_twin = [await tree(connection.client.get_node(connection.id(name))) for name in ("rig", "tank")]
    assert len(of_rig) > 15
    assert of_rig == of_twin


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

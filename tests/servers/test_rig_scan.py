"""What the scan cycle does for a rig alone."""

import signal

import pytest
import tomli_w

from tests.harness.contexts import enter_in_own_task
from tests.harness.waiting import until, until_node
from twin import Faults, load_plant
from twin.clients.connection import connect
from twin.servers.emulator import emulate


@pytest.fixture
async def rig(stack):
    return await enter_in_own_task(stack, emulate(load_plant("conical-tank"), Faults()))


async def test_mv_follows_an_output_that_is_delivered_between_scans(rig, serve, open_plant):
    bridge = rig.bridge_table | {"timeout": 30}  # a write that timed out would wait for the next scan
    served = await serve({"rig": {"model": "conical-tank", "sample_time": 1000, "bridge": bridge}})
    plant = await open_plant(served, "rig")
    await until_node(plant, "MV", lambda mv: mv > 70)
    await plant.write("OP", 25)
    await until_node(plant, "MV", 36)
    assert (rig.emulator.op_register, await plant.read("Time")) == (8000, 0)


@pytest.mark.slow
async def test_a_server_that_stood_still_does_not_restart_a_pump_in_manual(rig, twin, tmp_path):
    plant = {"model": "conical-tank", "sample_time": 0.1, "timeout": 1, "bridge": rig.bridge_table}
    (tmp_path / "rig.toml").write_text(tomli_w.dumps({"plants": {"rig": plant}}))
    server = await twin.serve("rig.toml")
    async with connect(server.url) as connection:
        await until_node(await connection.plant("rig"), "Time", lambda time: time > 0)

    server.child.send_signal(signal.SIGSTOP)

    def cut_out():
        """As the rig's own watchdog would. With its dead time, the tank takes 3 s to fall this far."""
        rig.emulator.op_register = 4000
        return rig.emulator.simulator.state[0]

    await until(cut_out, lambda level: level < 110)
    server.child.send_signal(signal.SIGCONT)
    async with connect(server.url) as connection:
        await until_node(await connection.plant("rig"), "SafeReason", "bad PV")
    await until(lambda: rig.emulator.op_register == 4000)


async def test_a_rig_whose_tank_starts_empty_is_served(rig, serve, open_plant):
    served = await serve({"rig": {"model": "conical-tank", "operating_point": 0, "bridge": rig.bridge_table}})
    await until_node(await open_plant(served, "rig"), "PV", lambda pv: pv > 100)

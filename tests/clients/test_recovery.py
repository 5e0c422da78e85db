"""A return to Auto over the network, and how it is scored."""

import numpy as np
import pytest

from tests.harness.contexts import enter_in_own_task
from tests.harness.scraping import scrape
from tests.harness.waiting import until_node
from twin import Faults, load_plant
from twin.servers.emulator import emulate

CLOGGED = {"model": "conical-tank", "faults": {"parameters": {"valve_coefficient": 8.5}}}


@pytest.mark.slow
async def test_a_new_controller_brings_a_clogged_tank_back_from_safe(twin, serve, open_plant, tmp_path):
    served = await serve({"tank": CLOGGED}, lockstep=True)
    tank = await open_plant(served, "tank")
    await twin.run("control", served.url, "tank", "--setpoints", "200:140", "--duration", 500)
    overshoot, upsets = await tank.read("Performance.Overshoot"), await tank.read("Performance.Upsets")
    assert await tank.read("Tuning.Bias") == pytest.approx(-9.5, abs=0.2)
    await tank.write("Mode", 0)
    for _ in range(6):
        await tank.call("Simulation.Step", 0.0)

    await twin.run("control", served.url, "tank", "--duration", 120, "--csv", "back.csv")
    pv = np.genfromtxt(tmp_path / "back.csv", delimiter=",", names=True)["pv"]
    assert (abs(pv[70:] - 140).max() < 2, pv.max() < 143) == (True, True)
    assert await tank.read("Performance.Overshoot") == overshoot
    assert await tank.read("Performance.Upsets") == upsets + 1
    assert await tank.read("Performance.UpsetPeak") == pytest.approx(pv.min() - 140)
    metrics = await scrape(served, "tank")
    assert metrics["twin_upset_recovery_seconds"] == await tank.read("Performance.RecoveryTime") < 35
    assert metrics["twin_upsets_total"] == upsets + 1
    assert metrics["twin_step_overshoot_ratio_count"] == 1
    assert metrics["twin_step_overshoot_ratio_sum"] == pytest.approx(overshoot / 100, abs=0.002)


async def test_only_a_controller_that_asks_is_told_the_delivered_output(stack, serve, open_plant):
    rig = await enter_in_own_task(stack, emulate(load_plant("conical-tank"), Faults()))
    served = await serve({"rig": {"model": "conical-tank", "bridge": rig.bridge_table | {"rate_limit": 0.01}}})
    plant = await open_plant(served, "rig")
    await until_node(plant, "MV", lambda _: True)
    await plant.write("OP", 90)
    await plant.call("Attach", "mine")
    ((plain,), (asked,)) = [await plant.call("Exchange", answer) for answer in ([], [1.0])]
    assert (len(plain), plain[3], asked[3], asked[7]) == (7, 90, 90, pytest.approx(53, abs=1))


@pytest.mark.slow
async def test_a_rate_limited_rig_does_not_overshoot(twin, stack, serve, open_plant):
    rig = await enter_in_own_task(stack, emulate(load_plant("conical-tank"), Faults()))
    served = await serve({"rig": {"model": "conical-tank", "bridge": rig.bridge_table | {"rate_limit": 0.5}}})
    plant = await open_plant(served, "rig")
    await twin.start("control", served.url, "rig", "--setpoints", "0:126")
    await until_node(plant, "Performance.SettlingTime", lambda _: True)
    assert await plant.read("Performance.Overshoot") < 5

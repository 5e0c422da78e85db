"""Time, and who drives, as any client sees them."""

import math

import pytest

from tests.harness.refusals import refusal
from tests.harness.scraping import scrape
from tests.harness.waiting import until_node
from twin.clients.connection import connect

TANK = {"tank": {"model": "conical-tank"}}
MANUAL, AUTO, SAFE = 0, 1, 2


async def test_in_lockstep_a_step_moves_one_plant_by_one_sample(serve, open_plant):
    served = await serve({**TANK, "other": {"model": "conical-tank"}}, lockstep=True)
    tank, other = await open_plant(served, "tank"), await open_plant(served, "other")
    await tank.write("OP", 10)
    steps = [await tank.call("Simulation.Step", 100.0) for _ in range(5)]
    assert [time for time, *_ in steps] == [0.5, 1, 1.5, 2, 2.5]
    assert [pv > 116 for _, pv, *_ in steps] == [False] * 4 + [True]
    _, pv, status, sp, mode = steps[-1]
    assert (await tank.read("PV"), status.name, sp, mode) == (pv, "Good", 116, MANUAL)
    assert await other.read("Time") == 0


async def test_in_auto_only_the_attached_controller_drives(serve, open_plant):
    served = await serve(TANK, lockstep=True)
    operator = await open_plant(served, "tank")
    async with connect(served.url) as connection:
        controller = await connection.plant("tank")
        await controller.call("Attach", "first")
        await operator.write("Mode", AUTO)
        await controller.call("Simulation.Step", 70.0)
        assert await refusal(operator.write("OP", 5)) == "BadInvalidState"
        assert await refusal(operator.call("Simulation.Step", 5.0)) == "BadInvalidState"
        assert await refusal(operator.call("Detach")) == "BadInvalidState"
        assert await refusal(operator.call("Attach", "second")) == "BadResourceUnavailable"
        assert (await operator.read("Controller"), await operator.read("OP")) == ("first", 70)
    await until_node(operator, "Controller", "")


async def test_an_answer_to_an_output_that_has_since_changed_is_dropped(serve, open_plant):
    tank = await open_plant(await serve(TANK, lockstep=True), "tank")
    await tank.call("Attach", "late")
    ((time, _, _, op, *_),) = await tank.call("Exchange", [])
    await tank.write("OP", 20)
    await tank.write("Mode", AUTO)
    await tank.call("Exchange", [time, op, 90.0])
    assert await tank.read("OP") == 20


async def test_a_tank_trips_drains_and_is_reset(serve, open_plant):
    tank = await open_plant(await serve(TANK, lockstep=True), "tank")
    while (await tank.call("Simulation.Step", 100.0))[4] != SAFE:
        pass
    assert (await tank.read("OP"), await tank.read("SafeReason")) == (0, "trip")
    assert await refusal(tank.write("OP", 50)) == "BadInvalidState"
    assert await refusal(tank.call("ResetTrip")) == "BadInvalidState"
    while (await tank.call("Simulation.Step", 100.0))[1] >= 235:
        pass
    await tank.call("ResetTrip")
    assert (await tank.read("ActualMode"), await tank.read("OP")) == (MANUAL, 0)


async def test_in_lockstep_a_bad_pv_is_timed_in_plant_time(serve, open_plant):
    served = await serve({"tank": {"model": "conical-tank", "faults": {"wire_break": True}}}, lockstep=True)
    tank = await open_plant(served, "tank")
    steps = [await tank.call("Simulation.Step", 50.0) for _ in range(6)]
    assert [mode for *_, mode in steps] == [MANUAL] * 5 + [SAFE]
    assert math.isnan(steps[0][1])
    assert steps[0][2].name == "BadSensorFailure"
    assert (await scrape(served, "tank"))["twin_source_up"] == 0


@pytest.mark.slow
async def test_a_fast_twin_waits_for_its_controller_until_the_watchdog_gives_up(serve, open_plant):
    tank = await open_plant(await serve({"tank": {"model": "conical-tank", "timeout": 4}}, speed=1000), "tank")
    await tank.call("Attach", "third party")
    await tank.write("Mode", AUTO)
    start = await tank.read("Time")
    for sample in range(1, 6):
        await tank.write("OP", 60)
        await until_node(tank, "Time", start + sample / 2)
    await until_node(tank, "SafeReason", "controller lost")
    await until_node(tank, "PV", 0)
    await tank.write("OP", 30)
    assert await tank.read("ActualMode") == AUTO


async def test_a_twin_can_be_paused_and_sped_up(serve, open_plant):
    tank = await open_plant(await serve(TANK), "tank")
    await until_node(tank, "Time", lambda time: time > 0)
    await tank.write("Simulation.Paused", True)
    await tank.write("Simulation.Speed", 1e5)
    paused_at = await tank.read("Time")
    assert (await tank.call("Simulation.Step", 50.0))[0] == await tank.read("Time") == paused_at + 0.5
    await tank.write("Simulation.Paused", False)
    await until_node(tank, "Time", lambda time: time > 1000)


async def test_whoever_drives_is_scored_on_nodes_and_metrics(serve, open_plant):
    served = await serve(TANK, lockstep=True)
    tank = await open_plant(served, "tank")
    at_start = await scrape(served, "tank")
    assert [at_start[f"twin_{name}_total"] for name in ("iae_seconds", "plant_time_seconds", "setpoint_steps")] == [
        0
    ] * 3
    assert "twin_overshoot_ratio" not in at_start

    await tank.write("SP", 126)
    levels = [116] + [(await tank.call("Simulation.Step", 70.0))[1] for _ in range(40)]
    iae, overshoot = 0.5 * sum(abs(126 - level) for level in levels[:-1]), (levels[-1] - 126) / 10
    assert await tank.read("Performance.IAE") == pytest.approx(iae)
    assert await tank.read("Performance.Overshoot") == pytest.approx(100 * overshoot)
    assert await tank.read("Performance.SettlingTime") is None
    metrics = await scrape(served, "tank")
    assert metrics["twin_iae_seconds_total"] == pytest.approx(iae / 245)
    assert metrics["twin_overshoot_ratio"] == pytest.approx(overshoot)
    assert (metrics["twin_plant_time_seconds_total"], metrics["twin_setpoint_steps_total"]) == (20, 1)

    await tank.write("SP", 100)
    await tank.call("Simulation.Reset")
    assert await tank.read("Performance.IAE") == 0
    assert (await scrape(served, "tank"))["twin_iae_seconds_total"] == pytest.approx(iae / 245)

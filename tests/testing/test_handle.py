"""The `plant` fixture's own calls, on twins."""

import subprocess
import sys

import pytest

from twin import Design, Scenario, TwinError, simulate

pytestmark = pytest.mark.plant("conical-tank")


async def test_a_controller_gives_the_scores_of_an_offline_run(plant):
    async with plant.controller(lambda_=8):
        await plant.write_sp(140)
        await plant.advance(120)
    (offline,) = simulate(plant.model, Design(lambda_=8), Scenario(((0, 140),), duration=120)).scores.steps
    scores = await plant.read_scores()
    assert (scores.iae, scores.settling_time) == pytest.approx((offline.iae, offline.settling_time))

    async with plant.controller(lambda sp, pv: 50 + 0.5 * (sp - pv)):
        await plant.advance(60)
        assert await plant.read_op() == pytest.approx(50 + 0.5 * (140 - await plant.read_pv()), abs=0.05)
        with pytest.raises(AssertionError, match="did not stay within 1 for 5 s in 10 s"):
            await plant.wait_until_settled(tolerance=1, hold=5, timeout=10)


async def test_faults_show_where_they_would_on_a_rig(plant):
    with pytest.raises(TwinError, match="did you mean 'wire_break'"):
        await plant.inject(bias=5, wirebreak=True)
    await plant.inject(valve_coefficient=0.95 * plant.model.parameters.valve_coefficient)
    assert await plant.wait_until_settled() == pytest.approx(116 / 0.95 ** (1 / 0.422), abs=1.5)

    async with plant.controller():
        await plant.inject(wire_break=True)
        await plant.advance(4)
    assert (await plant.read_status(), await plant.read_mode(), await plant.read_op()) == (
        "BadSensorFailure",
        "Safe",
        0,
    )
    assert await plant.read_alarms() == {"BadSensor"}
    with pytest.raises(TwinError, match=r"plant\.PV is BadSensorFailure"):
        await plant.read_pv()


@pytest.mark.slow
@pytest.mark.plant("cstr", faults={"noise": 0.05, "seed": 3}, speed=50)
async def test_a_controller_runs_on_a_clocked_twin_and_its_error_reaches_the_test(plant):
    async with plant.controller():
        await plant.write_sp(351)
        assert await plant.wait_until_settled(tolerance=0.3, hold=20) == pytest.approx(351, abs=0.3)

    outputs = [30, 30, 30]
    with pytest.raises(IndexError):
        async with plant.controller(lambda sp, pv: outputs.pop()):
            await plant.advance(60)


@pytest.mark.slow
async def test_a_controller_under_test_may_be_another_process(plant):
    command = [sys.executable, "-m", "twin", "control", plant.url, plant.name, "--setpoints", "0:140"]
    subprocess.run([*command, "--duration", "100", "--on-exit", "hold"], check=True, capture_output=True)
    assert await plant.read_pv() == pytest.approx(140, abs=0.5)

    with subprocess.Popen([*command[:-1], "0:100"], stdout=subprocess.DEVNULL) as controller:
        try:
            await plant.wait_for_controller(timeout=90)
            await plant.advance(5)
            assert await plant.wait_until_settled() == pytest.approx(100, abs=1.3)
        finally:
            controller.terminate()
    with pytest.raises(TwinError, match="time stops in Auto without a controller"):
        await plant.advance(1)

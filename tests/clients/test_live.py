"""`twin control` as a process of its own."""

import json
import signal

import numpy as np
import pytest

from tests.harness.contexts import enter_in_own_task
from tests.harness.processes import free_port
from tests.harness.scraping import scrape
from tests.harness.waiting import until, until_node
from twin import load_plant
from twin.clients.connection import connect
from twin.models.plants.simulator import Faults
from twin.servers.emulator import emulate

TOUR = ("--setpoints", "0:140,300:200,600:190,900:60,1200:70,1500:20,1800:30,2100:116", "--duration", 2400)
TANK = {"tank": {"model": "conical-tank"}}
MANUAL, AUTO, SAFE = 0, 1, 2


def trace(path):
    return np.genfromtxt(path, delimiter=",", names=True, usecols=range(4))


def near(target, tolerance=0.5):
    return lambda value: abs(value - target) < tolerance


async def test_lockstep_gives_the_offline_trajectory_on_every_run(twin, tmp_path):
    server = await twin.serve("first=conical-tank", "second=conical-tank", "--lockstep")
    offline = await twin.json("simulate", "conical-tank", *TOUR, "--csv", "offline.csv")
    assert offline["iae"] <= 4300
    for name in ("first", "second"):
        assert await twin.json("control", server.url, name, *TOUR, "--csv", "live.csv") == offline
        assert (tmp_path / "live.csv").read_text() == (tmp_path / "offline.csv").read_text()
    run = trace(tmp_path / "live.csv")
    integral = np.trapezoid(abs(run["sp"] - run["pv"]), run["time"])
    assert 245 * (await scrape(server, "second"))["twin_iae_seconds_total"] == pytest.approx(integral, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [200, 100_000])
async def test_speed_does_not_change_the_reactors_trajectory(twin, tmp_path, speed):
    scenario = ("--setpoints", "0:352,200:350,400:348", "--loads", "300:1", "--duration", 700)
    server = await twin.serve("reactor=cstr", "--speed", speed)
    await twin.run("simulate", "cstr", *scenario, "--csv", "offline.csv")
    await twin.run("control", server.url, "reactor", *scenario, "--csv", "live.csv")
    assert (tmp_path / "live.csv").read_text() == (tmp_path / "offline.csv").read_text()
    assert trace(tmp_path / "live.csv")["pv"][[399, -1]] == pytest.approx([352, 348], abs=0.1)


@pytest.mark.slow
async def test_it_holds_a_rig_and_its_death_makes_the_rig_safe(twin, stack, serve, open_plant):
    rig = await enter_in_own_task(stack, emulate(load_plant("conical-tank"), Faults(noise=0.05)))
    served = await serve({"rig": {"model": "conical-tank", "bridge": rig.bridge_table}})
    plant, loop = await open_plant(served, "rig"), served.loops["rig"]
    controller = await twin.start("control", served.url, "rig", "--setpoints", "0:130")
    await until_node(plant, "Performance.SettlingTime", lambda _: True)
    assert rig.emulator.simulator.state[0] == pytest.approx(130, abs=0.4)

    await controller.kill()
    killed_at = loop.time
    await until(lambda: rig.emulator.op_register == 4000)
    assert loop.time - killed_at <= 3 + 0.5  # plant time is known to one sample
    assert await plant.read("SafeReason") == "controller lost"


@pytest.mark.slow
async def test_it_waits_for_the_server_and_resumes_after_a_restart_unless_in_manual(twin):
    port = free_port()
    url = f"opc.tcp://127.0.0.1:{port}"
    controller = await twin.start("control", url, "tank", "--setpoints", "0:150")
    await controller.says("cannot reach")
    for _ in range(2):
        server = await twin.serve("tank=conical-tank", "--speed", 50, port=port)
        async with connect(url) as connection:
            await until_node(await connection.plant("tank"), "PV", near(150))
        await server.kill()

    server = await twin.serve("tank=conical-tank", "--speed", 50, port=port)
    async with connect(url) as connection:
        tank = await connection.plant("tank")
        await until_node(tank, "PV", near(150))
        await tank.write("Mode", MANUAL)
        await tank.write("Tuning.Lambda", 5)
        await controller.says("lambda is now 5")
    await server.kill()
    await twin.serve("tank=conical-tank", "--speed", 50, port=port)
    await until(lambda: controller.stderr.count("resumed") == 3)
    async with connect(url) as connection:
        assert await (await connection.plant("tank")).read("ActualMode") == MANUAL


@pytest.mark.slow
async def test_at_the_set_point_a_change_of_mode_lambda_or_process_does_not_bump(twin, serve, open_plant, tmp_path):
    served = await serve(TANK, speed=20)
    tank = await open_plant(served, "tank")
    first = await twin.start("control", served.url, "tank", "--on-exit", "hold", "--csv", "first.csv")
    gain = await until_node(tank, "Tuning.Kc", lambda _: True)
    await tank.write("Tuning.Lambda", 10)
    await until_node(tank, "Tuning.Kc", near(gain / 2, 1e-6))

    await tank.write("Mode", MANUAL)
    await tank.write("OP", 52.6)  # it holds the level half a millimetre low, which is as good as there
    await until_node(tank, "PV", lambda pv: pv < 115.7)
    await tank.write("Mode", AUTO)
    await until_node(tank, "OP", lambda op: op > 52.61)
    assert await first.stop() == 0
    held = await tank.read("OP")
    assert await tank.read("ActualMode") == MANUAL
    outputs = trace(tmp_path / "first.csv")["op"]
    assert np.diff(outputs).max() < 0.02

    await twin.run("control", served.url, "tank", "--duration", 2, "--csv", "second.csv")
    assert trace(tmp_path / "second.csv")["op"][0] == pytest.approx(held)
    assert await tank.read("Tuning.Lambda") == 10


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
async def test_a_second_controller_is_refused_and_a_clean_exit_goes_safe(twin, serve, open_plant, stop):
    served = await serve(TANK)
    tank = await open_plant(served, "tank")
    first = await twin.start("control", served.url, "tank", "--json")
    await until_node(tank, "Tuning.Kc", lambda _: True)
    second = await twin.run("control", served.url, "tank", status=2)
    assert f"(pid {first.child.pid})' is already attached" in second.stderr
    assert await tank.read("ActualMode") == AUTO

    first.child.send_signal(stop)
    assert await first.wait() == 0
    assert json.loads(first.stdout)["iae"] == 0
    assert [await tank.read(name) for name in ("ActualMode", "OP", "Controller")] == [SAFE, 0, ""]


@pytest.mark.slow
async def test_a_mistake_leaves_the_plant_and_the_old_record_untouched(twin, serve, open_plant, tmp_path):
    served = await serve(TANK)
    (tmp_path / "run.csv").write_text("precious")
    assert "did you mean 'tank'" in (await twin.run("control", served.url, "tnak", status=2)).stderr
    refused = await twin.run("control", served.url, "tank", "--setpoints", "9:999", "--csv", "run.csv", status=2)
    assert "outside the PV range" in refused.stderr
    assert await (await open_plant(served, "tank")).read("ModeChosen") is False
    assert (tmp_path / "run.csv").read_text() == "precious"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "flags"),
    [
        ("conical-tank", "--rule internal-model --ms 1.3 --setpoints 0:130 --parameters 20:valve_coefficient=+10%"),
        pytest.param("conical-tank", "--zones 125 --setpoints 0:150 --parameters 30:level=100", marks=pytest.mark.slow),
        pytest.param("conical-tank", "--adapt 1 --setpoints 0:130,30:116", marks=pytest.mark.slow),
        pytest.param("cstr", "--rule optimal --ms 2.5 --sp-lag 5 --setpoints 0:351", marks=pytest.mark.slow),
        pytest.param("flow.toml", "--rule shamsuzzoha-lee --n 10 --setpoints 0:-500", marks=pytest.mark.slow),
    ],
)
async def test_every_controller_gives_live_what_it_gives_offline(twin, serve, tmp_path, plant, flags):
    (tmp_path / "flow.toml").write_text('model = "-2exp(-s)/(10s+1)(5s+1)"\nsample_time = 0.25')
    served = await serve({"loop": {"model": str(tmp_path / plant) if "." in plant else plant}}, lockstep=True)
    await twin.run("simulate", plant, *flags.split(), "--duration", 60, "--csv", "offline.csv")
    await twin.run("control", served.url, "loop", *flags.split(), "--duration", 60, "--csv", "live.csv")
    assert (tmp_path / "live.csv").read_text() == (tmp_path / "offline.csv").read_text()
    assert np.ptp(trace(tmp_path / "live.csv")["pv"]) > 0.5


@pytest.mark.slow
async def test_a_parameter_step_on_a_rig_is_refused_before_it_is_touched(twin, stack, serve, open_plant):
    rig = await enter_in_own_task(stack, emulate(load_plant("conical-tank"), Faults()))
    served = await serve({"rig": {"model": "conical-tank", "bridge": rig.bridge_table}})
    refused = await twin.run("control", served.url, "rig", "--parameters", "5:valve_coefficient=+10%", status=2)
    assert "no Simulation.Parameters" in refused.stderr
    assert await (await open_plant(served, "rig")).read("ModeChosen") is False

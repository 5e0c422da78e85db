"""A plant from equations gets all that a preset has."""

import asyncio
import shutil

import pytest

from tests.harness.in_process import run, run_json
from tests.harness.interruptions import Interrupted
from tests.harness.offline_rig import OfflineRig
from tests.harness.page import open_page, visit
from tests.harness.typed_plants import REACTOR, TANK, table
from tests.harness.user_project import run_pytest
from tests.harness.waiting import until, until_node
from twin import Faults, load_plant
from twin.models.plants.plant import ONLY
from twin.models.signals import Mode, Status


def numbers(found, place=""):
    """Of a JSON document, by their paths. A model's polynomials may be scaled in any way."""
    if isinstance(found, dict | list):
        entries = found.items() if isinstance(found, dict) else enumerate(found)
        return {
            path: each
            for key, inner in entries
            if key != "model"
            for path, each in numbers(inner, f"{place}/{key}").items()
        }
    return {place: found} if isinstance(found, float) else {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "file", "command"),
    [
        ("conical-tank", TANK, "tune --rule simc --ms 1.5"),
        ("cstr", REACTOR, "tune"),
        ("conical-tank", TANK, "simulate --zones 60,150 --setpoints 0:40,200:190 --duration 400"),
        ("conical-tank", TANK, "simulate --fault noise=0.5 --fault leak=10 --parameters 100:valve_coefficient=-15%"),
        ("conical-tank", TANK, "compare --rules simc,amigo --mismatch valve_coefficient=15"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_command_gives_the_presets_figures(preset, file, command):
    name, *flags = command.split()
    expected = numbers(run_json(name, preset, *flags))
    assert len(expected) > 5
    assert numbers(run_json(name, file, *flags)) == pytest.approx(expected, rel=1e-3, abs=1e-4)


def test_it_is_described_in_its_own_names():
    described = run("plants", REACTOR).stdout
    assert all(word in described for word in ("ΔH", "J/(min*K)", "unstable"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "scenario"),
    [
        (TANK, "--setpoints 0:140,20:100 --duration 40"),
        (REACTOR, "--setpoints 0:351 --parameters 10:UA=-3% --duration 40"),
    ],
    ids=["tank", "cstr"],
)
async def test_lockstep_gives_the_offline_scores(twin, serve, file, scenario):
    served = await serve({"own": {"model": str(file)}}, lockstep=True)
    assert await twin.json("control", served.url, "own", *scenario.split()) == run_json(
        "simulate", file, *scenario.split()
    )


@pytest.mark.parametrize(
    ("rate", "told"),
    [("0.1 / u - x", "states.x.rate: division by zero, where u = 0"), ("u - x if u else -sign(x)", "chatters")],
)
async def test_one_that_fails_turns_bad_and_harms_no_other(serve, open_plant, caplog, rate, told):
    served = await serve({"own": table({"x": rate}), "tank": {"model": "conical-tank"}}, speed=50)
    own, tank = await open_plant(served, "own"), await open_plant(served, "tank")
    await own.write("OP", 0)
    await until_node(own, "ActualMode", Mode.SAFE)
    assert (await own.read_with_status("PV")).status == Status.BAD_DEVICE_FAILURE
    failed_at = await tank.read("Time")
    await until(lambda: tank.read("Time"), lambda time: time > failed_at + 5)
    assert (await tank.read("PV"), await tank.read("ActualMode")) == (116, Mode.MANUAL)
    assert sum(told in record.message for record in caplog.records) == 1
    await own.call("Simulation.Reset")
    assert await own.read("PV") > 0.1


@pytest.mark.slow
async def test_it_is_calibrated_and_the_new_file_is_served(twin, serve, open_plant, tmp_path):
    log, fitted = tmp_path / "log.csv", tmp_path / "fitted.toml"
    tour = ("--setpoints", "0:190,80:70,160:116", "--duration", 220, "--fault", "noise=0.3")
    run("simulate", TANK, *tour, "--parameters", "0:valve_coefficient=8.5", "--csv", log)
    await asyncio.to_thread(run, "calibrate", TANK, log, "--out", fitted)
    assert load_plant(fitted).parameter("valve_coefficient") == pytest.approx(8.5, rel=0.02)
    tank = await open_plant(await serve({"tank": {"model": str(fitted)}}, lockstep=True), "tank")
    assert await tank.read("OP") == pytest.approx(8.5 * 116**0.422 / 1.44, rel=0.02)


@pytest.mark.parametrize(("file", "noise", "wear"), [(TANK, 0.5, 0.85), (REACTOR, 0.1, 0.9)], ids=["tank", "cstr"])
def test_the_shadow_of_an_emulated_rig_finds_its_wear(file, noise, wear):
    rig = OfflineRig(load_plant(file), Faults(noise=noise))
    assert not any(estimate.mismatch for estimate in rig.run(150))
    worn = rig.scale_parameter(wear)
    estimate = rig.run(250)[-1]
    assert estimate.mismatch
    assert estimate.parameters == pytest.approx({rig.plant.drifting_parameter: worn}, rel=0.03)
    assert list(estimate.states.values()) == pytest.approx(rig.emulator.simulator.state, rel=0.02)


@pytest.mark.parametrize(("seconds", "tripped"), [(3, False), (10, False), (300, False), (10, True), (100, True)])
def test_the_unstable_reactor_comes_back_from_safe_without_igniting(seconds, tripped):
    loop = Interrupted(load_plant(REACTOR))
    loop.simulator.set_tripped([ONLY] * tripped)
    loop.hold(Mode.SAFE, seconds)
    loop.simulator.set_tripped([])
    errors = loop.hold(Mode.AUTO, 500)
    assert max(errors) < 1
    assert max(map(abs, errors[840:])) < 0.2


async def test_the_page_shows_it(stack, serve):
    served = await serve({"tank": {"model": str(TANK)}}, lockstep=True)
    visitor = await visit(stack, await open_page(stack, served.url))
    assert (await visitor.write("SP", 140))[0] == 200
    assert served.loops["tank"].faceplate.sp == 140


@pytest.mark.slow
async def test_the_plugin_serves_it_beside_a_users_test(tmp_path):
    shutil.copy(TANK, tmp_path)
    source = """
    @pytest.mark.plant("tank.toml", parameters={"valve_coefficient": 9})
    async def test_level_rises(plant):
        await plant.write_op(70)
        await plant.advance(60)
        assert await plant.read_pv() > 130
    """
    assert "1 passed" in await run_pytest(tmp_path, source=source)

"""FMUs behind a server."""

import json

import pytest
import tomli_w

from tests.fmu.physics import Faulty
from tests.harness.in_process import run, run_json
from tests.harness.waiting import until
from twin import TwinError
from twin.clients.connection import connect
from twin.fmu import instance
from twin.models.errors import RefusedError
from twin.models.plants.definition import from_definition
from twin.models.signals import Status

FAULTS = {"crashes": Faulty.CRASH, "hangs": Faulty.HANG, "nan": Faulty.NAN}


def written(path, table):
    path.write_text(tomli_w.dumps(table))
    return path


async def status(plant):
    return (await plant.read_with_status("PV")).status


async def runs_on(plant):
    time = await plant.read("Time")
    await until(lambda: plant.read("Time"), lambda now: now > time + 1)
    return await status(plant) == Status.GOOD


@pytest.mark.slow
async def test_each_failure_makes_only_its_own_pv_bad_and_a_reset_cures_it(fmus, serve, open_plant):
    tables = {name: fmus.table("Faulty2", time_limit=2) for name in (*FAULTS, "sound")}
    served = await serve({**tables, "tank": {"model": "conical-tank"}})
    plants = {name: await open_plant(served, name) for name in served.loops}
    for name, fault in FAULTS.items():
        await plants[name].write("Simulation.Parameters.fault", float(fault))
    for name in FAULTS:
        await until(lambda name=name: status(plants[name]), lambda code: code != Status.GOOD)
    assert await runs_on(plants["sound"])
    assert await runs_on(plants["tank"])
    for name in FAULTS:
        await until(lambda name=name: status(plants[name]), lambda code: code == Status.BAD_DEVICE_FAILURE)
        await plants[name].call("Simulation.Reset")
        await until(lambda name=name: status(plants[name]), lambda code: code == Status.GOOD)


@pytest.mark.slow
async def test_others_run_on_and_the_server_stops_while_one_hangs(fmus, twin, tmp_path, folders):
    """Its time limit is longer than the test's patience."""
    table = fmus.table("Faulty2", time_limit=3600)
    config = written(
        tmp_path / "twin.toml", {"plants": {"hangs": table, "sound": table, "tank": {"model": "conical-tank"}}}
    )
    server = await twin.serve(config)
    async with connect(server.url) as connection:
        hangs, sound, tank = [await connection.plant(name) for name in ("hangs", "sound", "tank")]
        await hangs.write("Simulation.Parameters.fault", float(Faulty.HANG))
        await until(lambda: any((folder / "hanging").exists() for folder in folders()))
        assert await runs_on(sound)
        assert await runs_on(tank)
        await until(lambda: hangs.read("SafeReason"), lambda reason: reason == "bad PV")
        await hangs.call("Simulation.Reset")
        assert await status(hangs) == Status.GOOD
        await hangs.write("Simulation.Parameters.fault", float(Faulty.HANG))
        await until(lambda: status(hangs), lambda code: code != Status.GOOD)
    assert await server.stop() == 0
    assert "Licensed" not in server.stdout
    assert "Traceback" not in server.stderr
    assert not folders()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "steps"), [("Reactor3", "0:351,20:349"), ("Pair2", "one=0:45,20:42")])
async def test_lock_step_equals_offline(fmus, twin, serve, tmp_path, name, steps):
    file, scenario = written(tmp_path / "rig.toml", fmus.table(name)), ("--setpoints", steps, "--duration", 60)
    served = await serve({"rig": {"model": str(file)}}, lockstep=True)
    assert await twin.json("control", served.url, "rig", *scenario) == run_json("simulate", file, *scenario)


@pytest.mark.slow
async def test_a_client_learns_no_path_and_cannot_change_a_fixed_parameter(fmus, serve, open_plant):
    plant = await open_plant(await serve({"rig": fmus.table("Faulty2")}), "rig")
    definition = await plant.read("Definition")
    assert json.loads(definition)["type"] == "fmu"
    assert not [part for part in (".fmu", fmus.folder.name, '"file"') if part in definition]
    with pytest.raises(RefusedError):
        await plant.write("Simulation.Parameters.at_start", 0.5)
    assert await plant.read("Simulation.Parameters.at_start") == 0
    assert await runs_on(plant)


def test_a_forged_definition_loads_nothing(fmus, monkeypatch):
    honest, table = {"version": 2, **fmus.plant("Faulty2").chart.to_table()}, fmus.table("Faulty2")
    monkeypatch.setattr(instance, "_launch", pytest.fail)
    monkeypatch.setattr("twin.fmu.process.read_description", pytest.fail)
    for forged in (table, {**table, "version": 2}, {"model": table["file"]}):
        with pytest.raises(TwinError):
            from_definition(json.dumps(forged))
    told = from_definition(json.dumps({**honest, "file": table["file"], "model": table["file"]}))
    assert told.linearise(50).gain == pytest.approx(1, rel=1e-3)


def test_calibration_says_that_it_needs_a_state(fmus, tmp_path):
    file = written(tmp_path / "rig.toml", fmus.table("Faulty2"))
    run("simulate", file, "--csv", tmp_path / "log.csv")
    with pytest.raises(TwinError, match="state"):
        run("calibrate", file, tmp_path / "log.csv")


@pytest.mark.slow
async def test_a_rig_with_an_fmu_for_its_model_says_that_it_has_no_shadow(
    fmus, twin, serve, open_plant, tmp_path, caplog
):
    caplog.set_level("INFO")
    emulator = await twin.start("emulate", written(tmp_path / "rig.toml", fmus.table("Faulty2")), "--modbus-tcp", 0)
    register = {"address": 0, "type": "uint16", "raw": [4000, 20000]}
    bridge = {"pv": {"table": "input", **register}, "op": {"table": "holding", **register}}
    bridge["url"] = await emulator.says(r"modbus-tcp://[\d.]+:\d+")
    rig = await open_plant(await serve({"rig": fmus.table("Faulty2", bridge=bridge)}), "rig")
    await until(lambda: status(rig), lambda code: code == Status.GOOD)
    assert "rig: it has no shadow, since the state of its model cannot be copied" in caplog.text

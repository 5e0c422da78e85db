"""Today's server with the clients of earlier releases, and on their data. Their code comes from git."""

import csv
import io
import os
import subprocess
import tarfile
from pathlib import Path

import pytest
import tomli_w

from tests.harness.contexts import enter_in_own_task
from tests.harness.outside import program
from tests.harness.page import visit
from tests.harness.processes import Processes
from tests.harness.stored import store_past
from tests.harness.user_project import run_pytest
from tests.harness.waiting import until_node
from twin import Faults, load_plant
from twin import connect as connect_handle
from twin.clients.connection import connect
from twin.servers.access.users import Users, password_matches
from twin.servers.emulator import emulate

pytestmark = pytest.mark.slow

RELEASES = ("b7cd303", "10d740f")


@pytest.fixture(scope="module", params=RELEASES)
def source(request, tmp_path_factory):
    release, folder = request.param, tmp_path_factory.mktemp("release")
    packages = ("twin", "models", "servers", "clients")
    done = subprocess.run(
        [program("git"), "archive", release, *packages], cwd=Path(__file__).parents[1], capture_output=True
    )
    if done.returncode:
        pytest.skip(f"this checkout does not have the history back to {release}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    for package in packages[1:]:
        if not (folder / "twin" / package).is_symlink():
            (folder / package).rename(folder / "twin" / package)
    return folder


@pytest.fixture
async def released(source, tmp_path):
    processes = Processes(tmp_path, {**os.environ, "PYTHONPATH": str(source)})
    # It is the release that runs: today's command has this flag.
    assert "--events" not in (await processes.run("record", "--help")).stdout
    yield processes
    await processes.kill_all()


@pytest.mark.parametrize(("preset", "setpoint"), [("conical-tank", 140), ("cstr", 352)])
async def test_the_released_controller_runs_todays_plants_as_it_ran_its_own(twin, released, preset, setpoint):
    server = await twin.serve(f"plant={preset}", "--lockstep")
    run = ("--setpoints", f"0:{setpoint}", "--duration", 200)
    live, own = await released.json("control", server.url, "plant", *run), await released.json("simulate", preset, *run)
    assert live == own
    assert live["steps"][0]["settling_time"] < 150


async def test_the_released_recorder_and_page_take_no_missing_bound_for_a_value(
    serve, open_plant, released, stack, tmp_path
):
    # As after pruning, the samples begin before the first stored set point, output and mode.
    samples = {f"tank.{node}": [(second, 100 + second) for second in range(5)] for node in ("PV", "Time")}
    store_past(tmp_path, 60, {**samples, "tank.SP": [(2, 7)], "tank.OP": [(2, 8)], "tank.ActualMode": [(2, 0)]})
    served = await serve({"tank": {"model": "conical-tank"}}, lockstep=True, data_dir=tmp_path)
    tank = await open_plant(served, "tank")
    await tank.call("Simulation.Step", 50)
    (latest,) = await tank.read_many(["PV"])
    await tank.write("OP", 60)

    for since in (["--history"], ["--from", "1h"]):
        rows = list(csv.DictReader(io.StringIO((await released.run("record", served.url, "tank", *since)).stdout)))
        assert [float(row["pv"]) for row in rows] == [102, 103, 104, 116, latest.value]
        assert [rows[0][column] for column in ("sp", "op", "mode")] == ["7.0", "8.0", "Manual"]
        assert rows[-1]["op"] == "60.0"

    page = await released.start("page", served.url, "--port", 0)
    visitor = await visit(stack, await page.says(r"http://\S+"))
    rows = (await visitor.get("loops/tank/trend?seconds=600"))["rows"]
    assert rows[0][1] == 100
    assert rows[-1][:2] == pytest.approx([latest.time.timestamp(), latest.value], abs=1e-3)


async def test_the_released_plugin_is_told_what_is_wrong_with_an_argument(serve, source, tmp_path, monkeypatch):
    served = await serve({"tank": {"model": "conical-tank"}}, lockstep=True)
    test = f"""
        import twin

        @pytest.mark.plant("conical-tank")
        async def test_it(plant):
            assert twin.__file__.startswith({str(source)!r})
            with pytest.raises(twin.TwinError, match="BadOutOfRange"):
                await plant.call("Simulation.Step", 101)
            await plant.call("Simulation.Step", 50)
    """
    monkeypatch.setenv("PYTHONPATH", str(source))
    printed = await run_pytest(tmp_path, "--plant-url", served.url, "--plant-name", "tank", source=test)
    assert " 1 passed" in printed, printed


async def test_todays_controller_runs_the_released_servers_loops_one_call_each(twin, released):
    old, run = await released.serve("a=conical-tank", "b=conical-tank", "--lockstep"), ("--setpoints", "0:140")
    live = await twin.json("control", old.url, "a", "b", *run, "--duration", 60)
    assert live["plants"] == dict.fromkeys("ab", await twin.json("simulate", "conical-tank", *run, "--duration", 60))


async def test_todays_handle_steps_the_released_server_one_sample_at_a_time(released):
    old = await released.serve("tank=conical-tank", "--lockstep")
    async with connect_handle(old.url) as plant:
        await plant.write_op(55)
        await plant.advance(10 * plant.model.sample_time)
        assert [each.op for each in plant.trend] == [55] * 11


async def test_the_released_data_directory_opens_whole(twin, released, stack, tmp_path):
    rig = await enter_in_own_task(stack, emulate(load_plant("conical-tank", sample_time=0.1), Faults()))
    plants = {
        "tank": {"model": "cstr"},
        "rig": {"model": "conical-tank", "sample_time": 0.1, "bridge": rig.bridge_table},
    }
    (tmp_path / "site.toml").write_text(tomli_w.dumps({"server": {"data_dir": "data"}, "plants": plants}))
    (tmp_path / "password").write_text("a long enough password")
    await released.run("users", "add", "ada", "--role", "engineer", "--password-file", "password", "--data-dir", "data")

    async def stored(connection, end=None):
        return {
            (plant.name, node): [each async for each in plant.history(node, end=end)]
            for plant in await connection.loops(list(plants))
            for node in ("PV", "SP", "OP", "Mode", "ActualMode", "Time")
        }

    old = await released.serve("site.toml")
    async with connect(old.url) as connection:
        plant = await connection.plant("rig")
        await until_node(plant, "PV", lambda pv: pv > 0)
        await plant.write("SP", 150)
        await plant.write("Tuning.Lambda", 7)
        rig.emulator.simulator.set_state("level", 244)
        await until_node(plant, "SafeReason", "trip")
        await until_node(plant, "Time", lambda time: time > 2)
        (last,) = await plant.read_many(["PV"])
        await until_node(plant, "Time", lambda time: time > 3)
        before = await stored(connection, last.time)
    assert await old.stop() == 0

    rig.emulator.simulator.set_state("level", 100)
    async with connect((await twin.serve("site.toml")).url) as connection:
        plant = await connection.plant("rig")
        assert [await plant.read(name) for name in ("SP", "Tuning.Lambda", "SafeReason")] == [150, 7, "trip"]
        assert all(before.values())
        assert await stored(connection, last.time) == before
    user = Users(tmp_path / "data").find("ada")
    assert (user.role, password_matches("a long enough password", user)) == ("engineer", True)

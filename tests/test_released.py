"""Today's server with the first release's controller, and on that release's data. Its code comes from git."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

import pytest
import tomli_w

from tests.harness.contexts import enter_in_own_task
from tests.harness.outside import program
from tests.harness.processes import Processes
from tests.harness.waiting import until_node
from twin import Faults, load_plant
from twin.clients.connection import connect
from twin.servers.access.users import Users, password_matches
from twin.servers.emulator import emulate

pytestmark = pytest.mark.slow

RELEASE = "b7cd303"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    packages = ("twin", "models", "servers", "clients")
    done = subprocess.run(
        [program("git"), "archive", RELEASE, *packages], cwd=Path(__file__).parents[1], capture_output=True
    )
    if done.returncode:
        pytest.skip(f"this checkout does not have the history back to {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    for package in packages[1:]:
        (folder / package).rename(folder / "twin" / package)
    return folder


@pytest.fixture
async def released(source, tmp_path):
    processes = Processes(tmp_path, {**os.environ, "PYTHONPATH": str(source)})
    # It is the release that runs: today's command has this flag.
    assert "--feedforward" not in (await processes.run("control", "--help")).stdout
    yield processes
    await processes.kill_all()


@pytest.mark.parametrize(("preset", "setpoint"), [("conical-tank", 140), ("cstr", 352)])
async def test_the_released_controller_runs_todays_plants_as_it_ran_its_own(twin, released, preset, setpoint):
    server = await twin.serve(f"plant={preset}", "--lockstep")
    run = ("--setpoints", f"0:{setpoint}", "--duration", 200)
    live, own = await released.json("control", server.url, "plant", *run), await released.json("simulate", preset, *run)
    assert live == own
    assert live["steps"][0]["settling_time"] < 150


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

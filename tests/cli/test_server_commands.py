"""`users`, `trust`, `nodeset` and `record`, and what `serve` keeps on disk."""

import asyncio
import csv
import io
import json
import signal
import sys
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import pytest
import tomli_w
from typer.testing import CliRunner

from tests.harness import security
from tests.harness.contexts import enter_in_own_task
from tests.harness.processes import free_port
from tests.harness.threaded import served_in_thread
from tests.harness.waiting import until, until_node
from twin import TwinError, load_plant
from twin.cli import app
from twin.clients.connection import connect
from twin.clients.sign_in import read_password
from twin.models.plants.simulator import Faults
from twin.servers.access.users import Users, password_matches
from twin.servers.emulator import emulate

QUICK = {"sample_time": 0.1}


def run(*arguments, stdin=None):
    result = CliRunner().invoke(app, list(map(str, arguments)), stdin, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.slow
def test_users_are_kept_in_the_default_folder(home):
    run("users", "add", "ann", "--role", "viewer", "--password-file", "-", stdin="first password\n")
    run("users", "role", "ann", "--role", "operator")
    run("users", "password", "ann", "--password-file", "-", stdin=" second password\r\n")
    assert json.loads(run("users", "list", "--json")) == {"users": [{"name": "ann", "role": "operator"}]}
    assert password_matches(" second password", Users(home / "port-4840").find("ann"))
    run("users", "remove", "ann")
    assert "no users" in run("users", "list")


@pytest.mark.parametrize(
    ("arguments", "stdin", "message"),
    [
        ("users add ann --role viewer --password-file -", "long enough", "already a user"),
        ("users add a/b --role viewer --password-file -", "long enough", "cannot name a user"),
        ("users add bob --role viewer --password-file -", "short", "from 8 to"),
        ("users add bob --role viewer", "", "give --password-file"),
        ("users remove anne", "", "did you mean 'ann'"),
        ("trust accept 12345678", "", "no rejected certificate"),
        ("trust remove 1", "", "at least 8 digits"),
        (f"trust add {__file__}", "", "is not a certificate"),
        ("record opc.tcp://127.0.0.1:1 tank --from yesterday", "", "is not a time"),
        ("record opc.tcp://127.0.0.1:1 tank --from 1h --to 2h", "", "earlier than"),
        ("record opc.tcp://127.0.0.1:1 tank --history --duration 3", "", "only for live"),
        ("record opc.tcp://127.0.0.1:1 tank --events --steps", "", "one at a time"),
        ("record opc.tcp://127.0.0.1:1 tank --password-file x", "", "add --user"),
    ],
)
def test_a_mistake_is_explained(home, arguments, stdin, message):
    security.add_users(home / "port-4840", ann="viewer")
    with pytest.raises(TwinError, match=message):
        run(*arguments.split(), stdin=stdin)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_may_come_from_any_editor(tmp_path, encoding):
    (tmp_path / "secret").write_bytes("pässword\r\n".encode(encoding))
    assert read_password("ann", tmp_path / "secret") == "pässword"


def test_a_certificate_is_added_listed_and_removed(tmp_path):
    thumbprint = security.new_client(tmp_path)("").thumbprint
    assert thumbprint in run("trust", "add", tmp_path / "certificate.der")
    assert [each["thumbprint"] for each in json.loads(run("trust", "list", "--json"))["trusted"]] == [thumbprint]
    run("trust", "remove", thumbprint[:8])
    assert thumbprint not in run("trust", "list")


def test_a_nodeset_has_encodings_that_importers_know_and_no_measurements():
    root = ElementTree.fromstring(run("nodeset", "tank=conical-tank"))
    nodes = {each.get("NodeId"): each for each in root}
    assert {each.text for each in root.iterfind(".//{*}TypeId/{*}Identifier")} == {"i=297", "i=885", "i=888"}
    assert nodes["ns=1;s=tank.PV.EURange"].findtext(".//{*}High") == "245.0"
    assert nodes["ns=1;s=tank.PV"].find("{*}Value") is None
    assert {each.text for each in root.iterfind(".//{*}Reference") if each.text.startswith("ns=")} <= nodes.keys()


@pytest.mark.slow
async def test_live_and_stored_recordings_agree(twin, open_plant, tmp_path):
    with served_in_thread({"tank": {"model": "conical-tank"}}, lockstep=True) as served:
        async with connect(served.url) as connection:
            tank = await connection.plant("tank")
            recorder = await twin.start("record", served.url, "tank", "--csv", "live.csv", "--duration", 4)
            await recorder.says("tank: recording")
            levels = [116.0]
            for step in range(8):
                await tank.write("Simulation.Faults.wire_break", step == 5)
                levels.append((await tank.call("Simulation.Step", 60.0 + step))[1])
                await until(
                    lambda step=step: (
                        (tmp_path / "live.csv").exists() and (tmp_path / "live.csv").read_text().count("\n") > step + 1
                    )
                )
        assert await recorder.wait() == 0
        stored = rows_of((await twin.run("record", served.url, "tank", "--from", "1h")).stdout)
    live = rows_of((tmp_path / "live.csv").read_text())
    assert list(live[0])[:4] == ["time", "sp", "pv", "op"]
    assert [(float(row["time"]), float(row["op"])) for row in live[:8]] == [(n / 2, 60 + n) for n in range(8)]
    assert [row["pv"] or "nan" for row in live] == list(map(repr, levels))
    assert (live[6]["status"], live[6]["mode"]) == ("BadSensorFailure", "Manual")
    assert [{**row, "timestamp": 0} for row in stored] == [{**row, "timestamp": 0} for row in live]


async def test_with_no_data_directory_nothing_is_written(serve, open_plant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tank = await open_plant(await serve({"tank": {"model": "conical-tank"}}), "tank")
    assert [each async for each in tank.history("PV")]
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
async def test_history_and_a_trip_outlive_a_killed_server_with_default_settings(twin, stack, home, tmp_path):
    rig = await enter_in_own_task(stack, emulate(load_plant("conical-tank", **QUICK), Faults()))
    table = {"model": "conical-tank", **QUICK, "bridge": rig.bridge_table}
    (tmp_path / "rig.toml").write_text(tomli_w.dumps({"plants": {"rig": table}}))
    server = await twin.serve("rig.toml", port=(port := free_port()))
    async with connect(server.url) as connection:
        plant = await connection.plant("rig")
        await until_node(plant, "PV", lambda pv: pv > 0)
        await plant.write("SP", 150)
        rig.emulator.simulator.set_state("level", 244)
        await until_node(plant, "SafeReason", "trip")
        tripped = await plant.read("Time")
        await until_node(plant, "Time", lambda time: time >= tripped + 3)
        (last_seen,) = await plant.read_many(["PV"])
        await server.kill()

    rig.emulator.simulator.set_state("level", 100)
    async with connect((await twin.serve("rig.toml", port=port)).url) as connection:
        plant = await connection.plant("rig")
        assert [await plant.read(name) for name in ("SP", "SafeReason", "OP")] == [150, "trip", 0]
        before = [each async for each in plant.history("PV", end=last_seen.time + timedelta(microseconds=1))]
        assert last_seen.time - before[-1].time <= timedelta(seconds=2)
    assert [path.name for path in home.iterdir()] == [f"port-{port}"]


@pytest.mark.slow
async def test_a_rig_that_restarts_in_auto_is_watched_and_its_controller_takes_it_up(twin, stack, tmp_path):
    rig = await enter_in_own_task(stack, emulate(load_plant("conical-tank", **QUICK), Faults()))
    table = {"model": "conical-tank", **QUICK, "bridge": rig.bridge_table}
    (tmp_path / "rig.toml").write_text(tomli_w.dumps({"server": {"data_dir": "data"}, "plants": {"rig": table}}))
    server = await twin.serve("rig.toml", port=(port := free_port()))
    controller = await twin.start("control", server.url, "rig", "--setpoints", "0:130")
    state = tmp_path / "data" / "state.toml"
    await until(lambda: state.exists() and "sp = 130" in state.read_text() and '"auto"' in state.read_text())
    controller.child.send_signal(signal.SIGSTOP)
    await server.kill()

    async with connect((await twin.serve("rig.toml", port=port)).url) as connection:
        plant = await connection.plant("rig")
        assert [await plant.read(name) for name in ("SP", "Mode", "ModeChosen")] == [130, 1, False]
        await until_node(plant, "Alarms.ControllerLost.ActiveState.Id", True)
        await until(lambda: rig.emulator.op_register == 4000)
        controller.child.send_signal(signal.SIGCONT)
        await until_node(plant, "ActualMode", 1)
        assert await plant.read("ModeChosen")


@pytest.mark.slow
async def test_two_servers_with_defaults_keep_apart(twin, home):
    servers = await asyncio.gather(*(twin.serve("tank=conical-tank", port=free_port()) for _ in range(2)))
    for server in servers:
        assert rows_of((await twin.run("record", server.url, "tank", "--history")).stdout)
    assert len(list(home.glob("*/history.sqlite"))) == 2


@pytest.mark.slow
async def test_a_recording_goes_on_after_a_restart(twin):
    server = await twin.serve("tank=conical-tank", "--speed", 10, port=(port := free_port()))
    recorder = await twin.start("record", server.url, "tank")
    await recorder.says(r"\n2,116")
    await server.kill()
    await twin.serve("tank=conical-tank", "--speed", 10, port=port)
    restarted = datetime.now(UTC)
    await until(lambda: datetime.fromisoformat(recorder.stdout.split(",")[-1].strip()) > restarted)
    assert await recorder.stop() == 0
    times = [float(row["time"]) for row in rows_of(recorder.stdout)]
    assert times == sorted(set(times))


@pytest.mark.slow
async def test_a_new_user_sets_up_a_secure_server_and_controls_through_it(twin, monkeypatch):
    monkeypatch.setenv("TWIN_PASSWORD", "correct horse")
    await twin.run("users", "add", "pid", "--role", "operator", "--data-dir", "data")
    server = await twin.serve("tank=conical-tank", "--secure", "--lockstep", "--data-dir", "data")
    control = "control", server.url, "tank", "--setpoints", "0:130", "--duration", 60
    assert "add --user" in (await twin.run(*control, status=2)).stderr
    refused = await twin.run(*control, "--user", "pid", status=2)
    await twin.run(*(await refused.says(r"trust accept \w+")).split(), "--data-dir", "data")
    assert (await twin.json(*control, "--user", "pid"))["steps"][0]["settling_time"] < 60
    assert len(rows_of((await twin.run("record", server.url, "tank", "--history", "--user", "pid")).stdout)) > 100
    await server.says("pid at 127.0.0.1 wrote tank.SP: 116.0 -> 130.0")
    assert "horse" not in server.stdout + server.stderr


@pytest.mark.slow
async def test_a_log_that_nobody_reads_does_not_stop_the_server():
    pipe = asyncio.subprocess.PIPE
    command = sys.executable, "-m", "twin", "serve", "tank=conical-tank", "--port", "0", "--metrics-port", "0"
    server = await asyncio.create_subprocess_exec(*command, stdout=pipe, stderr=pipe, limit=1024)
    try:
        async with connect((await server.stdout.readline()).decode().split()[-1]) as connection:
            tank = await connection.plant("tank")
            for step in range(6000):
                await tank.write("SP", step % 100)
    finally:
        server.kill()
        await server.communicate()

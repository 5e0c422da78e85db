"""`twin.serve` and `twin.connect` on twins, from scripts and from running event loops."""

import asyncio
import subprocess
import sys
import threading
from urllib.request import urlopen

import control
import pytest
from asyncua import Client, ua

import twin
from tests.harness.security import password_of, prepare


@pytest.mark.slow
def test_the_blocking_forms_work_in_a_script_and_print_nothing_else(tmp_path):
    script = """
import twin
with twin.serve(tank="conical-tank", lockstep=True) as server, twin.connect(server.url) as tank:
    tank.advance(60)
    print(tank.read("Time"), tank.read_pv())
"""
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert (done.stdout, done.stderr) == ("60.0 116.0\n", "")


async def test_both_forms_work_inside_a_running_event_loop_and_leave_no_thread():
    threads = set(threading.enumerate())
    with twin.serve(tank="conical-tank", lockstep=True) as server, twin.connect(server.url, "tank") as tank:
        tank.write_op(70)
        tank.advance(60)
        blocking = tank.trend
        with urlopen(server.metrics_url) as page:
            assert b'plant="tank"' in page.read()
    async with twin.serve(tank="conical-tank", lockstep=True) as server, twin.connect(server.url, "tank") as tank:
        await tank.write_op(70)
        await tank.advance(60)
        assert tank.trend == blocking
        assert (type(tank), len(blocking)) == (twin.AsyncLivePlant, 121)
    for thread in set(threading.enumerate()) - threads:
        thread.join(30)
        assert not thread.is_alive()
    with pytest.raises(twin.TwinError, match="the handle is closed"):
        await tank.read_pv()


def test_it_serves_files_tables_and_plants_made_in_python(tmp_path):
    def rates(time, state, inputs, parameters):
        return inputs[0] - state[0] ** 2

    spans = {"inputs": {"u": {"range": [0, 10], "start": 1}}, "outputs": {"y": {"range": [0, 5]}}}
    system = control.nlsys(rates, None, inputs="u", outputs="y", states="x")
    nonlinear = twin.load_plant(
        system, sample_time=0.1, states={"x": {"start": 1}}, loops={"y": {"pv": "y", "mv": "u"}}, **spans
    )
    plants = {"own": nonlinear, "slow": twin.load_plant("conical-tank", dead_time=7), "lag": control.tf(2, [5, 1])}
    with twin.serve(**plants, biased={"model": "cstr", "faults": {"bias": 1}}, lockstep=True) as server:
        with twin.connect(server.url, "own", "slow", "biased") as all_three:
            all_three["own"].write_op(40)
            all_three.advance(10)
            assert all_three["own"].read_pv() == pytest.approx(2)
            assert all_three["slow"].model.dead_time == 7
            assert all_three["biased"].read_pv() == pytest.approx(351, abs=0.01)
        with pytest.raises(twin.TwinError, match="name one of own, slow, lag, biased"), twin.connect(server.url):
            pass

    (file := tmp_path / "site.toml").write_text('[server]\nspeed = 5\n[plants.tank]\nmodel = "conical-tank"')
    with twin.serve(file) as one, twin.serve(str(file), speed=2) as other:
        with twin.connect(one.url) as tank, twin.connect(other.url) as slower:
            assert (tank.read("Simulation.Speed"), slower.read("Simulation.Speed")) == (5, 2)
        port = int(one.url.rpartition(":")[2])
        with pytest.raises(twin.TwinError, match=r"in use; choose another with port=$"), twin.serve(file, port=port):
            pass


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: twin.serve(), "give either one .toml file, or plants by name"),
        (lambda: twin.serve("conical-tank"), 'such as twin.serve.tank="conical-tank"'),
        (lambda: twin.serve(tank="conical-tank", lock_step=True), "did you mean 'lockstep'"),
        (lambda: twin.serve(tank="conical-tnak"), "did you mean 'conical-tank'"),
        (lambda: twin.serve(tank="conical-tank", lockstep=True, speed=2), "either speed= or lockstep=, not both"),
        (lambda: twin.serve(tank="conical-tank").url, "use it as `with twin.serve"),
        (lambda: twin.connect("opc.tcp://127.0.0.1:1", "tank").read_pv(), "use it as `with twin.connect"),
        (lambda: twin.connect("127.0.0.1:4840").__enter__(), "write it as opc.tcp://"),
        (lambda: twin.connect("opc.tcp://127.0.0.1:1", password="secret"), "add user=$"),
    ],
)
def test_first_mistakes_are_explained(attempt, message):
    with pytest.raises((twin.TwinError, AttributeError), match=message):
        attempt()


def test_it_logs_in_to_a_secure_server(tmp_path, home):
    prepare(tmp_path / "data", home / "client")
    with twin.serve(tank="conical-tank", lockstep=True, secure=True, data_dir=tmp_path / "data") as server:
        with pytest.raises(twin.TwinError, match=r"asks for a login; add user=$"), twin.connect(server.url):
            pass
        with twin.connect(server.url, user="viewer", password=password_of("viewer")) as tank:
            assert tank.read_pv() == 116
            for refused in (lambda: tank.write_op(5), lambda: tank.advance(1)):
                with pytest.raises(twin.TwinError, match="BadUserAccessDenied"):
                    refused()


async def test_servers_of_one_process_share_nothing_that_a_client_can_see():
    async def look(url):
        async with Client(url) as client:
            notifiers = await client.nodes.server.get_references(ua.ObjectIds.HasNotifier)
            folders = [each.BrowseName.Name for each in await client.nodes.objects.get_children_descriptions()]
            started = await client.get_node(ua.ObjectIds.Server_ServerStatus_StartTime).read_value()
            return {each.BrowseName.Name for each in notifiers}, await client.get_namespace_array(), folders, started

    aliased = {"model": "cstr", "aliases": {"PV": "nsu=urn:plc;s=Temperature"}}
    async with twin.serve(tank="conical-tank") as first:
        before = await look(first.url)
        async with twin.serve(reactor=aliased) as second:
            notifiers, namespaces, *_ = await look(second.url)
            assert (notifiers, namespaces[-1]) == ({"Plants", "reactor"}, "urn:plc")
            assert await look(first.url) == before
    async with twin.serve(tank="conical-tank") as third:
        assert (await look(third.url))[:3] == before[:3]


async def test_a_task_that_is_cancelled_while_it_enters_leaves_no_server():
    async def enter():
        async with twin.serve(tank="conical-tank"):
            await asyncio.Event().wait()

    task = asyncio.create_task(enter())
    await asyncio.sleep(0)
    (worker,) = [each for each in threading.enumerate() if each.name == "process-twin"]
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    worker.join(30)
    assert not worker.is_alive()

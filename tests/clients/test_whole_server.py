"""`twin control --all`"""

import asyncio
import logging
from functools import partial

import pytest

from tests.harness.benches import open_bench
from tests.harness.in_process import run, run_json
from tests.harness.processes import free_port
from tests.harness.soft_plc import open_soft_plc
from tests.harness.waiting import until
from tests.servers.test_config import RIG
from twin import Design, TwinError
from twin.clients.connection import connect
from twin.clients.live import LiveRun
from twin.clients.whole_server import WholeServer
from twin.models.signals import Mode
from twin.servers import service
from twin.servers.config import parse_config
from twin.servers.plc_testing.seat import Seat

TANK = {"model": "conical-tank", "sample_time": 0.1}


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def serving(port):
    """One server after another, at one address."""
    return lambda plants, **server: service.serve(
        parse_config({"server": {"port": port, "metrics_port": 0, **server}, "plants": plants})
    )


@pytest.fixture
async def work(port, caplog):
    """It is started before any server is."""

    def make(name, own, waits=False):
        return LiveRun(name, Design(), own, lambda sample: None, on_start="wait" if waits else "keep")

    caplog.set_level(logging.INFO, "twin.clients")
    work, stop = WholeServer({}, make, rigs_wait=True), asyncio.Event()
    task = asyncio.create_task(work.control(partial(connect, f"opc.tcp://127.0.0.1:{port}"), stop))
    yield work
    assert not task.done(), task.result()
    stop.set()
    await task


def in_auto(served):
    return {name for name, loop in served.loops.items() if loop.faceplate.actual_mode is Mode.AUTO}


async def until_it_has(work, served, *names):
    """And has answered some samples of each, so that it has done whatever it does at a start."""
    await until(lambda: all(served.loops[name].faceplate.controller for name in names))
    await until(lambda: work.is_ready and [each.name for each in work.runs] == list(names))
    before = {each: sum(each.cycles.counts) for each in work.runs}
    await until(lambda: all(sum(each.cycles.counts) > count + 2 for each, count in before.items()))


@pytest.mark.slow
async def test_it_follows_a_server_that_restarts_with_other_plants_or_with_none(work, serving, caplog):
    await until(lambda: "trying again" in caplog.text)
    assert not work.is_ready
    async with serving({"a": TANK, "b": TANK}) as served:
        await until_it_has(work, served, "a", "b")
        kept = work.runs[1]
    async with serving({"b": TANK, "quad": {"model": "quadruple-tank", "sample_time": 0.1}}) as served:
        await until_it_has(work, served, "b", "quad.left", "quad.right")
        assert in_auto(served) == {"b", "quad.left", "quad.right"}
        assert (work.runs[0], kept.reconnects) == (kept, 1)
        assert "no longer there to control: a\n" in caplog.text
    async with serving({"rig": RIG}, shard="1/2") as served:
        await until_it_has(work, served)
    await until(lambda: not work.is_ready)
    async with serving({"c": TANK}) as served:
        await until_it_has(work, served, "c")
        assert in_auto(served) == {"c"}


@pytest.mark.slow
async def test_a_rig_waits_for_an_operator_even_if_it_takes_the_name_of_a_twin(work, serving, stack, tmp_path, caplog):
    bench = await open_bench(stack, "modbus-tcp", tmp_path)
    await bench.set_output(0)
    async with serving({"p": TANK}) as served:
        await until_it_has(work, served, "p")
    for _ in range(2):
        async with serving({"p": bench.table}) as served:
            await until_it_has(work, served, "p")
            assert (served.loops["p"].faceplate.mode, bench.output) == (Mode.MANUAL, 0)
    assert caplog.text.count("only while an operator has it in Auto: p\n") == 1
    async with serving({"p": bench.table}) as served:
        await until_it_has(work, served, "p")
        served.loops["p"].write_sp(200)
        served.loops["p"].select(Mode.AUTO)
        await until(lambda: bench.output > 0)
    async with serving({"p": bench.table}) as served:
        await until(lambda: in_auto(served))


@pytest.mark.slow
async def test_the_loops_of_a_plc_are_passed_over_in_one_line(work, serving, stack, caplog):
    plc = await open_soft_plc(stack, has_plant=True)
    signals = {"pv": {"node": "ns=2;s=Level"}, "sp": {"node": "ns=2;s=Setpoint"}}
    bridge = {"url": f"opc.tcp://127.0.0.1:{plc.wire.port}", "watch": True, **signals}
    plants = {"watched": {**TANK, "bridge": bridge}, "tested": TANK, "tank": TANK}
    async with serving(plants) as served:
        Seat(served.loops["tested"], "PLC").hear(50)
        await until_it_has(work, served, "tank")
    async with serving(plants) as served:  # the PLC has not come back yet
        await until_it_has(work, served, "tank")
        assert served.loops["tested"].faceplate.controller is None
    assert [line for line in caplog.messages if "PLC:" in line] == ["left to a PLC: watched, tested"]


@pytest.mark.slow
async def test_the_command_gives_each_copy_the_offline_scores_and_its_own_steps(twin, serve):
    served = await serve({"tank": {"model": "conical-tank", "count": 2}}, lockstep=True)
    steps = "--setpoints", "0:140", "--setpoints", "tank-2=0:100"
    found = await twin.json("control", served.url, "--all", *steps, "--duration", 20)
    offline = partial(run_json, "simulate", "conical-tank", "--duration", 20, "--setpoints")
    assert found == {"plants": {"tank-1": offline("0:140"), "tank-2": offline("0:100")}}


@pytest.mark.slow
async def test_the_command_selects_auto_on_a_rig_only_when_it_is_told_to(twin, serve, stack, tmp_path):
    served = await serve({"rig": (await open_bench(stack, "modbus-tcp", tmp_path)).table})
    for flags, mode in (((), Mode.MANUAL), (("--on-start", "auto"), Mode.AUTO)):
        await twin.run("control", served.url, "--all", "--duration", 0.5, *flags)
        assert served.loops["rig"].faceplate.mode is mode


@pytest.mark.slow
async def test_the_command_ends_well_on_an_empty_shard(twin, serve):
    served = await serve({"rig": RIG}, shard="1/2")
    assert await twin.json("control", served.url, "--all", "--duration", 5) == {"plants": {}}
    controller = await twin.start("control", served.url, "--all")
    await controller.says("has no loop to control")
    assert await controller.stop() == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [([], "or give --all$"), (["tank", "--all"], "not both"), (["--all", "--csv", "run.csv"], "take one plant")],
)
def test_mistakes_are_explained(words, message, port, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(TwinError, match=message):
        run("control", f"opc.tcp://127.0.0.1:{port}", *words)

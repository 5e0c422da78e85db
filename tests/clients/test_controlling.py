"""Many loops in one controller."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial
from urllib.parse import urlsplit

import pytest

from tests.harness.in_process import run_json
from tests.harness.processes import free_port
from tests.harness.waiting import until
from tests.harness.wires import TcpWire
from twin import Design, Scenario, TwinError
from twin.clients.connection import connect
from twin.clients.controlling import control_loops
from twin.clients.live import LiveRun
from twin.models.signals import Mode
from twin.servers import service
from twin.servers.config import parse_config
from twin.servers.overrides.channel import Channel

NAMES = [f"tank{number}" for number in range(40)]
TANKS = {name: {"model": "conical-tank"} for name in NAMES}


def live_runs(names):
    return [LiveRun(name, Design(), Scenario(), lambda sample: None) for name in names]


@pytest.mark.slow
async def test_each_loop_on_a_shared_connection_has_the_offline_scores(twin, serve):
    served, scenario = await serve(TANKS, lockstep=True), ("--setpoints", "0:140,20:100", "--duration", 40)
    offline = run_json("simulate", "conical-tank", *scenario)
    assert await twin.json("control", served.url, *NAMES, *scenario) == {"plants": dict.fromkeys(NAMES, offline)}


@pytest.mark.slow
async def test_all_loops_come_back_after_a_cut_link_and_are_left_safe(serve):
    served = await serve(TANKS)
    wire, runs, stop = TcpWire(urlsplit(served.url).port), live_runs(NAMES), asyncio.Event()
    await wire.plug()
    task = asyncio.create_task(control_loops(runs, partial(connect, f"opc.tcp://127.0.0.1:{wire.port}"), stop))

    def all_are(mode):
        return all(loop.faceplate.actual_mode is mode for loop in served.loops.values())

    await until(lambda: all_are(Mode.AUTO))
    assert served.health.count_clients() == 1
    await wire.cut()
    await until(lambda: all_are(Mode.SAFE))
    await wire.plug()
    await until(lambda: all_are(Mode.AUTO))
    assert {run.reconnects for run in runs} == {1}
    stop.set()
    await task
    assert {loop.faceplate.safe_reason for loop in served.loops.values()} == {"GoSafe requested"}
    await wire.cut()


@pytest.mark.parametrize(("last", "message"), [("tnak", "has no plant"), ("tank1", "already attached")])
async def test_a_mistake_in_one_request_touches_no_plant(serve, open_plant, last, message):
    served = await serve(TANKS)
    await (await open_plant(served, "tank1")).call("Attach", "other")
    with pytest.raises(TwinError, match=message):
        await control_loops(live_runs(["tank0", last]), partial(connect, served.url), asyncio.Event())
    assert not served.loops["tank0"].faceplate.mode_chosen


async def test_a_controller_can_start_without_overruling_an_operator(serve):
    served, stop = await serve(TANKS), asyncio.Event()
    untouched, manual, safe = (served.loops[name] for name in NAMES[:3])
    manual.select(Mode.MANUAL)
    safe.go_safe()
    runs = [LiveRun(name, Design(), Scenario(), lambda sample: None, on_start="keep") for name in NAMES[:3]]
    task = asyncio.create_task(control_loops(runs, partial(connect, served.url), stop))
    await until(lambda: all(run.cycles.sum for run in runs))
    assert [loop.faceplate.actual_mode for loop in (untouched, manual, safe)] == [Mode.AUTO, Mode.MANUAL, Mode.SAFE]
    stop.set()
    await task


async def test_a_lost_message_is_a_lost_link_and_not_the_end(serve):
    served = await serve(TANKS)
    (run,), stop, connections = live_runs(NAMES[:1]), asyncio.Event(), []

    @asynccontextmanager
    async def connect_and_note():
        async with connect(served.url) as connection:
            connections.append(connection)
            yield connection

    task = asyncio.create_task(control_loops([run], connect_and_note, stop))
    await until(lambda: run.cycles.sum)
    connections[0].client.uaclient.protocol._connection._sequence_number += 1
    await until(lambda: run.reconnects or task.done())
    stop.set()
    await task
    assert run.reconnects == 1


@pytest.mark.parametrize(("written", "expected"), [(None, 150), (90, 90)])
async def test_a_restarted_server_gets_the_set_point_back_unless_it_has_a_newer_one(written, expected):
    config = parse_config({"server": {"port": free_port(), "metrics_port": 0}, "plants": TANKS})
    run, stop = LiveRun("tank0", Design(), Scenario(((0, 150),)), lambda sample: None), asyncio.Event()
    async with service.serve(config) as served:
        task = asyncio.create_task(control_loops([run], partial(connect, served.url), stop))
        await until(lambda: run.cycles.sum)
    async with service.serve(config) as served:
        loop = served.loops["tank0"]
        if written:
            loop.write_sp(written)
        await until(lambda: loop.faceplate.mode is Mode.AUTO)
        assert loop.faceplate.sp == expected
        stop.set()
        await task


@pytest.mark.slow
async def test_loops_share_their_calls_also_while_they_are_safe(serve, monkeypatch):
    served, runs, stop = await serve(TANKS), live_runs(NAMES), asyncio.Event()
    task = asyncio.create_task(control_loops(runs, partial(connect, served.url), stop))

    async def after_more_samples(count):
        goal = max(sum(run.cycles.counts) for run in runs) + count
        await until(lambda: all(sum(run.cycles.counts) >= goal for run in runs))

    await after_more_samples(1)
    for name in NAMES[::2]:
        served.loops[name].go_safe()
    await after_more_samples(2)
    requests, answer = [], Channel._answer
    monkeypatch.setattr(Channel, "_answer", lambda *arguments: requests.append(1) or answer(*arguments))
    await after_more_samples(3)
    assert len(requests) < len(NAMES)
    stop.set()
    await task

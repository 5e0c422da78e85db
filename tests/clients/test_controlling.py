"""Many loops in one controller."""

import asyncio
from functools import partial
from urllib.parse import urlsplit

import pytest

from tests.harness.in_process import run_json
from tests.harness.waiting import until
from tests.harness.wires import TcpWire
from twin import Design, Scenario, TwinError
from twin.clients.connection import connect
from twin.clients.controlling import control_loops
from twin.clients.live import LiveRun
from twin.models.signals import Mode

NAMES = [f"tank{number}" for number in range(40)]
TANKS = {name: {"model": "conical-tank"} for name in NAMES}


def live_runs(names):
    return [LiveRun(name, Design(), Scenario(), lambda sample: None) for name in names]


async def test_each_loop_on_a_shared_connection_has_the_offline_scores(twin, serve):
    served, scenario = await serve(TANKS, lockstep=True), ("--setpoints", "0:140,20:100", "--duration", 40)
    offline = run_json("simulate", "conical-tank", *scenario)
    assert await twin.json("control", served.url, *NAMES, *scenario) == {"plants": dict.fromkeys(NAMES, offline)}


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

"""Lock-step samples per second, against the limit: a method call that does nothing."""

import asyncio
from collections.abc import AsyncIterator
from functools import partial
from time import perf_counter

from asyncua import Client, ua

from benchmarks.method import Figures, Row, interleaved
from benchmarks.processes import bare_server, twin_server
from twin import Design, Scenario
from twin import connect as connect_handle
from twin.clients.connection import connect
from twin.clients.controlling import control_loops
from twin.clients.live import LiveRun
from twin.models.signals import Mode

CALLS, HELD = 2000, 10_000


async def rows(rounds: int) -> AsyncIterator[Row]:
    """This process is the controller, and the baseline's client."""
    async with twin_server('plants.tank.model = "conical-tank"', "--lockstep") as served, bare_server() as bare:
        contenders = partial(_control, served.url), partial(_hold, served.url), partial(_call_nothing, bare.url)
        ours, held, limit = (figures["rate"] for figures in await interleaved(rounds, *contenders))
    for work, rate, target in (("under a controller", ours, 0.75), ("with the output held", held, 10)):
        row = Row(f"Lock-step samples {work}", f"{rate:.0f} /s", f"{limit:.0f} /s", rate / limit)
        yield row._replace(target=f"{target:g}", met=rate >= target * limit)


async def _hold(url: str) -> Figures:
    async with connect_handle(url) as tank:
        await tank.write("Mode", Mode.MANUAL)
        await tank.write_op(55)
        began = perf_counter()
        await tank.advance(HELD * tank.model.sample_time)
        return {"rate": HELD / (perf_counter() - began)}


async def _control(url: str) -> Figures:
    times: list[float] = []
    scenario = Scenario(((0, 140), (250, 200), (500, 60), (750, 116)), duration=CALLS / 2)
    run = LiveRun("tank", Design(), scenario, lambda _: times.append(perf_counter()))
    await control_loops([run], partial(connect, url), asyncio.Event())
    return {"rate": (len(times) - 1) / (times[-1] - times[0])}


async def _call_nothing(url: str) -> Figures:
    async with Client(url) as client:
        objects, method = client.nodes.objects, ua.NodeId.from_string("ns=2;s=Nothing")
        began = perf_counter()
        for _ in range(CALLS):
            await objects.call_method(method)
        return {"rate": CALLS / (perf_counter() - began)}

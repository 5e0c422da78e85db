"""Lock-step samples per second, against the limit: a method call that does nothing."""

import asyncio
from collections.abc import AsyncIterator
from functools import partial
from time import perf_counter

from asyncua import Client, ua

from benchmarks.method import Figures, Row, interleaved
from benchmarks.processes import bare_server, twin_server
from twin import Design, Scenario
from twin.clients.connection import connect
from twin.clients.controlling import control_loops
from twin.clients.live import LiveRun

CALLS = 2000


async def rows(rounds: int) -> AsyncIterator[Row]:
    """This process is the controller, and the baseline's client."""
    async with twin_server('plants.tank.model = "conical-tank"', "--lockstep") as served, bare_server() as bare:
        results = await interleaved(rounds, partial(_control, served.url), partial(_call_nothing, bare.url))
    ours, limit = (figures["rate"] for figures in results)
    yield Row("Lock-step samples", f"{ours:.0f} /s", f"{limit:.0f} /s", ours / limit, "0.75", ours >= 0.75 * limit)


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

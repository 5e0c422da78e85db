"""A client's first request across 500 running plants, whose nodes are built for it, against the same request again."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from time import perf_counter

from asyncua import Client, ua

from benchmarks.load import fetch, punctuality, tanks
from benchmarks.method import Figures, Row, interleaved
from benchmarks.processes import twin_server

PLANTS = 500


async def rows(rounds: int) -> AsyncIterator[Row]:
    results = await interleaved(min(rounds, 3), partial(_look, _read), partial(_look, _browse))
    for work, figures in zip(("read of the PV", "browse"), results, strict=True):
        first, again, punctual = figures["first"], figures["again"], figures["punctual"]
        yield Row(
            f"A first {work} of {PLANTS} plants", f"{first:.2f} s", f"{again:.2f} s", first / again, "1 s", first < 1
        )
        yield Row("Scans under 20 ms late meanwhile", f"{punctual:.2%}", target="100 %", met=punctual == 1)


async def _look(request: Callable[[Client], Awaitable[object]]) -> Figures:
    async with twin_server(tanks(PLANTS)) as served, Client(served.url, timeout=30, watchdog_intervall=30) as client:
        await asyncio.sleep(1)
        before, times = await asyncio.to_thread(fetch, served.metrics_url), [perf_counter()]
        for _ in range(2):
            await request(client)
            times.append(perf_counter())
        after = await asyncio.to_thread(fetch, served.metrics_url)
    return {"first": times[1] - times[0], "again": times[2] - times[1], "punctual": punctuality(before, after)}


async def _read(client: Client) -> object:
    return await client.read_values([client.get_node(f"ns=2;s=tank{n}.PV") for n in range(PLANTS)])


async def _browse(client: Client) -> object:
    children = ua.NodeId(ua.Int32(ua.ObjectIds.HierarchicalReferences))
    wanted = [
        ua.BrowseDescription(ua.NodeId.from_string(f"ns=2;s=tank{n}"), ua.BrowseDirection.Forward, children, True)
        for n in range(PLANTS)
    ]
    return await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=wanted))

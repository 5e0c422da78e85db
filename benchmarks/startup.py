"""From launch to the first read, and `twin --help`."""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager
from functools import partial
from time import perf_counter

from asyncua import Client

from benchmarks.method import Figures, Row, interleaved
from benchmarks.processes import Served, bare_server, megabytes, twin_server


async def rows(rounds: int) -> AsyncIterator[Row]:
    ours, bare, helping = await interleaved(
        rounds,
        partial(_first_read, partial(twin_server, 'plants.tank0.model = "conical-tank"')),
        partial(_first_read, partial(bare_server, 1)),
        _help,
    )
    ratio, seconds = ours["seconds"] / bare["seconds"], helping["seconds"]
    yield Row(
        "Launch to first read", f"{ours['seconds']:.2f} s", f"{bare['seconds']:.2f} s", ratio, "0.6", ratio <= 0.6
    )
    yield Row("Memory then", f"{ours['MB']:.0f} MB", f"{bare['MB']:.0f} MB", None, "150 MB", ours["MB"] < 150)
    yield Row("`twin --help`", f"{seconds:.2f} s", target="0.3 s", met=seconds < 0.3)


async def _first_read(launch: Callable[[], AbstractAsyncContextManager[Served]]) -> Figures:
    began = perf_counter()
    async with launch() as served, Client(served.url) as client:
        await client.get_node("ns=2;s=tank0.PV").read_value()
        return {"seconds": perf_counter() - began, "MB": megabytes(served.process)}


async def _help() -> Figures:
    began = perf_counter()
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "twin", "--help", stdout=asyncio.subprocess.DEVNULL
    )
    await child.wait()
    return {"seconds": perf_counter() - began}

"""Many loops at 10 Hz in one server, with history, a scrape every 2 s, and a subscriber on PV, SP and OP."""

import asyncio
import re
import urllib.request
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack
from functools import partial
from time import perf_counter
from typing import Any

from asyncua import Client, Node

from benchmarks.method import Figures, Row, interleaved
from benchmarks.processes import Served, bare_server, cpu_seconds, free_ports, megabytes, python, twin_server

PERIOD = 0.1
WARM_UP, WINDOW = 2, 18
"""Seconds. The window is long enough for the work that a loop does only at every 129th sample, for its Harris index."""
SCRAPE_INTERVAL = 2
"""As in deploy/prometheus."""
MODES = 'twin_mode{kind="twin",mode="auto"'


async def rows(rounds: int) -> AsyncIterator[Row]:
    rounds = min(rounds, 3)
    for loops, controlled, target in ((2, False, None), (200, False, 1.0), (2, True, None), (200, True, 0.6)):
        ours, bare = await interleaved(rounds, partial(_twin, loops, controlled), partial(_bare, loops, controlled))
        row = Row(_work(loops, controlled), _cost(ours), _cost(bare), ratio := ours["CPU"] / bare["CPU"])
        yield row._replace(target=f"{target:g}", met=ratio <= target) if target else row
        for row in _service(ours) if target else ():
            yield row


async def fleet_rows(rounds: int) -> AsyncIterator[Row]:
    """More loops than the baseline can carry."""
    for loops, subscribed in ((500, True), (500, False), (750, False), (1000, False)):
        (ours,) = await interleaved(min(rounds, 3), partial(_twin, loops, True, subscribed))
        row = Row(_work(loops, True) + ", with no subscriber" * (not subscribed), _cost(ours))
        yield row._replace(target="300 MB", met=ours["MB"] < 300) if subscribed else row
        for row in _service(ours):
            yield row


def _work(loops: int, controlled: bool) -> str:
    return f"{loops} loops{' under one `twin control`' if controlled else ''}"


def _cost(figures: Figures) -> str:
    return f"{figures['CPU']:.0%} CPU, {figures['MB']:.0f} MB"


def _service(ours: Figures) -> Iterator[Row]:
    yield Row("Its scans under 20 ms late", f"{ours['punctual']:.2%}", target="99 %", met=ours["punctual"] >= 0.99)
    if "lost" in ours:
        yield Row("Its samples that the subscriber lost", f"{ours['lost']:.0f}", target="0", met=not ours["lost"])
    if "answered" in ours:
        yield Row("Its samples answered", f"{ours['answered']:.2%}", target="99 %", met=ours["answered"] >= 0.99)
        yield Row("Its controller process", f"{ours['controller CPU']:.0%} CPU, {ours['controller MB']:.0f} MB")


def tanks(loops: int) -> str:
    """Noise makes every PV change at every sample, and under control every OP."""
    plant = f'model = "conical-tank"\nsample_time = {PERIOD}\nfaults.noise = 0.1\n'
    return "".join(f"[plants.tank{n}]\n{plant}faults.seed = {n}\n" for n in range(loops))


async def _twin(loops: int, controlled: bool, subscribed: bool = True) -> Figures:
    async with AsyncExitStack() as stack:
        served = await stack.enter_async_context(twin_server(tanks(loops)))
        if not controlled:
            return await _watch(served, loops)
        names, (port,) = [f"tank{n}" for n in range(loops)], free_ports(1)
        command = python("-m", "twin", "control", served.url, *names, "--metrics-port", port)
        controller = Served("", f"http://127.0.0.1:{port}/metrics", await stack.enter_async_context(command))
        async with asyncio.timeout(120):
            in_auto = 0.0
            while in_auto < loops:
                await asyncio.sleep(SCRAPE_INTERVAL)
                in_auto = _total(await asyncio.to_thread(fetch, served.metrics_url), MODES)
        return await _watch(served, loops if subscribed else 0, controller)


async def _bare(loops: int, controlled: bool) -> Figures:
    """The same subscribed variables change as in Process Twin. No controller talks to it."""
    async with bare_server(loops, "PV", "Time", "IAE", *(("OP", "MV") if controlled else ())) as served:
        return await _watch(served, loops)


class _Subscriber:
    def __init__(self) -> None:
        self.stamps: dict[str, list[float]] = defaultdict(list)

    def datachange_notification(self, node: Node, value: object, data: Any) -> None:
        if (name := str(node.nodeid.Identifier)).endswith(".PV"):
            self.stamps[name].append(data.monitored_item.Value.SourceTimestamp.timestamp())

    def lost(self, loops: int) -> int:
        """Samples that the timestamps leave room for, but that never came."""
        gaps = sum(max(round((times[-1] - times[0]) / PERIOD) + 1 - len(times), 0) for times in self.stamps.values())
        return gaps + round((loops - len(self.stamps)) * WINDOW / PERIOD)


async def _watch(served: Served, subscribed: int, controller: Served | None = None) -> Figures:
    """With a subscriber to so many loops."""
    subscriber, processes = _Subscriber(), [served, controller] if controller else [served]
    async with _patient_client(served) as client:
        nodes = [client.get_node(f"ns=2;s=tank{n}.{name}") for n in range(subscribed) for name in ("PV", "SP", "OP")]
        if nodes:
            subscription = await client.create_subscription(1000 * PERIOD, subscriber)
            await subscription.subscribe_data_change(nodes, queuesize=20, sampling_interval=0)
        await asyncio.sleep(WARM_UP)

        subscriber.stamps.clear()
        answers = [await asyncio.to_thread(fetch, controller.metrics_url)] if controller else []
        began, used, scrapes = perf_counter(), [cpu_seconds(each.process) for each in processes], []
        for second in range(0, WINDOW, SCRAPE_INTERVAL):
            if served.metrics_url:
                scrapes.append(await asyncio.to_thread(fetch, served.metrics_url))
            await asyncio.sleep(began + second + SCRAPE_INTERVAL - perf_counter())
        figures = {"lost": float(subscriber.lost(subscribed))} if nodes else {}
        for label, each, before in zip(("", "controller "), processes, used, strict=False):
            figures[f"{label}CPU"] = (cpu_seconds(each.process) - before) / (perf_counter() - began)
            figures[f"{label}MB"] = megabytes(each.process)
        if controller:
            answers.append(await asyncio.to_thread(fetch, controller.metrics_url))
            missed = _growth(*answers, name="twin_controller_missed_samples_total")
            figures["answered"] = 1 - missed / (missed + _growth(*answers, name="twin_controller_cycle_seconds_count"))
    if scrapes:
        figures["punctual"] = punctuality(scrapes[0], scrapes[-1])
    return figures


def _patient_client(served: Served) -> Client:
    return Client(served.url, timeout=30, watchdog_intervall=30)


def fetch(url: str) -> str:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        return str(response.read().decode())


def punctuality(first: str, last: str) -> float:
    """The share of the scans between two scrapes that began within 20 ms of their time."""
    early = _growth(first, last, name='twin_scan_lateness_seconds_bucket{kind="twin",le="0.02"')
    return early / _growth(first, last, name="twin_scan_lateness_seconds_count")


def _growth(*scrapes: str, name: str) -> float:
    return _total(scrapes[-1], name) - _total(scrapes[0], name)


def _total(scrape: str, name: str) -> float:
    """Of the lines that begin so. A real parser would take seconds from the cores that are being measured."""
    return sum(map(float, re.findall(rf"\n{re.escape(name)}.* (\S+)", scrape)))

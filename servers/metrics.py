"""The loops as Prometheus metrics."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from twin.models.signals import Status
from twin.servers.loop import Loop


class Series(NamedTuple):
    """A name that ends in `_total` is a counter. A value of None is left out of the scrape."""

    name: str
    help: str
    value: Callable[[Loop], float | None]


def _overshoot(loop: Loop) -> float | None:
    percent = loop.scorer.current().overshoot
    return None if percent is None else percent / 100


SERIES = (
    Series(
        "twin_iae_seconds_total",
        "Integral of the absolute error, as a share of the PV span",
        lambda loop: loop.scorer.iae / loop.plant.pv.width,
    ),
    Series("twin_plant_time_seconds_total", "Plant time; divide by it for rates", lambda loop: loop.lifetime),
    Series("twin_overshoot_ratio", "Overshoot of the current set-point step", _overshoot),
    Series("twin_setpoint_steps_total", "Set-point steps", lambda loop: loop.scorer.step_count),
    Series("twin_source_up", "1 while the PV is good", lambda loop: loop.reading.status == Status.GOOD),
)


class _LoopCollector(Collector):
    """Runs in the scrape's thread. Only the copying of the numbers happens between scans."""

    def __init__(self, loops: Sequence[Loop]) -> None:
        self._loops, self._events = loops, asyncio.get_running_loop()

    def collect(self) -> Iterator[Metric]:
        columns = asyncio.run_coroutine_threadsafe(self._snapshot(), self._events).result(timeout=10)
        for series, column in zip(SERIES, columns, strict=True):
            kind = CounterMetricFamily if series.name.endswith("_total") else GaugeMetricFamily
            family = kind(series.name, series.help, labels=["plant", "kind"])
            for loop, value in zip(self._loops, column, strict=True):
                if value is not None:
                    family.add_metric([loop.name, loop.kind], float(value))
            yield family

    async def _snapshot(self) -> list[list[float | None]]:
        return [[series.value(loop) for loop in self._loops] for series in SERIES]


@asynccontextmanager
async def serve_metrics(loops: Sequence[Loop], host: str, port: int) -> AsyncIterator[int]:
    """Gives the port that it listens on."""
    registry = CollectorRegistry()
    registry.register(_LoopCollector(loops))
    server, _ = start_http_server(port, host, registry)
    try:
        yield server.server_port
    finally:
        await asyncio.to_thread(server.shutdown)
        server.server_close()

"""Our text against that of prometheus_client, which the first releases served."""

import asyncio
import gzip
import math
import urllib.request
from itertools import accumulate
from types import SimpleNamespace

import pytest
from prometheus_client import exposition
from prometheus_client.core import Metric as Family
from prometheus_client.openmetrics import exposition as open_exposition
from prometheus_client.openmetrics.parser import text_string_to_metric_families

from twin.models.telemetry import Histogram, Metric
from twin.servers.scrape import Scrape, Source

METRICS = (
    Metric("level", "gauge", "A number", lambda each: each["level"]),
    Metric("events_total", "counter", "By kind", lambda each: each["events"], ("alarm", "unit")),
    Metric("delay_seconds", "histogram", "Counted", lambda each: each["delays"]),
)


def by_the_library(subjects, encode):
    families = [Family(each.name.removesuffix("_total"), each.help, each.type) for each in METRICS]
    for labels, each in subjects:
        if each["level"] is not None:
            families[0].add_sample("level", labels, each["level"])
        for (alarm, unit), count in each["events"].items():
            families[1].add_sample("events_total", {**labels, "alarm": alarm, "unit": unit}, count)
        delays = each["delays"]
        for bound, count in zip((*map(str, delays.bounds), "+Inf"), accumulate(delays.counts), strict=True):
            families[2].add_sample("delay_seconds_bucket", {**labels, "le": bound}, count)
        families[2].add_sample("delay_seconds_count", labels, sum(delays.counts))
        families[2].add_sample("delay_seconds_sum", labels, delays.sum)
    return encode(SimpleNamespace(collect=lambda: families))


@pytest.mark.parametrize("library", [exposition, open_exposition])
async def test_each_scrape_has_the_librarys_text_whatever_has_changed_since_the_last(library):
    names = ("tank", 'a "quoted"\\ name\nin °C')
    subjects = [({"plant": name, "kind": "twin"}, {"level": 1, "events": {}, "delays": Histogram()}) for name in names]
    scrape, (_, changing) = Scrape([Source(METRICS, subjects)]), subjects[1]
    for turn, level in enumerate((0.25, 0.25, None, True, math.inf, -math.inf, math.nan, -1e-9)):
        changing.update(level=level, events={("high", names[1]): turn // 2} if turn % 3 else {})
        if turn % 2:
            changing["delays"].add(turn / 100)
        text = b"".join(await scrape.parts(open_metrics=library is open_exposition))
        assert text == by_the_library(subjects, library.generate_latest)


async def test_a_scraper_that_asks_for_open_metrics_and_gzip_gets_them(serve):
    served = await serve({"tank": {"model": "conical-tank"}}, lockstep=True)
    headers = {"Accept": "application/openmetrics-text;version=1.0.0,text/plain;q=0.5", "Accept-Encoding": "gzip"}

    def get():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(urllib.request.Request(served.metrics_url, headers=headers)) as response:
            return response.headers["Content-Type"], gzip.decompress(response.read()).decode()

    kind, text = await asyncio.to_thread(get)
    assert kind.startswith("application/openmetrics-text")
    assert {"twin_pv_ratio", "twin_iae_seconds"} < {each.name for each in text_string_to_metric_families(text)}

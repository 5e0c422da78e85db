import asyncio
import urllib.request

from prometheus_client.parser import text_string_to_metric_families


async def fetch(url):
    def get():
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
            return response.read().decode()

    return await asyncio.to_thread(get)


async def scrape(served, plant):
    """One plant's metrics by name."""
    families = text_string_to_metric_families(await fetch(served.metrics_url))
    return {s.name: s.value for family in families for s in family.samples if s.labels.get("plant") == plant}

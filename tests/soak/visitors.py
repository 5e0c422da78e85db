"""Clients that come and go, and check what they are shown."""

import asyncio
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from tests.harness.scraping import fetch
from twin.clients.connection import connect
from twin.clients.errors import UnreachableError, translated

STALE = timedelta(seconds=3)
"""The plant's `timeout`."""


class _Deaf:
    def datachange_notification(self, node, value, data):
        pass

    def event_notification(self, event):
        pass

    def status_change_notification(self, status):
        pass


async def visit(url, name, rng, check=lambda pv: None):
    """Subscribe, read, and half of the time leave without a goodbye."""
    with suppress(UnreachableError):
        async with connect(url) as connection:
            plant, client = await connection.plant(name), connection.client
            with translated(url, "subscribe"):
                subscription = await client.create_subscription(50, _Deaf())
                await subscription.subscribe_data_change([client.get_node(plant.id(node)) for node in ("PV", "OP")])
                await subscription.subscribe_events()
            async for _ in plant.history("SP", datetime.now(UTC) - timedelta(seconds=5)):
                pass
            for _ in range(rng.randrange(1, 10)):
                with translated(url, "read"):
                    pv = await client.get_node(plant.id("PV")).read_data_value(raise_on_bad_status=False)
                if pv.StatusCode.is_good():
                    check(pv)
                await asyncio.sleep(0.1)
            if rng.random() < 0.5:
                connection.abort()


async def keep_visiting(site, name, rng, check, done):
    while not done.is_set():
        await visit(site.url, name, rng, check)
        with suppress(OSError):
            await fetch(site.server.metrics_url)
        await asyncio.sleep(0.1)

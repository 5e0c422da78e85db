"""The whole server: scans, OPC UA and metrics, started and stopped together."""

import asyncio
import gc
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from twin.models.errors import InputError
from twin.servers.assembly import assemble
from twin.servers.config import Config
from twin.servers.loop import Loop
from twin.servers.metrics import serve_metrics
from twin.servers.network import authority, is_loopback, listening
from twin.servers.opcua.endpoint import Endpoint
from twin.servers.tasks import in_background


@dataclass(frozen=True)
class Service:
    url: str
    metrics_url: str
    loops: Mapping[str, Loop]


@asynccontextmanager
async def serve(config: Config) -> AsyncIterator[Service]:
    """Serve while the block runs. On the way out, for whatever reason, every rig gets its safe output."""
    host, port, metrics_port = config.server.host, config.server.port, config.server.metrics_port
    if not is_loopback(host) and not config.server.insecure:
        raise InputError(f"on {host} anybody on the network could move the plant; add --insecure to allow that")
    scans = [assemble(plant, config.server) for plant in config.plants]
    loops = [scan.loop for scan in scans]

    # Building the standard nodes makes no garbage, and collecting it anyway would take a third of the start-up.
    gc.disable()
    try:
        endpoint = await Endpoint.create(scans)
    finally:
        gc.enable()

    # Both ports come first: a second server that is started by mistake must fail before it has touched a rig.
    async with AsyncExitStack() as stack:
        endpoint.server.set_endpoint(f"opc.tcp://{authority(host, port)}")
        with listening(host, port, "--port"):
            await stack.enter_async_context(endpoint.server)
        with listening(host, metrics_port, "--metrics-port"):
            metrics_port = await stack.enter_async_context(serve_metrics(loops, host, metrics_port))
        await stack.enter_async_context(in_background(endpoint.publisher.run(), *(scan.run() for scan in scans)))
        await asyncio.sleep(0)  # each twin takes its first sample
        yield Service(
            f"opc.tcp://{authority(host, endpoint.server.port)}",
            f"http://{authority(host, metrics_port)}/metrics",
            {loop.name: loop for loop in loops},
        )

"""`twin serve`"""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from asyncio import Event


@dataclass
class ServerOptions:
    """The keys of a configuration's `server` table."""

    host: Annotated[str | None, Option(help="The address to listen on; 127.0.0.1 by default.")] = None
    port: Annotated[int | None, Option(help="For OPC UA; 4840 by default, 0 for any free one.")] = None
    metrics_port: Annotated[int | None, Option(help="For Prometheus; 9840 by default.")] = None
    speed: Annotated[float | None, Option(metavar="N", help="Run twins at N times real time.")] = None
    lockstep: Annotated[bool, Option("--lockstep", help="Move time only when a client steps it.")] = False
    insecure: Annotated[bool, Option("--insecure", help="Listen beyond loopback with no security.")] = False

    def table(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None and value is not False}


def serve(
    sources: Annotated[
        list[str], Argument(metavar="CONFIG.toml | NAME=PLANT...", help="A configuration file, or named plants.")
    ],
    options: ServerOptions,
) -> None:
    """Serve twins and rigs over OPC UA, with Prometheus metrics."""
    from twin.cli.process import run_until_stopped, settle_memory
    from twin.servers.config import load_config

    config = load_config(sources, options.table())

    async def job(stop: "Event") -> None:
        from twin.servers import service

        async with service.serve(config) as served:
            settle_memory()
            plants = ", ".join(f"{loop.name} ({loop.kind})" for loop in served.loops.values())
            print(f"OPC UA   {served.url}\nMetrics  {served.metrics_url}\nPlants   {plants}", flush=True)
            await stop.wait()

    run_until_stopped(job)

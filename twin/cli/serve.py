"""`twin serve`"""

from asyncio import Event
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from twin.cli.process import favour_scans, run_until_stopped
from twin.cli.suspension import safe_before_suspending
from twin.servers import service
from twin.servers.config import ServerTable, load_config
from twin.servers.storage.folders import default_data_dir
from twin.servers.watched_loop import WatchedLoop

MAX_LISTED = 20

DataDirOption = Annotated[Path | None, Option(metavar="DIR", help="The server's; by default that of port 4840.")]


def data_dir_or_default(data_dir: Path | None) -> Path:
    """For the commands that look after a server's data."""
    return data_dir.expanduser() if data_dir else default_data_dir(ServerTable().port)


@dataclass
class ServerOptions:
    """The keys of a configuration's `server` table."""

    host: Annotated[str | None, Option(help="The address to listen on; 127.0.0.1 by default.")] = None
    port: Annotated[int | None, Option(help="For OPC UA; 4840 by default, 0 for any free one.")] = None
    metrics_port: Annotated[int | None, Option(help="For Prometheus; 9840 by default.")] = None
    modbus_port: Annotated[
        int | None, Option(metavar="PORT", help="Also serve the twins to a PLC that is the Modbus master.")
    ] = None
    speed: Annotated[float | None, Option(metavar="N", help="Run twins at N times real time.")] = None
    lockstep: Annotated[bool, Option("--lockstep", help="Move time only when a client steps it.")] = False
    data_dir: Annotated[
        Path | None, Option(metavar="DIR", help="For history, state and users; by default this user's, by port.")
    ] = None
    secure: Annotated[bool, Option("--secure", help="Ask for encryption, a trusted certificate and a login.")] = False
    insecure: Annotated[bool, Option("--insecure", help="Listen beyond loopback with no security.")] = False
    shard: Annotated[
        str | None, Option(metavar="I/N", help="Serve part I of N of the plants. I counts from 0; part 0 has the rigs.")
    ] = None

    def table(self) -> dict[str, Any]:
        given = {**asdict(self), "data_dir": self.data_dir and self.data_dir.expanduser().absolute()}
        return {key: value for key, value in given.items() if value is not None and value is not False}


def serve(
    sources: Annotated[
        list[str], Argument(metavar="CONFIG.toml | NAME=PLANT...", help="A configuration file, or named plants.")
    ],
    options: ServerOptions,
) -> None:
    """Serve twins and rigs over OPC UA, with Prometheus metrics."""
    config = load_config(sources, options.table()).with_default_data_dir()

    async def job(stop: Event) -> None:
        async with service.serve(config, on_growth=favour_scans) as served, safe_before_suspending(served.secure_rigs):
            favour_scans()
            kinds = {
                name: "watched" if isinstance(loop, WatchedLoop) else loop.kind for name, loop in served.loops.items()
            }
            devices = ", ".join(f"device {number} is {name}" for number, name in enumerate(served.modbus_devices, 1))
            lines = {
                "OPC UA": served.url,
                "Metrics": served.metrics_url,
                "Modbus": served.modbus_url and f"{served.modbus_url} ({devices})",
                "Shard": config.server.shard,
                "Plants": _listed(kinds),
                "Data": served.data_dir or "in memory only; give --data-dir to keep it",
                "Secure": served.thumbprint and f"certificate {served.thumbprint}",
            }
            print("\n".join(f"{label:9}{text}" for label, text in lines.items() if text), flush=True)
            await stop.wait()
        served.require_left_safe()

    run_until_stopped(job)


def _listed(kinds: Mapping[str, str]) -> str:
    """Twins are left out of a long list, so that it does not push the addresses off the screen."""
    twins = [name for name, kind in kinds.items() if kind == "twin"]
    left_out = set(twins[MAX_LISTED:])
    shown = ", ".join(f"{name} ({kind})" for name, kind in kinds.items() if name not in left_out)
    return f"{shown}, and {len(left_out)} more" if left_out else shown or "none"

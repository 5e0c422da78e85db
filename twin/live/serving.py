"""`twin.serve`"""

from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import ExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any

from twin.live.block import Block
from twin.live.rig_guard import guarding_rigs
from twin.live.worker import Worker
from twin.models.audience import wording_errors
from twin.models.errors import InputError
from twin.models.plants.catalogue import load_plant
from twin.models.tables import suggest
from twin.servers import service
from twin.servers.config import Config, load_config, parse_config

FREE_PORTS = {"port": 0, "metrics_port": 0}


@dataclass(frozen=True)
class Server:
    """A server that runs in this process."""

    url: str
    """For OPC UA clients, such as `twin.connect`."""
    metrics_url: str
    """For Prometheus."""
    modbus_url: str | None
    """For a PLC, if there is a `modbus_port`."""


def serve(
    config: str | Path | None = None,
    /,
    *,
    lockstep: bool | None = None,
    speed: float | None = None,
    host: str | None = None,
    port: int | None = None,
    metrics_port: int | None = None,
    modbus_port: int | None = None,
    data_dir: str | Path | None = None,
    secure: bool | None = None,
    insecure: bool | None = None,
    **plants: Any,
) -> Block[Server, Server]:
    """Serve twins and rigs for a `with` or `async with` block. When it ends, every rig gets its safe output.

    Args:
        config: A configuration file, as `twin serve` takes it. The keywords override its `server` table.
        lockstep: Move time only when a client steps it.
        speed: Run the twins at this multiple of real time.
        host: The address to listen on; 127.0.0.1 by default.
        port: For OPC UA; by default any free one.
        metrics_port: For Prometheus; by default any free one.
        modbus_port: Also serve the twins to a PLC that is the Modbus master; 0 for any free port.
        data_dir: The folder for history, state and users. Without it and without a `port`, nothing is written to disk.
        secure: Ask for encryption, a trusted certificate and a login.
        insecure: Listen beyond loopback with no security.
        **plants: In place of a file, the plants by their names. Each is whatever `twin.load_plant` takes, or a
            dictionary with the keys of a plant's table.

    Example:
        >>> noisy = {"model": "cstr", "faults": {"noise": 0.05}}
        >>> with twin.serve(tank="conical-tank", reactor=noisy, speed=10) as server:
        ...     print(server.url.startswith("opc.tcp://127.0.0.1:"))
        True
    """
    given = {
        "lockstep": lockstep,
        "speed": speed,
        "secure": secure,
        "insecure": insecure,
        "host": host,
        "port": port,
        "metrics_port": metrics_port,
        "modbus_port": modbus_port,
        "data_dir": data_dir and Path(data_dir).expanduser().absolute(),
    }
    with wording_errors():
        checked = _configure(config, plants, {key: value for key, value in given.items() if value is not None})

    @contextmanager
    def blocking() -> Iterator[Server]:
        worker = Worker(_serving(checked))
        with ExitStack() as until_stopped, worker as served:
            until_stopped.enter_context(guarding_rigs(worker, served))
            yield Server(served.url, served.metrics_url, served.modbus_url)

    @asynccontextmanager
    async def awaitable() -> AsyncIterator[Server]:
        worker = Worker(_serving(checked))
        with ExitStack() as until_stopped:
            async with worker as served:
                until_stopped.enter_context(guarding_rigs(worker, served))
                yield Server(served.url, served.metrics_url, served.modbus_url)

    return Block("with twin.serve(...) as server:", blocking, awaitable)


def _configure(file: str | Path | None, plants: Mapping[str, Any], settings: Mapping[str, Any]) -> Config:
    tables = {name: _table(name, source) for name, source in plants.items()}
    if (file is None) == (not tables) or not str(file or ".toml").lower().endswith(".toml"):
        raise InputError('give either one .toml file, or plants by name, such as twin.serve(tank="conical-tank")')
    if file is None:
        return parse_config({"server": {**FREE_PORTS, **settings}, "plants": tables}).with_default_data_dir()
    return load_config([str(Path(file).expanduser())], settings, FREE_PORTS).with_default_data_dir()


def _table(name: str, source: Any) -> dict[str, Any]:
    if isinstance(source, int | float) or source is None:
        raise InputError(f"{name}={source!r} is neither a plant nor a setting; {suggest(name, _SETTINGS)}")
    table = dict(source) if isinstance(source, Mapping) else {"model": source}
    if isinstance(model := table.get("model"), Path):
        table["model"] = str(model)
    elif not isinstance(model, str | None):
        table["model"] = load_plant(model)
    return table


_SETTINGS = [name for name, each in signature(serve).parameters.items() if each.kind is each.KEYWORD_ONLY]


@asynccontextmanager
async def _serving(config: Config) -> AsyncIterator[service.Service]:
    with wording_errors():
        async with service.serve(config) as served:
            yield served
    served.require_left_safe()

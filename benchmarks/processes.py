"""The processes under measurement."""

import asyncio
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

START_TIMEOUT = 180


class Served(NamedTuple):
    url: str
    metrics_url: str
    process: psutil.Process


def cpu_seconds(process: psutil.Process) -> float:
    times = process.cpu_times()
    return float(times.user + times.system)


def megabytes(process: psutil.Process) -> float:
    return float(process.memory_info().rss / 1e6)


@asynccontextmanager
async def python(*arguments: object) -> AsyncIterator[psutil.Process]:
    quiet = asyncio.subprocess.DEVNULL
    child = await asyncio.create_subprocess_exec(sys.executable, *map(str, arguments), stdout=quiet, stderr=quiet)
    try:
        yield psutil.Process(child.pid)
    finally:
        if child.returncode is None:
            child.kill()
        await child.wait()


@asynccontextmanager
async def twin_server(config: str, *flags: str) -> AsyncIterator[Served]:
    """With history, as users run it."""
    port, metrics_port = free_ports(2)
    with TemporaryDirectory() as folder:
        path = Path(folder, "plants.toml")
        path.write_text(config)
        options = ("--port", port, "--metrics-port", metrics_port, "--data-dir", folder, *flags)
        async with _listening(port, python("-m", "twin", "serve", path, *options)) as process:
            yield Served(f"opc.tcp://127.0.0.1:{port}", f"http://127.0.0.1:{metrics_port}/metrics", process)


@asynccontextmanager
async def bare_server(loops: int = 0, *changing: str) -> AsyncIterator[Served]:
    (port,) = free_ports(1)
    async with _listening(port, python(Path(__file__).with_name("bare_server.py"), port, loops, *changing)) as process:
        yield Served(f"opc.tcp://127.0.0.1:{port}", "", process)


def free_ports(count: int) -> list[int]:
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


@asynccontextmanager
async def _listening(port: int, launch: AbstractAsyncContextManager[psutil.Process]) -> AsyncIterator[psutil.Process]:
    async with launch as process:
        async with asyncio.timeout(START_TIMEOUT):
            while True:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                if not process.is_running():
                    raise RuntimeError("the server under measurement ended as it started")
                await asyncio.sleep(0.005)
        yield process

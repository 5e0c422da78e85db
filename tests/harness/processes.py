"""`twin` commands as real processes."""

import asyncio
import json
import re
import socket
import sys
from itertools import count

from tests.harness.waiting import PATIENCE, until

_numbers = count()


def free_port():
    """For a server that must come back on the same port. Where it need not, use port 0."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Process:
    def __init__(self, child, out, err):
        self.child, self._out, self._err = child, out, err

    @property
    def stdout(self):
        return self._out.read_text("utf-8")

    @property
    def stderr(self):
        return self._err.read_text("utf-8")

    async def says(self, pattern):
        """Wait for a pattern in its output, and return the match."""

        def search():
            ended = self.child.returncode is not None
            match = re.search(pattern, self.stdout + self.stderr)
            assert match or not ended, self.stderr
            return match

        return (await until(search))[0]

    async def wait(self, patience=PATIENCE):
        return await asyncio.wait_for(self.child.wait(), patience)

    async def stop(self):
        self.child.terminate()
        return await self.wait()

    async def kill(self):
        if self.child.returncode is None:
            self.child.kill()
        await self.wait()


class Processes:
    def __init__(self, folder, environment=None):
        self.folder, self._environment = folder, environment
        self._started = []

    async def start(self, *arguments):
        number = next(_numbers)
        out, err = self.folder / f".{number}.out", self.folder / f".{number}.err"
        with out.open("w") as stdout, err.open("w") as stderr:
            child = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "twin", *map(str, arguments)),
                cwd=self.folder,
                env=self._environment,
                stdin=asyncio.subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )
        self._started.append(Process(child, out, err))
        return self._started[-1]

    async def run(self, *arguments, status=0):
        process = await self.start(*arguments)
        assert await process.wait() == status, process.stderr
        assert "Traceback" not in process.stderr
        return process

    async def json(self, *arguments):
        return json.loads((await self.run(*arguments, "--json")).stdout)

    async def serve(self, *arguments, port=0):
        """A running server, with `url` and `metrics_url`."""
        server = await self.start("serve", *arguments, "--port", port, "--metrics-port", 0)
        server.url, server.metrics_url = await server.says(r"opc\.tcp://\S+"), await server.says(r"http://\S+")
        return server

    async def kill_all(self):
        for process in self._started:
            await process.kill()

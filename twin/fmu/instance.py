"""One instance of an FMU, seen from our side of its process."""

import json
import os
import signal
import socket
import subprocess
import sys
import weakref
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from twin.fmu.description import Variable, plain
from twin.models.errors import InputError

LOADING = 30.0
"""Seconds beyond the time limit for starting Python and unpacking."""
CLEARING_UP = 10.0


class FmuError(InputError):
    """The FMU has failed, and its instance has been closed."""


class Binding(NamedTuple):
    """All that it takes to start an instance."""

    file: str
    token: str
    settable: tuple[Variable, ...]
    read: tuple[Variable, ...]
    time_limit: float


class Instance:
    """Values are those of all the settable variables. Only `close` may be called while another thread is in a call."""

    def __init__(self, binding: Binding) -> None:
        if find_spec("fmpy") is None:
            raise InputError('an FMU needs FMPy; in a clone of Process Twin, run: pip install ".[fmu]"')
        if os.name != "posix":
            raise InputError("FMUs do not run on Windows; use WSL, with an FMU that has a binary for Linux")
        self.binding, self.values, self.time = binding, list[float](), 0.0
        self._fault = ""
        try:
            self._link, lifeline, keeper = _launch()
        except OSError as error:
            raise FmuError(f"cannot start a process for {Path(binding.file).name}: {error.strerror}") from None
        self._finalizer = weakref.finalize(self, _clear_up, self._link, lifeline, keeper, os.getpid())
        self._link.settimeout(binding.time_limit + LOADING)
        self._ask("load", binding.file, binding.token, binding.settable, binding.read)
        self._link.settimeout(binding.time_limit)

    @property
    def is_open(self) -> bool:
        return self._finalizer.alive

    def start(self, values: Sequence[float]) -> list[float]:
        """Afresh, with no new loading. It returns the outputs."""
        self.values, self.time = list(values), 0.0
        outputs: list[float] = self._ask("start", list(enumerate(values)))
        return outputs

    def run(self, values: Sequence[float], seconds: float, count: int = 1, recorded: bool = False) -> list[list[float]]:
        """So many steps. The last row holds the outputs after them; if they are `recorded`, there is a row for each."""
        changes = [(place, new) for place, (old, new) in enumerate(zip(self.values, values, strict=True)) if old != new]
        self.values, rows = list(values), []
        while count > 0:
            taken, more = self._ask("run", changes, seconds, count, recorded)
            changes, count, self.time = [], count - taken, self.time + taken * seconds
            rows += more
        return rows

    def close(self) -> None:
        self._fault = self._fault or f"{Path(self.binding.file).name} has been closed"
        self._finalizer()

    def _ask(self, *request: Any) -> Any:
        if self._fault:
            raise FmuError(self._fault)
        try:
            reply = self._exchange(json.dumps(request).encode() + b"\n")
        except BaseException:  # after Ctrl-C, the answer would be taken for that of the next request
            self.close()
            raise
        if "result" in reply:
            return reply["result"]
        if not self._fault:
            stage = {"load": "cannot be loaded", "start": "failed to initialise"}.get(request[0], "failed")
            if request[0] == "run" and not self.time and "DoStep" in reply.get("error", ""):
                stage = f"failed soon after its start (check that it can take steps of {request[2]:g} s)"
            words = plain(reply.get("words"), 2000)[-300:]
            cause = plain(reply["error"], 400) if "error" in reply else _ending(reply["exit"])
            self._fault = f"{Path(self.binding.file).name} {stage}: {cause}" + (f"; it said: {words}" if words else "")
        self.close()
        raise FmuError(self._fault)

    def _exchange(self, request: bytes) -> dict[str, Any]:
        try:
            with suppress(BrokenPipeError):  # if it has died since the last call, the keeper has left word of how
                self._link.sendall(request)
            received = bytearray()
            while more := self._link.recv(1 << 16):
                received += more
                for line in received.splitlines() if more.endswith(b"\n") else ():
                    with suppress(ValueError):  # a crash can cut a line short
                        return dict(json.loads(line))
        except TimeoutError:
            return {
                "error": f"it gave no answer in {self._link.gettimeout():g} s; if it is only slow, raise `time_limit`"
            }
        except OSError:
            pass
        return {"error": "its process has gone"}


def _launch() -> tuple[socket.socket, socket.socket, "subprocess.Popen[bytes]"]:
    """In a session of its own, where the terminal's Ctrl-C does not reach. Our passwords stay with us."""
    (link, their_link), (lifeline, their_lifeline) = socket.socketpair(), socket.socketpair()
    shared = {name: value for name, value in os.environ.items() if not name.startswith("TWIN_")}
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    with their_link, their_lifeline:
        keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", "twin.fmu.keeper"],
            stdin=their_lifeline.fileno(),
            stdout=their_link.fileno(),
            env={"OPENBLAS_NUM_THREADS": "1", **shared, "PYTHONPATH": path, "PYTHONUNBUFFERED": "1"},
            start_new_session=True,
        )
    return link, lifeline, keeper


def _clear_up(link: socket.socket, lifeline: socket.socket, keeper: "subprocess.Popen[bytes]", owner: int) -> None:
    if os.getpid() != owner:  # a fork has copies of the sockets, but the instance is not its own
        return
    for end in (link, lifeline):
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)  # unlike closing, this wakes a thread that waits for an answer
        end.close()
    with suppress(subprocess.TimeoutExpired):
        keeper.wait(CLEARING_UP)


def _ending(code: int) -> str:
    return f"it crashed ({signal.strsignal(-code)})" if code < 0 else f"it ended its process, with the status {code}"

"""An event loop whose clock jumps to the next timer, so that hours of scans take no time and always run alike."""

import asyncio
import selectors
import time
from types import SimpleNamespace

CLOCK_READERS = ("scan", "rota", "pacing", "exchange", "storage.rig_state", "backends.bridge", "drivers.terminals")


class _Impatient(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits for another"
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """`patch` is a MonkeyPatch. What would go to a thread is done on the spot."""

    def __init__(self, patch):
        self._clock = _Impatient()
        super().__init__(self._clock)
        for module in CLOCK_READERS:
            patch.setattr(f"twin.servers.{module}.monotonic", self.time)
        patch.setattr("twin.servers.loop.time", SimpleNamespace(monotonic=self.time, time=time.time))

    def time(self):
        self._clock.now += 1e-7  # as on a real clock, no two moments are the same
        return self._clock.now

    def run_in_executor(self, executor, function, *arguments):
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except OSError as error:
            future.set_exception(error)
        return future

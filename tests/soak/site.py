"""A small installation to be mistreated: a server and a controller as processes, with links that can be cut."""

import asyncio
import math
import signal
import time
from contextlib import suppress

import psutil
import tomli_w

from tests.harness.processes import free_port
from tests.harness.waiting import until
from tests.harness.wires import TcpWire
from twin.clients.connection import connect
from twin.clients.errors import UnreachableError
from twin.models.signals import Mode

NAME = "tank"
SAFE_REGISTER = 4000


class Site:
    """With a bench for its `rig` it runs in real time, and without one at `speed`."""

    def __init__(self, twin, rig=None, speed=1):
        self.twin, self.rig, self.speed = twin, rig, speed
        self.frozen_until = 0.0
        """Until this wall time a Good PV may be an old one."""
        self.port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.control_link = TcpWire(self.port)
        self.rig_link = rig and rig.wire
        self.server = self.controller = None
        self.kills = []
        self._earlier_plant_time = 0.0

    async def open(self):
        plant = {"model": "conical-tank", "faults": {"noise": 0.1}}
        await self.control_link.plug()
        if self.rig:
            plant = {"model": "conical-tank", "bridge": self.rig.bridge | {"heartbeat": self.rig.heartbeat}}
        config = {"server": {"speed": self.speed, "data_dir": "data"}, "plants": {NAME: plant}}
        (self.twin.folder / "site.toml").write_text(tomli_w.dumps(config))
        await self._start_server()
        await self._start_controller()

    async def close(self):
        await self.twin.kill_all()
        await self.control_link.cut()

    async def read(self, node):
        with suppress(UnreachableError):
            async with connect(self.url) as connection:
                return await (await connection.plant(NAME)).read(node)

    async def write(self, node, value):
        async with connect(self.url) as connection:
            await (await connection.plant(NAME)).write(node, value)

    async def plant_time(self):
        return self._earlier_plant_time + await self.read("Time")

    def resources(self):
        """Megabytes, open files and threads, of the server and of the controller."""
        processes = (psutil.Process(each.child.pid) for each in (self.server, self.controller))
        return [(each.memory_info().rss / 1e6, each.num_fds(), each.num_threads()) for each in processes]

    async def until_in_control(self):
        await until(lambda: self.read("ActualMode"), lambda mode: mode == Mode.AUTO)
        await until(self._output, lambda op: op is not None and op > 0)

    async def kill_controller(self):
        await self.controller.kill()
        await self._until_safe("controller lost")
        await self._start_controller()

    async def freeze_controller(self):
        self.controller.child.send_signal(signal.SIGSTOP)
        await self._until_safe("controller lost")
        self.controller.child.send_signal(signal.SIGCONT)

    async def cut_control_link(self):
        await self.control_link.cut()
        await self._until_safe("controller lost")
        await self.control_link.plug()

    async def silence_control_link(self):
        self.control_link.silent = True
        await self._until_safe("controller lost")
        self.control_link.silent = False

    async def cut_rig_link(self):
        await self.rig_link.cut()
        await self._until_blind()
        await self.rig_link.plug()

    async def silence_rig_link(self):
        self.rig_link.silent = True
        await self._until_blind()
        self.rig_link.silent = False

    async def kill_server(self, meanwhile=lambda: None):
        self._earlier_plant_time = await self.plant_time()
        self.kills.append(time.time())
        await self.server.kill()
        meanwhile()
        await self._start_server()

    async def stop_server(self):
        self._earlier_plant_time = await self.plant_time()
        assert await self.server.stop() == 0
        assert self.rig is None or self.rig.emulator.op_register == SAFE_REGISTER
        await self._start_server()

    async def kill_both(self):
        """A rig that was in Auto must not be left pumping by a server that comes back alone."""
        await self.controller.kill()
        await self.kill_server()
        await self._until_safe("controller lost")
        await self._start_controller()

    async def kill_server_in_manual(self):
        await self.write("Mode", Mode.MANUAL)
        await self.write("OP", 55)
        await until(lambda: self.rig.output == 55 and '"manual"' in self._state.read_text())
        await self.kill_server()
        await self._until_safe("server restarted")
        await self.write("Mode", Mode.AUTO)

    async def damage_state(self):
        await self.kill_server(meanwhile=lambda: self._state.write_text(self._state.read_text()[:40]))
        await self._until_safe("saved state lost")
        await until(lambda: self.read("Controller"))
        assert await self.read("ActualMode") == Mode.SAFE
        await self.write("Mode", Mode.AUTO)

    async def stop_server_while_the_rig_is_busy(self):
        self.rig.quirks.refused.add("op")
        asyncio.get_running_loop().call_later(1, self.rig.quirks.refused.clear)
        await self.stop_server()

    async def suspend_server(self):
        self.server.child.send_signal(signal.SIGTSTP)
        await until(lambda: psutil.Process(self.server.child.pid).status() == psutil.STATUS_STOPPED)
        assert self.rig.output == 0
        self.server.child.send_signal(signal.SIGCONT)
        await self.write("Mode", Mode.AUTO)

    async def freeze_pv(self):
        simulator, self.frozen_until = self.rig.emulator.simulator, math.inf
        sound, simulator.faults = simulator.faults, simulator.faults.model_copy(update={"freeze": True})
        await self.write("SP", 225)
        await self._until_safe("bad PV")
        assert self.rig.level < 235
        simulator.faults, self.frozen_until = sound, time.time() + 1

    async def refuse_writes(self):
        self.rig.quirks.refused.add("op")
        await until(lambda: self.read("SafeReason"), lambda reason: "output failed" in (reason or ""))
        await until(lambda: self.read("PV"), lambda pv: pv is not None)
        self.rig.quirks.refused.clear()

    async def overwrite_output(self):
        self.rig.quirks.ignoring, self.rig.quirks.overwritten_with = True, 10
        await self.write("SP", 225)
        await until(lambda: self.read("Alarms.OutputMismatch.ActiveState.Id"))
        self.rig.quirks.ignoring, self.rig.quirks.overwritten_with = False, None

    @property
    def _state(self):
        return self.twin.folder / "data" / "state.toml"

    async def _output(self):
        return self.rig.emulator.op_register - SAFE_REGISTER if self.rig else await self.read("OP")

    async def _until_safe(self, cause):
        await until(lambda: self.read("SafeReason"), lambda reason: cause in (reason or ""))
        await until(self._output, lambda op: op == 0)

    async def _until_blind(self):
        await until(lambda: self.read("SafeReason"), lambda reason: "bad PV" in (reason or ""))
        assert await asyncio.gather(self.read("PV"), self.read("MV")) == [None, None]

    async def _start_server(self):
        assert self.server is None or "Traceback" not in self.server.stderr
        self.server = await self.twin.serve("site.toml", port=self.port)

    async def _start_controller(self):
        assert self.controller is None or "Traceback" not in self.controller.stderr
        self.controller = await self.twin.start("control", f"opc.tcp://127.0.0.1:{self.control_link.port}", NAME)

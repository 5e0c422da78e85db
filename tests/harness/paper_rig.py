"""A whole installation without a socket: a tank behind a driver, and the server's own scan, bridge and saved state."""

import asyncio
import math
from collections import deque
from contextlib import suppress

from tests.harness.quirks import Quirks
from tests.harness.virtual_time import VirtualLoop
from twin import Design, Faults, Scenario, load_plant
from twin.models.errors import RefusedError
from twin.models.nodes import Answer, Latest
from twin.models.plants.simulator import Simulator
from twin.models.runs.run import Run
from twin.models.signals import Mode, Reading, Sample, Status
from twin.servers.assembly import assemble
from twin.servers.config import parse_config
from twin.servers.drivers.driver import Driver, LinkError
from twin.servers.exchange import Exchange
from twin.servers.rota import Rota
from twin.servers.storage.rig_state import RigState

TANK = load_plant("conical-tank")
TIMEOUT, WATCHDOG, TICK = 0.5, 2.0, 0.1
PLAIN = {"address": 0, "type": "float32"}


class PaperRig:
    """It is its own driver. `register` is in %, and reaches the pump `lag` seconds after it is written."""

    def __init__(self, clock, has_watchdog, noise=0.0):
        self.quirks, self.simulator = Quirks(), Simulator(TANK.changed({"sample_time": TICK}), Faults(noise=noise))
        self.register, self.lag, self.silent, self.busy = 0.0, 0.0, False, False
        self.reading, self.levels = self.simulator.read(), deque([TANK.operating_point], maxlen=20)
        self._clock, self._has_watchdog, self._beaten_at = clock, has_watchdog, -math.inf

    @property
    def pump(self):
        return 0.0 if self._has_watchdog and self._clock() - self._beaten_at > WATCHDOG else min(self.register, 100)

    def inject(self, **faults):
        self.simulator.faults = self.simulator.faults.model_copy(update=faults)

    async def flow(self):
        while True:
            await asyncio.sleep(TICK)
            if self.quirks.overwritten_with is not None:
                self.register = self.quirks.overwritten_with
            self.reading = self.simulator.advance(self.pump)
            self.levels.append(self.simulator.state[0])

    async def read(self, name):
        await self._answer(name == "op" and self.quirks.write_only)
        if name == "pv":
            return self.reading
        return Reading(self.register)

    async def write(self, name, value):
        kind = "op" if name == "op" else "beat"
        await self._answer(kind in self.quirks.refused)
        self.quirks.writes.append((kind, value))
        if kind == "beat":
            self._beaten_at = self._clock()
        elif not self.quirks.ignoring:
            asyncio.get_running_loop().call_later(self.lag, setattr, self, "register", min(value, self.quirks.highest))

    async def disconnect(self):
        await asyncio.sleep(0)

    async def _answer(self, refused=False):
        await asyncio.sleep(0.002)
        if self.silent:
            await asyncio.sleep(TIMEOUT)
            raise LinkError("no answer")
        if refused or self.busy:
            raise LinkError("refused", Status.BAD_DEVICE_FAILURE)


class PaperSite:
    """Nothing happens but in `wait`. `loop` is None while no server runs."""

    def __init__(self, patch, folder, heartbeat=False, noise=0.0, **settings):
        self.events, self.folder, self._patch = VirtualLoop(patch), folder, patch
        self.rig = PaperRig(self.events.time, heartbeat, noise)
        bridge = {"url": "modbus-tcp://127.0.0.1", "pv": PLAIN, "op": PLAIN, **settings}
        bridge |= {"heartbeat": {"address": 2}} if heartbeat else {}
        self._config = parse_config({"plants": {"rig": {"model": "conical-tank", "bridge": bridge}}})
        self.loop = self._controller = None
        self._flow = self.events.create_task(self.rig.flow())

    def wait(self, seconds):
        self.events.run_until_complete(asyncio.sleep(seconds))
        for task in (self._flow, self._controller, *(self._tasks if self.loop else ())):
            if task and task.done():
                task.result()

    def start_server(self):
        self._plug = _Plug(self.rig)
        self._patch.setattr("twin.servers.drivers.terminals.open_driver", lambda *_: self._plug)
        self.scan = assemble(self._config.plants[0], self._config.server)
        (self.loop,), self._state = self.scan.loops, RigState(self.scan.loops, self.folder)
        self.events.run_until_complete(self._state.begin())
        self._tasks = [self.events.create_task(job) for job in (Rota([self.scan]).run(), self._state.run())]
        self.wait(0)

    def stop_server(self):
        """Tell whether the rig was left safe."""
        self._end_tasks()
        self.events.run_until_complete(self._state.end(self.scan.loops if self.scan.left_safe else []))
        return self.scan.left_safe

    def kill_server(self):
        self._plug.rig = PaperRig(self.events.time, False)
        self._end_tasks()

    def start_controller(self):
        """It selects Auto only as `twin control --on-start keep` does."""
        self._controller = self.events.create_task(self._control(self.scan))

    def kill_controller(self):
        controller, self._controller = self._controller, None
        if controller:
            self._cancel(controller)
            self.loop.release("controller")

    @property
    def has_controller(self):
        return self._controller is not None

    def operate(self, act):
        """Tell whether it was allowed."""
        try:
            act(self.loop)
        except RefusedError:
            return False
        return True

    def write_op(self, op):
        return self.operate(lambda _: self.loop.write_op(op, "operator"))

    def close(self):
        if self.loop:
            self.kill_server()
        self._cancel(self._flow)
        self.events.close()

    def _end_tasks(self):
        self.kill_controller()
        self.loop = None
        self._cancel(*self._tasks)

    def _cancel(self, *tasks):
        for task in tasks:
            task.cancel()
        for task in tasks:
            with suppress(asyncio.CancelledError):
                self.events.run_until_complete(task)

    async def _control(self, scan):
        run, answer, seen = Run(TANK, Design(), Scenario(), lambda _: None), (), math.nan
        (loop,), exchange = scan.loops, Exchange(scan, scan.loops[0])
        loop.attach("controller", "controller")
        if not loop.faceplate.mode_chosen:
            loop.select(Mode.AUTO)
        while True:
            await exchange.hear(answer, "controller")
            numbers = exchange.latest()
            latest = Latest(*numbers[:8], tuple(numbers[8:]))
            if latest.time == seen or math.isnan(latest.sp + latest.op):
                await asyncio.sleep(max(latest.wait, 0.05))
                continue
            seen, pv = latest.time, None if math.isnan(latest.pv) else latest.pv
            op = run.respond(Sample(seen, latest.sp, pv, latest.delivered, Mode(int(latest.actual_mode))))[1]
            answer = Answer(seen, latest.op, op)


class _Plug(Driver):
    """A killed server's last words go to another rig."""

    def __init__(self, rig):
        self.rig = rig

    async def read(self, name):
        return await self.rig.read(name)

    async def write(self, name, value):
        await self.rig.write(name, value)

    async def disconnect(self):
        await self.rig.disconnect()

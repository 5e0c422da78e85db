"""Any plant, wired to Modbus devices that need no socket, under the server's own scan in virtual time."""

import asyncio
import math
from collections import defaultdict
from contextlib import suppress

from tests.harness.virtual_time import VirtualLoop
from twin import Design, Scenario
from twin.models.nodes import Answer, Latest
from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.simulator import Simulator
from twin.models.runs.run import Run
from twin.models.signals import Mode, Reading, Sample, Status
from twin.servers.assembly import assemble
from twin.servers.config import parse_config
from twin.servers.drivers.driver import Driver, LinkError
from twin.servers.exchange import Exchange
from twin.servers.rota import Rota

TICK, LATENCY, TIMEOUT = 0.05, 0.002, 0.5
URL = "modbus-tcp://127.0.0.1"


def real(address, **keys):
    return {"table": "holding", "address": address, "type": "float32", **keys}


class _Device(Driver):
    def __init__(self, panel, config):
        self._panel, self._config = panel, config

    async def read(self, name):
        return Reading(self._panel.registers[await self._reach(name)])

    async def write(self, name, value):
        panel, address = self._panel, await self._reach(name)
        if address in panel.unwritable:
            raise LinkError("refused", Status.BAD_DEVICE_FAILURE)
        value = value if await self.holds(name) == "real" else round(value)
        panel.writes.append((panel.now, address, value))
        if address not in panel.stuck:
            panel.registers[address] = value

    async def holds(self, name):
        return "real" if self._config.signals[name].type == "float32" else "integer"

    async def disconnect(self):
        pass

    async def _reach(self, name):
        await asyncio.sleep(LATENCY)
        if self._config.device in self._panel.dead:
            await asyncio.sleep(TIMEOUT)
            raise LinkError("no answer")
        if (address := self._config.signals[name].address) in self._panel.refused:
            raise LinkError("refused", Status.BAD_DEVICE_FAILURE)
        return address


class PaperPanel:
    """An address is the same register on every device. Output N of the process is at 2 N, input N is shown at 50 + 2 N,
    and `ops` gives the loops' outputs in percent from the registers. Nothing happens but in `wait`."""

    def __init__(self, patch, model, bridge, ops, registers):
        self.events, self.registers = VirtualLoop(patch), defaultdict(float, registers)
        self.writes, self.dead, self.stuck, self.refused, self.unwritable = [], set(), set(), set(), set()
        self.simulator, self._ops = Simulator(plant_from_table({**model, "sample_time": TICK})), ops
        patch.setattr("twin.servers.drivers.terminals.open_driver", lambda config, *_: _Device(self, config))
        config = parse_config({"plants": {"rig": {**model, "bridge": {"url": URL, **bridge}}}})
        self.scan = assemble(config.plants[0], config.server)
        self.loops, self.loop = self.scan.named, self.scan.loops[0]
        self._tasks = [self.events.create_task(job) for job in (self._flow(), Rota([self.scan]).run())]

    @property
    def now(self):
        return self.events.time()

    def wait(self, seconds):
        self.events.run_until_complete(asyncio.sleep(seconds))
        for task in self._tasks:
            if task.done():
                task.result()

    def control(self, **design):
        self._tasks += [self.events.create_task(self._control(loop, Design(**design))) for loop in self.scan.loops]

    def edges(self, address, since=0):
        """The times at which it was given another value, with that value."""
        found = [(-math.inf, None)]
        found += ((time, value) for time, at, value in self.writes if at == address and value != found[-1][1])
        return [(time, value) for time, value in found[1:] if time >= since]

    def stop(self):
        """Tell whether the rig was left safe."""
        while self._tasks:
            task = self._tasks.pop()
            task.cancel()
            with suppress(asyncio.CancelledError):
                self.events.run_until_complete(task)
        assert not asyncio.all_tasks(self.events)
        return self.scan.left_safe

    async def _flow(self):
        simulator = self.simulator
        simulator.readings()
        while True:
            self.registers |= {2 * place: value for place, value in enumerate(simulator.outputs)}
            self.registers |= {50 + 2 * place: value for place, value in enumerate(simulator.inputs)}
            await asyncio.sleep(TICK)
            simulator.step(self._ops(self.registers))

    async def _control(self, loop, design):
        run, exchange = Run(loop.plant, design, Scenario(), lambda _: None), Exchange(self.scan, loop)
        answer, seen = (), math.nan
        loop.attach("controller", "controller")
        loop.select(Mode.AUTO)
        while True:
            await exchange.hear(answer, "controller")
            numbers = exchange.latest()
            latest = Latest(*numbers[:8], tuple(numbers[8:]))
            if latest.time == seen or math.isnan(latest.sp + latest.op):
                await asyncio.sleep(max(latest.wait, 0.05))
                continue
            seen, pv = latest.time, None if math.isnan(latest.pv) else latest.pv
            sample = Sample(seen, latest.sp, pv, latest.delivered, Mode(int(latest.actual_mode)))
            answer = Answer(seen, latest.op, run.respond(sample, latest.inputs)[1])

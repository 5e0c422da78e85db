"""One emulated tank behind each kind of bridge, with the same means of making it fail."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer

from tests.harness.contexts import enter_in_own_task
from tests.harness.plc import LEVEL, PUMP, Plc
from tests.harness.wires import SerialWire, TcpWire
from twin import load_plant
from twin.models.plants.simulator import Faults
from twin.servers.emulator import OP, PV, EmulatedRig, Emulator
from twin.servers.tasks import in_background

QUICK = {"sample_time": 0.1, "dead_time": 0.2, "timeout": 2}
BRIDGES = ("modbus-tcp", "modbus-rtu", "opc-ua")


class _RefusingEmulator(Emulator):
    refusing = False

    async def _on_request(self, *request):
        return ExcCodes.DEVICE_FAILURE if self.refusing else await super()._on_request(*request)


class Bench:
    """The water goes on flowing while the electronics are off."""

    def __init__(self):
        self.emulator = _RefusingEmulator(load_plant("conical-tank", **QUICK), Faults())
        self._powered = AsyncExitStack()

    @property
    def table(self):
        """The rig's table in a server's configuration."""
        return {"model": "conical-tank", **QUICK, "bridge": self.bridge}

    @property
    def output(self):
        """In %, where the rig really has it."""
        return max(OP.scale(self.emulator.op_register), 0)

    def break_wire(self, broken):
        self.emulator.simulator.faults = Faults(wire_break=broken)

    def refuse(self, refusing):
        self.emulator.refusing = refusing

    async def power_on(self):
        await enter_in_own_task(self._powered, self._electronics())

    async def power_off(self):
        """It forgets its output."""
        await self._powered.aclose()
        self.emulator.op_register = 0


class TcpBench(Bench):
    def __init__(self, folder):
        super().__init__()
        self.wire = TcpWire(0)

    @property
    def bridge(self):
        return EmulatedRig(f"modbus-tcp://127.0.0.1:{self.wire.port}", self.emulator).bridge_table

    @asynccontextmanager
    async def _electronics(self):
        server = ModbusTcpServer(self.emulator.device(), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        self.wire.target = server.transport.sockets[0].getsockname()[1]
        yield
        await server.shutdown()


class RtuBench(Bench):
    def __init__(self, folder):
        super().__init__()
        self.wire = SerialWire(folder)

    @property
    def bridge(self):
        return EmulatedRig(f"modbus-rtu://{self.wire.near.path}", self.emulator).bridge_table

    @asynccontextmanager
    async def _electronics(self):
        server = ModbusSerialServer(self.emulator.device(), port=str(self.wire.far.path), ignore_missing_devices=True)
        await server.serve_forever(background=True)
        yield
        await server.shutdown()


class PlcBench(Bench):
    """The level is a Siemens analog input, and the pump a REAL in %."""

    def __init__(self, folder):
        super().__init__()
        self.wire, self.plc = TcpWire(0), None

    @property
    def bridge(self):
        url = f"opc.tcp://127.0.0.1:{self.wire.port}"
        return {"url": url, "timeout": 0.5, "pv": {"node": LEVEL, "raw": [0, 27648]}, "op": {"node": PUMP}}

    def refuse(self, refusing):
        self.plc.refusing = refusing

    @asynccontextmanager
    async def _electronics(self):
        self.plc = await Plc().build()
        await self.plc.set(PUMP, self.output, "Float")
        await self._cycle()
        async with self.plc.running() as self.wire.target, in_background(self._program()):
            yield

    async def _program(self):
        while True:
            await asyncio.sleep(0.02)
            await self._cycle()

    async def _cycle(self):
        current = self.emulator.pv_register
        await self.plc.set(LEVEL, round(276.48 * PV.scale(current)) if current else 32767, "Int16")
        self.emulator.op_register = round(OP.unscale(self.plc.get(PUMP)))


async def open_bench(stack, bridge, folder):
    bench = dict(zip(BRIDGES, (TcpBench, RtuBench, PlcBench), strict=True))[bridge](folder)
    if isinstance(bench, RtuBench):
        stack.callback(bench.wire.far.cut)
    await enter_in_own_task(stack, in_background(bench.emulator.run()))
    await bench.power_on()
    stack.push_async_callback(bench.power_off)
    await bench.wire.plug()
    stack.push_async_callback(bench.wire.cut)
    return bench

"""The Modbus driver, over either kind of link."""

from typing import Protocol

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from twin.models.plants.plant import Span
from twin.models.signals import Reading, Status
from twin.servers.backends.bridge import LinkError, known_position
from twin.servers.backends.modbus_config import ModbusConfig, Register

EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to the device",
    11: "the device does not answer the gateway",
}


class Link(Protocol):
    async def ask(self, request: ModbusPDU) -> ModbusPDU:
        """The reply to this very request, which may be an exception reply. Raises LinkError if there is none."""

    def close(self) -> None: ...


class ModbusDriver:
    def __init__(self, config: ModbusConfig, pv: Span, link: Link) -> None:
        self._config, self._span, self._link = config, pv, link

    async def read_pv(self) -> Reading:
        channel = self._config.pv
        return channel.reading(channel.decode(await self.read_words(channel)), self._span)

    async def read_op(self) -> float:
        channel = self._config.op
        raw = channel.decode(await self.read_words(channel))
        return known_position(channel.position(raw), raw, channel.place)

    async def write_op(self, op: float) -> None:
        await self._write(self._config.op, self._config.op.unscale(op))

    async def write_heartbeat(self, count: int) -> None:
        if self._config.heartbeat:
            await self._write(self._config.heartbeat, count)

    async def disconnect(self) -> None:
        self._link.close()

    async def read_words(self, register: Register) -> list[int]:
        kind = ReadInputRegistersRequest if register.table == "input" else ReadHoldingRegistersRequest
        count = len(register.addresses)
        reply = await self._ask(register, kind(address=register.address, count=count, dev_id=self._config.device))
        if len(reply.registers) != count:
            reason = f"{self._config.url} sent {len(reply.registers)} registers for {count}"
            raise LinkError(reason, Status.BAD_DEVICE_FAILURE)
        return list(reply.registers)

    async def _write(self, register: Register, value: float) -> None:
        words = register.encode(value)
        kind = WriteSingleRegisterRequest if len(words) == 1 else WriteMultipleRegistersRequest
        await self._ask(register, kind(address=register.address, registers=words, dev_id=self._config.device))

    async def _ask(self, register: Register, request: ModbusPDU) -> ModbusPDU:
        reply = await self._link.ask(request)
        if reply.isError():
            code = reply.exception_code
            reason = f"Modbus exception {code} ({EXCEPTIONS.get(code, 'uncommon')}) for {register.place}"
            raise LinkError(reason, Status.BAD_DEVICE_FAILURE)
        return reply

"""The Modbus driver, over either kind of line."""

from time import monotonic

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from twin.models.plants.quantities import Span
from twin.models.signals import Reading, Status
from twin.servers.backends.driver import LinkError, Scheme, known_position
from twin.servers.backends.liveness import CounterWatch
from twin.servers.backends.modbus_config import Register, RtuConfig, TcpConfig
from twin.servers.backends.modbus_link import ModbusLink
from twin.servers.backends.word_order import OrderWatch

EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "device busy"}
ILLEGAL_FUNCTION = 1
LACKS_FUNCTION = (ILLEGAL_FUNCTION, 2, 3)
"""Devices give any of these for a function that they do not have."""


class _RefusalError(LinkError):
    def __init__(self, code: int, register: Register) -> None:
        reason = f"Modbus exception {code} ({EXCEPTIONS.get(code, 'uncommon')}) for {register.place}"
        super().__init__(reason, Status.BAD_DEVICE_FAILURE)
        self.code = code


class _Writer:
    """Writes one register by function 6 and two by function 16, unless the device turns out to have only the other."""

    def __init__(self, link: ModbusLink, device: int, register: Register, is_output: bool) -> None:
        self._link, self._device, self._register, self._is_output = link, device, register, is_output
        self._singly = len(register.addresses) == 1
        self._ever_worked = self._worked_last = False

    async def write(self, value: float) -> None:
        words, answering, worked = self._register.encode(value), self._link.answering, self._worked_last
        self._worked_last = False
        try:
            await self._send(words, self._singly)
        except _RefusalError as refusal:
            if refusal.code not in (LACKS_FUNCTION if len(words) == 1 else (ILLEGAL_FUNCTION,)):
                raise
            await self._switch(words, refusal)
        except LinkError as silence:
            if len(words) > 1:  # a lost frame is no reason to write a number in halves from now on
                raise
            if not answering or worked:
                self._singly ^= not self._ever_worked
                raise
            await self._switch(words, silence)  # some devices ignore a function that they do not have
        self._ever_worked = self._worked_last = True

    async def _switch(self, words: list[int], first: LinkError) -> None:
        try:
            await self._send(words, not self._singly, again=True)
        except _RefusalError as refusal:
            raise first if refusal.code == ILLEGAL_FUNCTION else refusal from None
        self._singly = not self._singly

    async def _send(self, words: list[int], singly: bool, again: bool = False) -> None:
        kind = WriteSingleRegisterRequest if singly else WriteMultipleRegistersRequest
        for offset, part in enumerate([[word] for word in words] if singly else [words]):
            request = kind(address=self._register.address + offset, registers=part, dev_id=self._device)
            _check(await self._link.ask(request, self._is_output, again), self._register)


class ModbusDriver:
    def __init__(self, config: TcpConfig | RtuConfig, pv: Span, watchdog_time: float) -> None:
        self._config, self._span, self._link = config, pv, ModbusLink(config, watchdog_time)
        self._op = _Writer(self._link, config.device, config.op, is_output=True)
        self._beat = config.heartbeat and _Writer(self._link, config.device, config.heartbeat, is_output=False)
        self._counter, self._order = CounterWatch(watchdog_time), OrderWatch(config.pv, pv)

    async def read_pv(self) -> Reading:
        channel, counter = self._config.pv, self._config.counter
        words = await self.read_words(channel)
        if counter:
            self._counter.check(counter.decode(await self.read_words(counter)), counter.max_age, monotonic())
        self._order.check(words)
        return channel.reading(channel.decode(words), self._span)

    async def read_op(self) -> float:
        channel = self._config.op
        raw = channel.decode(await self.read_words(channel))
        return known_position(channel.position(raw), raw, channel.place)

    async def write_op(self, op: float) -> None:
        await self._op.write(self._config.op.unscale(op))

    async def write_heartbeat(self, count: int) -> None:
        if self._beat:
            await self._beat.write(count)

    async def disconnect(self) -> None:
        self._link.close()

    async def read_words(self, register: Register) -> list[int]:
        kind = ReadInputRegistersRequest if register.table == "input" else ReadHoldingRegistersRequest
        count = len(register.addresses)
        reply = await self._link.ask(kind(address=register.address, count=count, dev_id=self._config.device))
        _check(reply, register)
        if len(reply.registers) != count:
            reason = f"{self._config.url} sent {len(reply.registers)} registers for {count}"
            raise LinkError(reason, Status.BAD_DEVICE_FAILURE)
        return list(reply.registers)


def _check(reply: ModbusPDU, register: Register) -> None:
    if reply.isError():
        raise _RefusalError(reply.exception_code, register)


TCP, RTU = Scheme(TcpConfig, ModbusDriver), Scheme(RtuConfig, ModbusDriver)

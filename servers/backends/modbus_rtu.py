"""A Modbus RTU link: one device on a serial line that several plants may share.

An RTU reply does not say which request it answers, so waiting a while after a time-out proves nothing. But a device
answers in order, and a reply does carry its function code. So each request that went unanswered is remembered, and no
reply of that function is believed until the device has answered a later request of another function.
"""

import asyncio
from collections import defaultdict
from pathlib import Path
from time import monotonic
from typing import NamedTuple
from weakref import WeakValueDictionary

from pymodbus.client import AsyncModbusSerialClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from twin.servers.backends.bridge import LinkError
from twin.servers.backends.modbus_config import RtuConfig

READ_HOLDING, READ_INPUT = 3, 4
MEMORY = 60
"""Time-outs after which an unanswered request is taken as lost for good."""
REST = 5
"""Time-outs for which a silent device leaves a shared line to the others."""


class _Unanswered(NamedTuple):
    function: int
    forget_at: float


class _Line:
    def __init__(self, config: RtuConfig) -> None:
        self.turn = asyncio.Lock()
        self.links: set[RtuLink] = set()
        self._unanswered: defaultdict[int, list[_Unanswered]] = defaultdict(list)
        self._config = config
        self._client: AsyncModbusSerialClient | None = None
        self._heard_at = 0.0

    async def ask(self, request: ModbusPDU) -> ModbusPDU:
        function = request.function_code
        if function not in (READ_HOLDING, READ_INPUT) and self._is_owed(request):
            await self._exchange(request)  # the reply proves nothing, but a safe output must not wait for proof
        other = ReadInputRegistersRequest if function == READ_HOLDING else ReadHoldingRegistersRequest
        while self._is_owed(request):
            await self._exchange(other(address=request.address, count=1, dev_id=request.dev_id))
        return await self._exchange(request)

    def close(self) -> None:
        if self._client:
            self._client.close()

    async def _exchange(self, request: ModbusPDU) -> ModbusPDU:
        """The next reply that has the request's device and function."""
        client = await self._open()
        await self._quiet()
        unanswered = self._unanswered[request.dev_id]
        unanswered.append(_Unanswered(request.function_code, monotonic() + MEMORY * self._config.timeout))
        try:
            reply: ModbusPDU = await client.execute(False, request)
        except (ModbusException, OSError):
            raise LinkError(f"no answer from device {request.dev_id} at {self._config.url}") from None
        # At worst it answers the oldest request of its function. Whatever was asked before that will never be answered.
        del unanswered[: [each.function for each in unanswered].index(request.function_code) + 1]
        return reply

    def _is_owed(self, request: ModbusPDU) -> bool:
        """Whether a late reply could pass for the answer to this request."""
        unanswered, now = self._unanswered[request.dev_id], monotonic()
        unanswered[:] = [each for each in unanswered if each.forget_at > now]
        return any(each.function == request.function_code for each in unanswered)

    async def _open(self) -> AsyncModbusSerialClient:
        if self._client and self._client.connected:
            return self._client
        config = self._config
        self._client = client = AsyncModbusSerialClient(
            config.port,
            baudrate=config.baudrate,
            parity=config.parity,
            stopbits=config.stopbits,
            timeout=config.timeout,
            retries=0,
            reconnect_delay=0,
            trace_packet=self._hear,
        )
        try:
            opened = await client.connect()
        except Exception:  # pyserial lets the errors of termios through
            raise LinkError(f"{config.port} cannot be set to {config.framing}") from None
        if not opened:
            reason = "is it in use, or closed to this user?" if Path(config.port).exists() else "is it plugged in?"
            raise LinkError(f"cannot open {config.port}; {reason}")
        return client

    async def _quiet(self) -> None:
        """Frames are set apart by 3.5 characters of silence, and by 1.75 ms at least."""
        gap, deadline = max(3.5 * 11 / self._config.baudrate, 0.00175), monotonic() + self._config.timeout
        while (wait := min(self._heard_at + gap, deadline) - monotonic()) > 0:
            await asyncio.sleep(wait)

    def _hear(self, sending: bool, data: bytes) -> bytes:
        self._heard_at = monotonic()
        return data


_lines: WeakValueDictionary[tuple[object, str], _Line] = WeakValueDictionary()


class RtuLink:
    def __init__(self, config: RtuConfig) -> None:
        self._config = config
        self._line: _Line | None = None
        self._failed: tuple[int, ...] = ()
        self._reason, self._resting_until = "", 0.0

    async def ask(self, request: ModbusPDU) -> ModbusPDU:
        line, asked = self._join(), (request.function_code, request.address, *request.registers)
        # Only a repeat is held back. A new output, which may be the safe one, is sent at once.
        if asked == self._failed and len(line.links) > 1 and monotonic() < self._resting_until:
            raise LinkError(self._reason)
        try:
            async with line.turn:
                reply = await line.ask(request)
        except LinkError as error:
            self._failed, self._reason = asked, str(error)
            self._resting_until = monotonic() + REST * self._config.timeout
            raise
        self._failed = ()
        return reply

    def close(self) -> None:
        line, self._line = self._line, None
        if line:
            line.links.discard(self)
            if not line.links:
                line.close()

    def _join(self) -> _Line:
        if self._line is None:
            self._line = _lines.setdefault((asyncio.get_running_loop(), self._config.line), _Line(self._config))
            self._line.links.add(self)
        return self._line

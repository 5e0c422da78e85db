"""The Modbus TCP driver."""

from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from twin.models.plants.plant import Span
from twin.models.signals import Reading, Status
from twin.servers.backends.bridge import LinkError
from twin.servers.backends.modbus_config import Channel, ModbusConfig


class ModbusDriver:
    def __init__(self, config: ModbusConfig, pv: Span) -> None:
        self._config, self._span = config, pv
        address = urlsplit(config.url)
        # The bridge does the retrying. pymodbus would take 12 s over one dead request, and resend stale outputs.
        self._client = AsyncModbusTcpClient(
            address.hostname or "", port=address.port or 502, timeout=config.timeout, retries=0, reconnect_delay=0
        )

    async def connect(self) -> None:
        if not self._client.connected and not await self._client.connect():
            raise LinkError(f"cannot connect to {self._config.url}")

    async def read_pv(self) -> Reading:
        channel = self._config.pv
        raw = await self._read(channel)
        if channel.is_fault(raw):
            return Reading(None, Status.BAD_SENSOR_FAILURE)
        return Reading(self._span.from_percent(channel.to_percent(raw)))

    async def read_op(self) -> float:
        return min(max(self._config.op.to_percent(await self._read(self._config.op)), 0.0), 100.0)

    async def write_op(self, op: float) -> None:
        channel, write = self._config.op, self._client.write_register
        word = channel.from_percent(op) & 0xFFFF
        await self._ask(channel, lambda: write(channel.address, word, device_id=self._config.device))

    async def disconnect(self) -> None:
        self._client.close()

    async def _read(self, channel: Channel) -> int:
        read = self._client.read_input_registers if channel.table == "input" else self._client.read_holding_registers
        reply = await self._ask(channel, lambda: read(channel.address, count=1, device_id=self._config.device))
        if len(reply.registers) != 1:
            raise LinkError(f"{self._config.url} sent {len(reply.registers)} registers for one")
        return int.from_bytes(reply.registers[0].to_bytes(2), signed=channel.type == "int16")

    async def _ask(self, channel: Channel, request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        try:
            reply = await request()
        except (ModbusException, OSError):
            raise LinkError(f"no answer from {self._config.url}") from None
        if reply.isError():
            reason = f"Modbus exception {reply.exception_code} for {channel.table} register {channel.address}"
            raise LinkError(reason, Status.BAD_DEVICE_FAILURE)
        return reply

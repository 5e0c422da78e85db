"""A Modbus TCP link."""

from functools import cached_property

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from twin.servers.backends.bridge import LinkError
from twin.servers.backends.modbus_config import TcpConfig


class TcpLink:
    def __init__(self, config: TcpConfig) -> None:
        self._config = config

    async def ask(self, request: ModbusPDU) -> ModbusPDU:
        if not self._client.connected and not await self._client.connect():
            raise LinkError(f"cannot connect to {self._config.url}")
        try:
            reply: ModbusPDU = await self._client.execute(False, request)
        except (ModbusException, OSError):
            self.close()  # a peer that has restarted answers only on a new connection
            raise LinkError(f"no answer from device {self._config.device} at {self._config.url}") from None
        return reply

    def close(self) -> None:
        self._client.close()

    @cached_property
    def _client(self) -> AsyncModbusTcpClient:
        # The bridge does the retrying. pymodbus would take 12 s over one dead request, and resend stale outputs.
        host, port = self._config.endpoint
        return AsyncModbusTcpClient(host, port=port, timeout=self._config.timeout, retries=0, reconnect_delay=0)

"""The driver for a PLC's own OPC UA server."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from asyncua import Client, Node, ua

from twin.models.plants.plant import Span
from twin.models.signals import Reading, Status
from twin.servers.backends.bridge import BAD_CONFIGURATION, LinkError, known_position
from twin.servers.backends.plc_config import NODE_ID, PlcConfig, Tag
from twin.servers.backends.plc_security import Credentials

LOGIN_TIMEOUTS = 5
"""A PLC takes much longer over an encrypted login than over a read."""
SESSION_TIMEOUT = 30.0
"""Seconds. A PLC has few sessions, and should soon forget one that was cut off."""

_Type = ua.VariantType
FLOATS = (_Type.Float, _Type.Double)
INTEGERS = {
    **{kind: (0, 2**bits - 1) for kind, bits in ((_Type.Byte, 8), (_Type.UInt16, 16), (_Type.UInt32, 32))},
    **{kind: (-(2**bits), 2**bits - 1) for kind, bits in ((_Type.SByte, 7), (_Type.Int16, 15), (_Type.Int32, 31))},
    _Type.UInt64: (0, 2**64 - 1),
    _Type.Int64: (-(2**63), 2**63 - 1),
}


class PlcDriver:
    def __init__(self, config: PlcConfig, pv: Span) -> None:
        self._config, self._span = config, pv
        self._credentials = Credentials(config.security) if config.security else None
        self._client: Client | None = None
        self._namespaces: list[str] = []
        self._types: dict[str, ua.VariantType] = {}

    async def read_pv(self) -> Reading:
        raw, status = await self.read_raw(self._config.pv)
        if raw is None:
            return Reading(None, status)
        reading = self._config.pv.reading(raw, self._span)
        return reading if reading.value is None else Reading(reading.value, status)

    async def read_op(self) -> float:
        tag = self._config.op
        raw, status = await self.read_raw(tag)
        _check(status, f"read {tag.node}")
        assert raw is not None
        return known_position(tag.position(raw), raw, tag.node)

    async def write_op(self, op: float) -> None:
        await self._write(self._config.op, self._config.op.unscale(op))

    async def write_heartbeat(self, count: int) -> None:
        if self._config.heartbeat:
            await self._write(self._config.heartbeat, count)

    async def disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.disconnect()

    async def read_raw(self, tag: Tag) -> Reading:
        """With the PLC's own status. Nobody may act on an Uncertain value, so only a Good one is given."""
        data = await self.read_attribute(tag, ua.AttributeIds.Value)
        status = data.StatusCode or ua.StatusCode()
        if not _is_good(status.value):
            return Reading(None, status.value)
        variant = data.Value or ua.Variant()
        if variant.VariantType not in (*FLOATS, *INTEGERS) or not isinstance(variant.Value, int | float):
            raise LinkError(f"{tag.node} does not hold one number", BAD_CONFIGURATION)
        return Reading(variant.Value, status.value)

    async def read_attribute(self, tag: Tag, attribute: ua.AttributeIds) -> ua.DataValue:
        async with self._request(tag) as node:
            return await node.read_attribute(attribute, raise_on_bad_status=False)

    async def type_of(self, tag: Tag) -> ua.VariantType:
        """Asked once in each session, since a new program may have changed it."""
        if self._client is None or tag.node not in self._types:
            declared = await self.read_attribute(tag, ua.AttributeIds.DataType)
            _check((declared.StatusCode or ua.StatusCode()).value, f"read {tag.node}")
            numbers = {ua.NodeId(ua.Int32(kind.value)): kind for kind in (*FLOATS, *INTEGERS)}
            kind = numbers.get(declared.Value.Value) if declared.Value else None
            if kind is None:  # an abstract type, or one of the vendor's own
                kind = ((await self.read_attribute(tag, ua.AttributeIds.Value)).Value or ua.Variant()).VariantType
            if kind not in numbers.values():
                raise LinkError(f"{tag.node} does not hold one number", BAD_CONFIGURATION)
            self._types[tag.node] = kind
        return self._types[tag.node]

    async def _write(self, tag: Tag, value: float) -> None:
        """A PLC refuses any other type than the node's own, and any timestamp."""
        kind = await self.type_of(tag)
        if kind in INTEGERS:
            low, high = INTEGERS[kind]
            variant = ua.Variant(min(max(round(value), low), high), kind)
        else:
            variant = ua.Variant(float(value), kind)
        async with self._request(tag) as node:
            item = ua.WriteValue(node.nodeid, ua.AttributeIds.Value, Value=ua.DataValue(variant, StatusCode=None))
            (status,) = await node.write_params(ua.WriteParameters([item]))
        _check(status.value, f"write {tag.node}")

    @asynccontextmanager
    async def _request(self, tag: Tag) -> AsyncIterator[Node]:
        url, timeout, action = self._config.url, self._config.timeout, "connect to"
        try:
            if self._client is None:
                async with asyncio.timeout(LOGIN_TIMEOUTS * timeout):
                    await self._connect()
            action = "get an answer from"
            async with asyncio.timeout(timeout):
                yield self._node(tag)
        except LinkError:
            raise
        except asyncio.CancelledError:
            if action == "connect to":
                await self._drop()
            raise
        except Exception as error:  # asyncua raises plain Exception, and whatever cryptography does
            await self._drop()
            reason = f" ({status_name(error.code)})" if isinstance(error, ua.UaStatusCodeError) else ""
            raise LinkError(f"cannot {action} {url}{reason}") from None

    async def _connect(self) -> None:
        parts = urlsplit(self._config.url)
        url = parts._replace(netloc=parts.netloc if parts.port else f"{parts.netloc}:4840").geturl()
        # A PLC that is dead must cost a scan one time-out, and not the long one of a login.
        probe = Client(url)
        try:
            async with asyncio.timeout(self._config.timeout):
                await probe.connect_socket()
                await probe.send_hello()
        finally:
            probe.disconnect_socket()

        # Scans watch the link, so asyncua's own watchdog need not.
        self._client = client = Client(url, LOGIN_TIMEOUTS * self._config.timeout, watchdog_intervall=10)
        client.name = client.description = "Process Twin bridge"
        client.session_timeout = round(1000 * SESSION_TIMEOUT)
        if self._credentials:
            self._credentials.apply(client)
        await client.connect()
        self._types, self._namespaces = {}, await client.get_namespace_array()

    async def _drop(self) -> None:
        """Give up a session without waiting for the PLC."""
        if self._client:
            self._client.disconnect_socket()
            await self.disconnect()

    def _node(self, tag: Tag) -> Node:
        parts = NODE_ID.fullmatch(tag.node)
        assert parts is not None
        assert self._client is not None
        if parts["uri"] and parts["uri"] not in self._namespaces:
            raise LinkError(f"{self._config.url} has no namespace {parts['uri']}", BAD_CONFIGURATION)
        index = ua.Int16(self._namespaces.index(parts["uri"]) if parts["uri"] else int(parts["index"] or 0))
        kind, _, name = parts["identifier"].partition("=")
        # asyncua's parser would cut a string at a semicolon.
        identifier = ua.String(name) if kind == "s" else ua.NodeId.from_string(parts["identifier"]).Identifier
        return self._client.get_node(ua.NodeId(identifier, index))


def status_name(status: int) -> str:
    return str(ua.StatusCode(ua.UInt32(status)).name)


def _is_good(status: int) -> bool:
    return status >> 30 == 0


def _check(status: int, action: str) -> None:
    if not _is_good(status):
        raise LinkError(f"the PLC refused to {action}: {status_name(status)}", Status.BAD_DEVICE_FAILURE)

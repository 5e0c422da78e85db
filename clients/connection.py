"""A connection to a server, and a handle on one of its plants."""

import json
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager, suppress
from enum import IntEnum
from typing import Any
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from twin.models.errors import InputError, RefusedError, TwinError
from twin.models.nodes import NAMESPACE, PLANTS_FOLDER
from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.plant import Plant
from twin.models.signals import Reading
from twin.models.tables import suggest

REQUEST_TIMEOUT = 4.0
SESSION_TIMEOUT = 10.0

_Codes = ua.StatusCodes
_LOST = {
    _Codes.BadConnectionClosed,
    _Codes.BadSecureChannelClosed,
    _Codes.BadSecureChannelIdInvalid,
    _Codes.BadServerHalted,
    _Codes.BadSessionClosed,
    _Codes.BadSessionIdInvalid,
    _Codes.BadSessionNotActivated,
    _Codes.BadShutdown,
    _Codes.BadTimeout,
}


class UnreachableError(TwinError):
    """The server is not up, or the connection to it was lost."""


class Connection:
    def __init__(self, url: str, client: Client, namespace: int) -> None:
        self.url, self.client, self._namespace = url, client, namespace

    def id(self, path: str) -> ua.NodeId:
        return ua.NodeId(ua.String(path), ua.Int16(self._namespace))

    async def plant_names(self) -> list[str]:
        with translated(self.url, "list the plants"):
            children = await self.client.get_node(self.id(PLANTS_FOLDER)).get_children_descriptions()
        return [child.BrowseName.Name for child in children]

    async def plant(self, name: str) -> "PlantHandle":
        names = await self.plant_names()
        if name not in names:
            raise InputError(f"{self.url} has no plant {name!r}; {suggest(name, names)}")
        return PlantHandle(self, name)


Connector = Callable[[], AbstractAsyncContextManager[Connection]]
"""Opens a new connection to one server, as one user."""


class PlantHandle:
    """The nodes of one plant, by their names in the node table. A refusal raises RefusedError."""

    def __init__(self, connection: Connection, name: str) -> None:
        self.connection, self.name = connection, name

    async def definition(self) -> Plant:
        table = json.loads(await self.read("Definition"))
        table.pop("model", None)  # a server must not send its clients to read files
        return plant_from_table(table)

    async def read(self, node: str) -> Any:
        """The value, or None if it is bad or does not exist yet."""
        return (await self.read_with_status(node)).value

    async def read_with_status(self, node: str) -> Reading:
        with translated(self.connection.url, f"read {self.name}.{node}"):
            data = await self.connection.client.get_node(self._id(node)).read_data_value(raise_on_bad_status=False)
            status = data.StatusCode or ua.StatusCode()
            if status.value == _Codes.BadNodeIdUnknown:
                status.check()
        return Reading(None if status.is_bad() or data.Value is None else data.Value.Value, status.value)

    async def write(self, node: str, value: float | bool) -> None:
        plain = int(value) if isinstance(value, IntEnum) else value
        with translated(self.connection.url, f"write {plain:g} to {self.name}.{node}"):
            await self.connection.client.get_node(self._id(node)).write_value(ua.DataValue(ua.Variant(plain)))

    async def call(self, method: str, *arguments: float | str | list[float]) -> list[Any]:
        """The method's outputs."""
        request = ua.CallMethodRequest(
            self._id(method.rpartition(".")[0]),
            self._id(method),
            [
                ua.Variant(each, ua.VariantType.String if isinstance(each, str) else ua.VariantType.Double)
                for each in arguments
            ],
        )
        with translated(self.connection.url, f"call {self.name}.{method}"):
            (result,) = await self.connection.client.uaclient.call([request])
            result.StatusCode.check()
        return [output.Value for output in result.OutputArguments or ()]

    def _id(self, node: str) -> ua.NodeId:
        return self.connection.id(f"{self.name}.{node}" if node else self.name)


@asynccontextmanager
async def connect(url: str) -> AsyncIterator[Connection]:
    """Connect once. There is no automatic reconnection, which could deliver an old command late."""
    _check_url(url)
    client = Client(url, timeout=REQUEST_TIMEOUT, watchdog_intervall=REQUEST_TIMEOUT)
    client.name = client.description = "Process Twin client"
    client.session_timeout = round(1000 * SESSION_TIMEOUT)
    with translated(url, "open a session"):
        await client.connect()
    try:
        with translated(url, "read the namespaces"):
            namespaces = await client.get_namespace_array()
        if NAMESPACE not in namespaces:
            raise InputError(f"{url} is not a Process Twin server: it has no namespace {NAMESPACE}")
        yield Connection(url, client, namespaces.index(NAMESPACE))
    finally:
        with suppress(OSError, UaError):
            await client.disconnect()


@contextmanager
def translated(url: str, action: str) -> Iterator[None]:
    """Turn asyncua's errors into the two that a caller can act on."""
    try:
        yield
    except UaStatusCodeError as error:
        name = ua.StatusCode(error.code).name
        if error.code in _LOST:
            raise UnreachableError(f"lost the connection to {url} ({name})") from None
        raise RefusedError(error.code, f"the server refused to {action}: {name}") from None
    except (OSError, UaError):
        raise UnreachableError(f"cannot reach {url}; is `twin serve` running there?") from None


def _check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.scheme == "opc.tcp" and parts.hostname and parts.port
    except ValueError:
        valid = False
    if "@" in url:
        raise InputError("a server's address must not hold a user name or password")
    if not valid:
        raise InputError(f"{url!r:.80} is not a server's address; write it as opc.tcp://127.0.0.1:4840")

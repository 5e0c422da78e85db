"""The OPC UA server, with every loop's nodes wired to it."""

import inspect
import math
from collections.abc import Callable, Hashable, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from asyncua import ua

from twin.models.nodes import NAMESPACE, Method, Variable
from twin.models.signals import Reading, Status
from twin.servers.loop import Loop
from twin.servers.opcua.address_space import AddressSpace
from twin.servers.opcua.bindings import Binding, bind
from twin.servers.opcua.publisher import Publisher
from twin.servers.opcua.variants import VARIANT_TYPES, decode, encode
from twin.servers.overrides.live_value import LiveValue
from twin.servers.overrides.server import UaServer
from twin.servers.overrides.session import Callee
from twin.servers.scan import Scan

PRODUCT = "Process Twin"


class Endpoint:
    def __init__(self, server: UaServer, space: AddressSpace) -> None:
        self.server, self.space = server, space
        self.publisher = Publisher()

    @classmethod
    async def create(cls, scans: Sequence[Scan]) -> "Endpoint":
        """Ready to listen."""
        server = UaServer()
        server.name, server.product_uri = PRODUCT, NAMESPACE
        await server.init()
        await server.set_application_uri(f"{NAMESPACE}:server")
        await server.set_build_info(NAMESPACE, PRODUCT, PRODUCT, version("process-twin"), "0", datetime.now(UTC))
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        endpoint = cls(server, AddressSpace(server, await server.register_namespace(NAMESPACE)))
        for scan in scans:
            endpoint._serve(scan)
        return endpoint

    def _serve(self, scan: Scan) -> None:
        loop, bound = scan.loop, bind(scan)
        self.space.add_plant(loop.name, loop.plant, [node for node, _ in bound])
        values = []
        for node, binding in bound:
            if isinstance(node, Variable):
                values.append(self._wire_variable(loop, node, binding))
            elif isinstance(node, Method):
                self._wire_method(loop, node, binding)
        self.publisher.follow(loop, values)

        def release(client: Hashable) -> None:
            if client == loop.faceplate.controller:
                loop.detach(client)

        self.server.iserver.on_session_closed.append(release)

    def _wire_variable(self, loop: Loop, variable: Variable, binding: Binding) -> LiveValue:
        node, read, write = self.space.id(f"{loop.name}.{variable.name}"), binding.read, binding.act
        assert read is not None
        if write:
            self.server.iserver.writers[node] = lambda variant, client: write(decode(variant, variable.type), client)
        since: Callable[[], float] = (lambda: loop.sampled_at) if variable.name == "PV" else (lambda: loop.changed_at)
        return LiveValue(self.server.iserver, node, VARIANT_TYPES[variable.type], lambda: _with_status(read()), since)

    def _wire_method(self, loop: Loop, method: Method, binding: Binding) -> None:
        path, act = f"{loop.name}.{method.name}", binding.act
        assert act is not None

        async def call(variants: Sequence[ua.Variant], client: Hashable) -> list[ua.Variant]:
            result = act(
                *(decode(each, wanted.type) for each, wanted in zip(variants, method.inputs, strict=True)), client
            )
            outputs = await result if inspect.iscoroutine(result) else result
            return [encode(each, wanted.type) for each, wanted in zip(outputs or (), method.outputs, strict=True)]

        owners = (self.space.id(path.rpartition(".")[0]), self.space.id(loop.name))
        self.server.iserver.callees[self.space.id(path)] = Callee(owners, len(method.inputs), call)


def _with_status(value: Any) -> tuple[Any, int]:
    if isinstance(value, Reading):
        return value.value, int(value.status)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None, int(Status.BAD_WAITING_FOR_INITIAL_DATA)
    return value, 0

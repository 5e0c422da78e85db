"""The baseline: asyncua with nothing behind it. Arguments: the port, the number of loops, the variables that change.

It has one method that does nothing, and writes six variables of each loop ten times a second by its quickest way.
"""

import asyncio
import gc
import sys
from datetime import UTC
from itertools import count
from time import monotonic

from asyncua import Server, ua

VARIABLES = ("PV", "SP", "OP", "MV", "Time", "IAE")
PERIOD = 0.1


async def nothing(parent: ua.NodeId) -> list[ua.Variant]:
    return []


async def main(port: str, loops: str, *changing: str) -> None:
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    index = await server.register_namespace("urn:bare")
    await server.nodes.objects.add_method(f"ns={index};s=Nothing", f"{index}:Nothing", nothing)
    nodes = []
    for loop in range(int(loops)):
        parent = await server.nodes.objects.add_object(index, f"tank{loop}")
        for name in VARIABLES:
            node = await parent.add_variable(f"ns={index};s=tank{loop}.{name}", f"{index}:{name}", 0.0)
            nodes.append((node.nodeid, name in changing))
    gc.freeze()

    async with server:
        began = monotonic()
        for tick in count(1):
            await asyncio.sleep(began + tick * PERIOD - monotonic())
            for node_id, changes in nodes:
                now = ua.DateTime.now(UTC)
                value = ua.Variant(float(tick * changes), ua.VariantType.Double)
                await server.write_attribute_value(
                    node_id, ua.DataValue(value, SourceTimestamp=now, ServerTimestamp=now)
                )


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))

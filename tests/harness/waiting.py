import asyncio
import inspect
import time

PATIENCE = 90
"""Seconds. It only ends a test that would hang, so it is generous."""


async def until(probe, accept=bool, patience=PATIENCE):
    """Call `probe`, plain or async, until `accept` likes its result, and return that."""
    deadline = time.monotonic() + patience
    while True:
        value = probe()
        value = await value if inspect.isawaitable(value) else value
        if accept(value):
            return value
        assert time.monotonic() < deadline, f"still {value!r}"
        await asyncio.sleep(0.02)


async def until_node(plant, node, expected):
    """Wait for a node to have a value, or one that a function accepts."""
    accept = (lambda value: value is not None and expected(value)) if callable(expected) else (lambda v: v == expected)
    return await until(lambda: plant.read(node), accept)

"""Several loops on one Modbus TCP endpoint, which takes one connection. test_modbus_rtu.py has a shared serial line."""

import asyncio
import struct
from functools import partial

import pytest

from tests.harness.operating import persist, position, readings_over, run_pump, serving, until_good
from tests.harness.outside_rigs import LIBMODBUS_TCP
from tests.harness.waiting import until
from twin.servers.drivers.driver import LinkError

SECOND_OFF, BOTH_OFF = 0b100, 0b110
GATEWAYS = {
    "silent": {},
    "silent and busy": {"wait_ms": 1200},
    "exception 10": {"verdict": 10},
    "slow exception 11": {"verdict": 11, "wait_ms": 1200},
}


@pytest.fixture
async def rig(outside_rig):
    return await outside_rig(LIBMODBUS_TCP)


@pytest.mark.slow
@pytest.mark.parametrize("gateway", GATEWAYS)
async def test_a_dead_device_costs_the_live_one_no_pv_and_no_safe_output(rig, gateway):
    await rig.set(off=SECOND_OFF, **GATEWAYS[gateway])
    tables = {"dead": rig.table(2), "live": {**rig.table(1, timeout=0.8), "timeout": 10}}
    async with serving(tables) as served:
        live, dead = served.loops["live"], served.loops["dead"]
        await run_pump(live, 60)
        assert all(reading.value for reading in await readings_over(live, 30))
        assert (dead.reading.value, await rig.pump(1)) == (None, 60)
        assert (await rig.get("connections"), await rig.get("turned_away")) == (1, 0)
        if gateway != "exception 10":  # which comes at once, and so costs nothing
            assert await rig.get("unanswered") < 15
    assert await rig.pump(1) == 0


@pytest.mark.slow
async def test_a_resting_device_gets_each_new_output_at_once_and_nothing_else(rig, driver_for):
    live, dead = (driver_for(rig.bridge(tank, timeout=1, heartbeat={"address": 1})) for tank in (1, 2))
    await persist(partial(live.read, "pv"))
    await persist(lambda: dead.write("op", 80))
    await rig.set(off=SECOND_OFF)
    for op in (70, 60):
        with pytest.raises(LinkError, match="no answer from device 2"):
            await dead.write("op", op)
    for request in (position(dead), dead.write("op", 60), dead.write("heartbeat", 5), dead.read("pv")):
        with pytest.raises(LinkError, match="no answer from device 2"):
            await request
    assert await rig.get("unanswered") == 2
    await rig.set(off=0)
    await dead.write("op", 0)
    assert await rig.pump(2) == 0


@pytest.mark.slow
async def test_a_missed_write_does_not_rest_a_device_that_answers_reads(rig, driver_for):
    live, deaf = (driver_for(rig.bridge(tank, timeout=1)) for tank in (1, 2))
    for driver in (live, deaf):
        await persist(partial(driver.read, "pv"))
    await rig.set(off=SECOND_OFF)
    for op in (70, 60):
        with pytest.raises(LinkError, match="no answer from device 2"):
            await deaf.write("op", op)
    await rig.set(off=0)
    assert (await deaf.read("pv")).value is not None


async def test_at_shutdown_the_same_output_is_tried_as_often_as_it_is_given(rig, driver_for):
    live, dead = (driver_for(rig.bridge(tank, timeout=0.3)) for tank in (1, 2))
    await persist(partial(live.read, "pv"))
    await persist(lambda: dead.write("op", 80))
    await rig.set(off=SECOND_OFF)
    await live.disconnect()
    for _ in range(3):
        with pytest.raises(LinkError):
            await dead.write("op", 0)
    await until(lambda: rig.get("unanswered"), lambda tries: tries == 3)
    await rig.set(off=0)
    await persist(lambda: dead.write("op", 0))
    assert await rig.pump(2) == 0


@pytest.mark.slow
async def test_a_device_comes_back_behind_a_gateway_that_is_busy_with_a_dead_one(rig, serve):
    await rig.set(off=BOTH_OFF, verdict=11, wait_ms=1200)
    loops = (await serve({"dead": rig.table(2), "back": rig.table(1)})).loops
    await until(lambda: rig.get("unanswered"), lambda tries: tries > 2)
    await rig.set(off=SECOND_OFF)
    await until_good(loops["back"])
    await rig.set(off=0)
    await until_good(loops["dead"])


@pytest.mark.parametrize("numbers_replies", [True, False])
async def test_a_late_reply_is_never_taken_for_another_request_s(stack, driver_for, numbers_replies):
    """Each reply for address 1 is held back until the next request, and all replies come in one chunk."""

    async def gateway(reader, writer):
        held = b""
        while request := await reader.read(12):
            number, _, _, device, function, address, _ = struct.unpack(">HHHBBHH", request)
            value = 20000 if address else 12000
            held += struct.pack(">HHHBBBH", number * numbers_replies, 0, 5, device, function, 2, value)
            if not address:
                writer.write(held)
                held = b""
        writer.close()

    server = await stack.enter_async_context(await asyncio.start_server(gateway, "127.0.0.1", 0))
    stack.push_async_callback(asyncio.sleep, 0.01)
    url, raw = f"modbus-tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}", [4000, 20000]
    table = {"url": url, "pv": {"table": "holding", "address": 1, "raw": raw}, "op": {"address": 0, "raw": raw}}
    first, second = driver_for({**table, "timeout": 0.2}), driver_for({**table, "device": 2})
    assert await persist(lambda: position(second)) == 50
    with pytest.raises(LinkError):
        await first.read("pv")
    assert await persist(lambda: position(first)) == 50

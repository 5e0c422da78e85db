"""Coils, discrete inputs, bits of a register and Boolean nodes, on servers that share no code with ours."""

from pathlib import Path

import pytest

from tests.harness.hookups import inspect_rig, parse_bridge
from tests.harness.operating import persist, position, run_pump, serving
from tests.harness.outside_rigs import LIBMODBUS_RTU, LIBMODBUS_TCP, NODE_OPCUA
from tests.harness.waiting import until
from twin import load_plant
from twin.models.errors import InputError
from twin.models.plants.plant import ONLY
from twin.models.signals import Mode
from twin.servers.backends.heartbeat import Heartbeat
from twin.servers.drivers.driver import LinkError
from twin.servers.drivers.hookup import LoopEnds, parse_hookup
from twin.servers.drivers.wires import Given

TANK = load_plant("conical-tank")
COILS = [{"table": "coil", "address": address} for address in range(3)]
BOOLEANS = [{"node": f"ns=1;s={name}"} for name in ("Heater", "Beat", "Run")]
HALF_OPEN = {ONLY: LoopEnds(safe_op=50)}
MODBUS = pytest.mark.parametrize("kind", [LIBMODBUS_TCP, LIBMODBUS_RTU])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [LIBMODBUS_TCP, LIBMODBUS_RTU, pytest.param(NODE_OPCUA, marks=pytest.mark.slow)])
async def test_a_served_loop_switches_bits_and_leaves_them_off(outside_rig, kind):
    rig = await outside_rig(kind)
    op, heartbeat, enable = BOOLEANS if kind == NODE_OPCUA else COILS
    counter = {"node": "ns=1;s=Blink"} if kind == NODE_OPCUA else {"table": "discrete", "address": 0}
    table = rig.table(timeout=2, op={**op, "cycle": 0.5}, heartbeat=heartbeat, enable=enable, counter=counter)

    found = await inspect_rig(parse_bridge(table["bridge"]), TANK)
    assert (found.problems, await rig.get("writes")) == ([], 0)
    assert [(signal.value, signal.meaning) for signal in found.signals[1:3]] == [(0, ""), (None, "off")]

    async with serving({"rig": table}) as served:
        await run_pump(served.loops["rig"], 50)
        for bit, level in [(2, 1), (0, 1), (0, 0), (0, 1), (1, 1), (1, 0), (1, 1)]:
            await until(lambda: rig.get("coils"), lambda coils: coils[bit] == level)  # noqa: B023
    assert (await rig.get("coils"))[:3:2] == [0, 0]


@pytest.mark.parametrize("outputs", [1, 2, 3])
async def test_a_heartbeat_toggles_once_in_a_scan_however_many_outputs_beat(outside_rig, driver_for, outputs):
    rig = await outside_rig(LIBMODBUS_TCP)
    heartbeat = Heartbeat(driver_for(rig.bridge(timeout=10, heartbeat=COILS[1])))
    heartbeat.vouches = dict.fromkeys(range(outputs), True)
    for _ in range(5 * outputs):
        await heartbeat.beat()
    assert await rig.get("toggles") == 5


@MODBUS
@pytest.mark.parametrize(("lacks", "refusal"), [(5, 1), (5, 0), (15, 1)])
async def test_the_first_write_of_a_coil_finds_the_function(outside_rig, driver_for, kind, lacks, refusal):
    rig = await outside_rig(kind)
    await rig.set(lacks=lacks, refusal=refusal)
    driver = driver_for(rig.bridge(timeout=1, op=COILS[2]))
    await persist(lambda: position(driver))
    await driver.write("op", 100)
    assert (await rig.get("coils"), await position(driver), await driver.holds("op")) == ([0, 0, 1, 0], 100, "bit")


@pytest.mark.parametrize("echo", ["at once", "with the reply", "in pieces"])
async def test_the_echo_of_a_coil_is_never_an_answer(outside_rig, driver_for, echo):
    """At this address the echo of a read has the form of a reply."""
    rig = await outside_rig(LIBMODBUS_RTU)
    rig.wire.echo, rig.wire.silent = echo, True
    driver = driver_for(rig.bridge(timeout=0.2, op={"table": "coil", "address": 768}))
    for request in (lambda: driver.write("op", 100), lambda: position(driver)):
        with pytest.raises(LinkError, match="no answer from device 1"):
            await request()
        await driver.disconnect()
    rig.wire.silent = False
    for op in (100, 0):
        await persist(lambda: driver.write("op", op))  # noqa: B023
        assert await persist(lambda: position(driver)) == op


async def test_inverted_coils_and_the_bits_of_a_status_word(outside_rig, driver_for):
    rig = await outside_rig(LIBMODBUS_TCP)
    driver = driver_for(rig.bridge(timeout=10, op={**COILS[0], "raw": [1, 0]}, enable={**COILS[2], "on": 0, "off": 1}))
    for name in ("op", "enable"):
        await driver.write(name, 0)
    assert await rig.get("coils") == [1, 0, 1, 0]
    assert [(await driver.read(name)).value for name in ("op", "enable")] == [0, False]

    for mode, expected in [
        ({"address": 106, "bit": 3}, Mode.MANUAL),
        ({"address": 114, "bit": 3}, Mode.AUTO),
        ({"address": 114, "bit": 3, "auto": 0}, Mode.MANUAL),
        ({"address": 114, "bit": 11, "byte_order": "little"}, Mode.AUTO),
        ({"address": 114, "bit": 19, "type": "int32"}, Mode.AUTO),
        ({"table": "discrete", "address": 1}, Mode.AUTO),
    ]:
        table = rig.bridge(timeout=10, watch=True, sp={"address": 102, "type": "float32"}, mode=mode)
        assert (await driver_for(table).read("mode")).value is expected, mode


async def test_the_check_finds_a_bit_that_is_numbered_as_in_its_manual(outside_rig):
    rig = await outside_rig(LIBMODBUS_TCP)
    table = rig.bridge(timeout=10, counter={"table": "discrete", "address": 10002})
    found = await inspect_rig(parse_bridge(table), TANK)
    assert found.problems == ["counter: Modbus exception 2 (illegal address) for discrete input 10002"]
    assert found.hints == ["counter: with address = 1 it would read 1"]


@pytest.mark.slow
async def test_an_enumeration_is_a_mode_and_no_off_sets_a_boolean(outside_rig, driver_for):
    rig = await outside_rig(NODE_OPCUA)
    for auto, expected in [(2, Mode.AUTO), ([0, 1], Mode.MANUAL)]:
        mode = {"node": "ns=1;s=Mode", "auto": auto}
        table = rig.bridge(timeout=10, watch=True, sp={"node": "ns=1;s=Pump2"}, mode=mode)
        assert (await driver_for(table).read("mode")).value is expected

    op, enable = {**BOOLEANS[0], "raw": [4000, 20000]}, {**BOOLEANS[2], "on": 0x47F, "off": 0x47E}
    table = rig.bridge(timeout=10, op=op, enable=enable)
    for name in ("op", "enable"):
        with pytest.raises(LinkError, match="is a Boolean: a bit is 0 or 1"):
            await driver_for(table).write(name, 0)
    found = await inspect_rig(parse_bridge(table), TANK)
    assert ["is a Boolean" in line for line in found.problems] == [True, True]
    half_open = parse_hookup(Given("bridge", rig.bridge(timeout=10, op=BOOLEANS[0])), False, HALF_OPEN, {}, Path())
    assert ["needs a safe_op of 0 or 100" in line for line in (await inspect_rig(half_open, TANK)).problems] == [True]
    assert await rig.get("writes") == 0


def test_a_coil_cannot_be_half_on_when_it_is_safe():
    table = {"url": "modbus-tcp://127.0.0.1", "pv": {"address": 0, "type": "float32"}, "op": COILS[0]}
    with pytest.raises(InputError, match="op: an output that is on or off needs a safe_op of 0 or 100"):
        parse_hookup(Given("bridge", table), False, HALF_OPEN, {}, Path())

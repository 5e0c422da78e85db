"""An element of an array as a signal, on a server that can write one and on one that cannot."""

import pytest

from tests.harness.contexts import enter_in_own_task
from tests.harness.hookups import inspect_rig, parse_bridge
from tests.harness.operating import run_pump, serving
from tests.harness.outside_rigs import NODE_OPCUA
from tests.harness.plc import ARRAY, PUMP, Plc
from tests.harness.waiting import until
from twin import load_plant
from twin.servers.drivers.driver import LinkError

TANK = load_plant("conical-tank")


@pytest.mark.slow
async def test_loops_write_their_own_elements_and_no_other(outside_rig):
    rig = await outside_rig(NODE_OPCUA)
    outputs = [{"node": "ns=1;s=Outputs", "index": index} for index in range(4)]
    plants = {
        "a": rig.table(1, timeout=2, op=outputs[0], enable={"node": "ns=1;s=Flags", "index": 1}),
        "b": rig.table(2, timeout=2, op=outputs[2], pv=outputs[3]),
    }
    found = await inspect_rig(parse_bridge(plants["b"]["bridge"]), TANK)
    assert found.problems == []
    assert [(each.place, each.value) for each in found.signals] == [
        ("ns=1;s=Outputs at index 3", 4),
        ("ns=1;s=Outputs at index 2", 3),
    ]
    async with serving(plants) as served:
        await run_pump(served.loops["a"], 60)
        await run_pump(served.loops["b"], 70)
        await until(lambda: rig.get("outputs"), lambda now: now == [60, 2, 70, 4])
        await until(lambda: rig.get("flags"), all)
    assert (await rig.get("outputs"), await rig.get("flags")) == ([0, 2, 0, 4], [True, False, True])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("op", "message"),
    [
        ({"node": ARRAY, "index": 1}, "cannot write one element of ns=2;s=Array alone"),
        ({"node": ARRAY, "index": 3}, "has 3 elements, so no index 3"),
        ({"node": ARRAY}, "is an array; give the index"),
        ({"node": PUMP, "index": 0}, "is no array of numbers; leave out index"),
    ],
)
async def test_nothing_is_written_that_could_replace_an_array(stack, driver_for, op, message):
    """asyncua's server ignores an index, and would keep only the one element."""
    plc = await Plc().build()
    port = await enter_in_own_task(stack, plc.running())
    table = {"url": f"opc.tcp://127.0.0.1:{port}", "timeout": 10, "pv": {"node": ARRAY, "index": 2}, "op": op}
    driver = driver_for(table)
    assert (await driver.read("pv")).value == 3
    with pytest.raises(LinkError, match=message):
        await driver.write("op", 0)
    assert [message in line for line in (await inspect_rig(parse_bridge(table), TANK)).problems] == [True]
    assert (plc.writes, plc.get(ARRAY)) == ([], [1, 2, 3])

import asyncio
import json
from pathlib import Path

import pytest
import tomli_w
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.harness.benches import open_bench
from tests.harness.hookups import inspect_rig, parse_bridge
from tests.harness.processes import free_port
from twin import Faults, load_plant
from twin.clients.comparison import compare_plants
from twin.models.plants.catalogue import plant_from_table
from twin.servers.backends.cautions import rig_cautions

TANK = load_plant("conical-tank")
CURRENT = {"address": 0, "raw": [4000, 20000]}


@pytest.fixture
async def inspect(stack):
    """The device has 12 mA in input register 1, and the float 12.345, high word first, in 4 and 5."""
    writes = []

    async def note(function, start, address, count, registers, written):
        writes.extend(written or ())

    blocks = [[SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2)]
    blocks += [[SimData(0, values=v, datatype=DataType.REGISTERS)] for v in ([8000], [0, 12000, 0, 0, 16709, 34079])]
    server = ModbusTcpServer(SimDevice(id=1, simdata=tuple(blocks), action=note), address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    stack.push_async_callback(server.shutdown)
    url = f"modbus-tcp://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"

    yield lambda **table: inspect_rig(
        parse_bridge({"url": url, "timeout": 10, "op": CURRENT, **table}, "", Path()), TANK
    )
    assert not writes


async def test_a_sound_table(inspect):
    found = await inspect(pv={**CURRENT, "address": 1})
    assert [(signal.raw, signal.value) for signal in found.signals] == [(12000, 122.5), (8000, 25)]
    assert (found.problems, found.hints) == ([], [])
    assert found.round_trip > 0


@pytest.mark.parametrize(
    ("pv", "problem", "hint"),
    [
        ({**CURRENT, "address": 2}, "0 is a fault signal", "with address = 1 it would read 122.5 mm"),
        ({**CURRENT, "address": 30002}, "illegal address", "with address = 1 it would read 122.5 mm"),
        ({**CURRENT, "address": 1, "table": "holding"}, "illegal address", 'with table = "input"'),
        ({**CURRENT, "address": 1, "byte_order": "little"}, "fault signal", 'with byte_order = "big"'),
        (
            {"address": 4, "type": "float32", "word_order": "little"},
            "misread",
            'word_order = "big" it would read 12.345',
        ),
    ],
)
async def test_a_likely_mistake_gets_its_remedy(inspect, pv, problem, hint):
    found = await inspect(pv=pv)
    assert [problem in line for line in found.problems] == [True]
    assert any(hint in line for line in found.hints), found.hints


@pytest.mark.slow
async def test_differences_between_served_plants(serve, open_plant):
    plants = {"a": {"model": "conical-tank"}, "b": {"model": "conical-tank", "mv": {"range": [0, 200]}}}
    served = await serve({**plants, "c": {"model": "cstr"}})
    a = await open_plant(served, "a")
    b, c = [await a.connection.plant(name) for name in "bc"]
    found = await compare_plants(a, b)
    assert found.differences == [("MV.EURange", "range", "0 to 144", "0 to 200")]
    assert found.settings == [("Definition", "mv.range", "[0.0, 144.0]", "[0.0, 200.0]")]
    differences = (await compare_plants(a, c)).differences
    assert ("PV.EngineeringUnits", "unit", "mm", "K") in differences
    assert ("Simulation.States.level", "node", "present", None) in differences


@pytest.mark.slow
async def test_the_command(stack, serve, twin):
    bench = await open_bench(stack, "modbus-tcp", twin.folder)
    gone = {**bench.table, "bridge": {**bench.bridge, "url": f"modbus-tcp://127.0.0.1:{free_port()}"}}
    (twin.folder / "rigs.toml").write_text(tomli_w.dumps({"plants": {"rig": bench.table, "gone": gone}}))
    resting = bench.output
    checked = await twin.run("check", "rigs.toml", "--json", status=1)
    rigs = json.loads(checked.stdout)["rigs"]
    assert [signal["value"] for signal in rigs["rig"]["signals"]] == pytest.approx([116, resting], abs=0.01)
    assert "cannot connect" in rigs["gone"]["problems"][0]
    assert (bench.output, checked.stderr) == (resting, "")

    served = await serve({"rig": bench.table, "tank": {"model": "conical-tank"}})
    compared = await twin.run("check", served.url, "tank", "rig")
    assert "nodes have the same names, types, units and ranges" in compared.stdout
    assert "sample_time" in compared.stdout


@pytest.mark.parametrize(("order", "misread"), [("big", False), ("little", True)])
async def test_a_noisy_float_is_judged_over_several_samples(stack, tmp_path, order, misread):
    bench = await open_bench(stack, "modbus-tcp", tmp_path)
    bench.emulator.simulator.faults = Faults(noise=0.5)
    table = bench.bridge | {"timeout": 10, "pv": {"address": 1, "type": "float32", "word_order": order}}
    for found in await asyncio.gather(*(inspect_rig(parse_bridge(table, "", Path()), TANK) for _ in range(8))):
        assert any("misread float" in line for line in found.problems) == misread
        assert any('word_order = "big" it would read 11' in line for line in found.hints) == misread


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, []),
        ({"trip": {"enabled": False}}, ["no trip"]),
        ({"transfer_function": "2/(1800s+1)"}, ["held for 300 s"]),
        ({"transfer_function": "-2/(20s+1)"}, ["safe_op of 0 % lets the PV rise"]),
        ({"transfer_function": "-2/(20s+1)", "trip": {"high": 90, "low": 10}}, ["safe_op of 0 % lets the PV rise"]),
        ({"transfer_function": "-2/(20s+1)", "safe_op": 100}, []),
        ({"transfer_function": "-2/(20s+1)", "trip": {"low": 10}}, []),
        ({"trip": {"low": 10}}, ["lets the PV fall"]),
        ({"transfer_function": "2/(20s-1)"}, []),
    ],
)
def test_what_leaves_a_rig_unprotected(changes, expected):
    table = {"type": "transfer-function", "transfer_function": "2/(20s+1)", "trip": {"high": 90}}
    table |= {"pv": {"range": [0, 100]}, "mv": {"range": [0, 100]}, "operating_point": 50, "operating_mv": 50}
    cautions = rig_cautions(plant_from_table(table | changes))
    assert [part in line for part, line in zip(expected, cautions, strict=True)] == [True] * len(expected)


@pytest.mark.slow
async def test_a_warning_is_given_by_the_check_and_at_the_start_and_fails_neither(stack, twin):
    bench = await open_bench(stack, "modbus-tcp", twin.folder)
    table = {**bench.table_with(timeout=10), "trip": {"enabled": False}, "sample_time": 10, "timeout": 20}
    (twin.folder / "rig.toml").write_text(tomli_w.dumps({"plants": {"rig": table}}))
    assert "Warning: it has no trip" in (await twin.run("check", "rig.toml")).stdout
    server = await twin.serve("rig.toml")
    await server.says("rig: it has no trip")
    assert await server.stop() == 0

"""Rigs with several loops, and signals on several endpoints."""

import re

import pytest
import tomli_w

from tests.harness.operating import run_pump
from tests.harness.outside_rigs import LIBMODBUS_TCP, NODE_OPCUA
from tests.harness.own_plants import CASCADE, HEATERS, plant_of
from tests.harness.paper_panel import URL, real
from tests.harness.waiting import until, until_node
from twin import Scenario, TwinError, simulate
from twin.models.signals import Mode, Status
from twin.servers.config import parse_config

SIGNALS = {"ta": real(0), "u1": real(100), "tb": real(2, device=2), "u2": real(102, device=2), "room": real(54)}
BEAT = 120


@pytest.fixture
def heaters(paper_panel):
    def new(**bridge):
        return paper_panel(
            HEATERS, {"signals": SIGNALS, **bridge}, lambda held: [held[100], held[102]], {100: 40, 102: 30}
        )

    return new


@pytest.fixture
def cascade(paper_panel):
    signals = {"flow": real(0), "level": real(2, device=2), "valve": real(100)}
    return paper_panel(CASCADE, {"signals": signals}, lambda held: [0, held[100]], {100: 50})


@pytest.mark.slow
def test_two_loops_with_feedforward_score_as_offline(heaters):
    rig, offline = (
        heaters(),
        simulate(plant_of(HEATERS), scenario={"left": Scenario(setpoints=[(10, 60)], duration=400)}),
    )
    rig.control()
    rig.wait(10)
    left, right = rig.loops.values()
    late = 60 - left.faceplate.sp  # the controller has answered this sample already, which costs the step one second
    left.write_sp(60)
    rig.wait(390)
    assert left.scorer.iae - late == pytest.approx(offline.loops["left"].scores.iae, rel=0.03)
    assert right.scorer.iae == pytest.approx(offline.loops["right"].scores.iae, rel=0.03)
    assert not any(loop.alarms["Mismatch"].activations for loop in (left, right))
    before = rig.registers[100]
    rig.simulator.set_input("room", 25)
    rig.wait(2.5)
    assert rig.registers[100] < before - 3
    assert rig.stop()
    assert (rig.registers[100], rig.registers[102]) == (0, 0)


def test_a_lost_input_moves_no_output(heaters):
    rig = heaters()
    rig.control()
    rig.wait(20)
    rig.refused.add(54)
    rig.wait(20)
    assert (rig.scan.backend.others["room"].value, rig.registers[100]) == (None, pytest.approx(40, abs=0.1))
    assert rig.loops["left"].faceplate.actual_mode is Mode.AUTO


def test_a_dead_device_costs_only_its_own_loop(heaters):
    rig = heaters()
    left, right = rig.loops.values()
    rig.control()
    rig.wait(5)
    rig.dead.add(2)
    rig.wait(5)
    scans, seen = left.scans, set()
    left.listeners.append(lambda _: seen.add((left.reading.status, right.reading.status)))
    rig.wait(60)
    assert (left.scans - scans, seen) == (60, {(Status.GOOD, Status.BAD_NO_COMMUNICATION)})
    assert (left.faceplate.actual_mode, right.faceplate.safe_reason) == (Mode.AUTO, "bad PV")
    rig.dead.clear()
    rig.wait(10)
    assert right.faceplate.actual_mode is Mode.AUTO
    rig.dead.add(2)
    rig.wait(2.2)
    assert not rig.stop()
    assert rig.registers[100] == 0


def test_the_heartbeat_stops_when_any_output_is_out_of_hand(heaters):
    rig = heaters(heartbeat={"address": BEAT})
    for loop in rig.loops.values():
        loop.select(Mode.MANUAL)
        loop.write_op(20, "operator")
    rig.wait(5)
    assert rig.edges(BEAT, since=rig.now - 1.5)
    rig.stuck.add(102)
    rig.loops["right"].go_safe()
    rig.wait(5)
    assert not rig.edges(BEAT, since=rig.now - 2)


def test_a_heartbeat_that_comes_back_releases_no_output(heaters):
    rig = heaters(heartbeat={"address": BEAT})
    left = rig.loops["left"]
    left.select(Mode.MANUAL)
    left.write_op(40, "operator")
    rig.wait(5)
    rig.dead.add(2)
    rig.wait(20)
    assert (left.faceplate.safe_reason, left.delivered_op, rig.registers[100]) == ("output failed", None, 0)
    rig.dead.clear()
    rig.wait(10)
    assert rig.edges(BEAT, since=rig.now - 1.5)
    assert (left.delivered_op, rig.registers[100]) == (0, 0)


def test_a_counter_that_stands_makes_every_signal_bad(heaters):
    rig = heaters(counter=real(2 * 40))
    rig.wait(10)
    readings = *(loop.reading for loop in rig.loops.values()), rig.scan.backend.others["room"]
    assert set(readings) == {(None, Status.BAD_DEVICE_FAILURE)}


@pytest.mark.slow
def test_a_cascade_runs_on_a_rig_and_is_safe_as_a_whole(cascade):
    level, flow = cascade.loops.values()
    cascade.control()
    cascade.wait(5)
    assert cascade.registers[100] == pytest.approx(50, abs=0.01)
    level.write_sp(10)
    cascade.wait(600)
    assert level.reading.value == pytest.approx(10, abs=0.02)
    cascade.dead.add(2)
    cascade.wait(8)
    assert (level.faceplate.safe_reason, flow.faceplate.actual_mode, cascade.registers[100]) == ("bad PV", Mode.SAFE, 0)
    cascade.dead.clear()
    cascade.wait(900)
    assert level.reading.value == pytest.approx(10, abs=0.02)


def test_an_output_module_that_is_off_at_the_start_is_not_taken_for_write_only(paper_panel):
    bridge = {"pv": real(0), "op": real(100, device=2)}
    rig = paper_panel({"model": "conical-tank"}, bridge, lambda _: [50], {100: 9600})
    rig.dead.add(2)
    rig.wait(30)
    rig.dead.clear()
    rig.wait(30)
    assert (rig.writes, rig.loop.faceplate.safe_reason) == ([], "output failed")
    assert rig.loop.reading.value


@pytest.mark.slow
async def test_a_pv_over_modbus_and_an_output_over_opc_ua(outside_rig, serve, twin):
    sensor, pump = await outside_rig(LIBMODBUS_TCP), await outside_rig(NODE_OPCUA)
    other = pump.bridge()
    table = sensor.table(2, timeout=2, op={"url": other["url"], **other["op"]}, detect_freeze=False)
    (twin.folder / "rig.toml").write_text(
        tomli_w.dumps({"plants": {"rig": {**table, "sample_time": 1, "dead_time": 0}}})
    )
    assert other["url"] in (await twin.json("check", "rig.toml"))["rigs"]["rig"]["signals"][1]["place"]
    loop = (await serve({"rig": table})).loops["rig"]
    await run_pump(loop, 70)
    await pump.until_pump(70)
    await sensor.wire.cut()
    await pump.until_pump(0)
    assert loop.faceplate.safe_reason == "bad PV"


@pytest.mark.slow
async def test_a_rig_with_two_loops_has_the_nodes_of_its_twin(serve, open_plant, twin):
    plant = {**HEATERS, "timeout": 20, "loops": {**HEATERS["loops"], "left": {"pv": "ta", "mv": "u1"}}}
    stand_in = await serve({"pair": plant}, modbus_port=0)
    current = {"address": 0, "raw": [4000, 20000]}
    signals = {"ta": current, "u1": current, "tb": {**current, "device": 2}, "u2": {**current, "device": 2}}
    served = await serve(
        {"twin": plant, "rig": {**plant, "bridge": {"url": stand_in.modbus_url, "timeout": 9, "signals": signals}}}
    )
    right = await open_plant(served, "rig.right")
    await run_pump(served.loops["rig.right"], 80)
    await until(lambda: stand_in.loops["pair.right"].faceplate.op == 80)
    await until_node(right, "Shadow.PV", lambda _: True)
    assert (await right.read_with_status("Inputs.room")).status == Status.BAD_NOT_CONNECTED
    assert "have the same names" in (await twin.run("check", served.url, "twin", "rig")).stdout
    refused = await twin.run("control", served.url, "rig.left", "--feedforward", "room", status=2)
    assert "does not measure room" in refused.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bridge", "message"),
    [
        ({"pv": real(0)}, "bridge.pv: the plant has several loops; give signals.NAME"),
        ({"signals": {**SIGNALS, "tc": real(8)}}, "no input or output 'tc'"),
        ({"signals": {name: SIGNALS[name] for name in ("ta", "tb", "u1")}}, "bridge.signals.u2: missing"),
        ({"signals": {name: SIGNALS[name] for name in ("ta", "tb", "u1", "u2")}}, "the bridge does not measure room"),
        ({"signals": {**SIGNALS, "u2": real(101)}}, "u1 and u2 share holding register 101"),
        (
            {"signals": {**SIGNALS, "u2": real(102, adress=1)}},
            "bridge.signals.u2.adress: unknown key; did you mean 'address'?",
        ),
        ({"signals": {**SIGNALS, "u2": real(102, device=999)}}, "bridge.signals.u2.device: should be less than"),
        ({"signals": {**SIGNALS, "u2": real(102, url="tcp://x")}}, "bridge.signals.u2.url: unknown protocol"),
        ({"signals": {**SIGNALS, "u2": real(102, url=5)}}, "bridge.signals.u2.url: give"),
        ({"signals": {**SIGNALS, "u2": real(102, table="input")}}, "signals.u2: input registers cannot be written"),
        ({"signals": [1]}, "should hold a table for each input and output"),
    ],
)
def test_a_mistake_is_named(bridge, message):
    with pytest.raises(TwinError, match=re.escape(message)):
        parse_config({"plants": {"rig": {**HEATERS, "bridge": {"url": URL, **bridge}}}})


def test_a_login_is_not_sent_to_another_endpoint(monkeypatch):
    monkeypatch.setenv("SECRET", "x")
    bridge = {"url": "opc.tcp://127.0.0.1:1", "timeout": 2, "security": {"user": "me", "password_env": "SECRET"}}
    bridge |= {"pv": {"node": "i=1"}, "op": {"url": "opc.tcp://127.0.0.1:2", "node": "i=1"}}
    pv, op = parse_config({"plants": {"rig": {"model": "cstr", "bridge": bridge}}}).plants[0].bridge.wires
    assert (pv.link.security.user, op.link.security, op.link.timeout) == ("me", None, 2)

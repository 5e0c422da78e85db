"""Loops that a PLC controls."""

import re

import pytest
import tomli_w
from asyncua import ua

from tests.harness.outside_rigs import OUTSIDE_RIGS, open_outside_rig
from tests.harness.scraping import scrape
from tests.harness.soft_plc import AUTO, open_soft_plc, tag
from tests.harness.waiting import until, until_node
from twin import TwinError
from twin.models.signals import Mode
from twin.servers.config import parse_config

SPAN = {"unit": "mm", "range": [0, 245]}
BARE = {"pv": SPAN, "sample_time": 0.1, "timeout": 10}
WATCH = {"url": "opc.tcp://127.0.0.1:1", "watch": True, "pv": tag("Level"), "sp": tag("Setpoint")}
ALL = {**WATCH, "timeout": 5, "op": tag("Valve"), "mode": tag("State", auto=[AUTO, 5])}


@pytest.fixture
async def plc(stack):
    return await open_soft_plc(stack, has_plant=True)


async def statuses(plant, *nodes):
    return [ua.StatusCode(each.status).name for each in await plant.read_many(nodes)]


@pytest.mark.slow
async def test_the_plcs_loop_is_scored_and_never_written(serve, open_plant, plc, stack):
    served = await serve({"level": {**BARE, "bridge": {**ALL, "url": plc.url}}})
    plant, loop = await open_plant(served, "level"), served.loops["level"]
    await until(lambda: loop.scorer.measured_time > 0.5)
    nodes = ("SP", "OP", "Mode", "ActualMode", "Kind", "PlcInControl")
    assert [await plant.read(node) for node in nodes] == [116, pytest.approx(50), Mode.AUTO, Mode.AUTO, "rig", True]
    assert (await plant.definition()).pv.unit == "mm"

    await plc.set("Setpoint", 146)
    await until_node(plant, "Performance.SettlingTime", lambda _: True)
    await until_node(plant, "PV", lambda pv: abs(pv - 146) < 0.05)
    # The integral of a PI controller's error is Ti / Kc times the change of its output. A slow PLC takes longer.
    assert 0.85 < await plant.read("Performance.IAE") / (2 * 30 / 2.32) < 3
    metrics = await scrape(served, "level")
    assert (metrics["twin_setpoint_steps_total"], metrics["twin_bridge_errors_total"]) == (1, 0)

    for node in ("SP", "OP", "Mode", "Tuning.Kc", "Tuning.Lambda"):
        with pytest.raises(TwinError, match="BadNotWritable"):
            await plant.write(node, 1)
    for call in (("GoSafe",), ("ResetTrip",), ("Attach", "me"), ("KeepAlive", 1.0), ("Exchange", [])):
        with pytest.raises(TwinError, match="BadInvalidState"):
            await plant.call(*call)
    await plc.set("State", 4)
    await until_node(plant, "ActualMode", Mode.MANUAL)
    assert await served.secure_rigs() == []
    await stack.aclose()
    assert plc.server.writes == []


@pytest.mark.slow
async def test_nothing_stays_good_when_the_plc_is_lost_or_stops(serve, open_plant, plc):
    bridge = {**ALL, "url": plc.url, "counter": tag("Cycles", max_age=1)}
    served = await serve({"level": {**BARE, "bridge": bridge}})
    plant, loop, nodes = await open_plant(served, "level"), served.loops["level"], ("PV", "SP", "OP", "MV", "Mode")

    async def all_are(status):
        await until(lambda: statuses(plant, *nodes, "ActualMode"), lambda found: set(found) == {status})

    await plc.set("State", 4)
    await plc.set("Setpoint", 126)
    await all_are("Good")
    await plc.wire.cut()
    await all_are("BadNoCommunication")
    scored = loop.scorer.iae, loop.scorer.measured_time
    await until(lambda: loop.alarms["BadSensor"].active)
    assert (loop.scorer.iae, loop.scorer.measured_time) == scored
    assert not loop.faceplate.causes
    await plc.wire.plug()
    await all_are("Good")
    plc.runs = False
    await all_are("BadDeviceFailure")

    async def kept():
        return {ua.StatusCode(each.status).name async for each in plant.history("Mode")}

    await until(kept, lambda found: {"Good", "BadNoCommunication", "BadDeviceFailure"} <= found)
    assert loop.scorer.step_count == 0


@pytest.mark.slow
async def test_one_wrong_node_spoils_only_its_own_signal(serve, open_plant, plc):
    served = await serve({"level": {**BARE, "bridge": {**WATCH, "url": plc.url, "timeout": 5, "sp": tag("Typo")}}})
    plant = await open_plant(served, "level")
    await until_node(plant, "PV", 116)
    assert await statuses(plant, "SP", "OP", "Mode") == ["BadConfigurationError", "BadNotConnected", "Good"]
    assert served.loops["level"].scorer.measured_time == 0


@pytest.mark.slow
async def test_with_a_model_it_has_a_shadow_and_no_trip(serve, open_plant, plc):
    table = {"model": "conical-tank", "sample_time": 0.1, "timeout": 10, "trip": {"high": 120}}
    served = await serve({"level": {**table, "bridge": {**ALL, "url": plc.url}}})
    plant = await open_plant(served, "level")
    await plc.set("Setpoint", 140)
    await until_node(plant, "Shadow.PV", lambda pv: pv > 130)
    await until(lambda: served.loops["level"].alarms["HighHigh"].active)
    assert (await plant.read("ActualMode"), await plant.read("SafeReason")) == (Mode.AUTO, "")
    assert plc.server.writes == []


@pytest.mark.slow
async def test_a_ramp_is_not_a_hundred_steps(serve, plc):
    loop = (await serve({"level": {**BARE, "bridge": {**ALL, "url": plc.url}}})).loops["level"]
    for sp in range(117, 147):
        await plc.set("Setpoint", sp)
        await until(lambda sp=sp: loop.faceplate.sp == sp)
    await plc.set("Setpoint", 250)
    await until(lambda: loop.faceplate.sp == 250)
    assert loop.scorer.step_count < 10
    assert loop.scorer.iae > 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", OUTSIDE_RIGS)
async def test_an_outside_rig_keeps_its_output_through_a_whole_run(stack, serve, twin, kind, tmp_path):
    rig = await open_outside_rig(stack, kind, tmp_path)
    await until(lambda: rig.pump(), lambda op: op > 0)
    level = rig.bridge(2)["pv"]
    bridge = rig.bridge(
        watch=True, timeout=5, sp=level if "node" in level else {**level, "table": "input", "address": 2}
    )
    (tmp_path / "plc.toml").write_text(
        tomli_w.dumps({"plants": {"level": {**BARE, "sample_time": 1, "bridge": bridge}}})
    )
    before = await rig.pump()
    assert "No problem found" in (await twin.run("check", "plc.toml")).stdout
    server = await twin.serve("plc.toml", "--data-dir", "data")
    assert "level (watched)" in server.stdout
    for command in ("control", "autotune"):
        assert "only watches it" in (await twin.run(command, server.url, "level", status=2)).stderr
    assert await server.stop() == 0
    assert await rig.pump() == before
    assert not (tmp_path / "data" / "state.toml").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"bridge": WATCH}, "give a `model`, or the span of the PV"),
        ({**BARE, "trip": {"high": 3}, "bridge": WATCH}, "level.trip: a watched loop without a model has no such key"),
        ({**BARE, "pv": {"range": [3, 1]}, "bridge": WATCH}, "level.pv: the range should be"),
        ({**BARE, "manual_timeout": 5, "bridge": WATCH}, "never sent to Safe"),
        ({**BARE, "bridge": {**WATCH, "heartbeat": tag("Beat")}}, "a bridge with watch = true has no heartbeat"),
        ({**BARE, "bridge": {**WATCH, "rate_limit": 5}}, "drives no output"),
        ({**BARE, "bridge": {key: WATCH[key] for key in ("url", "watch", "pv")}}, "bridge.sp: missing"),
        ({"model": "cstr", "bridge": {**ALL, "watch": False}}, "add watch = true"),
        ({"model": "cstr", "bridge": {**ALL, "watch": "true"}}, "watch: should be true or false"),
        ({"model": "cstr", "bridge": {"url": WATCH["url"], "wacth": True}}, "did you mean 'watch'?"),
    ],
)
def test_a_mistake_is_named(table, message):
    with pytest.raises(TwinError, match=re.escape(message)):
        parse_config({"plants": {"level": table}})

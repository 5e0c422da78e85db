"""Several loops on one served plant."""

import csv
import io

import pytest
import tomli_w

from tests.harness.own_plants import CASCADE, HEATERS
from tests.harness.refusals import refusal
from tests.harness.scraping import scrape
from tests.harness.waiting import until, until_node
from twin import TwinError
from twin.clients.comparison import compare_loops
from twin.clients.connection import connect
from twin.clients.probing import plan_probe
from twin.models.control.causes import Cause
from twin.models.fitting.probing import ProbePlan
from twin.models.signals import Mode
from twin.models.tables import merge
from twin.servers.config import parse_config

NOISY = {"noise": 0.02, "seed": 3}


@pytest.fixture
async def cascade(serve, stack):
    """The outer loop, the inner loop, and a function that lets samples pass."""
    served = await serve({"tank": CASCADE}, lockstep=True)
    level, flow = await (await stack.enter_async_context(connect(served.url))).loops(["tank"])

    async def step(samples=1):
        for _ in range(samples):
            await flow.call("Simulation.Step")

    return level, flow, step


async def modes(*loops):
    return [Mode(await loop.read("ActualMode")) for loop in loops]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "steps"),
    [
        (
            HEATERS,
            ("--setpoints", "left=0:55,40:50", "--loads", "right=20:5", "--parameters", "10:room=26,50:shared=1"),
        ),
        (CASCADE, ("--setpoints", "0:10", "--parameters", "20:supply=0.2,40:supply=1.5")),
        (CASCADE, ("--setpoints", "level=0:19", "--parameters", "0:h=13.9")),
    ],
    ids=["feedforward", "cascade", "trip"],
)
async def test_lock_step_equals_offline_digit_for_digit(twin, tmp_path, table, steps):
    (tmp_path / "model.toml").write_text(tomli_w.dumps(table), "utf-8")
    (tmp_path / "site.toml").write_text(tomli_w.dumps({"plants": {"unit": {"model": "model.toml", "faults": NOISY}}}))
    server, run = await twin.serve("site.toml", "--lockstep"), (*steps, "--duration", 80)
    live = await twin.json("control", server.url, "unit", *run, "--csv", "live.csv")
    faults = ("--fault", "noise=0.02", "--fault", "seed=3")
    offline = await twin.json("simulate", "model.toml", *run, *faults, "--csv", "offline.csv")
    assert list(live["loops"]) == list(table["loops"])
    assert (tmp_path / "live.csv").read_text() == (tmp_path / "offline.csv").read_text()
    assert live == offline

    rows = list(csv.DictReader(io.StringIO((await twin.run("record", server.url, "unit", "--history")).stdout)))
    samples = list(csv.DictReader(io.StringIO((tmp_path / "offline.csv").read_text())))
    columns = ["time", *(f"{name}.pv" for name in table["loops"])]
    assert [[row[key] for key in columns] for row in rows] == [[row[key] for key in columns] for row in samples]


async def test_each_loop_has_its_nodes_and_labels_and_the_plant_has_the_rest(serve, stack):
    table = {**HEATERS, "faults": {"left": {"bias": 2}}, "alarms": {"right": {"high": 45}}}
    served = await serve({"pair": table, "tank": {"model": "conical-tank"}}, lockstep=True)
    connection = await stack.enter_async_context(connect(served.url))
    assert list(dict.fromkeys(await connection.plant_names())) == ["pair.left", "pair.right", "tank"]
    left, right = await connection.loops(["pair"])

    def node(path):
        return connection.client.get_node(connection.id(path))

    assert {each.nodeid.Identifier for each in await node("pair").get_children()} == {
        *("pair.left", "pair.right", "pair.Simulation", "pair.Inputs")
    }
    assert await node("pair.left.PV").read_value() == pytest.approx(await left.read("Simulation.States.a") + 2)
    assert [await node(f"pair.Simulation.Faults.{name}.bias").read_value() for name in ("left", "right")] == [2, 0]
    assert [await each.read("Alarms.High.HighLimit") == 45 for each in (left, right)] == [False, True]
    assert (await scrape(served, "pair.right"))["twin_pv_ratio"] == pytest.approx(await right.read("PV") / 100)

    before = await right.read("PV")
    await left.write("Inputs.room", 30)
    assert await refusal(left.write("Inputs.room", 41)) == "BadOutOfRange"
    assert await left.call("Simulation.Step") == [1]
    assert await right.read("PV") == pytest.approx(before + 10 / 45, rel=1e-3)
    await right.call("Simulation.Reset")
    assert [await right.read(name) for name in ("PV", "Time", "Inputs.room")] == [before, 0, 20]
    with pytest.raises(TwinError, match=r"name it, such as pair\.left"):
        await connection.plant("pair")


@pytest.mark.slow
async def test_a_shadow_knows_the_other_inputs_and_finds_a_fault(serve, stack):
    served = await serve({"pair": {**HEATERS, "faults": {"right": {"bias": 1e-6}}}}, lockstep=True)
    left, right = await (await stack.enter_async_context(connect(served.url))).loops(["pair"])
    alarm = served.loops["pair.left"].alarms["Mismatch"]
    await right.write("OP", 55)
    await right.write("Inputs.room", 10)
    for _ in range(300):
        await left.call("Simulation.Step")
    assert alarm.activations == 0
    await left.write("Simulation.Faults.leak", 15)
    for _ in range(300):
        await left.call("Simulation.Step")
    assert alarm.active


@pytest.mark.slow
async def test_the_outer_loop_tracks_while_the_inner_is_not_in_auto(cascade):
    level, flow, step = cascade
    await level.call("Attach", "a controller")
    await level.write("Mode", Mode.AUTO)
    await flow.write("OP", 80)
    await step(40)
    assert await modes(level, flow) == [Mode.MANUAL, Mode.MANUAL]
    assert await flow.read("SP") == await flow.read("PV") == pytest.approx(8, abs=0.02)
    assert await level.read("OP") == pytest.approx(5 * await flow.read("SP"))
    assert await refusal(level.write("OP", 10)) == await refusal(flow.write("SP", 3)) == "BadInvalidState"

    await flow.write("Mode", Mode.AUTO)
    assert await modes(level, flow) == [Mode.AUTO, Mode.AUTO]
    assert await refusal(flow.write("SP", 3)) == "BadInvalidState"
    await level.write("OP", 30)
    await step()
    assert await flow.read("SP") == pytest.approx(6)


@pytest.mark.slow
async def test_with_the_outer_loop_in_manual_the_inner_takes_a_set_point_and_scores_it(cascade):
    level, flow, step = cascade
    await flow.write("Mode", Mode.AUTO)
    await step(2)
    await flow.write("SP", 7)
    assert await level.read("OP") == pytest.approx(35)
    await step(3)
    assert await flow.read("SP") == 7
    assert await flow.read("Performance.Overshoot") == 0


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1], ids=["outer", "inner"])
async def test_a_cascade_goes_safe_together_and_restarts_no_pump(cascade, first):
    *loops, step = cascade
    await loops[first].call("GoSafe")
    assert await modes(*loops) == [Mode.SAFE, Mode.SAFE]
    assert (await loops[1 - first].causes(), await loops[1].read("MV")) == ([Cause.CASCADE], 0)
    await loops[1 - first].write("Mode", Mode.MANUAL)
    assert await modes(*loops) == [Mode.SAFE, Mode.SAFE]
    await step(5)
    await loops[first].write("Mode", Mode.MANUAL)
    assert (await modes(*loops), await loops[1].read("OP")) == ([Mode.MANUAL, Mode.MANUAL], 0)


@pytest.mark.slow
async def test_a_trip_of_the_outer_loop_stops_an_inner_one_that_is_in_manual(cascade):
    level, flow, step = cascade
    await flow.write("OP", 100)
    await level.write("Simulation.States.h", 14.5)
    await step()
    assert (await level.causes(), await flow.causes(), await flow.read("MV")) == ([Cause.TRIP], [Cause.CASCADE], 0)
    assert await level.read("Outputs.volume") == pytest.approx(40 * await level.read("PV"))

    await level.call("Simulation.Reset")
    assert await modes(level, flow) == [Mode.MANUAL, Mode.MANUAL]
    assert (await level.read("OP"), await flow.read("OP")) == pytest.approx((25, 50))


@pytest.mark.slow
async def test_a_failed_process_shows_nothing_as_good_until_it_has_run_again(cascade):
    level, _, step = cascade
    nodes = ("PV", "Outputs.volume", "Simulation.States.h")
    await level.write("Simulation.Parameters.area", 0)
    await step()
    await level.write("Simulation.Parameters.area", 40)
    assert [await level.read(node) for node in nodes] == [None] * 3
    await step()
    assert [await level.read(node) for node in nodes] == pytest.approx([9, 360, 9])


@pytest.mark.slow
async def test_the_manual_output_of_an_outer_loop_times_out_once_it_counts(serve, stack):
    served = await serve({"tank": CASCADE})
    level, flow = await (await stack.enter_async_context(connect(served.url))).loops(["tank"])
    await flow.call("Attach", "a controller")
    await flow.write("Mode", Mode.AUTO)
    await level.call("KeepAlive", 0.2)
    await level.write("OP", 40)
    await until(level.causes, lambda causes: Cause.MANUAL_TIMEOUT in causes)
    assert await flow.read("MV") == 0


@pytest.mark.slow
async def test_an_outer_loop_is_not_probed_while_it_tracks(cascade):
    with pytest.raises(TwinError, match=r"until the inner loop is in Auto; control tank\.flow"):
        await plan_probe(cascade[0], ProbePlan())


@pytest.mark.slow
async def test_two_plants_are_compared_loop_by_loop(serve, stack):
    other = merge(HEATERS, {"outputs": {"tb": {"range": [0, 90]}}})
    connection = await stack.enter_async_context(connect((await serve({"one": HEATERS, "other": other})).url))
    found = await compare_loops(await connection.loops(["one"]), await connection.loops(["other"]))
    assert {each.node.partition(".")[0] for each in found.differences} == {"right"}


@pytest.mark.slow
async def test_a_cascade_under_control_recovers_from_a_bad_sensor_and_is_safe_without_its_controller(twin, tmp_path):
    (tmp_path / "tank.toml").write_text(tomli_w.dumps(CASCADE))
    server = await twin.serve("tank.toml", "--speed", 200)
    controller = await twin.start("control", server.url, "tank")
    async with connect(server.url) as connection:
        level, flow = loops = await connection.loops(["tank"])
        await until(lambda: modes(*loops), lambda found: found == [Mode.AUTO] * 2)
        await flow.write("Simulation.Faults.wire_break", True)
        await until_node(level, "PV", lambda pv: pv < 7)
        await flow.write("Simulation.Faults.wire_break", False)
        await until_node(level, "PV", lambda pv: abs(pv - 9) < 0.02)
        assert await modes(*loops) == [Mode.AUTO] * 2
        await controller.kill()
        await until_node(flow, "MV", 0)
        assert await modes(*loops) == [Mode.SAFE] * 2


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"faults": {"flwo": {"noise": 1}}}, "plants.tank.faults: the plant has no loop 'flwo'; did you mean 'flow'"),
        ({"faults": {"level": {"stuck": True}}}, "plants.tank.faults.level.stuck: it has no actuator"),
        ({"trip": {"high": 3}}, r"write it as loops\.NAME\.trip"),
        (
            {"bridge": {"url": "modbus-tcp://127.0.0.1:1"}},
            "plants.tank.bridge.signals.[a-z]+: missing",
        ),
    ],
)
def test_a_mistake_in_the_configuration_names_its_key(extra, message):
    with pytest.raises(TwinError, match=message):
        parse_config({"plants": {"tank": {**CASCADE, **extra}}})

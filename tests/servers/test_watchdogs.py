"""What counts as a sign of life from whoever drives the output."""

import pytest

from tests.harness.benches import BRIDGES, open_bench
from tests.harness.refusals import refusal
from tests.harness.waiting import until, until_node
from twin.clients.connection import connect

MANUAL, AUTO, SAFE = 0, 1, 2
QUICK = {"model": "conical-tank", "sample_time": 0.05, "timeout": 1, "trip": {"enabled": False}}


@pytest.mark.parametrize("repeats", [False, True], ids=["polling", "one old answer"])
async def test_a_controller_that_answers_no_new_sample_is_lost(serve, open_plant, repeats):
    tank = await open_plant(await serve({"tank": QUICK}), "tank")
    await tank.write("OP", 90)
    await tank.call("Attach", "hung")
    await tank.write("Mode", AUTO)
    ((time, _, _, op, *_),) = await tank.call("Exchange", [])
    answer = [time, op, 90.0] if repeats else []
    await until(lambda: tank.call("Exchange", answer), lambda got: got[0][4] == SAFE)
    await tank.call("Exchange", answer)
    assert (await tank.read("SafeReason"), await tank.read("OP")) == ("controller lost", 0)

    async def answer_the_latest():
        ((time, _, _, op, *_),) = await tank.call("Exchange", [])
        return (await tank.call("Exchange", [time, op, op]))[0][4]

    await until(answer_the_latest, lambda mode: mode == AUTO)


async def test_an_old_or_impossible_answer_changes_nothing(serve, open_plant):
    tank = await open_plant(await serve({"tank": {"model": "conical-tank"}}, lockstep=True), "tank")
    for _ in range(20):
        await tank.call("Simulation.Step", 50.0)
    await tank.call("Attach", "late")
    await tank.write("Mode", AUTO)
    for time in (0.0, 99.0, float("nan")):
        await tank.call("Exchange", [time, 50.0, 90.0, 1.0, 5.0, 0.0])
    assert await refusal(tank.call("Exchange", [10.0, 50.0, 90.0, 1.0, -5.0, 0.0])) == "BadOutOfRange"
    assert [await tank.read(node) for node in ("Time", "OP", "Tuning.Ti")] == [10, 50, None]


@pytest.mark.slow
@pytest.mark.parametrize("bridge", BRIDGES)
async def test_a_manual_output_times_out_where_the_plant_asks_for_it(stack, serve, open_plant, tmp_path, bridge):
    bench = await open_bench(stack, bridge, tmp_path)
    rig = await open_plant(await serve({"rig": bench.table | {"manual_timeout": "3 s"}}), "rig")
    await until_node(rig, "SafeReason", "manual output timed out")  # nobody answers for the output that it found
    await rig.write("Mode", MANUAL)
    await rig.write("OP", 30)
    await until(lambda: bench.output == 30)
    await until(lambda: bench.output == 0)
    assert await rig.read("SafeReason") == "manual output timed out"


@pytest.mark.parametrize("resets", [False, True])
async def test_a_clients_own_time_out_outlives_it_and_spares_the_next_output(serve, open_plant, resets):
    served = await serve({"tank": QUICK})
    operator = await open_plant(served, "tank")
    async with connect(served.url) as connection:
        script = await connection.plant("tank")
        assert await refusal(script.call("KeepAlive", -1.0)) == "BadOutOfRange"
        await script.call("KeepAlive", 0.5)
        await script.write("OP", 100)
    await until_node(operator, "SafeReason", "manual output timed out")
    await operator.write("Mode", MANUAL)
    await (operator.call("Simulation.Reset") if resets else operator.write("OP", 40))
    written_at = await operator.read("Time")
    await until_node(operator, "Time", lambda time: time > written_at + 1)
    assert await operator.read("ActualMode") == MANUAL

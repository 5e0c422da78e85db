"""The exchanges of many loops in one call, as a client that shares no code with ours makes it."""

import asyncio
import math

import pytest
from asyncua import Client, ua

from tests.harness.contexts import enter_in_own_task
from tests.harness.waiting import until
from twin.models.nodes import MAX_EXCHANGED
from twin.models.signals import Mode

NO_ANSWER = [math.nan] * 6
Codes = ua.StatusCodes


@pytest.fixture
def controller(stack):
    """Attaches to some loops, selects Auto, and gives a function from answers by loop to (status, numbers) by loop."""

    async def attach(served, *names):
        client = await enter_in_own_task(stack, Client(served.url))
        for name in names:
            await client.get_node(f"ns=2;s={name}").call_method("2:Attach", "batch")
            await client.get_node(f"ns=2;s={name}.Mode").write_value(1)

        async def exchange(answers):
            numbers = [float(number) for answer in answers.values() for number in answer]
            arguments = ua.Variant(list(answers), ua.VariantType.String), ua.Variant(numbers, ua.VariantType.Double)
            results, rows = await client.nodes.server.call_method("2:ExchangeAll", *arguments), {}
            for name in answers:
                status, mode, causes, count, *results = results
                rows[name], results = (status, mode, causes, *results[: int(count)]), results[int(count) :]
            assert not results
            return rows

        return exchange

    return attach


def answer(row, op):
    return [row[3], row[6], op, *NO_ANSWER[3:]]


async def test_a_refusal_of_one_loop_leaves_the_others_answered(serve, controller):
    served = await serve({name: {"model": "conical-tank"} for name in "abc"}, lockstep=True)
    exchange = await controller(served, "a", "b")
    first = (await exchange({"a": NO_ANSWER}))["a"]
    rows = await exchange({"b": answer(first, 101), "c": answer(first, 9), "d": NO_ANSWER, "a": answer(first, 70)})
    assert [row[0] for row in rows.values()] == [Codes.BadOutOfRange, Codes.BadInvalidState, Codes.BadNotFound, 0]
    assert rows["a"][:8] == (0, Mode.AUTO, 0, 0.5, 116, 116, 70, Mode.AUTO)
    assert [(loop.time, loop.faceplate.op) for loop in served.loops.values()][1:] == [(0, first[6])] * 2


@pytest.mark.slow
async def test_the_loops_of_one_plant_are_all_told_the_sample_that_their_answers_led_to(serve, controller):
    served, names = await serve({"quad": {"model": "quadruple-tank"}}, lockstep=True), ("quad.left", "quad.right")
    exchange = await controller(served, *names)
    rows = await exchange(dict.fromkeys(names, NO_ANSWER))
    rows = await exchange({name: answer(row, 40) for name, row in rows.items()})
    assert [row[3] for row in rows.values()] == [served.loops[names[0]].plant.sample_time] * 2


async def test_each_loop_keeps_its_own_watchdog(serve, controller):
    tank = {"model": "conical-tank", "sample_time": 0.1, "timeout": 2}
    served = await serve(dict.fromkeys(("answered", "only_asked", "left_out"), tank))
    exchange, rows = await controller(served, *served.loops), {}

    async def answer_one():
        rows.update(await exchange({"answered": answer(rows["answered"], 50) if rows else NO_ANSWER}))
        rows.update(await exchange({"only_asked": NO_ANSWER}))
        return [loop.faceplate.safe_reason for loop in served.loops.values()]

    await until(answer_one, lambda reasons: reasons == ["", "controller lost", "controller lost"])
    assert (await exchange({"only_asked": NO_ANSWER}))["only_asked"][:3] == (0, Mode.AUTO, 1 << 8)


@pytest.mark.parametrize(
    "answers", [{"tank": [0, 50, 60]}, {f"tank{number}": NO_ANSWER for number in range(MAX_EXCHANGED + 1)}]
)
async def test_a_call_of_the_wrong_size_is_refused_whole(serve, controller, answers):
    exchange = await controller(await serve({"tank": {"model": "conical-tank"}}, lockstep=True), "tank")
    with pytest.raises(ua.uaerrors.BadInvalidArgument):
        await exchange(answers)


async def test_costly_samples_make_way_for_other_work(serve, controller, monkeypatch):
    served = await serve({name: {"model": "conical-tank"} for name in "abc"}, lockstep=True)
    exchange, order = await controller(served, *"abc"), []
    rows = await exchange(dict.fromkeys("abc", NO_ANSWER))

    def note(loop):
        order.append(loop.name)
        asyncio.get_running_loop().call_soon(order.append, "other")

    for loop in served.loops.values():
        loop.listeners.append(note)
    monkeypatch.setattr("twin.servers.exchange.TURN", -1)
    await exchange({name: answer(row, 60) for name, row in rows.items()})
    assert order == ["a", "other", "b", "other", "c", "other"]

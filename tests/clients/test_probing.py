"""The tests of `twin autotune`, against a server on a real socket."""

import asyncio
import signal

import numpy as np
import pytest

from tests.harness.contexts import enter_in_own_task
from tests.harness.waiting import until, until_node
from twin import Design, load_plant
from twin.clients.probing import plan_probe, run_probe
from twin.models.errors import InputError
from twin.models.fitting.probing import AbortedError, ProbePlan
from twin.models.fitting.proposal import propose
from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.simulator import Faults
from twin.models.signals import Mode
from twin.servers.emulator import emulate

TANK = {"model": "conical-tank"}


def linear(text, **more):
    spans = {"pv": {"range": [0, 100]}, "mv": {"range": [0, 10]}, "operating_point": 50, "operating_mv": 4}
    return {"type": "transfer-function", "transfer_function": text, "sample_time": 0.5, **spans, **more}


@pytest.fixture
def stepped(serve, open_plant):
    """A plant in lock-step: the server's own loop, and a handle on it."""

    async def start(table):
        served = await serve({"p": table}, lockstep=True)
        return served.loops["p"], await open_plant(served, "p")

    return start


async def probed(plant, request=None, watch=lambda sample: None, stop=None):
    probe, samples = await plan_probe(plant, request or ProbePlan()), []
    await run_probe(plant, probe, lambda sample: (samples.append(sample), watch(sample)), stop or asyncio.Event())
    return probe, samples


def state(loop):
    return loop.faceplate.actual_mode, loop.faceplate.op, loop.faceplate.sp, loop.faceplate.controller


@pytest.mark.parametrize("kind", ["step", "relay"])
@pytest.mark.parametrize(
    ("text", "gain", "tau"),
    [("-20*exp(-3s)/(15s+1)", -2, 15), pytest.param("0.5*exp(-3s)/s", 0.05, 1, marks=pytest.mark.slow)],
    ids=["lag", "ramp"],
)
async def test_it_identifies_a_noisy_plant_and_puts_the_loop_back(stepped, kind, text, gain, tau):
    loop, plant = await stepped(linear(text, faults={"noise": 0.05}))
    before = state(loop)
    probe, samples = await probed(plant, ProbePlan(kind, op_limits=(36, 44)))
    assert state(loop) == before
    assert 36 <= min(sample.op for sample in samples) < max(sample.op for sample in samples) <= 44

    proposal = propose(probe, samples, None, Design(rule="simc", lambda_=3))
    model = proposal.identified.model
    assert (model.gain, model.tau or 1, model.delay) == pytest.approx((gain, tau, 3), rel=0.05)
    assert proposal.sound
    assert proposal.gains.kc == pytest.approx(tau / (gain * 6), rel=0.05)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (ProbePlan(step=20, pv_limits=(110, 125)), "the PV reached 125"),
        (ProbePlan(max_time=20), "not complete after 20"),
    ],
)
async def test_a_limit_ends_it_and_puts_the_loop_back(stepped, request_, message):
    loop, plant = await stepped(TANK)
    before = state(loop)
    with pytest.raises(AbortedError, match=f"{message}.*back in Manual"):
        await probed(plant, request_)
    assert state(loop) == before


async def test_what_an_operator_does_meanwhile_stands(stepped):
    loop, plant = await stepped(TANK)

    def take_over(sample):
        if sample.time == 15:
            loop.select(Mode.MANUAL)
            loop.faceplate.obey(loop.faceplate.sp, 12.0)

    with pytest.raises(AbortedError, match="in Manual with the OP at 12"):
        await probed(plant, watch=take_over)
    loop, plant = await stepped(TANK)
    with pytest.raises(AbortedError, match=r"Safe \(GoSafe"):
        await probed(plant, watch=lambda sample: sample.time == 15 and loop.go_safe())
    assert state(loop)[:2] == (Mode.SAFE, 0)


async def test_an_output_that_the_watchdog_cut_is_not_restarted(stepped):
    loop, plant = await stepped(TANK)
    with pytest.raises(AbortedError, match="watchdog"):
        await probed(plant, watch=lambda sample: sample.time == 15 and loop.faceplate.watch(1e12))
    assert state(loop)[:2] == (Mode.SAFE, 0)


async def test_what_cannot_be_tested_is_refused_untouched(serve, open_plant):
    served = await serve({"tank": TANK, "reactor": {"model": "cstr"}}, lockstep=True)
    tank, before = await open_plant(served, "tank"), state(served.loops["tank"])
    for plant, request, message in [
        (await open_plant(served, "reactor"), ProbePlan(), "unstable"),
        (tank, ProbePlan(step=60), "beyond 0 to 100"),
        (tank, ProbePlan(pv_limits=(120, 130)), "the PV is 116"),
        (tank, ProbePlan(op_limits=(0, 10)), "the OP is 52"),
    ]:
        with pytest.raises(InputError, match=message):
            await plan_probe(plant, request)
    assert state(served.loops["tank"]) == before
    await (await open_plant(served, "tank")).call("Attach", "PLC 4")
    with pytest.raises(InputError, match="'PLC 4' is attached"):
        await plan_probe(tank, ProbePlan())
    await tank.call("GoSafe")
    with pytest.raises(InputError, match="select Manual"):
        await plan_probe(tank, ProbePlan())


@pytest.mark.slow
async def test_the_command_applies_its_settings_only_when_asked(twin, serve):
    served = await serve({"tank": TANK}, speed=100_000)
    loop = served.loops["tank"]
    before = state(loop)
    result = await twin.json("autotune", served.url, "tank", "--step", 2)
    local = load_plant("conical-tank").linearise(120)
    assert result["identified"]["gain"] == pytest.approx(1.44 * local.gain, rel=0.05)
    assert (result["stable"], result["applied"], state(loop)) == (True, False, before)
    assert np.isnan(loop.gains.kc)

    loop.write_sp(125)
    result = await twin.json("autotune", served.url, "tank", "--test", "relay", "--apply", "--duration", 200)
    assert loop.gains.kc == pytest.approx(result["kc"], rel=1e-3)
    assert (loop.faceplate.actual_mode, loop.reading.value) == (Mode.MANUAL, pytest.approx(125, abs=0.5))


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["interrupt", "kill"])
async def test_ctrl_c_restores_the_loop_and_a_kill_makes_it_safe(twin, serve, open_plant, ending):
    served = await serve({"p": linear("20/(600s+1)", sample_time=0.05)})
    loop = served.loops["p"]
    before = state(loop)
    process = await twin.start("autotune", served.url, "p")
    await until(lambda: loop.faceplate.op != before[1])
    if ending == "kill":
        await process.kill()
        await until_node(await open_plant(served, "p"), "ActualMode", Mode.SAFE)
        assert loop.faceplate.op == 0
    else:
        process.child.send_signal(signal.SIGINT)
        assert await process.wait() == 2
        assert "back in Manual" in process.stderr
        assert state(loop) == before


@pytest.mark.slow
async def test_it_tunes_a_rig(twin, stack, serve, open_plant):
    table = linear("20*exp(-0.4s)/(2s+1)", sample_time=0.1)
    emulated = plant_from_table(table)
    rig = await enter_in_own_task(stack, emulate(emulated, Faults(noise=0.02)))
    served = await serve({"rig": {**table, "bridge": rig.bridge_table}})
    await until_node(await open_plant(served, "rig"), "PV", lambda pv: abs(pv - 50) < 1)
    found = (await twin.json("autotune", served.url, "rig"))["identified"]
    assert (found["gain"], found["tau"]) == pytest.approx((2, 2), rel=0.15)
    assert state(served.loops["rig"])[:2] == (Mode.MANUAL, pytest.approx(40, abs=0.1))

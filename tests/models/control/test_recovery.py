"""The return to Auto, and control through a slow actuator."""

import math
import random

import pytest

from tests.harness.interruptions import Interrupted
from tests.models.tuning.batches import random_reactor, random_two_tanks, random_vessel
from twin import Design, Faults, Scenario, TwinError, load_plant, simulate
from twin.models.plants.plant import ONLY
from twin.models.shadow.observer import response_time
from twin.models.signals import Mode

TANK = load_plant("conical-tank")
AWAY = {
    "a blink of Safe": (Mode.SAFE, 0.5, None),
    "3 s of Safe": (Mode.SAFE, 3, None),
    "10 s of Safe": (Mode.SAFE, 10, None),
    "drained": (Mode.SAFE, 100, None),
    "Manual, low": (Mode.MANUAL, 100, 20),
    "Manual, rising": (Mode.MANUAL, 8, 100),
}


def assert_back(errors, plant, seconds, band, beyond, rises=True):
    assert max(map(abs, errors[round(seconds / plant.sample_time) :])) < band
    assert (max(errors) if rises else -min(errors)) < beyond


@pytest.mark.parametrize("away", AWAY)
@pytest.mark.parametrize("sp", [25, 70, 116, 165])
@pytest.mark.parametrize("restarts", [False, True])
def test_the_tank_is_back_within_35_seconds(sp, away, restarts):
    loop = Interrupted(TANK, sp, Faults(noise=0.1))
    loop.hold(Mode.AUTO, 100)
    loop.hold(*AWAY[away])
    if restarts:
        loop.restart()
    assert_back(loop.hold(Mode.AUTO, 200), TANK, 35, 2, 3, rises="rising" not in away)


@pytest.mark.parametrize("seed", range(20))
def test_a_tank_that_differs_from_its_model_is_back_as_soon(seed):
    rng = random.Random(seed)
    valve = TANK.parameters.valve_coefficient * rng.uniform(0.8, 1.15)
    faults = Faults(seed=seed, noise=0.2, leak=rng.uniform(0, 10), parameters={"valve_coefficient": valve})
    loop = Interrupted(TANK, rng.uniform(80, 150), faults)
    loop.hold(Mode.AUTO, 400)
    loop.hold(Mode.SAFE, rng.uniform(1, 12))
    assert_back(loop.hold(Mode.AUTO, 200), TANK, 35, 2, 3)


@pytest.mark.parametrize(
    "keys",
    [{"rule": "amigo"}, {"rule": "pole-placement"}, {"b": 0}, {"sp_lag": 9}, {"rule": "internal-model"}],
    ids=str,
)
def test_any_controller_returns_from_empty_as_it_would_make_that_step(keys):
    step = simulate(
        load_plant("conical-tank", operating_point=0.01), Design(at=116, **keys), Scenario(((0, 116),), (), 400)
    )
    loop = Interrupted(TANK, design=Design(**keys))
    loop.hold(Mode.SAFE, 120)
    assert loop.hold(Mode.AUTO, 400) == pytest.approx([sample.pv - 116 for sample in step.samples[1:]], abs=1.5)


@pytest.mark.parametrize(("fault", "mode", "op"), [("stuck", 1, None), ("freeze", 1, None), ("stuck", 0, 90)])
def test_a_fault_that_has_been_repaired_does_not_spoil_the_return(fault, mode, op):
    loop = Interrupted(TANK, faults=Faults(noise=0.1))
    loop.hold(Mode(mode), 30)
    loop.simulator.faults, loop.sp = Faults(noise=0.1, **{fault: True}), 140
    loop.hold(Mode(mode), 120, op)
    loop.simulator.faults = Faults(noise=0.1)
    loop.hold(Mode.SAFE, 60)
    assert_back(loop.hold(Mode.AUTO, 200), TANK, 35, 2, 3)


def test_after_a_trip_the_tank_comes_down_without_passing_its_set_point():
    loop = Interrupted(TANK)
    loop.hold(Mode.MANUAL, 45, 100)
    assert loop.hold(Mode.SAFE, 4)[-1] > 100
    assert_back(loop.hold(Mode.AUTO, 200), TANK, 35, 2, 3, rises=False)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "lag"), [("cstr", 21), ("cstr-bequette", 1100), ("cstr-kravaris", 1100)])
@pytest.mark.parametrize(("lags", "tripped"), [(0.15, False), (0.5, False), (15, False), (0.5, True), (5, True)])
def test_a_reactor_warms_up_again_without_igniting(name, lag, lags, tripped):
    loop = Interrupted(plant := load_plant(name))
    loop.simulator.set_tripped([ONLY] * tripped)
    loop.hold(Mode.SAFE, lags * lag)
    loop.simulator.set_tripped([])
    assert_back(loop.hold(Mode.AUTO, 24 * lag), plant, 20 * lag, plant.step_size / 10, plant.step_size / 2)


@pytest.mark.slow
@pytest.mark.parametrize("make", [random_vessel, random_two_tanks, random_reactor])
@pytest.mark.parametrize("seed", range(900, 906))
def test_a_users_own_plant_comes_back_under_its_default(make, seed):
    loop, lag = Interrupted(plant := make(seed)), min(response_time(plant), 3000 * plant.sample_time)
    loop.hold(Mode.SAFE, max(lag * 10 ** random.Random(seed).uniform(-2, 0.5), 3 * plant.sample_time))
    seconds = 3 * lag + 300 * (plant.dead_time + plant.sample_time) + 600 * (make is random_reactor)
    assert_back(loop.hold(Mode.AUTO, 1.1 * seconds), plant, seconds, plant.step_size / 10, plant.step_size / 2)


@pytest.mark.parametrize("wait", [0, 2, 6])
def test_a_trip_that_is_reset_while_the_reactor_is_still_hot_does_not_come_again(wait):
    loop = Interrupted(plant := load_plant("cstr"))
    while loop.pv < plant.trip.high:
        loop.hold(Mode.MANUAL, 0.5, 100)
    loop.simulator.set_tripped([ONLY])
    while loop.pv >= plant.trip.high:
        loop.hold(Mode.SAFE, 0.5)
    loop.hold(Mode.SAFE, wait)
    loop.simulator.set_tripped([])
    errors = loop.hold(Mode.AUTO, 600)
    assert_back(errors[errors.index(min(errors)) :], plant, 420, 0.2, 1)


@pytest.mark.parametrize(("name", "initial"), [("conical-tank", {"level": 0}), ("cstr", {"temperature": "30 degC"})])
def test_a_plant_starts_up_from_its_initial_state(name, initial):
    result = simulate(load_plant(name, initial=initial))
    (step,) = result.scores.steps
    assert (step.start, step.target) == (pytest.approx(303.15 * (name == "cstr")), result.plant.operating_point)
    assert step.overshoot < 2
    assert step.settling_time > 0


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ({"levl": 0}, "did you mean 'level'"),
        ({"level": 300}, "initial.level: should be from 0 to 245 mm"),
        ({"level": "3 kg"}, "wrong dimension"),
        ({"level": True}, "initial.level"),
        ({"level": math.nan}, "initial.level"),
    ],
)
def test_an_impossible_start_is_refused(initial, message):
    with pytest.raises(TwinError, match=message):
        load_plant("conical-tank", initial=initial)


def test_a_few_bad_samples_leave_a_step_as_it_was():
    loop = Interrupted(TANK)
    loop.hold(Mode.AUTO, 5)
    loop.sp = 140
    errors = [error for _ in range(40) for blind in (False, True) for error in loop.hold(Mode.AUTO, 1, blind=blind)]
    assert_back(errors, TANK, 25, 0.5, 1)


@pytest.mark.parametrize("limit", [0.1, 0.5, 2])
@pytest.mark.parametrize("sp", [122, 140, 190, 60])
def test_a_rate_limit_winds_nothing_up(limit, sp):
    loop = Interrupted(TANK, faults=Faults(noise=0.05))
    loop.hold(Mode.AUTO, 5)
    loop.sp = sp
    assert_back(loop.hold(Mode.AUTO, 400, rate_limit=limit), TANK, 300, 0.2, 0.02 * abs(sp - 116), rises=sp > 116)


@pytest.mark.parametrize("design", [Design(sp_rate=0.5), Design(rule="internal-model", sp_rate=0.5)])
def test_the_pv_follows_a_ramp_and_is_scored_against_its_end(design):
    result = simulate(TANK, design, Scenario(((0, 146),), duration=200))
    pv = result.to_frame().set_index("time").pv
    assert pv[50] - pv[30] == pytest.approx(10, abs=0.5)
    assert result.scores.steps[0].rise_time == pytest.approx(48, abs=2)


def test_a_plants_own_ramp_holds_for_any_controller_unless_it_is_turned_off():
    plant = load_plant("conical-tank", controller={"sp_rate": "3 cm/min"})
    designs = Design(), Design(kc=3, ti=50), Design(sp_rate=0)
    rises = [
        simulate(plant, design, Scenario(((0, 146),), duration=200)).scores.steps[0].rise_time for design in designs
    ]
    assert rises == pytest.approx([48, 48, 8], abs=2)


class Constant:
    gains = None

    def __init__(self, op):
        self.op, self.found = op, []

    def take_over(self, sp, pv, op):
        self.found.append(op)

    def update(self, sp, pv, op, dt):
        return self.op


@pytest.mark.parametrize("op", [math.nan, math.inf, None, "50"])
def test_a_users_controller_must_give_a_number(op):
    with pytest.raises(TwinError, match=f"the controller gave {op!r}"):
        simulate(TANK, Constant(op))


def test_a_users_output_is_recorded_as_it_acted():
    assert simulate(TANK, Constant(500), Scenario(duration=10)).to_frame().op.max() == 100


def test_a_users_controller_takes_over_from_the_true_output():
    loop = Interrupted(TANK, design=(controller := Constant(50)))
    loop.hold(Mode.SAFE, 5)
    loop.hold(Mode.AUTO, 5)
    assert controller.found == [0]

"""The presets and seeded random plants, in closed loop."""

import random

import pytest

from tests.harness.frozen_runs import REACTORS, STABLE, WatchedLoop, random_plant, wrong_preset
from twin import load_plant
from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.simulator import Simulator
from twin.models.shadow.freeze import FreezeWatch

SEEDS = range(1000, 1012)
PLANTS = pytest.mark.parametrize("key", [*STABLE, *REACTORS, *SEEDS])
WRONG = [{name: factor} for name in ("gain", "lag", "dead_time") for factor in (0.5, 2)]


def plant_of(key, **wrong):
    return (wrong_preset if isinstance(key, str) else random_plant)(key, **wrong)


def room(plant):
    return min(plant.trip.band[1], plant.pv.high) - plant.operating_point


def wander(loop, rng, steps=4):
    """Through set points, with a rest at each. It tells what ended that, if anything."""
    reach = room(loop.real) / (4 if loop.real.name in REACTORS else 2)
    for _ in range(steps):
        loop.sp = loop.real.operating_point + rng.choice([-1, 1]) * rng.uniform(0.4, 1) * reach
        if ending := loop.run(rng.uniform(3, 8)):
            return ending
    return None


@PLANTS
@pytest.mark.parametrize("noise", [0, 0.002])
def test_a_frozen_pv_is_found_in_time_after_a_set_point_is_raised(key, noise):
    plant = plant_of(key)
    for step in (0.05, 0.2, 0.6):
        loop = WatchedLoop(plant, noise=noise * room(plant))
        assert loop.run(1) is None
        loop.inject(freeze=True)
        loop.sp += step * room(plant)
        assert loop.run(50) == "frozen"
        assert loop.peak_when_safe() < plant.trip.band[1]


@pytest.mark.parametrize("key", [*STABLE, *SEEDS])
def test_a_pv_that_freezes_while_it_rises_under_a_steady_output_is_found(key):
    loop = WatchedLoop(plant := plant_of(key))
    loop.run(1)
    loop.op = 100 - plant.safe_op
    while loop.truth < plant.operating_point + room(plant) / 4:
        assert loop.run(1e-9) is None
    loop.inject(freeze=True)
    assert loop.run(20) == "frozen"


@pytest.mark.parametrize("faults", [{"noise": 1}, {"quantisation": 2}, {"noise": 1, "quantisation": 1}], ids=str)
@pytest.mark.parametrize("level", [150, 180])
def test_so_is_one_that_rises_by_far_less_than_its_noise_or_its_step_in_a_sample(faults, level):
    loop = WatchedLoop(load_plant("conical-tank", sample_time=0.02), **faults)
    loop.run(1)
    loop.op = 85
    while loop.truth < level:
        assert loop.run(1e-9) is None
    loop.inject(freeze=True)
    assert loop.run(100) == "frozen"


@pytest.mark.parametrize("name", STABLE)
def test_a_pv_that_is_frozen_at_empty_is_found_when_the_tank_is_filled(name):
    loop = WatchedLoop(load_plant(name))
    loop.op = 0
    assert loop.run(10) is None
    loop.inject(freeze=True)
    loop.op = 100
    assert loop.run(10) == "frozen"


@pytest.mark.parametrize("name", REACTORS)
def test_an_unstable_plant_whose_noise_stops_is_frozen_even_at_rest(name):
    for seed in range(5):
        loop = WatchedLoop(plant := load_plant(name), noise=0.05, seed=seed)
        assert loop.run(2) is None
        loop.inject(freeze=True)
        assert loop.run(10) == "frozen"
        assert loop.peak_when_safe() < plant.trip.high


def test_it_stays_frozen_through_an_outage_until_the_pv_moves():
    watch = FreezeWatch(load_plant("conical-tank"))
    verdicts = [watch.observe(op, 116) for op in [53] * 10 + [100] * 40]
    assert (verdicts[10], verdicts[-1]) == (False, True)
    assert all(watch.observe(op, pv, 100) for op, pv in [(0, 116), (None, None), (0, 116), (53, 116)])
    assert not watch.observe(0, 20)


@pytest.mark.slow
@PLANTS
def test_no_false_trip_at_rest_with_coarse_steps_or_under_a_load(key):
    plant, rng = plant_of(key), random.Random(str(key))
    assert WatchedLoop(plant).run(10) is None
    loop = WatchedLoop(plant, quantisation=rng.choice([0.02, 0.05, 0.1]) * room(plant))
    assert wander(loop, rng) != "frozen"
    loop.inject(leak=(0.01 if key in REACTORS else 0.08) * plant.mv.width)
    assert loop.run(10) != "frozen"


@pytest.mark.slow
@PLANTS
def test_no_false_trip_with_a_sticky_valve(key):
    rng = random.Random(str(key))
    for stiction in (2, 5):
        loop = WatchedLoop(plant_of(key))
        if key in REACTORS:  # only a simulated one balances exactly, and then nothing tells stuck from frozen
            wander(loop, rng, steps=1)
        loop.inject(stiction=stiction)
        assert wander(loop, rng) != "frozen"


@pytest.mark.slow
@PLANTS
def test_no_false_trip_with_a_model_that_is_wrong_by_a_factor_of_2(key):
    model, rng = plant_of(key), random.Random(str(key))
    for wrong in WRONG:
        loop = WatchedLoop(plant_of(key, **wrong), model, quantisation=rng.choice([0, 0.03]) * room(model))
        assert wander(loop, rng, steps=2) != "frozen", wrong


@PLANTS
def test_no_false_trip_at_the_ends_of_the_range(key):
    loop = WatchedLoop(plant_of(key, **random.Random(str(key)).choice(WRONG)), plant_of(key))
    for loop.op in (0, 100, 0, 50):
        assert loop.run(8, stop_at_trip=False) is None


@pytest.mark.parametrize("gap", [[], [None] * 10])
def test_no_false_trip_when_the_pv_rests_after_a_jump(gap):
    watch = FreezeWatch(load_plant("conical-tank"))
    assert not any(watch.observe(53, pv) for pv in [116, 116.1] * 10 + gap + [180] * 500)


def test_no_false_trip_at_a_rim_inside_the_range():
    loop = WatchedLoop(load_plant("coupled-tanks", parameters={"upper_height": 20}))
    for loop.op in (60, 100, 0):
        assert loop.run(10) is None


def test_no_false_trip_with_a_sensor_that_is_updated_every_five_seconds():
    loop = WatchedLoop(load_plant("conical-tank"))
    for loop.op in (53, 100, 20, 65):
        for sample in range(50):
            loop.inject(freeze=sample % 10 > 0)
            assert loop.run(1e-9) is None


@pytest.mark.parametrize("shape", ["2", "2*exp(-3s)", "(5s+1)/(2s+1)", "0.01/s^2", "1/(s^2+1)", "1/(s^2-0.1s+1)"])
def test_an_unusual_model_without_spans_is_watched_too(shape):
    table = {"type": "transfer-function", "transfer_function": shape, "sample_time": 1, "trip": {"high": 50}}
    watch = FreezeWatch(plant_from_table(table))
    assert not any(watch.observe(10, 0) for _ in range(2000))
    assert any(watch.observe(100, 0) for _ in range(2000))


def test_a_coarse_sensors_first_step_is_believed_if_the_output_explains_it():
    plant, rng = plant_of(3038), random.Random(3038)
    for share in (0.02, 0.1):
        assert wander(WatchedLoop(plant, quantisation=share * room(plant)), rng, steps=2) != "frozen"


@pytest.mark.parametrize("stuck_at", [160, 100, 0])
def test_the_jump_to_a_stuck_value_is_not_taken_for_the_sensors_step(stuck_at):
    tank = load_plant("conical-tank", operating_point=180)
    watch, simulator = FreezeWatch(tank), Simulator(tank)
    assert not any(watch.observe(simulator.resting_op, 180) for _ in range(40))
    assert not watch.observe(simulator.resting_op, stuck_at)  # which the controller answers with all that it has
    while not watch.observe(100, stuck_at):
        assert simulator.advance(100).value < tank.trip.high


@pytest.mark.parametrize(("op", "frozen"), [(53, True), (0, False)])
def test_noise_that_stops_dead_is_a_freeze_unless_the_pump_has_stopped_too(op, frozen):
    watch, rng = FreezeWatch(load_plant("conical-tank")), random.Random(3)
    assert not any(watch.observe(op, rng.gauss(116, 0.5)) for _ in range(100))
    assert [watch.observe(op, 116) for _ in range(35)][-1] is frozen

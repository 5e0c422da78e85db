import math
import statistics

import pytest

from twin import load_plant
from twin.models.errors import InputError
from twin.models.plants.faults import Actuator
from twin.models.plants.simulator import Faults, Simulator
from twin.models.signals import Status
from twin.models.tables import validate

TANK = load_plant("conical-tank")


def levels(faults, op=None, samples=20):
    simulator = Simulator(TANK, faults)
    return [simulator.advance(simulator.resting_op if op is None else op).value for _ in range(samples)]


def positions(faults, outputs, seconds=1.0):
    actuator = Actuator(50)
    return [actuator.move(op, faults, seconds) for op in outputs]


def test_noise_has_its_size_and_repeats_with_its_seed():
    noisy = levels(Faults(noise=2, seed=7), samples=2000)
    assert (statistics.mean(noisy), statistics.stdev(noisy)) == pytest.approx((116, 2), abs=0.15)
    assert noisy[:20] == levels(Faults(noise=2, seed=7)) != levels(Faults(noise=2, seed=8))


def test_bias_drift_and_quantisation():
    assert set(levels(Faults(bias=-3))) == {113}
    assert levels(Faults(drift=0.2))[-1] == pytest.approx(118)
    assert levels(Faults(quantisation=5), op=60) == [5 * round(level / 5) for level in levels(Faults(), op=60)]


def test_a_fault_in_another_unit_is_a_difference():
    faults = validate(Faults, {"bias": "-2 °C", "noise": "0.9 °F", "leak": "3"}, context=load_plant("cstr").units)
    assert (faults.bias, faults.noise, faults.leak) == pytest.approx((-2, 0.5, 3))


def test_a_frozen_sensor_stays_good_and_a_broken_one_does_not():
    simulator = Simulator(TANK)
    last = [simulator.advance(60) for _ in range(20)][-1]
    simulator.faults = Faults(freeze=True)
    assert {simulator.advance(60) for _ in range(20)} == {last}
    simulator.faults = Faults(wire_break=True)
    assert simulator.advance(60) == (None, Status.BAD_SENSOR_FAILURE)
    simulator.faults = Faults()
    assert simulator.advance(60).value == levels(Faults(), op=60, samples=42)[-1]


def test_a_lag_gives_the_mean_of_the_exponential():
    integral = sum(positions(Faults(lag=4), [60] * 10))
    assert integral == pytest.approx(600 - 10 * 4 * (1 - math.exp(-10 / 4)))


def test_a_rate_limit_gives_the_mean_of_the_ramp():
    assert positions(Faults(rate_limit=4), [60, 60, 60, 60, 0]) == pytest.approx([52, 56, 59.5, 60, 58])


def test_stiction_sticks_and_then_slips():
    assert positions(Faults(stiction=2), [51, 52, 53, 52, 50]) == [50, 50, 53, 53, 50]


def test_an_actuator_sticks_where_it_is():
    simulator = Simulator(TANK)
    simulator.advance(60)
    simulator.faults = Faults(stuck=True)
    assert [simulator.advance(0).value for _ in range(19)] == pytest.approx(levels(Faults(), op=60)[1:])


def test_a_leak_lowers_the_balance_and_never_drains_an_empty_tank():
    inflow = TANK.steady_state(116).mv
    assert levels(Faults(leak=10), samples=2000)[-1] == pytest.approx(((inflow - 10) / 10.20744) ** (1 / 0.422))
    assert levels(Faults(leak=100), op=0, samples=100)[-1] == 0


def test_a_parameter_differs_from_the_model_from_the_start():
    clogged = Faults(parameters={"valve_coefficient": 0.9 * 10.20744})
    assert levels(clogged, samples=4000)[-1] == pytest.approx(116 / 0.9 ** (1 / 0.422))
    with pytest.raises(InputError, match="did you mean 'valve_coefficient'"):
        Simulator(TANK, Faults(parameters={"valve_coeficient": 9}))


@pytest.mark.parametrize("faults", [{"lag": 3, "rate_limit": 1, "stiction": 1}, {"stuck": True}, {"bias": 0}])
def test_a_faulty_actuator_leaves_an_unstable_plant_at_rest(faults):
    simulator = Simulator(load_plant("cstr"), Faults(**faults))
    assert {simulator.advance(simulator.resting_op).value for _ in range(3000)} == {350}

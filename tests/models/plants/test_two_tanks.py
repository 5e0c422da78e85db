import json
import math
import random

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from twin import load_plant, tune
from twin.models.plants.definition import from_definition, to_definition
from twin.models.plants.simulator import Simulator
from twin.models.shadow.observer import Observer


def cascade(_, levels, volts):
    upper, lower = np.maximum(levels, 0)
    drained = 0.04 * math.sqrt(upper)
    surplus = 0.053 * max(volts - 0.6, 0) - drained
    spill = max(surplus, 0) if upper >= 13 else 0
    rise = drained + 0.9 * spill - 0.048 * math.sqrt(lower)
    return surplus - spill, min(rise, 0) if lower >= 10.5 else rise


def test_the_cascade_agrees_with_scipy_from_overflowing_to_empty():
    generator = random.Random(1)
    outputs = [generator.uniform(0, 60) for _ in range(60)] + [100] * 30 + [20] * 20 + [5] * 110 + [30] * 30
    simulator = Simulator(load_plant("cascaded-tanks"))
    state, readings = simulator.state, []
    for op in outputs:
        state = solve_ivp(cascade, (0, 4), state, args=(op / 10,), rtol=1e-10, atol=1e-10).y[:, -1]
        readings.append(simulator.advance(op).value)
        assert simulator.state == pytest.approx(state, abs=1e-3)
        assert min(simulator.state) >= 0
    assert (min(readings), max(readings)) == (0, 10)


def test_the_upper_of_the_coupled_tanks_is_folorunsos_plant():
    plant = load_plant("coupled-tanks")
    model = plant.linearise(15)
    assert (plant.steady_state(15).mv, model.gain, model.den[0]) == pytest.approx((9.2586, 3.2402, 15.237), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "measured", "pv"),
    [("coupled-tanks", "lower", 10), ("cascaded-tanks", "lower", 5), ("cascaded-tanks", "lower", 9.5)],
)
def test_a_small_step_follows_the_linear_model(name, measured, pv):
    plant = load_plant(name, parameters={"measured": measured})
    (state, mv), advance, found = plant.steady_state(pv), plant.stepper(), []
    for _ in range(50):
        state = advance(state, mv + 1e-4, plant.sample_time * 2)
        found.append((plant.measure(state) - pv) / 1e-4)
    expected = control.step_response(plant.linearise(pv).system, np.arange(51) * plant.sample_time * 2).outputs[1:]
    assert found == pytest.approx(expected, rel=2e-3)


def bent(seed):
    """The preset with a random sensor, and what that reads at a level."""
    generator = random.Random(seed)
    offset, slope, knee = generator.uniform(-1, 2), 3 ** generator.uniform(-1, 1), generator.uniform(2.5, 7)
    sensor = {"sensor_offset": offset, "sensor_low_slope": slope, "sensor_knee": (knee + 2) / 14}
    parameters = {**sensor, "measured": generator.choice(["upper", "lower"]), "lower_height": 25, "upper_height": 40}
    plant = load_plant("cascaded-tanks", pv={"range": [-2, 12]}, parameters=parameters)
    corner = (knee - offset) / slope
    return plant, lambda level: min(np.interp(level, [0, corner, corner + 100], [offset, knee, knee + 100]), 12)


def by_scipy(plant, reading, state, volts, times):
    def rates(_, levels):
        drained = 0.04 * math.sqrt(levels[0])
        return 0.053 * (volts - 0.6) - drained, drained - 0.048 * math.sqrt(levels[1])

    levels = solve_ivp(rates, (0, times[-1]), state, t_eval=times, rtol=1e-11, atol=1e-11).y
    return np.array([reading(level) for level in levels[int(plant.parameters.measured == "lower")]])


@pytest.mark.parametrize("seed", range(8))
def test_a_bent_sensor_agrees_with_scipy_in_motion_at_rest_and_in_small_steps(seed):
    plant, reading = bent(seed)
    times = plant.sample_time * np.arange(1, 101)
    for op in (12, 45):
        simulator = Simulator(plant)
        expected = by_scipy(plant, reading, simulator.state, op / 10, times)
        assert [simulator.advance(op).value for _ in times] == pytest.approx(expected, abs=1e-4)

    outlet = getattr(plant.parameters, plant.drifting_parameter)
    for pv in (2.4, 4.5, 7.1):
        state, volts = plant.steady_state(pv)
        level = brentq(lambda level, pv=pv: reading(level) - pv, 0, 40)
        assert volts == pytest.approx(0.6 + outlet * math.sqrt(level) / 0.053)
        expected = (by_scipy(plant, reading, state, volts + 1e-4, times) - pv) / 1e-4
        found = control.step_response(plant.linearise(pv).system, np.r_[0, times]).outputs[1:]
        assert found == pytest.approx(expected, abs=2e-3 * expected[-1])


@pytest.mark.parametrize("name", ["cascaded-tanks", "coupled-tanks"])
def test_a_straight_sensor_is_defined_with_the_keys_that_the_first_clients_know(name):
    table = json.loads(to_definition(load_plant(name)))
    known = "measured pump_gain pump_dead_zone upper_outlet lower_outlet upper_height lower_height area_ratio"
    assert set(table["parameters"]) == {*known.split(), "spill_share", "sensor_offset"}
    assert "version" not in table
    assert from_definition(json.dumps(table)) == load_plant(name)


def test_a_bent_sensor_is_defined_in_a_version_that_earlier_clients_refuse():
    plant, _ = bent(0)
    assert json.loads(to_definition(plant))["version"] == 4
    assert from_definition(to_definition(plant)) == plant


@pytest.mark.parametrize(("seed", "wear"), [(0, 1.0), (1, 1.15), (2, 0.85), (3, 1.0), (4, 1.15)])
def test_the_shadow_sees_wear_through_a_bent_sensor_and_takes_the_knee_for_none(seed, wear):
    plant, reading = bent(seed)
    name, noise = plant.drifting_parameter, random.Random(seed)
    worn = plant.with_parameters({name: wear * plant.parameter(name)})
    rig, shadow, alarms = Simulator(worn), Observer(plant), []
    for pv in (7.5, 2.3, 7.5, 2.3, 5):
        op = plant.mv.to_percent(worn.holding_mv(pv))
        for _ in range(150):
            rig.advance(op)
            level = rig.state[worn.parameters.measured == "lower"]
            alarms.append(shadow.observe(op, reading(level) + noise.gauss(0, 0.01)).mismatch)
    assert shadow.estimate.parameters[name] == pytest.approx(worn.parameter(name), rel=0.03)
    assert any(alarms) == alarms[-1] == (wear != 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_tuned_gain_makes_up_for_the_slope_of_the_sensor(seed):
    plant, reading = bent(seed)
    straight = plant.with_parameters({"sensor_low_slope": 1, "sensor_offset": 0})
    level = 0.1
    slope = (reading(level + 1e-3) - reading(level)) / 1e-3
    tunings = [
        tune(each.changed({"operating_point": pv}), rule="imc-pid", lambda_=80)
        for each, pv in ((plant, reading(level)), (straight, level))
    ]
    assert slope != pytest.approx(1)
    assert tunings[0].kc * slope == pytest.approx(tunings[1].kc)

"""The presets against scipy, with the equations written out again from the papers."""

import math
import random
from itertools import pairwise

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from twin import load_plant
from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.simulator import Simulator


def tank(_, x, op):
    level = max(x[0], 0.0)
    rate = (400 * op - 2835.4 * level**0.422) / (math.pi * (46**2 - (44 - 31.5 * level / 245) ** 2))
    return [0.0 if level >= 245 and rate > 0 else rate]


def reactor(_, x, op):
    concentration, temperature = x
    reacting = 7.2e10 * math.exp(-8750 / temperature) * concentration
    cooling = 50000 / (100 * 239) * (275 + 0.75 * op - temperature)
    return [(1 - concentration - reacting) / 60, (350 - temperature + 50000 / 239 * reacting + cooling) / 60]


def reference(equations, plant, outputs):
    """The PV after each sample, integrating from each switch of the delayed input to the next."""
    simulator, period = Simulator(plant), plant.sample_time
    ends = [period * (k + 1) for k in range(len(outputs))]
    switches = [plant.dead_time + period * k for k in range(len(outputs))]
    state, found = list(simulator.state), {}
    for start, end in pairwise(sorted({0.0, *ends, *(t for t in switches if t < ends[-1])})):
        index = math.floor(((start + end) / 2 - plant.dead_time) / period)
        op = outputs[index] if index >= 0 else simulator.resting_op
        state = solve_ivp(equations, (start, end), state, args=(op,), method="DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
        found[end] = state[-1]
    return np.array([found[end] for end in ends])


def run(plant, outputs):
    simulator = Simulator(plant)
    return np.array([simulator.advance(op).value for op in outputs])


def wandering(seed, samples, low, high):
    generator = random.Random(seed)
    return [op for _ in range(samples // 10) for op in [generator.uniform(low, high)] * 10]


@pytest.mark.parametrize("dead_time", [2, 0, 0.2, 1.3])
def test_the_tank_agrees_with_scipy(dead_time):
    plant, outputs = load_plant("conical-tank", dead_time=dead_time), wandering(1, 400, 5, 100)
    assert run(plant, outputs) == pytest.approx(reference(tank, plant, outputs), abs=1e-5 * 245)


def test_the_tank_overflows_and_runs_empty_as_scipy_does():
    plant, outputs = load_plant("conical-tank"), [100] * 200 + [0] * 200 + [30] * 60
    levels = run(plant, outputs)
    assert (levels.max(), levels.min()) == (245, 0)
    assert levels == pytest.approx(reference(tank, plant, outputs), abs=1e-5 * 245)


@pytest.mark.parametrize(
    ("outputs", "peak"),
    [(wandering(2, 200, 10, 40), 340), ([100] * 200, 440), ([0] * 600 + [100] * 300, 530)],
    ids=["wandering", "ignition", "cold ignition"],
)
def test_the_reactor_agrees_with_scipy(outputs, peak):
    plant = load_plant("cstr")
    temperatures = run(plant, outputs)
    assert temperatures.max() > peak
    assert temperatures == pytest.approx(reference(reactor, plant, outputs), abs=1e-5 * 300)


@pytest.mark.parametrize("name", ["conical-tank", "cstr"])
def test_no_state_is_ever_negative_or_nan(name):
    simulator, generator = Simulator(load_plant(name)), random.Random(3)
    for _ in range(40):
        op = generator.choice([0, 1e-9, 1e-3, 0.1, 50, 100])
        for _ in range(generator.randrange(1, 200)):
            simulator.advance(op)
            assert all(0 <= value < 1000 for value in simulator.state)


@pytest.mark.parametrize(
    "shape",
    [{"shape": "cone", "top_radius": 50}, {"shape": "sphere", "radius": 122.5}],
    ids=lambda shape: shape["shape"],
)
def test_a_tank_that_narrows_to_a_point_empties_and_fills(shape):
    table = load_plant("conical-tank").to_table()
    table["parameters"] = {"height": 245, "valve_coefficient": 5, **shape}
    simulator = Simulator(type(load_plant("conical-tank")).model_validate(table))
    for op, level in ((0, 0), (0.01, (0.0144 / 5) ** 2), (100, 245)):
        for _ in range(3000):
            simulator.advance(op)
        assert simulator.state[0] == pytest.approx(level, abs=1e-5)


def test_an_unstable_plant_rests_until_its_output_first_changes():
    simulator = Simulator(load_plant("cstr"))
    assert {simulator.advance(simulator.resting_op).value for _ in range(5000)} == {350}
    simulator.advance(simulator.resting_op + 1e-6)
    assert max(simulator.advance(simulator.resting_op).value for _ in range(1000)) > 400


def test_the_tank_linearises_as_recomputed():
    model = load_plant("conical-tank").linearise(116)
    assert control.dcgain(model.system) == pytest.approx(0.013042 * 1e6 / 3600, rel=1e-4)
    assert -1 / model.system.poles()[0].real == pytest.approx(52.034, rel=1e-4)
    assert model.dead_time == 2


def test_the_reactor_rests_and_linearises_as_recomputed():
    plant = load_plant("cstr")
    rest, model = plant.steady_state(350), plant.linearise(350)
    assert (rest.state[0], rest.mv) == pytest.approx((0.500017, 300.002), rel=1e-5)
    assert sorted(60 * model.system.poles().real) == pytest.approx([-0.4543, 2.834], rel=1e-3)
    assert model.unstable
    assert model.direction == 1


@pytest.mark.parametrize(("name", "equations", "pv"), [("conical-tank", tank, 30), ("cstr", reactor, 330)])
def test_linearisation_elsewhere_agrees_with_python_control(name, equations, pv):
    plant = load_plant(name)
    rest = plant.steady_state(pv)
    system = control.nlsys(
        lambda t, x, u, _: equations(t, x, plant.mv.to_percent(u[0])),
        lambda t, x, u, _: x[-1],
        states=len(rest.state),
        inputs=1,
        outputs=1,
    )
    assert system.dynamics(0, rest.state, [rest.mv]) == pytest.approx(0, abs=1e-9)
    expected = control.linearize(system, list(rest.state), [rest.mv])
    for s in (0.001j, 0.03j, 1j):
        assert plant.linearise(pv).system(s) == pytest.approx(expected(s), rel=1e-3)


SHAPES = {
    "cylinder": ({"radius": 40}, lambda h: math.pi * 40**2 * h),
    "cone": ({"top_radius": 70}, lambda h: math.pi / 3 * (70 * h / 245) ** 2 * h),
    "frustum": ({"bottom_radius": 20, "top_radius": 69}, lambda h: math.pi / 3 * 5 * ((20 + h / 5) ** 3 - 20**3)),
    "annulus": (
        {"radius": 80, "bottom_radius": 69, "top_radius": 20},
        lambda h: math.pi * (80**2 * h - 5 / 3 * (69**3 - (69 - h / 5) ** 3)),
    ),
    "sphere": ({"radius": 122.5}, lambda h: math.pi * h**2 * (122.5 - h / 3)),
}


@settings(max_examples=25)
@given(st.sampled_from(list(SHAPES)), st.floats(0.3, 1), st.lists(st.floats(20, 70), min_size=1, max_size=6))
def test_a_tank_conserves_volume(shape, exponent, outputs):
    (dimensions, volume), valve = SHAPES[shape], 72 / 116**exponent
    parameters = {"shape": shape, "height": 245, "valve_coefficient": valve, "valve_exponent": exponent, **dimensions}
    table = load_plant("conical-tank", dead_time=0, sample_time=0.05).to_table()
    held = np.repeat(outputs, 40)
    levels = np.append(116, run(plant_from_table({**table, "parameters": parameters}), held.tolist()))
    flowed_in, flowed_out = 400 * held.sum() * 0.05, np.trapezoid(valve * levels**exponent / 0.0036, dx=0.05)
    assert volume(levels[-1]) - volume(116) == pytest.approx(flowed_in - flowed_out, abs=1e-5 * flowed_in)


def test_the_large_tank_is_the_fit_to_indhumathis_rig():
    plant = load_plant("conical-tank-large")
    for flow, level, gain, lag in ((230, 9.8238, 0.18831, 155.63), (350, 38.316, 0.28656, 2038.4)):
        model = plant.linearise(level)
        assert (plant.steady_state(level).mv, model.gain, model.den[0]) == pytest.approx((flow, gain, lag), rel=1e-3)


def test_bequettes_reactor_can_be_written_in_its_own_units():
    parameters = {
        "flow": "2000 ft^3/h",
        "volume": "500 ft^3",
        "feed_concentration": "0.132 lbmol/ft^3",
        "heat_of_reaction": "39000 Btu/lbmol",
        "heat_capacity": "53.25 Btu/(ft^3 degR)",
        "ua": "23175 Btu/(h degR)",
    }
    for plant in (load_plant("cstr-bequette"), load_plant("cstr-bequette", parameters=parameters)):
        assert plant.steady_state(560.77).mv == pytest.approx(527.76, abs=1e-3)
        assert 3600 * np.real(plant.linearise(560.77).poles) == pytest.approx([-3.20247, 0.355714], rel=1e-4)

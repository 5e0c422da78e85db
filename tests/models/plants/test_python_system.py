"""Nonlinear systems of python-control as plants."""

import re

import control
import numpy as np
import pytest

from tests.harness.typed_plants import open_loop
from twin import Scenario, load_plant, simulate, tune
from twin.models.errors import InputError


def reacting(t, x, u, params):
    rate = params["k0"] * np.exp(-8750 / x[1]) * x[0]
    cooling = params["ua"] / 23900 * (u[0] - x[1])
    return np.array([params["feed"] - x[0] - rate, 350 - x[1] + 50000 / 239 * rate + cooling]) / 60


REACTOR = control.nlsys(
    reacting,
    lambda t, x, u, params: x[1],
    inputs="Tj",
    outputs="T",
    states=["C", "T"],
    params={"k0": 7.2e10, "ua": 50000, "feed": 1},
    name="reactor",
)
KEYS = {"sample_time": 1, "inputs": {"u[0]": {"range": [0, 1], "start": 0.5}}, "outputs": {"y0": {"range": [0, 1]}}}


def unnamed(update, order=1, **keys):
    return control.nlsys(update, lambda t, x, u, params: x[-1], inputs=1, outputs=1, states=order, **keys)


@pytest.mark.slow
def test_the_reactor_follows_the_preset_through_its_steps_and_a_trip():
    plant = load_plant(
        REACTOR,
        sample_time=0.5,
        inputs={"Tj": {"unit": "K", "range": [275, 350], "start": 300, "dead_time": 3.6}},
        outputs={"T": {"unit": "K", "range": [270, 570]}},
        states={"C": 0.5, "T": 350},
        operating_point=350,
        trip={"high": 358},
        on_trip={"feed": 0},
        controller={"rule": "imc-pade", "lambda": 6, "b": 0.85},
    )
    scenario = Scenario(((0, 352), (60, 349)), ((120, 60),), 240)
    found, expected = ([sample.pv for sample in simulate(each, None, scenario).samples] for each in (plant, "cstr"))
    assert plant.name == "reactor"
    assert max(expected) > 358
    assert found == pytest.approx(expected, abs=1e-5 * 300)


@pytest.mark.slow
def test_its_linear_model_is_python_controls():
    system = unnamed(lambda t, x, u, params: [u[0] - np.sqrt(x[0]), (x[0] - x[1]) / 5], 2)
    plant = load_plant(system, **KEYS, states={"x0": 1})
    expected = system.linearize([0.25, 0.25], [0.5])
    assert plant.linearise(0.25).response(0.3) == pytest.approx(expected(0.3j), rel=1e-4)
    assert tune(plant) is not None


def test_numbers_among_its_params_are_parameters_and_the_rest_reach_it_as_they_are():
    def update(t, x, u, params):
        return [(params["gain"] * u[0] - x[place]) / params["lags"][place] for place in range(params["order"])]

    system = unnamed(update, params={"gain": 1, "order": 1, "lags": [2.0]})
    plant = load_plant(load_plant(system, **KEYS), parameters={"gain": 0.5})
    assert [each.name for each in plant.tunable_parameters()] == ["gain", "order"]
    assert open_loop(plant, [100])[0] == pytest.approx(0.5 - 0.25 * np.exp(-0.5))
    assert system.params["gain"] == 1


def test_a_state_keeps_to_its_limits_and_a_stiff_one_runs():
    system = unnamed(lambda t, x, u, params: [u[0] - np.sqrt(x[0]), (x[0] - x[1]) * 1e6], 2)
    plant = load_plant(system, **KEYS, states={"x0": {"start": 0.1, "min": 0, "max": 0.8}})
    levels = open_loop(plant, [0] * 3 + [100] * 9)
    assert (levels[2], levels[-1]) == pytest.approx((0, 0.8), abs=1e-6)


def test_connected_systems_and_one_without_a_state_load():
    valve = control.nlsys(None, lambda t, x, u, params: u**2, inputs="op", outputs="flow")
    lag = control.ss(control.tf(1, [10, 1]), inputs="flow", outputs="level")
    keys = {"sample_time": 1, "inputs": {"op": {"range": [0, 1], "start": 0.5}}}
    both = control.interconnect([valve, lag], inputs="op", outputs="level")
    plant = load_plant(both, **keys, outputs={"level": {"range": [0, 1]}})
    assert open_loop(plant, [100] * 10)[-1] == pytest.approx(1 - 0.75 / np.e)
    assert open_loop(load_plant(valve, **keys, outputs={"flow": {"range": [0, 1]}}), [30]) == pytest.approx([0.09])


def test_several_signals_need_their_loops():
    system = control.nlsys(lambda t, x, u, params: u - x, None, inputs=["a", "b"], outputs=["p", "q"], states=2)
    keys = {
        "sample_time": 1,
        "inputs": {name: {"range": [0, 1], "start": 0.5} for name in "ba"},
        "outputs": {name: {"range": [0, 1]} for name in "qp"},
    }
    with pytest.raises(InputError, match=re.escape("loops={'p': {'pv': 'p', 'mv': 'a'}}")):
        load_plant(system, **keys)
    plant = load_plant(system, **keys, loops={"second": {"pv": "q", "mv": "b"}})
    assert open_loop(plant, [100])[0] == pytest.approx(1 - 0.5 / np.e)


def test_the_keywords_that_it_asks_for_are_enough():
    system = unnamed(lambda t, x, u, params: u - x)
    with pytest.raises(InputError) as raised:
        load_plant(system)
    assert str(raised.value).split("\n")[1:] == [
        "sample_time=1, in seconds",
        "inputs={'u0': {'range': [0, 100], 'start': 50}}",
        "outputs={'y0': {'range': [0, 100]}}",
    ]
    inputs, outputs = {"u0": {"range": [0, 100], "start": 50}}, {"y0": {"range": [0, 100]}}
    assert load_plant(system, sample_time=1, inputs=inputs, outputs=outputs).operating_point == pytest.approx(50)


@pytest.mark.parametrize(
    ("system", "keys", "told"),
    [
        (unnamed(lambda t, x, u, params: u - x, dt=1), {}, "should be continuous in time"),
        (control.nlsys(lambda t, x, u, params: u - x, states=1), {}, "give the system its `inputs`"),
        (unnamed(lambda t, x, u, params: u - x), {"states": [1.0]}, "states: should be a dict"),
        (unnamed(lambda t, x, u, params: u - x), {"states": {"x1": 1}}, "no 'x1'; choose from x0"),
        (unnamed(lambda t, x, u, params: u - x), {"inputs": {"u0": {"range": [0, 1]}}}, "inputs.u0.start: missing"),
        (unnamed(lambda t, x, u, params: params["k"]), {}, "update function raised KeyError('k')"),
        (unnamed(lambda t, x, u, params: [1, 2]), {}, "the system has 1, but its update function gives 2"),
        (unnamed(lambda t, x, u, params: u / x), {}, "states.x0: the system's update function gives inf at x0 = 0"),
        (unnamed(lambda t, x, u, params: [(-1.0) ** 0.5]), {}, "states.x0: the system's update function gives nan"),
        (unnamed(lambda t, x, u, params: None), {}, "states"),
        (unnamed(lambda t, x, u, params: u), {}, "states.x0: it has no steady state"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_a_mistake_is_named(system, keys, told):
    with pytest.raises(InputError, match=re.escape(told)):
        load_plant(system, **{**KEYS, **keys})

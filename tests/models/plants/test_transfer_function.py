import json
import math

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from twin import Design, Scenario, TwinError, load_plant, simulate
from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.expression import parse_transfer_function
from twin.models.plants.simulator import Simulator

HEATER = {
    "type": "transfer-function",
    "transfer_function": "0.4 exp(-14s)/(140s+1)",
    "pv": {"unit": "°C", "range": [0, 100]},
    "mv": {"unit": "W", "range": [0, 200]},
    "operating_point": 40,
    "operating_mv": 50,
}


@pytest.mark.parametrize(
    ("text", "num", "den", "delay"),
    [
        ("2*exp(-s)/((10*s+1)*(5*s+1))", [2], [50, 15, 1], 1),
        ("2e^(-2s)/(10s+1)(5s+1)", [2], [50, 15, 1], 2),
        ("2/(10s+1) e^-2s", [2], [10, 1], 2),
        ("e^{-0.5 s}/s(4s+1)", [1], [4, 1, 0], 0.5),
        ("(1-0.2s)exp(-s/5)/(s+1)^2", [-0.2, 1], [1, 2, 1], 0.2),
        ("\N{MINUS SIGN}3/(S**2 + 1e-1s + .5)", [-3], [1, 0.1, 0.5], 0),
        ("(s+1)^-2 exp(-s) exp(-2*s)", [1], [1, 2, 1], 3),
        ("1/(s+1) - 2/(s+3)", [-1, 1], [1, 4, 3], 0),
        ("1/(-s^2+1)", [1], [-1, 0, 1], 0),
        ("1/s", [1], [1, 0], 0),
    ],
)
def test_typed_forms(text, num, den, delay):
    model = load_plant(text).linearise(0)
    assert (*model.num, *model.den, model.dead_time) == pytest.approx((*num, *den, delay))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(s+1)^2/(s+2)", "improper"),
        ("exp(2s)/(s+1)", "dead time is negative"),
        ("1/(s+1)^99999999", "limit of 12"),
        ("1/((s+1)^9)^9", "limit of 12"),
        ("9^9^9^9", "out of place"),
        ("1/(s+1)^0.5", "whole number"),
        ("(" * 400 + "1", "nested deeper"),
        ("1/(s+1)" + "*1" * 600, "longer than the limit"),
        ("1/(s+1", "not closed"),
        ("1/(s-s)", "divides by zero"),
        ("0/(s+1)", "may be zero"),
        ("s/(s+1)", "zero at s = 0"),
        ("1e999/(s+1)", "too large"),
        ("1/(1e30s+1)", "time constants"),
        ("1,5/(s+1)", "',' is out of place"),
        ("1/(s+1) + exp(-s)", "different dead times"),
        ("__import__('os')", "out of place"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_one_is_refused_with_the_cause(text, message):
    with pytest.raises(TwinError, match=message):
        load_plant(text)


PIECES = st.sampled_from([*"s()+-*/^e.012 ", "exp(", "(s+1)", "/(5s-1)", "e^(-2s)", "1e300", "1e-300", "^12"])
TREES = st.recursive(
    st.sampled_from(["s", "1", "0", "2.5", "1e-7", "1e8", "(3s+1)", "(s-1)", "exp(-s)"]),
    lambda inner: st.builds("({}{}{})".format, inner, st.sampled_from("+-*//^"), inner),
)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.text(max_size=30) | st.lists(PIECES, max_size=14).map("".join) | TREES)
def test_any_text_gives_a_plant_that_runs_or_a_clear_error(text):
    try:
        parse_transfer_function(text)
        plant = plant_from_table({"type": "transfer-function", "transfer_function": text})
    except TwinError:
        return
    assert math.isfinite(plant.measure(plant.stepper()(plant.steady_state(0).state, 1.0, plant.sample_time)))


@pytest.mark.parametrize(
    "text",
    ["2/(10s+1)(5s+1)", "(1-2s)/(s+1)^2", "1/s(4s+1)", "-1/(5s-1)", "(2s+1)/(s+1)", "1/(s^2+0.1s+4)", "1/(3s+1)^12"],
)
def test_the_step_response_agrees_with_scipy(text):
    plant = load_plant(text, dead_time=0.25, sample_time=0.1)
    simulator = Simulator(plant)
    found = [simulator.advance(1.0).value for _ in range(200)]
    expected = signal.step((plant.num, plant.den), T=np.arange(396) * 0.05)[1][1::2]
    assert found == pytest.approx([0, 0, *expected], rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("text", ["2/(10s+1)(5s+1)", "(3s+2)/(s+1)", "(s+1)/s(4s+1)", "3"])
def test_a_steady_state_is_steady(text):
    plant = load_plant(text, operating_point=3, operating_mv=7)
    state, mv = plant.steady_state(5)
    assert plant.measure(plant.stepper()(state, mv, 10.0)) == pytest.approx(5)


def test_without_spans_nothing_is_limited_and_gains_are_its_own():
    samples = simulate(load_plant("-2/(10s+1)"), Design(kc=3, ti=10), Scenario(((0, 500),), duration=20)).samples
    assert (samples[0].op, samples[-1].op, samples[-1].pv) == pytest.approx((-1500, -250, 500), rel=1e-3)


def test_with_spans_it_rests_at_its_operating_point():
    simulator = Simulator(plant_from_table(HEATER))
    assert (simulator.resting_op, simulator.read().value, simulator.plant.sample_time) == (25, 40, 1)
    assert [simulator.advance(35).value for _ in range(154)][-1] == pytest.approx(40 + 8 * (1 - math.exp(-1)))


@pytest.mark.parametrize("table", [HEATER, {"model": "2exp(-s)/(10s+1)"}])
def test_it_survives_the_trip_to_a_client(table):
    plant = plant_from_table(table)
    copy = plant_from_table(json.loads(json.dumps(plant.to_table())))
    assert (copy, copy.has_spans, copy.continuous) == (plant, "pv" in table, "pv" not in table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dead_time": 3}, "given twice"),
        ({"num": [1]}, "either transfer_function"),
        ({"operating_mv": 300}, "outside its range"),
        ({"transfer_function": "s+1"}, "improper"),
    ],
)
def test_a_fault_in_a_table_is_named(changes, message):
    with pytest.raises(TwinError, match=message):
        plant_from_table({**HEATER, **changes})


@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_a_python_control_system_is_a_plant(form):
    model = load_plant(form(control.tf([2], [50, 15, 1])), dead_time=1).linearise(0)
    assert (model.gain, *model.poles, *model.zeros, model.dead_time) == pytest.approx((2, -0.2, -0.1, 1))


def test_a_sampled_system_is_refused():
    with pytest.raises(TwinError, match="continuous in time"):
        load_plant(control.tf([1], [1, -0.5], 0.1))

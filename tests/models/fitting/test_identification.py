"""Against responses that scipy simulates."""

import numpy as np
import pytest
from scipy.signal import lsim

from twin import load_plant
from twin.models.errors import InputError
from twin.models.fitting.experiment import Experiment
from twin.models.fitting.identification import identify
from twin.models.fitting.step_methods import by_zones, two_point

TIME = np.arange(600.0)
STEP = 40 + 10.0 * (TIME >= 50)
RANDOM = np.repeat(np.random.default_rng(1).uniform(30, 50, 40), 15)
INPUTS = {"step": STEP, "random": RANDOM, "sines": 40 + 5 * np.sin(TIME / 9) + 5 * np.sin(TIME / 40)}


def recorded(gain, den, delay, inputs, noise=0.0, seed=0):
    fine = np.arange(0, 600, 0.25)
    response = lsim(([gain], den), np.repeat(inputs - 40, 4), fine, interp=False)[1]
    pv = 20 + np.interp(TIME - delay, fine, response) + np.random.default_rng(seed).normal(0, noise, len(TIME))
    return Experiment(TIME, inputs, pv)


@pytest.mark.parametrize("inputs", ["step", *(pytest.param(x, marks=pytest.mark.slow) for x in ("random", "sines"))])
@pytest.mark.parametrize(
    ("structure", "den", "values"),
    [
        ("first-order", [30, 1], {"tau": 30}),
        ("second-order", [400, 50, 1], {"tau": 40, "tau2": 10}),
        ("second-order", [100, 6, 1], {"tau": 10, "damping": 0.3}),
        ("integrating", [1, 0], {}),
    ],
)
def test_each_structure_is_recovered_from_any_input(inputs, structure, den, values):
    model = identify(recorded(-2, den, 7.25, INPUTS[inputs]), structure).model
    for name, value in {"gain": -2, "delay": 7.25, **values}.items():
        assert getattr(model, name) == pytest.approx(value, rel=0.01)
    typed = load_plant(str(model)).linearise(0)
    assert np.divide(typed.den, typed.num[0]) == pytest.approx(np.divide(den, -2), rel=0.01)


def test_a_log_may_begin_in_motion_be_uneven_and_have_gaps():
    whole = recorded(2, [30, 1], 7.25, RANDOM, noise=0.1)
    kept = (TIME >= 100) & ((np.random.default_rng(2).random(600) < 0.7) | (TIME % 15 == 0))
    pv = np.where(TIME % 11 == 0, np.nan, whole.pv)
    result = identify(Experiment(TIME[kept], RANDOM[kept], pv[kept]))
    assert (result.model.gain, result.model.tau, result.model.delay) == pytest.approx((2, 30, 7.25), rel=0.02)
    assert result.rest[1] - 2 * result.rest[0] == pytest.approx(20 - 2 * 40, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_step_just_after_the_start_gives_its_gain(seed):
    model = identify(recorded(2, [80, 1], 15, STEP, noise=0.4, seed=seed)[48:]).model
    assert (model.gain, model.tau) == pytest.approx((2, 80), rel=0.03)


@pytest.mark.slow
def test_the_standard_errors_match_the_scatter_of_repeated_experiments():
    results = [identify(recorded(2, [30, 1], 7.25, RANDOM, noise=1, seed=seed)) for seed in range(12)]
    for name in ("gain", "tau", "delay"):
        scatter = np.std([getattr(result.model, name) for result in results], ddof=1)
        assert 0.5 < np.mean([result.errors[name] for result in results]) / scatter < 2


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        (Experiment(TIME, np.full(600, 40.0), np.sin(TIME)), "input never moves"),
        (Experiment(TIME, STEP, np.full(600, 3.0)), "PV never moves"),
        (recorded(1e-9, [30, 1], 0, STEP, noise=1), "does not follow"),
        (Experiment(TIME, STEP, STEP)[47:53], "at least 10"),
    ],
)
def test_a_log_that_shows_nothing_is_refused(experiment, message):
    with pytest.raises(InputError, match=message):
        identify(experiment)


def test_a_ramp_suggests_the_integrating_model():
    assert "--model integrating" in identify(recorded(0.1, [1, 0], 5, STEP, noise=0.1)).doubts()[0]


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 0.01), (0.3, 0.1)])
def test_two_points_give_a_first_order_plant(noise, tolerance):
    model = two_point(recorded(-2, [40, 1], 20, STEP, noise)).model
    assert (model.gain, model.tau, model.delay) == pytest.approx((-2, 40, 20), rel=tolerance)


@pytest.mark.parametrize(
    ("tau", "inputs", "message"),
    [(400, "step", "not settled"), (170, "step", "not settled"), (30, "sines", "steps and then")],
)
def test_two_points_need_a_settled_step(tau, inputs, message):
    with pytest.raises(InputError, match=message):
        two_point(recorded(2, [tau, 1], 5, INPUTS[inputs]))


@pytest.mark.parametrize("method", [identify, two_point])
def test_each_step_of_a_staircase_gets_its_own_model(method):
    later = 40 + 10.0 * (TIME >= 250)
    pv = recorded(1, [20, 1], 5, STEP).pv + recorded(3, [45, 1], 5, later).pv
    zones = by_zones(Experiment(TIME, STEP + later, pv), method)
    found = [value for zone in zones for value in (zone.model.gain, zone.model.tau)]
    assert found == pytest.approx([1, 20, 3, 45], rel=0.01)

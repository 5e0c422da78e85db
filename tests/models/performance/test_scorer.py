import tracemalloc

import control
import numpy as np
import pytest

from twin.models.performance.scorer import Scorer

TIME = np.arange(0, 120, 0.05)
s = control.tf("s")
UNDERDAMPED = 1 / (4 * s**2 + 1.6 * s + 1)
INVERSE = (1 - 4 * s) / (4 * s**2 + 2.4 * s + 1)
LAG = 1 / (5 * s + 1)


def unit_response(system):
    return control.step_response(system, TIME).outputs


def score(start, target, shares, noise=0.0, seed=0):
    scorer = Scorer()
    pvs = start + (target - start) * shares + np.random.default_rng(seed).normal(0, noise, len(shares))
    scorer.add(0.0, start, start)
    for time, pv in zip(TIME, pvs, strict=True):
        scorer.add(time, target, pv)
    return scorer.current()


@pytest.mark.parametrize("system", [UNDERDAMPED, INVERSE, LAG], ids=["underdamped", "inverse", "lag"])
@pytest.mark.parametrize(("start", "target"), [(350, 355), (0.6, 0.5), (-1, 1)])
def test_a_step_agrees_with_python_control(system, start, target):
    shares = unit_response(system)
    expected, step = control.step_info(shares, TIME, yfinal=1), score(start, target, shares)
    assert step.overshoot == pytest.approx(expected["Overshoot"], abs=1e-6)
    assert step.rise_time == pytest.approx(expected["RiseTime"], abs=0.05)
    assert step.settling_time == pytest.approx(expected["SettlingTime"], abs=0.05)


def test_the_integrals_are_those_of_an_exponential():
    step = score(10, 12, unit_response(LAG))
    assert (step.iae, step.ise, step.itae) == pytest.approx((2 * 5, 4 * 5 / 2, 2 * 25), rel=0.011)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("noise", [0.01, 0.05, 0.25])
def test_noise_is_not_overshoot_and_does_not_hide_it(noise, seed):
    calm = score(350, 355, unit_response(LAG), noise, seed)
    assert calm.overshoot == 0
    assert calm.settling_time is not None
    lively = score(350, 355, unit_response(UNDERDAMPED), noise, seed)
    assert lively.overshoot == pytest.approx(25.38, abs=0.2 + 12 * noise)


def test_an_oscillation_never_settles_even_while_it_passes_the_set_point():
    shares = 1 - np.exp(-TIME) - 0.3 * np.sin(2 * np.pi * TIME / TIME[-1] * 6) * (1 - np.exp(-TIME))
    step = score(0, 10, shares)
    assert shares[-1] == pytest.approx(1)
    assert step.overshoot == pytest.approx(30, abs=0.01)
    assert step.settling_time is None


def test_a_response_that_falls_short_has_no_rise_or_settling_time():
    step = score(0, 10, 0.8 * unit_response(LAG))
    assert (step.overshoot, step.rise_time, step.settling_time) == (0, None, None)


def test_a_set_point_that_moves_over_consecutive_samples_is_one_step():
    scorer = Scorer(None)
    for time, (sp, pv) in enumerate([(28, 28), (25, 28), (22, 27), (22, 21.4), (22, 22), (30, 22)]):
        scorer.add(time, sp, pv)
    first, second = scorer.scores().steps
    assert (first.time, first.start, first.target, first.overshoot) == pytest.approx((1, 28, 22, 10))
    assert (second.start, second.target, scorer.step_count) == (22, 30, 2)


def test_before_a_step_there_is_no_overshoot_and_a_bad_pv_adds_no_error():
    scorer = Scorer()
    for time, pv in enumerate([4, None, None, 3, 5]):
        scorer.add(time, 5, pv)
    assert (scorer.iae, scorer.current().overshoot, scorer.scores().steps) == (3, None, ())


@pytest.mark.slow
def test_memory_stays_constant():
    scorer = Scorer()
    tracemalloc.start()
    for time in range(20_000):
        scorer.add(time, time // 10, time % 7, 0.0)
    used, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert used < 20_000

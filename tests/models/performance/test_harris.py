"""The Harris index against loops whose answer is known, and against samples that hold no answer."""

import math
import tracemalloc

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyadd
from scipy.signal import lfilter

from tests.harness.in_process import run, run_json
from twin.models.errors import InputError
from twin.models.performance.harris import HarrisMeter
from twin.models.performance.regression import moments, unexplained
from twin.models.signals import Mode

SP = 50.0


def shocks(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def lagged(count, pole=0.8, seed=0):
    """Its index is 1 - pole² without a dead time."""
    return lfilter([1], [1, -pole], shocks(count, seed))


def fed(errors, meter=None, dead_time=0.0, sp=SP):
    meter = meter or HarrisMeter(dead_time, 1.0)
    for error in np.asarray(errors).tolist():
        meter.add(sp, sp + error)
    return meter


def indices(errors, meter, sp=SP):
    """All that it shows along the way."""
    shown = (fed(some, meter, sp=sp).index() for some in np.array_split(errors, len(errors) // 50))
    return [index for index in shown if index is not None]


def dead_time_loop(delay, pole, count):
    """A pure delay with a drifting load, under Dahlin's controller. With its pole at 0 that is minimum variance."""
    load, outputs, errors = np.cumsum(shocks(count, delay)).tolist(), [0.0] * delay, []
    for drift in load:
        errors.append(outputs[-delay] + drift)
        outputs.append(pole * outputs[-1] + (1 - pole) * (outputs[-delay] - errors[-1]))
    return errors


def test_the_regression_agrees_with_numpy_even_if_columns_repeat():
    columns = np.random.default_rng(1).normal(size=(5, 40))
    columns[3] = columns[0] - 2 * columns[1]
    fit = np.linalg.lstsq(columns[:-1].T, columns[-1], rcond=1e-9)[0]
    left = unexplained(moments([tuple(column) for column in columns]))
    assert left == pytest.approx(np.sum((columns[-1] - fit @ columns[:-1]) ** 2))


@pytest.mark.parametrize("delay", [1, 2, 7, 40, 300])
def test_a_minimum_variance_controller_scores_1(delay):
    assert 0.97 < fed(dead_time_loop(delay, 0, max(4500, 550 * delay)), dead_time=delay - 1).index() <= 1


@pytest.mark.parametrize("delay", [1, 5, 40, 300])
@pytest.mark.parametrize("slowness", [2, 8])
def test_a_detuned_controller_scores_its_closed_form(delay, slowness):
    pole = math.exp(-1 / (slowness * delay))
    errors = dead_time_loop(delay, pole, max(4500, 550 * delay))
    assert fed(errors, dead_time=delay - 1).index() == pytest.approx(
        delay / (delay + pole**2 / (1 - pole**2)), abs=0.07
    )


@pytest.mark.parametrize(("dead_time", "delay"), [(0, 1), (0.09, 1), (0.1, 2), (0.3, 4), (0.35, 4)])
def test_the_delay_is_the_whole_samples_of_dead_time_and_one_more(dead_time, delay):
    assert fed(lagged(4500), HarrisMeter(dead_time, 0.1)).index() == pytest.approx(1 - 0.8 ** (2 * delay), abs=0.04)


def test_an_offset_and_a_cycle_count_against_the_loop():
    noise, time = shocks(4500), np.arange(4500)
    assert fed(noise + 2).index() == pytest.approx(1 / 5, abs=0.02)
    for period in (4, 9, 60):
        assert fed(noise + 10 * np.sin(2 * np.pi * time / period)).index() < 0.06


def random_pi_loop(random):
    """The delay, and the transfer function from a load's shocks to the error."""
    while True:
        delay = round(10 ** random.uniform(0, 1.5))
        lag, closed = delay * 10 ** random.uniform([-0.5, -0.2], [1.3, 1.2])
        pole, gain = math.exp(-1 / lag), lag / (closed + delay)
        opened = np.convolve([1, -pole], [1, -1])
        control = (1 - pole) * gain * np.array([1 + 1 / min(lag, 4 * (closed + delay)), -1])
        poles = polyadd(opened, np.r_[np.zeros(delay), control])
        load = random.choice([1, pole, 0.5])
        if np.abs(np.roots(poles)).max() < 1:
            return delay, np.convolve(opened, [1, -load * random.uniform(0, 0.9)]), np.convolve(poles, [1, -load])


@pytest.mark.slow
def test_random_pi_loops_score_what_their_impulse_responses_say():
    random, misses, answers = np.random.default_rng(2026), [], []
    for _ in range(60):
        delay, above, below = random_pi_loop(random)
        response = lfilter(above, below, np.r_[1, np.zeros(300 * delay + 3000)])
        answers.append(np.sum(response[:delay] ** 2) / np.sum(response**2))
        errors = 10 ** random.uniform(-3, 3) * lfilter(above, below, random.normal(size=max(4500, 550 * delay)))
        misses.append(fed(errors, dead_time=delay - 1).index() - answers[-1])
    assert min(answers) < 0.3 < 0.9 < max(answers)
    assert np.sqrt(np.mean(np.square(misses))) < 0.035
    assert np.abs(misses).max() < 0.12


def test_it_follows_a_loop_that_gets_worse():
    meter = fed(shocks(5000))
    assert meter.index() > 0.97
    assert fed(lagged(4300, 0.95), meter).index() == pytest.approx(1 - 0.95**2, abs=0.03)


@pytest.mark.parametrize(("dead_time", "samples"), [(0, 1000), (20, 2500), (300, 38_000), (500, 200_000)])
def test_too_few_samples_for_the_dead_time_give_none(dead_time, samples):
    assert indices(shocks(samples), HarrisMeter(dead_time, 1)) == []


@pytest.mark.parametrize(
    "sample",
    [(SP, SP, Mode.MANUAL), (SP, SP, Mode.SAFE), (SP + 1, SP), (SP, SP, Mode.AUTO, 0), (SP, SP, Mode.AUTO, 5000)],
)
def test_another_mode_a_step_a_reset_or_a_long_gap_starts_afresh(sample):
    meter = fed(shocks(3000))
    meter.add(*sample)
    assert meter.index() is None
    assert indices(lagged(1000), meter) == []
    assert fed(lagged(2000, seed=1), meter).index() == pytest.approx(0.36, abs=0.05)


@pytest.mark.parametrize("sample", [(SP, None), (math.nan, SP)], ids=["PV", "SP"])
def test_a_bad_signal_hides_it_and_a_short_gap_loses_nothing(sample):
    meter = fed(lagged(3000))
    before = meter.index()
    meter.add(*sample)
    assert meter.index() is None
    assert fed([1.0], meter).index() == before == pytest.approx(0.36, abs=0.05)


def test_a_link_that_keeps_failing_leaves_no_old_index():
    meter = fed(lagged(3000))
    for _ in range(30):
        meter.add(SP, None)
        fed(shocks(50), meter)
    assert meter.index() is None


@pytest.mark.parametrize(
    ("lag", "period"), [(5, math.inf), (100, math.inf), (1500, math.inf), (5, 3), (100, 1), (600, 3)]
)
def test_the_answer_to_a_step_is_left_out(lag, period):
    """The lag is in samples, and the period of its ringing in lags."""
    time = np.arange(4000 + 10 * lag) / lag
    errors = lagged(len(time)) + 200 * np.exp(-time) * np.cos(2 * np.pi * time / period)
    shown = indices(errors, fed(lagged(2000)), SP + 200)
    assert min(shown) > 0.25
    assert shown[-1] == pytest.approx(0.36, abs=0.05)


def test_a_set_point_that_another_loop_leads_makes_no_steps():
    meter = HarrisMeter(0, 1)
    for sp, error in zip(SP + shocks(4500, 1), lagged(4500), strict=True):
        meter.add(sp, sp + error, led=True)
    assert meter.index() == pytest.approx(0.36, abs=0.04)


TIME = np.arange(6000)
UNTELLING = {
    "at rest": np.zeros(6000),
    "a steady offset": np.full(6000, 3.0),
    "rounding error": 1e-12 * shocks(6000),
    "a clean decay": 5 * np.exp(-TIME / 20_000),
    "a clean cycle": np.sin(TIME / 7),
    "one upset, and no noise": 5 * np.exp(-np.abs(TIME - 2000) / 30) * (TIME > 2000),
    "a sensor that flickers": np.round(0.25 * lagged(6000)),
    "a coarse sensor": 3 * np.round(lagged(6000) / 3),
    "a sensor that is slower than the scan": np.repeat(lagged(3000), 2),
    "overflow": 1e200 * shocks(6000),
}


@pytest.mark.parametrize("errors", UNTELLING.values(), ids=UNTELLING)
def test_samples_that_do_not_show_the_noise_give_none(errors):
    assert indices(errors, HarrisMeter(0, 1)) == []


def test_a_sensor_that_resolves_the_noise_will_do_until_it_freezes():
    meter = fed(0.5 * np.round(2 * lagged(4500)))
    assert meter.index() == pytest.approx(0.36, abs=0.04)
    assert fed(np.zeros(260), meter).index() is None


@pytest.mark.parametrize("dead_time", [0, 1e6])
def test_its_memory_does_not_grow(dead_time):
    errors, meter = shocks(5000), HarrisMeter(dead_time, 1)
    tracemalloc.start()
    try:
        sizes = [fed(errors, meter) and tracemalloc.get_traced_memory()[0] for _ in range(4)]
    finally:
        tracemalloc.stop()
    assert sizes[-1] < min(sizes[0] + 5000, 60_000)


def test_assess_finds_it_in_a_log_with_a_step_a_gap_and_uneven_times(tmp_path):
    time = 2 * np.arange(9000) + np.random.default_rng(0).uniform(0, 0.2, 9000)
    sp, log = np.where(time < 6000, 40.0, 60.0), tmp_path / "log.csv"
    rows = np.c_[time, sp, lfilter([0.05], [1, -0.95], sp - 40) + 40 + 0.1 * lagged(9000)]
    np.savetxt(log, np.delete(rows, range(7000, 7020), 0), delimiter=",", header="time,sp,pv", comments="")
    assert run_json("assess", log)["harris_index"] == pytest.approx(1 - 0.8**2, abs=0.04)
    assert run_json("assess", log, "--dead-time", 5)["harris_index"] == pytest.approx(1 - 0.8**6, abs=0.04)
    assert run_json("assess", log, "--dead-time", 1e9)["harris_index"] is None
    assert "Harris index" in run("assess", log).stdout
    with pytest.raises(InputError, match="--dead-time should be"):
        run("assess", log, "--dead-time", "nan")

import math
import random

import control
import numpy as np
import pytest

from twin import load_plant, tune
from twin.models.control.filters import LeadLag
from twin.models.control.pid import Settings
from twin.models.tuning.response import Inversion
from twin.models.tuning.robustness import robustness

PLANTS = [
    *("2e^-s/(10s+1)(5s+1)", "e^-s/(5s-1)", "e^-4s/s(4s+1)", "-(1-2s)e^-0.5s/(s+1)^3", "e^-0.2s/s^2"),
    *("e^-0.3s/(s^2+0.1s+1)", "e^-0.939s/(5s-1)(2.07s+1)", "(s+2)e^-0.1s/(s^2-s+1)", "1/(s+1)^4"),
]


def random_loops(text, count):
    model, rng = load_plant(text).linearise(0), random.Random(text)
    for _ in range(count):
        kc, ti, td = 10 ** rng.uniform(-1.5, 1), 10 ** rng.uniform(0, 2), 10 ** rng.uniform(-1, 0.7)
        shape = rng.choice([None, LeadLag(0.3, 0.2)])
        yield model, Settings(kc * model.direction, ti, rng.choice([0, td]), filter=shape)


def controller(settings):
    s, (lead, lag, _) = control.tf("s"), settings.filter or LeadLag()
    pid = 1 + 1 / (settings.ti * s) + settings.td * s / (1 + settings.td / 10 * s)
    return settings.kc * pid * (lead * s + 1) / (lag * s + 1)


def with_pade(model):
    return model.system * control.tf(*control.pade(model.dead_time, 10))


@pytest.mark.parametrize("text", PLANTS)
def test_stability_and_ms_agree_with_python_control(text):
    verdicts, frequencies = set(), np.geomspace(1e-4, 300, 30_000)
    for model, settings in random_loops(text, 25):
        figures = robustness(model, settings)
        assert figures.stable == (control.feedback(controller(settings) * with_pade(model)).poles().real.max() < 0)
        verdicts.add(figures.stable)
        if figures.stable and figures.ms < 20:
            loop = (controller(settings) * model.system)(1j * frequencies) * np.exp(-1j * frequencies * model.dead_time)
            assert figures.ms == pytest.approx(np.max(1 / abs(1 + loop)), rel=2e-3)
    assert verdicts == {True, False}


@pytest.mark.parametrize("text", PLANTS[:4])
def test_each_margin_is_the_edge_of_stability(text):
    for model, settings in random_loops(text, 12):
        if (figures := robustness(model, settings)).stable:
            for scale, stable in ((0.99, True), (1.01, False)):
                raised = Settings(**vars(settings) | {"kc": settings.kc * figures.gain_margin * scale})
                delayed = type(model)(model.num, model.den, model.dead_time + scale * figures.delay_margin)
                assert (robustness(model, raised).stable, robustness(delayed, settings).stable) == (stable, stable)


def test_the_margins_of_an_integrator_with_dead_time():
    figures = tune("exp(-s)/s", kc=0.5).robustness
    assert figures.gain_margin == pytest.approx(math.pi)
    assert (figures.phase_margin, figures.delay_margin) == pytest.approx((90 - math.degrees(0.5), math.pi - 1))


def test_an_unstable_plant_has_a_lower_margin_and_below_it_no_figures():
    assert tune("exp(-s)/(5s-1)", kc=2).robustness.lower_gain_margin == pytest.approx(0.5)
    assert set(vars(tune("exp(-s)/(5s-1)", kc=0.5, ti=50).robustness).values()) == {False, None}


def test_a_gain_above_one_at_high_frequency_is_unstable_with_any_dead_time():
    assert not tune("exp(-0.001s)/(s+1)", kc=1, ti=5, td=1.1, n=0).robustness.stable


def test_kumars_printed_pi_is_unstable_below_45_mm():
    tuning = tune("conical-tank", kc=1484 * 0.0036 * 245 / 144, ti=7.42)
    assert tuning.robustness.stable
    ((low, high),) = tuning.unstable_ranges
    assert low < 1
    assert 44 < high < 45


def test_a_schedule_keeps_ms_level_across_the_range():
    assert [point.ms for point in tune("conical-tank", ms=1.5).across_range[10:]] == pytest.approx(
        [1.5] * 240, rel=0.01
    )


def test_a_loop_that_only_sampling_makes_unstable_is_reported():
    tuning = tune("conical-tank", kc=18, ti=50)
    assert (tuning.robustness.stable, tuning.sampled_ms) == (True, math.inf)
    assert "sampled every 0.5 s" in tuning.warnings[0]


def test_the_quick_responses_agree_with_python_control():
    model, settings = load_plant(PLANTS[0]).linearise(0), Settings(4, 6, 2)
    inversion = Inversion(model, 60)
    expected = control.step_response(
        control.feedback(with_pade(model), controller(settings)), inversion.step * np.arange(1024)
    )
    assert inversion.load_step(settings) == pytest.approx(expected.outputs, abs=3e-4)

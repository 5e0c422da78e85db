import numpy as np
import pytest
from scipy.signal import lfilter

from tests.harness.faulty_loops import pi_loop, sine
from twin import Design, Scenario, load_plant, simulate
from twin.models.performance.assessment import assess_loop, on_different_scales
from twin.models.performance.scorer import Scorer
from twin.models.plants.simulator import Faults

TIME = np.arange(3000.0)


def scored(pvs, sp=50.0, scorer=None, start=0):
    scorer = scorer or Scorer()
    for time, pv in enumerate(pvs.tolist(), start):
        scorer.add(time, sp, pv)
        scorer.add(time, sp, pv)
    return scorer


@pytest.mark.parametrize(("period", "noise"), [(12, 0), (100, 0), (100, 0.3), (300, 1)])
def test_the_scorer_finds_a_cycle_in_noise_and_beside_the_set_point(period, noise):
    pvs = 40 + 2 * np.sin(2 * np.pi * TIME / period) + np.random.default_rng(0).normal(0, noise, len(TIME))
    found = scored(pvs).oscillation()
    assert found.period == pytest.approx(period, rel=0.05)
    assert found.amplitude == pytest.approx(2, abs=0.1 + 2 * noise)


@pytest.mark.parametrize(
    "shape",
    [np.asarray, np.cumsum, lambda x: lfilter([1], [1, -0.9], x), lambda x: np.round(x / 4)],
    ids=["white", "drift", "filtered", "one digit"],
)
def test_noise_alone_is_no_oscillation(shape):
    for seed in range(5):
        pvs = 50 + shape(np.random.default_rng(seed).normal(size=len(TIME)))
        assert assess_loop(TIME, np.full(len(TIME), 50.0), pvs, None).oscillation is None


@pytest.mark.parametrize(("period", "cycles"), [(10, 8), (20, 5), (100, 5), (77.7, 5)])
def test_a_clean_cycle_shows_soon(period, cycles):
    assert scored(50 + np.sin(2 * np.pi * TIME[: round(cycles * period)] / period)).oscillation()


def test_an_oscillation_is_over_when_it_stops_or_the_set_point_steps():
    cycle = 50 + np.sin(TIME / 10)
    assert scored(np.full(200, 50.0), scorer=scored(cycle), start=3000).oscillation() is None
    assert scored(cycle[:5], 60.0, scored(cycle), start=3000).oscillation() is None
    assert scored(50 + np.exp(-TIME / 50) * np.sin(TIME / 10)).oscillation() is None


def test_time_at_a_limit_counts_both_limits():
    scorer = Scorer(op_limits=(10, 90))
    for time, op in [(0, 50), (1, 90), (2, 90), (2, 90), (4, 89), (5, 10), (7, 50)]:
        scorer.add(time, 1, 1, op)
    assert (scorer.time_at_limit, scorer.tv) == (5, 160)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize(
    ("loop", "sticky"),
    [
        ({"kc": 0.3, "ti": 3, "tau": 2, "stick": 5, "jump": 5}, True),
        ({"kc": 1, "ti": 10, "stick": 5, "jump": 2}, True),
        ({"kc": 0.5, "ti": 5, "lag": 3, "stick": 5, "jump": 2}, True),
        ({"kc": 3, "ti": 10, "delay": 5}, False),
        ({"kc": 8, "ti": 10, "delay": 5}, False),
        ({"kc": 6, "ti": 20, "tau": 20, "delay": 4, "lag": 10}, False),
        ({"kc": 1, "ti": 10, "load": sine(100)}, False),
    ],
)
def test_stiction_is_told_from_tight_tuning_and_from_a_load(loop, sticky, noise):
    result = assess_loop(*pi_loop(**loop, noise=noise, samples=2000))
    assert result.oscillation
    assert result.stiction.sticky is sticky


@pytest.mark.parametrize(("period", "kc", "noise"), [(150, 1, 0), (150, 1, 0.1), (300, 0.4, 0.1), (220, 2, 0.2)])
def test_a_load_that_switches_slowly_on_and_off_is_no_stiction(period, kc, noise):
    log = pi_loop(kc, 10, load=lambda time: 3 * (time % period < period / 2), noise=noise, samples=2000)
    assert not assess_loop(*log).stiction.sticky


@pytest.mark.parametrize(
    ("design", "stiction", "noise", "sticky"),
    [
        (Design(), 4, 0.05, True),
        (Design(), 4, 0, True),
        (Design(), 1, 0.05, True),
        (Design(), 3, 0.05, True),
        (Design(kc=25, ti=30), 0, 0.05, False),
    ],
)
def test_stiction_in_the_twin_itself(design, stiction, noise, sticky):
    faults = Faults(noise=noise, stiction=stiction)
    run = simulate(load_plant("conical-tank"), design, Scenario(((0, 120),), duration=900), faults)
    assert assess_loop(*np.array([sample[:4] for sample in run.samples]).T).stiction.sticky is sticky


def test_one_cycle_can_be_enough():
    assert assess_loop(*pi_loop(1, 10, stick=5, jump=2, noise=0.05, samples=120)).stiction.sticky


@pytest.mark.parametrize("rows", [slice(90), slice(None, None, 10)], ids=["short", "coarse"])
def test_weak_evidence_cannot_tell(rows):
    log = pi_loop(1, 10, stick=5, jump=2, noise=0.05)
    assert assess_loop(*(signal[rows] for signal in log)).stiction.sticky is None


def test_scales_differ_only_if_the_pv_never_comes_near():
    kelvin = 350 + np.sin(TIME)
    assert on_different_scales(np.full(3000, 77.0), kelvin)
    assert not on_different_scales(np.full(3000, 330.0), kelvin)
    assert not on_different_scales(np.full(3000, 25.0), 25 + 60 * np.exp(-TIME / 800))

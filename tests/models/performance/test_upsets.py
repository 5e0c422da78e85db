"""What belongs to a step, and what is an upset."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.harness.in_process import run, run_json
from tests.harness.random_loops import random_loop, whole_trace
from twin import Design, Faults, Scenario, load_plant, simulate
from twin.models.performance.scorer import Scorer
from twin.models.signals import Mode

pytestmark = pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")

STEP = ((0, 140),)
TIME = np.arange(600.0)


def scored(pv, op=None, modes=None):
    """After a unit step at time 0."""
    scorer = Scorer(None, (-np.inf, np.inf))
    scorer.add(0, 0, 0, 0, modes[0] if modes else Mode.AUTO)
    for time, value in enumerate(pv.tolist()):
        scorer.add(time, 1, value, None if op is None else op[time], modes[time] if modes else Mode.AUTO)
    return scorer


def shape(step):
    return step.overshoot, step.undershoot, step.rise_time, step.settling_time


@pytest.mark.slow
@pytest.mark.parametrize("first", range(10_000, 10_400, 100))
def test_an_undisturbed_loop_has_the_scores_of_its_whole_trace(first):
    for seed in range(first, first + 100):
        pv, op = random_loop(seed).run()
        scorer, expected = scored(pv, op), whole_trace(pv)
        found = shape(scorer.current())
        assert found[:2] == pytest.approx(expected[:2], abs=0.01), seed
        assert found[2:] == pytest.approx(expected[2:], abs=1), seed
        assert scorer.upsets.count == 0, seed


def test_a_slow_swing_through_the_band_is_overshoot():
    pv = (
        0.985 * (1 - np.exp(-TIME / 2))
        + 0.015 * (1 - np.exp(-TIME / 80))
        + 0.3 * np.exp(-TIME / 90) * (TIME / 200) ** 2
    )
    scorer = scored(pv)
    assert (abs(pv[10:50] - 1) < 0.02).all()
    assert scorer.current().overshoot == pytest.approx(100 * (pv.max() - 1))
    assert (pv.max() > 1.03, scorer.upsets.count) == (True, 0)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_load_after_the_step_is_one_upset_whatever_the_controller(noise):
    for seed in range(20_000, 20_040):
        loop = random_loop(seed)
        calm, _ = loop.run()
        overshoot, *_, settling = whole_trace(calm)
        at, response = round(3 * settling), loop.run(0, 1)[0] - calm
        load = (0.3 if seed % 2 else -0.3) / abs(response).max()
        scores = scored(*loop.run(at, load, noise, seed, at + loop.samples)).scores()
        (upset,) = scores.upsets
        assert scores.steps[0].overshoot == pytest.approx(overshoot, abs=0.1 + 600 * noise), seed
        assert upset.peak == pytest.approx(load * response[abs(response).argmax()], abs=0.001 + 8 * noise), seed
        assert at < upset.time < at + abs(response).argmax() + 1, seed
        assert upset.recovery_time > 0, seed


@pytest.mark.parametrize("at", [25, 40, 100])
@pytest.mark.parametrize("load", [10, -10, 2])
def test_a_load_on_the_tank_leaves_the_steps_scores_alone(at, load):
    (calm,) = simulate("conical-tank", scenario=Scenario(STEP, duration=900)).scores.steps
    result = simulate("conical-tank", scenario=Scenario(STEP, ((at, load),), 900))
    (step,), (upset,) = result.scores.steps, result.scores.upsets
    assert shape(step) == pytest.approx(shape(calm), abs=0.1)

    time, pv = result.to_frame().query(f"time > {at}")[["time", "pv"]].to_numpy().T
    away = time[abs(pv - 140) > 0.02 * 24]
    assert (upset.time, upset.recovery_time) == pytest.approx((away[0], away[-1] - away[0]), abs=1)
    assert upset.peak == pytest.approx(max(pv - 140, key=abs))
    assert upset.iae == pytest.approx(0.5 * abs(pv - 140).sum(), rel=0.3 if load == 2 else 0.03)


@pytest.mark.parametrize("faults", [{"noise": 0.3}, {"noise": 0.8}, {"quantisation": 0.5, "noise": 0.1}])
@pytest.mark.parametrize("seed", range(3))
def test_a_load_that_comes_and_goes_is_two_upsets_under_noise(faults, seed):
    scenario = Scenario(STEP, ((150, 15), (450, 0)), 1500)
    scores = simulate("conical-tank", None, scenario, Faults(seed=seed, **faults)).scores
    assert scores.steps[0].overshoot < 1
    assert [(upset.time, upset.peak) for upset in scores.upsets] == [
        (pytest.approx(156, abs=6), pytest.approx(6.8, abs=1)),
        (pytest.approx(456, abs=6), pytest.approx(-6.8, abs=1)),
    ]


@pytest.mark.parametrize(("noise", "load"), [(0.3, 10), (0.5, 10), (1, 20)])
@pytest.mark.parametrize("at", [40, 60])
def test_an_early_load_is_an_upset_under_noise(noise, load, at):
    for seed in range(10):
        scenario = Scenario(STEP, ((at, load),), 150)
        scores = simulate("conical-tank", None, scenario, Faults(noise=noise, seed=seed)).scores
        assert (scores.steps[0].overshoot < 3, len(scores.upsets)) == (True, 1), seed


def test_a_step_that_was_never_measured_has_no_scores():
    (step,) = simulate("conical-tank", faults=Faults(wire_break=True)).scores.steps
    assert shape(step) == (None, None, None, None)


@pytest.mark.parametrize(
    "noise",
    [np.asarray, lambda x: np.round(x / 6), lambda x: lfilter([1], [1, -0.5], x)],
    ids=["white", "one digit", "filtered"],
)
def test_noise_alone_is_no_upset(noise):
    scorer = Scorer()
    for time, error in enumerate(noise(np.random.default_rng(1).normal(size=20_000)).tolist()):
        scorer.add(time, 50, 50 + error)
    assert scorer.upsets.count == 0


def test_a_load_needs_no_step_before_it():
    (upset,) = simulate("0.001exp(-s)/(10s+1)", scenario=Scenario(loads=((0, 1),), duration=100)).scores.upsets
    assert (upset.time, upset.iae) == (pytest.approx(1, abs=0.05), pytest.approx(0.003, rel=0.02))


def test_a_loop_that_rests_beside_its_set_point_has_upsets_too():
    scores = simulate("conical-tank", Design(kc=1), Scenario(STEP, ((300, 20),), 600)).scores
    assert (scores.steps[0].overshoot, scores.steps[0].settling_time) == (0, None)
    assert [(upset.peak > 10, upset.recovery_time) for upset in scores.upsets] == [(True, None)]


def test_a_step_ends_with_the_mode_that_it_began_in():
    scorer = scored(TIME / 20, modes=[Mode.AUTO] * 10 + [Mode.MANUAL] * 590)
    assert shape(scorer.current()) == (0, 0, None, None)
    assert (scorer.overshoots[Mode.AUTO].counts[0], scorer.upsets.count) == (1, 1)


def test_a_set_point_that_was_written_before_auto_is_a_step_of_auto():
    pv = np.concatenate([-TIME[:20] / 50, 1 - 1.4 * np.exp(-TIME / 10) * np.cos(TIME / 5)])
    scorer = scored(pv, modes=[Mode.SAFE] * 20 + [Mode.AUTO] * 600)
    assert shape(scorer.current())[:2] == pytest.approx((100 * (pv.max() - 1), 0))
    assert (list(scorer.overshoots), scorer.upsets.count) == ([Mode.AUTO], 0)


def test_a_pv_that_starts_beyond_its_target_has_not_overshot():
    scorer = scored(1 + 4 * np.exp(-TIME / 20) * np.cos(TIME / 20))
    assert scorer.current().overshoot == pytest.approx(6.7, abs=0.05)


@pytest.mark.slow
def test_an_inverse_response_is_undershoot():
    result = simulate(load_plant("(1-4s)/(5s+1)(s+1)"), Design(rule="simc"))
    assert result.scores.steps[0].undershoot == pytest.approx(-100 * result.to_frame().pv.min())
    assert result.scores.steps[0].undershoot > 10


def test_each_step_is_counted_once_and_soon_after_it_has_settled():
    scorer = Scorer()
    scorer.add(0, 0, 0)
    for time in range(1, 400):
        sp = 1 + (time >= 200)
        scorer.add(time, sp, sp - np.exp(-(time % 200) / 5) * np.cos((time % 200) * (0.8 if sp == 1 else 0.1)))
        if time == 150:
            assert scorer.overshoots[Mode.AUTO].counts == [0, 0, 0, 0, 1, 0]
    assert scorer.overshoots[Mode.AUTO].counts == [1, 0, 0, 0, 1, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "events", [("--loads", "100:10"), ("--parameters", "15:level=238")], ids=["a load", "a trip during the step"]
)
def test_assess_gives_the_scores_of_the_run(tmp_path, events):
    words = "simulate", "conical-tank", "--setpoints", "10:140", *events, "--duration", 400
    ran = run_json(*words, "--csv", tmp_path / "run.csv", "--plot", tmp_path / "run.png")
    assessed = run_json("assess", tmp_path / "run.csv", "--plot", tmp_path / "log.png")
    assert ran["steps"][0]["overshoot"] < 0.2
    for key in ("steps", "upsets"):
        assert assessed[key] == [pytest.approx(each, abs=0.1) for each in ran[key]]
    assert "Upset at s" in run(*words).stdout

"""Logs that could give a wrong model: each has to give the right one, or say why not."""

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter

import twin
from benchmarks.identification import judged
from benchmarks.seeded_logs import FAULTS, TESTS
from twin.models.errors import InputError

pytestmark = pytest.mark.slow

TIME = np.arange(600.0)
STEP = 40 + 10.0 * (TIME >= 50)
PULSE = STEP - 10 * (TIME >= 330)
PLANT = (2, 60, 10)


def response(op, num=(2,), den=(60, 1), delay=10, before=None):
    above, below, _ = cont2discrete((num, den), 1.0)
    return lfilter(above.ravel(), below, np.r_[np.zeros(delay), op - (op[0] if before is None else before)][: len(op)])


def noise(size=0.1, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(TIME))


def fit(op, pv, columns=(), **keywords):
    return twin.identify({"time": TIME[: len(op)], "op": op, "pv": pv, **dict(columns)}, pv="pv", op="op", **keywords)


def values(found):
    return found.gain, found.tau, found.delay


def said(found):
    return " ".join(found.warnings)


def closed_loop(setpoint, load, kc, ti, memory, gain, delay, seed=0):
    """A PI controller whose proportional part acts on the PV alone."""
    pv, op, state, total = noise(0.02, seed), np.zeros(len(TIME) + delay), 0.0, 0.0
    for row in range(len(TIME)):
        pv[row] += state
        total += (setpoint[row] - pv[row]) / ti
        op[row] = kc * (total - pv[row])
        state = memory * state + gain * (op[row - delay] + load[row])
    return 50 + op[: len(TIME)], 50 + pv


@pytest.mark.parametrize(
    ("rows", "written", "named"),
    [
        (range(5), [150, 130, 100, 70, 55], "5 rows were set aside as glitches of the PV, at 0 to 4 s"),
        (range(8), 50 + np.geomspace(100, 10, 8), "at 0 to 7 s"),
        ([70, 71, 72, 400], 0, "at 70 to 72, 400 s"),
        ([90], 1e6, "1 row was set aside as a glitch of the PV, at 90 s"),
        (range(150, 260), 0, "at 150 to 259 s"),
        (range(570, 600), 0, "at 570 to 599 s"),
        (range(3, 600, 7), 0, "and 78 more places"),
        (range(345, 400), 68.5, "at 345 to 399 s"),
    ],
    ids=["start-up", "slow start-up", "dropouts", "spike", "outage", "end", "many", "frozen"],
)
def test_glitches_are_set_aside_and_named(rows, written, named):
    pv = 50 + response(PULSE) + noise()
    pv[list(rows)] = written
    found = fit(PULSE, pv)
    assert values(found) == pytest.approx(PLANT, rel=0.02)
    assert (found.set_aside, found.rmse) == (list(rows), pytest.approx(0.1, rel=0.1))
    assert named in said(found)
    assert found.to_frame().pv.tolist() == pv.tolist()


def test_a_row_of_zeros_is_no_move_of_the_output():
    lost = np.isin(TIME, [100, 101, 450])
    found = fit(np.where(lost, 0, PULSE), np.where(lost, 0, 50 + response(PULSE) + noise()))
    assert values(found) == pytest.approx(PLANT, rel=0.02)


@pytest.mark.parametrize(
    "moved", [(TIME >= 300) & (TIME < 306), TIME >= 580, TIME >= 3], ids=["brief", "late", "early"]
)
def test_a_true_response_is_no_glitch(moved):
    op = 40 + 20.0 * moved
    found = fit(op, 50 + response(op, den=(2, 1), delay=2) + noise())
    assert (values(found), found.warnings) == (pytest.approx((2, 2, 2), rel=0.03), [])


@pytest.mark.parametrize("seed", range(2))
def test_a_step_of_the_set_point_is_not_taken_for_the_dead_time(seed):
    op, pv = closed_loop(5.0 * (TIME >= 100), noise(0.1, seed + 10), -8, 60, 1, -0.04, 1, seed)
    found = fit(op, pv)
    assert (found.gain < 0, found.delay < 3, found.better_model) == (True, True, "integrating")
    assert fit(op, pv, model="integrating").gain == pytest.approx(-0.04, rel=0.1)


def test_an_output_that_was_switched_on_as_the_log_began_does_not_bend_the_model():
    op = 50.0 * (TIME < 300)
    assert values(fit(op, 20 + response(op, before=0) + noise())) == pytest.approx(PLANT, rel=0.01)


def test_the_dead_time_of_a_pulsed_heater_is_not_off_by_a_period():
    op = 100.0 * (3 + 4 * (TIME > 200) > TIME % 10)
    assert values(fit(op, 20 + response(op, before=0) + noise())) == pytest.approx(PLANT, rel=0.01)


@pytest.mark.parametrize("two_point", [False, True])
def test_a_step_in_the_first_row_is_fitted_once_the_output_before_it_is_known(two_point):
    op = np.full(600, 50.0)
    pv = 22 + response(op, (0.6,), (150, 1), 20, before=0) + noise(0.05)
    with pytest.raises(InputError, match=r"never moves.*op_before=.*step="):
        fit(op, pv, two_point=two_point)
    pv[400] = 0
    found = fit(op, pv, op_before=0, two_point=two_point)
    assert (found.gain, found.tau) == pytest.approx((0.6, 150), rel=0.01)
    assert (found.delay, found.set_aside) == (pytest.approx(20, abs=1), [400])
    assert (found.plant.resting_op(), found.plant.operating_point) == pytest.approx((0, 22), abs=0.05)


def test_a_better_structure_is_named_only_if_none_was_asked_for():
    pv = 50 + response(PULSE, den=(400, 10, 1)) + noise()
    found, asked = fit(PULSE, pv), fit(PULSE, pv, model="first-order")
    assert (found.model, found.better_model, asked.better_model) == ("first-order", "second-order", None)
    assert 'use model="second-order"' in said(found)
    assert "second-order" not in said(asked)


def test_a_drift_is_fitted_and_named():
    found = fit(PULSE, 50 + response(PULSE) + TIME / 150 + noise())
    assert values(found) == pytest.approx(PLANT, rel=0.02)
    assert "drifts by 4" in said(found) or "drifts by 3.9" in said(found)


def test_a_change_of_load_in_a_closed_loop_does_not_bias_the_model():
    setpoint = 10.0 * (TIME >= 50) - 10 * (TIME >= 300)
    found = fit(*closed_loop(setpoint, 2.0 * (TIME >= 180), 1.5, 40, np.exp(-1 / 60), -2 * np.expm1(-1 / 60), 10))
    assert values(found) == pytest.approx(PLANT, rel=0.05)
    assert "not in the log moved the PV" in said(found)


def test_gains_that_differ_across_the_log_show_in_the_error():
    later = 10.0 * (TIME >= 300)
    found = fit(
        STEP + later, response(STEP, (1,), (20, 1)) + response(later, (2,), (20, 1)) + noise(), model="first-order"
    )
    assert "the gain is 1 before" in said(found) or "the gain is 0.99" in said(found)
    assert max(abs(found.gain - gain) for gain in (1, 2)) < 3 * found.uncertainty["gain"]


@pytest.mark.parametrize(
    ("op", "pv", "warning"),
    [
        (PULSE, response(PULSE, (-80, 2), (1200, 80, 1)), "a shape that the model cannot follow"),
        (STEP, response(10.0 * (TIME >= 350)), "so long after the only step"),
        (PULSE, 2 * PULSE, "within one sample"),
    ],
)
def test_a_doubtful_model_says_so(op, pv, warning):
    assert warning in said(fit(op, pv + noise()))


def test_a_cycle_that_hides_the_sign_says_so():
    op = 40 + 10.0 * (TIME // 30 % 2)
    pv = response(op, den=(5, 1), delay=35) + noise(2)
    assert "other sign" in said(fit(op[200:], pv[200:]))


def test_a_loop_that_only_answers_its_noise_says_so():
    pv = 50 + noise().cumsum()
    assert "may show the controller" in said(fit(100 - pv, pv))


@pytest.mark.parametrize("feed", [20.0 * (TIME // 130 % 2), noise(0.4, 1).cumsum()], ids=["steps", "wanders"])
def test_a_second_input_is_named_and_widens_the_errors(feed):
    pv = 50 + response(PULSE) + response(feed, (0.5,), (40, 1)) + noise()
    found = fit(PULSE, pv, {"feed": feed, "other": noise(1, 2).cumsum()})
    assert "'feed' moves too" in said(found)
    assert "'op,feed'" in said(found)
    assert abs(found.gain - 2) < 3 * found.uncertainty["gain"]


def test_other_measurements_and_copies_are_no_inputs():
    pv = 50 + response(PULSE, den=(1200, 80, 1)) + noise()
    beside = {
        "jacket": response(PULSE, den=(20, 1), delay=3) + noise(seed=1),
        "fahrenheit": 1.8 * pv + 32,
        "duty": 2.55 * PULSE,
    }
    assert fit(PULSE, pv, beside, model="first-order").warnings == []


@pytest.mark.parametrize("test", TESTS)
def test_the_truth_lies_within_three_standard_errors(test):
    verdicts = [judged(0, test, fault) for fault in FAULTS[TESTS.index(test) :: 4]]
    assert [each.covered for each in verdicts] == [True] * len(verdicts)
    assert not any(each.wrong_sign for each in verdicts)
    assert np.median([each.gain_error for each in verdicts]) < 0.05


@pytest.mark.parametrize("model", [None, "second-order"])
def test_an_inverse_response_is_named_and_not_taken_for_a_start_in_motion(model):
    found = fit(STEP, 50 + response(STEP, (-60, 2), (1200, 80, 1), 5) + noise(0.05), model=model)
    assert found.gain == pytest.approx(2, rel=0.03)
    assert "shape that the model cannot follow" in said(found)


def test_a_pv_that_a_historian_repeats_is_not_frozen():
    pv = 50 + response(STEP) + noise(0.02)
    for row in range(1, len(pv)):
        pv[row] = pv[row] if abs(pv[row] - pv[row - 1]) > 1 else pv[row - 1]
    assert fit(STEP, pv).set_aside == []


def test_two_points_are_read_from_a_log_that_has_rows_only_on_change():
    pv = np.round(50 + response(STEP), 1)
    rows = np.union1d([0, 50], np.flatnonzero(np.diff(pv)) + 1)
    found = twin.identify({"time": TIME[rows], "op": STEP[rows], "pv": pv[rows]}, two_point=True)
    assert values(found) == pytest.approx(PLANT, rel=0.05)


@pytest.mark.parametrize(
    ("pv", "keywords", "truth"),
    [
        (response(PULSE), {}, PLANT),
        (response(PULSE, before=0) + 30 * np.exp(-TIME / 60), {}, PLANT),
        (response(PULSE, (0.02,), (1, 0)), {"model": "integrating"}, (0.02, 0, 10)),
    ],
    ids=["a first row of zeros", "still warm", "a level"],
)
def test_later_steps_overrule_a_false_rest_before_the_log(pv, keywords, truth):
    pv = 50 + pv + noise()
    found = twin.identify({"time": np.r_[0, TIME], "op": np.r_[0, PULSE], "pv": np.r_[pv[0], pv]}, **keywords)
    assert found.log.op_before == 0
    assert (found.gain, found.tau or 0, found.delay) == pytest.approx(truth, rel=0.03)


def test_a_single_opening_step_of_a_warm_heater_is_doubted():
    op = np.full(len(TIME), 10.0)
    cold = 20 + response(op, before=0) + noise(0.05)
    found = fit(op, cold + 6 * np.exp(-TIME / 60), op_before=0)
    assert "not at rest" in said(found)
    assert abs(found.gain - 2) < 3 * found.uncertainty["gain"]
    assert not fit(op, cold, op_before=0).warnings


def test_an_opening_step_whose_response_began_unseen_is_doubted():
    op = np.full(len(TIME), 10.0)
    pv = 20 + response(op, before=0) + noise()
    found = fit(op, np.where(TIME < 30, np.nan, pv), op_before=0)
    assert "already moving" in said(found)
    assert abs(found.gain - 2) < 3 * found.uncertainty["gain"]
    with pytest.raises(InputError, match="needs values of the PV before the step"):
        fit(op, np.where(TIME < 30, np.nan, pv), op_before=0, two_point=True)
    assert not fit(op, np.where(TIME < 4, np.nan, pv), op_before=0).warnings

"""`assess` on loops whose PV ignores the OP, on those that only look so, and on an OP that runs from 0 to 1."""

import numpy as np
import pandas
import pytest

import twin
from tests.harness.in_process import run, run_json

TIME = np.arange(750.0)
NOISE = np.random.default_rng(0).normal(0, 0.003, len(TIME))
RAMP = 5 + TIME / 10
LATER = np.maximum(TIME - 300, 0)


def frame(sp, pv, op):
    return pandas.DataFrame({"time": TIME, "sp": sp, "pv": pv, "op": op})


def test_a_valve_that_is_stuck_shut_is_named_and_scored(tmp_path):
    frame(5, np.abs(NOISE), RAMP).to_csv(log := tmp_path / "shut.csv", index=False)
    found, printed = run_json("assess", log), run("assess", log, "--plot", tmp_path / "shut.png")
    expected = {"start": 0, "end": 749, "pv": 0, "op_start": 5, "op_end": 79.9}
    assert found["no_response"] == pytest.approx(expected, abs=0.01)
    assert (found["stiction"], found["iae"]) == (None, pytest.approx(5 * 749, rel=0.01))
    assert "No response" in printed.stdout
    assert "Warning" not in printed.stderr


@pytest.mark.parametrize(
    "log",
    [
        frame(50, np.where(LATER, 49.9, 50 + 30 * NOISE), 40 + LATER / 8),
        frame(50, NOISE + 50 * (LATER == 0), np.minimum(40 + 5 * LATER, 100)),
        frame(50 - 5 * (LATER > 0), 50 + NOISE, np.maximum(60 - LATER / 2, 0)),
    ],
    ids=["the sensor freezes", "the valve fails shut", "the valve is seized"],
)
def test_a_loop_that_dies_midway_is_found_from_then_on(log):
    found = twin.assess(log).no_response
    assert (found.start, found.end) == pytest.approx((300, 749), abs=50)


@pytest.mark.parametrize(
    "log",
    [
        frame(50, 49.9 + NOISE, RAMP),
        frame(50 + 40 * (LATER > 0), 50 + NOISE - 20 * np.expm1(-LATER / 2), np.where(LATER, 100, 50)),
        frame(50 + 9 * (TIME > 700), 50 + NOISE, np.where(TIME > 700, 100, 50)),
        frame(5, TIME / 400 + NOISE, RAMP),
    ],
    ids=["a load that ramps", "too small a valve", "a dead time at the end", "a weak response"],
)
def test_a_living_loop_is_not_called_dead(log):
    assert twin.assess(log).no_response is None


def test_an_op_at_its_limit_explains_a_distant_set_point():
    result = twin.assess(frame(5, NOISE, 100))
    assert (result.warnings, result.time_at_limit) == ([], 749)


def test_an_op_from_0_to_1_is_noticed():
    log = frame(50, 50 + np.sin(TIME / 20), np.clip(0.5 - np.sin(TIME / 20), 0, 1))
    unstated, stated = twin.assess(log), twin.assess(log, op_limits=(0, 1))
    assert unstated.time_at_limit is None
    assert "from 0 to 1" in unstated.warnings[0]
    assert (stated.warnings, stated.time_at_limit) == ([], pytest.approx(500, abs=10))
    assert twin.assess(log.rename(columns={"op": "op [%]"})).warnings == []

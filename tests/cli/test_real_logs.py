"""Logs from real rigs and plants, with answers that were worked out elsewhere."""

import numpy as np
import pytest

from tests.harness.in_process import run_json
from tests.harness.outside import data_file
from twin.logs.log import Hints
from twin.logs.reader import read_log


@pytest.mark.parametrize(
    ("name", "flags", "model", "rmse"),
    [
        ("tclab_multistep_apmonitor.csv", [], (0.3636, 139.1, 13.9), 0.385),
        ("pytunelogix_reverse.csv", ["--sample-time", 0.1], (-2.957, 69.3, 80.1), 0.826),
    ],
)
def test_step_tests_give_their_models(name, flags, model, rmse):
    found = run_json("identify", data_file(name), *flags)
    assert (found["gain"], found["tau"], found["delay"]) == pytest.approx(model, rel=0.03)
    assert found["rmse"] <= 1.03 * rmse


def test_the_sticky_loop_is_told_from_the_healthy_one():
    sticky, healthy = (run_json("assess", data_file(f"plant_flow_{name}.txt")) for name in ("stiction", "healthy_step"))
    assert (sticky["stiction"], healthy["stiction"], healthy["oscillation"]) == (True, False, None)
    assert 450 < sticky["oscillation"]["period"] < 1090
    assert (sticky["iae"], healthy["iae"]) == pytest.approx((35705, 1164), rel=0.005)
    assert (sticky["steps"], len(healthy["steps"])) == ([], 1)
    assert healthy["steps"][0]["overshoot"] < 1


@pytest.mark.slow
def test_most_labelled_valves_are_judged_rightly_and_few_wrongly():
    logs = sorted(data_file("stiction").glob("*/*"))
    verdicts = [(run_json("assess", log)["stiction"], log.parent.name == "sticky") for log in logs]
    assert sum(found is label for found, label in verdicts) >= 0.75 * len(logs) > 0
    assert sum(found is (not label) for found, label in verdicts) <= 0.08 * len(logs)


@pytest.mark.parametrize(
    ("name", "pv", "rows", "spacing", "gaps"),
    [
        ("historian_newest_first.csv", None, 10080, 60, 93),
        ("wincc_archive.csv", "Tag4", 66, 5, 0),
        ("labview_decimal_comma.lvm", "Response", 10, 3.90625e-5, 0),
    ],
)
def test_exports_load(name, pv, rows, spacing, gaps):
    log = read_log(data_file(name), Hints(pv=pv), lambda note: None)
    assert (len(log.time), np.isnan(log.pv).sum()) == (rows, gaps)
    assert np.median(np.diff(log.time)) == pytest.approx(spacing)


@pytest.mark.slow
def test_the_cascaded_tanks_calibrate():
    record = data_file("cascaded_tanks_estimation.csv")
    found = run_json("calibrate", "cascaded-tanks", record, "--mv", "pump", "--pv", "level", "--validate", record)
    assert found["rmse"] <= found["validation_rmse"] <= 0.105


@pytest.mark.slow
def test_the_record_cannot_tell_the_pump_from_the_size_of_the_upper_tank():
    columns = data_file("cascaded_tanks_estimation.csv"), "--mv", "pump", "--pv", "level"
    found = run_json("calibrate", "cascaded-tanks", *columns, "--fit", "pump_gain,upper_outlet,upper_height,area_ratio")
    assert any("cannot tell pump_gain" in warning for warning in found["warnings"])


@pytest.mark.slow
def test_they_calibrate_too_from_values_that_owe_nothing_to_the_record(tmp_path):
    plant = tmp_path / "guess.toml"
    plant.write_text(
        'model = "cascaded-tanks"\n[parameters]\npump_gain = 0.03\npump_dead_zone = 0\nupper_outlet = 0.03\n'
        "lower_outlet = 0.02\nupper_height = 20\nlower_height = 15\nspill_share = 0.3\nsensor_offset = 0.5\n"
    )
    record = data_file("cascaded_tanks_estimation.csv")
    assert run_json("calibrate", plant, record, "--mv", "pump", "--pv", "level")["rmse"] <= 0.105

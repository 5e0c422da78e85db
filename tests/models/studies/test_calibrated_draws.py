"""Plants that are drawn from a calibration's errors."""

import json
from functools import cache

import numpy as np
import pandas
import pytest
from scipy.optimize import curve_fit
from scipy.stats import kstest, truncnorm

from tests.harness.in_process import run, run_json
from tests.harness.lags import leaky_table
from twin import Design, Scenario, TwinError, calibrate, compare
from twin.analysis.estimates import read_estimates
from twin.models.plants.catalogue import plant_from_table
from twin.models.studies.draws import Estimate, Estimates, draw

TIME = np.arange(200.0)
PLANT = plant_from_table(leaky_table())
WRITTEN = {
    "parameters": {"filling": 0.1, "leak": 0.1, "share": 0.1, "dead_time": 0},
    "uncertainty": {"filling": 0.01, "leak": 0.01},
    "correlation": {"filling": {"filling": 1, "leak": 0.9}, "leak": {"filling": 0.9, "leak": 1}},
}


def response(time, filling, leak, first):
    """To an output of 50 %, and of 60 % from 50 s on."""
    rest = filling / leak
    return 50 * rest + (first - 50 * rest) * np.exp(-leak * time) - 10 * rest * np.expm1(-leak * (time - 50).clip(0))


@cache
def log():
    pv = response(TIME, 0.06, 0.05, 60) + np.random.default_rng(1).normal(0, 0.5, len(TIME))
    return pandas.DataFrame({"time": TIME, "op": 50 + 10 * (TIME >= 50), "pv": pv})


@cache
def calibrated():
    return calibrate(PLANT, log(), fit=["leak", "filling"], starts=1)


def test_the_draws_keep_what_the_log_knows_well():
    """The log fixes the ratio of the two parameters far better than either. scipy fits the closed form."""
    values, covariance = curve_fit(response, TIME, log().pv, (0.1, 0.1, 50))
    estimates, doubts = read_estimates(calibrated(), calibrated().plant)
    leak, filling = np.log(draw(20_000, 0, {}, estimates).values.T)
    relative = covariance[:2, :2] / np.outer(values[:2], values[:2])
    of_ratio = np.sqrt([1, -1] @ relative @ [1, -1])
    assert (filling.std(), leak.std()) == pytest.approx(np.sqrt(np.diag(relative)), rel=0.1)
    assert (filling - leak).std() == pytest.approx(of_ratio, rel=0.1)
    assert of_ratio < leak.std() / 20
    assert np.exp([filling.mean(), leak.mean()]) == pytest.approx(values[:2], rel=0.01)
    assert doubts == []


def test_draws_stay_within_the_limits_without_piling_up_there():
    each = [Estimate("delay", 0.5, 1.0, (0, np.inf), is_size=False), Estimate("size", 2.0, 1.9, (0, 1e9), is_size=True)]
    delay, size = draw(5000, 0, {}, Estimates(each, np.eye(2).tolist())).values.T
    assert kstest(delay, truncnorm(-0.5, np.inf, 0.5).cdf).pvalue > 0.01
    assert kstest(np.log(size), "norm", (np.log(2), 0.95)).pvalue > 0.01
    with pytest.raises(TwinError, match="beyond the limits"):
        draw(10, 0, {}, Estimates([each[0]._replace(value=-9)], [[1]]))


@pytest.mark.slow
def test_the_commands_give_what_python_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log().to_csv("log.csv", index=False)
    calibrate(PLANT, "log.csv", fit="leak", starts=1, out="first.toml")
    fit = run(
        "calibrate", "first.toml", "log.csv", "--fit", "leak,filling", "--starts", 1, "--out", "twin.toml", "--json"
    )
    (tmp_path / "fit.json").write_text(fit.stdout, "utf-16")  # as Windows PowerShell redirects it
    flags = ["twin.toml", "--rules=simc", "--samples=8", "--uncertainty=fit.json", "--seed=3", "--workers=1"]
    flags += ["--ranges", "share=0:0.2"]
    printed = run_json("compare", *flags, "--csv", "runs.csv")
    found = calibrate("first.toml", "log.csv", fit="leak,filling", starts=1)
    study = compare(found.plant, "simc", samples=8, uncertainty=found, seed=3, ranges="share=0:0.2", workers=1)
    record, table = study.spread.controllers["simc"], pandas.read_csv("runs.csv")
    assert printed["spread"]["controllers"]["simc"]["tests"]["load"]["iae"] == vars(record.tests["load"]["iae"])
    assert printed["spread"]["controllers"]["simc"]["tripped"] == vars(record.tripped)
    assert printed["warnings"] == study.warnings == []
    assert list(table) == list(study.to_frame())
    assert list(table.iae) == pytest.approx(list(study.to_frame().iae), rel=1e-12)
    assert "0 (0 to 32)" in run("compare", *flags, "--plot", "spread.png").stdout
    assert (tmp_path / "spread.png").stat().st_size > 10_000


def from_file(tmp_path, changes, **keys):
    (tmp_path / "fit.json").write_text(changes if isinstance(changes, str) else json.dumps({**WRITTEN, **changes}))
    keys = {"samples": 2, "workers": 1, "uncertainty": tmp_path / "fit.json", **keys}
    return compare(PLANT, Design(kc=1, ti=10), scenario=Scenario(duration=5), **keys)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"warnings": ["the log cannot tell a from b"]}, "in the calibration, the log cannot tell"),
        ({"uncertainty": {"leak": 0.03}}, "standard error of leak is 30% of it"),
        ({"parameters": {**WRITTEN["parameters"], "share": 0.3}}, "differs from the calibrated plant in share"),
    ],
)
def test_reasons_to_doubt_the_draws_are_told(tmp_path, changes, warning):
    (told,) = from_file(tmp_path, changes).warnings
    assert warning in told


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ('type = "tank"', {}, "the command twin calibrate prints"),
        ("[1]", {}, "does not hold a calibration"),
        ({"correlation": None}, {}, "does not hold a calibration"),
        ({"correlation": {}}, {}, "does not suit"),
        ({"parameters": {"ua": 1}}, {}, "is not of equations"),
        ({"uncertainty": {}}, {}, "changed no parameter"),
        ({"uncertainty": {"leak": None}}, {}, "too little about leak"),
        ({"uncertainty": {"leak": 0.2}}, {}, "too little about leak"),
        ({}, {"ranges": "leak=0.1:0.2"}, "cannot have a range too"),
        ({}, {"uncertainty": "absent.json"}, "cannot read absent.json"),
        ({}, {"uncertainty": {"leak": 0.1}}, "what twin.calibrate returned"),
    ],
)
def test_what_is_no_usable_calibration_is_refused(tmp_path, changes, keys, message):
    with pytest.raises(TwinError, match=message):
        from_file(tmp_path, changes, **keys)

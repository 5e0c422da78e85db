import re

import numpy as np
import pytest

from tests.harness.faulty_loops import pi_loop
from tests.harness.in_process import run, run_json
from twin import load_plant
from twin.models.errors import InputError
from twin.servers.config import load_config


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(header, *columns):
    np.savetxt("log.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    return "log.csv"


def tank_log(scenario="20:140,100:100"):
    run("simulate", "conical-tank", "--setpoints", scenario, "--duration", 200, "--csv", "run.csv")
    return np.loadtxt("run.csv", delimiter=",", skiprows=1, usecols=range(4)).T


@pytest.mark.parametrize("first", [0, 20])
def test_assess_gives_the_scores_of_the_run_that_wrote_the_log(first):
    ran = run_json("simulate", "conical-tank", "--setpoints", f"{first}:140,200:90", "--csv", "run.csv")
    found = run_json("assess", "run.csv")
    for key in ("iae", "ise", "itae", "steps", *(["tv"] if first else [])):
        assert found[key] == ran[key]
    assert (found["oscillation"], found["stiction"]) == (None, False)
    assert found["time_at_limit"] > 0


@pytest.mark.slow
def test_assess_prints_and_draws_its_verdict(tmp_path):
    done = run("assess", save("t,sp,pv,op", *pi_loop(1, 10, stick=5, jump=2, samples=1200)), "--plot", "a.png")
    assert re.search(r"Stiction +yes: .*Stiction band +about [45]", done.stdout, re.DOTALL)
    assert "PV is 'pv'" in done.stderr
    assert (tmp_path / "a.png").stat().st_size


@pytest.mark.parametrize(("header", "scale"), [("time,sp,pv,op", 0.1), ("time,sp [%],pv [mm],op", 0.9)])
def test_assess_leaves_out_what_needs_one_unit_for_sp_and_pv(header, scale):
    time, sp, pv, op = tank_log()
    found = run_json("assess", save(header, time, scale * sp, pv, op))
    assert (found["iae"], found["steps"]) == (None, [])
    assert found["tv"] == pytest.approx(np.abs(np.diff(op)).sum())
    assert "different units" in run("assess", "log.csv").stderr


def test_a_step_that_the_log_lacks_can_be_stated():
    time = np.arange(200.0)
    pv = 22 - 30 * np.expm1(-np.maximum(time - 4, 0) / 25)
    for header, columns, flag in (("t,pv,op", [0 * time + 50], "--op-before=0"), ("t,pv", [], "--step=0:50")):
        found = run_json("identify", save(header, time, pv, *columns), flag)
        assert [found[key] for key in ("gain", "tau", "delay")] == pytest.approx([0.6, 25, 4], rel=1e-3)


@pytest.mark.slow
def test_an_identified_model_can_be_tuned_and_served():
    time = np.arange(200.0)
    log = save("time,op,pv [°C]", time, 30 + 10 * (time >= 20), 80 + 15 * np.expm1(-np.maximum(time - 24, 0) / 25))
    found = run_json("identify", log, "--out", "model.toml", "--plot", "model.svg")
    assert [found[key] for key in ("gain", "tau", "delay")] == pytest.approx([-1.5, 25, 4], rel=1e-3)
    for plant in (found["transfer_function"], "model.toml"):
        tuned = run_json("tune", plant, "--rule", "imc-pi", "--lambda", 6)
        assert tuned["kc_plant"] == pytest.approx(25 / (-1.5 * 10), rel=1e-3)
    assert load_config(["p=model.toml"], {}).plants
    plant = load_plant("model.toml")
    assert (plant.operating_point, plant.resting_op(), plant.pv.unit) == (80, 30, "°C")
    assert run_json("identify", log, "--zones", "--two-point")["zones"][0]["tau"] == pytest.approx(25, rel=0.02)


@pytest.mark.slow
def test_calibrate_takes_the_log_in_any_unit_and_writes_what_it_found():
    time, _, pv, op = tank_log()
    log = save("time,level [cm],inflow [L/min]", time, pv / 10, 1.1 * op * 1.44 / 60 * (op < 90) + 2.4 * (op >= 90))
    found = run_json("calibrate", "conical-tank", log, "--mv", "inflow", "--fit", "valve_coefficient", "-o", "t.toml",
                     "--starts", 1, "--validate", log, "--plot", "fit.png")  # fmt: skip
    assert found["parameters"]["valve_coefficient"] == pytest.approx(1.1 * 10.207, rel=0.03)
    assert found["validation_rmse"] == pytest.approx(found["rmse"], rel=0.3)
    assert load_plant("t.toml").parameters.valve_coefficient == found["parameters"]["valve_coefficient"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("calibrate cascaded-tanks log.csv", "--op if it is in %, or with --mv if in V"),
        ("calibrate cascaded-tanks log.csv --mv pump --op pump", "either"),
        ("calibrate cascaded-tanks log.csv --mv pump --fit pump_gain=2", "LOW:HIGH"),
        ("identify log.csv --out log.csv", ".toml"),
        ("identify log.csv --zones --out m.toml", "one model"),
        ("identify nothing.csv", "cannot read it"),
        ("assess log.csv --sample-time 0", "positive"),
        ("autotune opc.tcp://127.0.0.1:1 tank --rule imx", "did you mean 'imc'"),
        ("autotune opc.tcp://127.0.0.1:1 tank --pv-limits 5:1", "LOW:HIGH"),
    ],
)
def test_a_mistake_names_its_remedy(arguments, message):
    save("time,pump,level", *np.arange(60.0).reshape(20, 3).T / 10)
    with pytest.raises(InputError, match=message):
        run(*arguments.split())

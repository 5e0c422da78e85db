import csv
import json

import control
import numpy as np
import pytest
from typer.testing import CliRunner

import twin
from tests.harness.presets import ONE_LOOP, SEVERAL_LOOPS
from twin.cli import app
from twin.models.plants.catalogue import preset_names
from twin.output import progress
from twin.output.formulas import model_text

EXAMPLE = "2*exp(-s)/((10*s+1)*(5*s+1))"


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def as_json(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def test_tunes_controller_is_the_whole_feedback_path():
    found = as_json("tune", EXAMPLE, "--rule", "shamsuzzoha-lee", "--lambda", 1.182, "--n", 100)
    s = 1j * np.geomspace(0.01, 100, 20_000)
    loop = (
        control.tf(found["controller"]["num"], found["controller"]["den"])(s)
        * 2
        * np.exp(-s)
        / (50 * s**2 + 15 * s + 1)
    )
    assert found["ms"] == pytest.approx(np.max(1 / abs(1 + loop)), rel=1e-4)
    assert [found[key] for key in ("kc", "ti", "td", "ms")] == pytest.approx([9.8092, 5.4502, 1.6898, 1.9047], rel=1e-3)


def test_simulate_warns_of_a_step_that_it_does_not_reach():
    steps = ("simulate", "conical-tank", "--setpoints", "0:140,30:120", "--duration")
    assert "before its step at 30 s" in run(*steps, 20).stderr
    assert not run(*steps, 40).stderr


@pytest.mark.slow
def test_tune_gives_both_forms_in_both_units():
    found, text = as_json("tune", "cstr"), run("tune", "cstr").stdout
    assert (found["kc_plant"], found["kc"], found["ms"]) == pytest.approx((5.7987, 4 * 5.7987, 2.30591), rel=1e-4)
    assert found["parallel"] == pytest.approx({"kp": 23.195, "ki": 23.195 / 160.77, "kd": 23.195 * 23.58}, rel=1e-4)
    assert all(part in text for part in ("% per %", "K per K", "23.195", "0.14428", "Series filter", "reverse"))


@pytest.mark.slow
def test_tune_gives_the_series_form_the_band_and_minutes():
    arguments = ("tune", "conical-tank", "--kp", 2.5, "--ki", 2.5 / 150, "--kd", 60)
    found, text = as_json(*arguments), run(*arguments).stdout
    assert found["series"] == pytest.approx({"kc": 2, "ti": 120, "td": 30})
    assert found["series_plant"]["kc"] == pytest.approx(2 * 144 / 245)
    assert (found["proportional_band"], found["minutes"]["ti"], found["minutes"]["td"]) == pytest.approx((40, 2.5, 0.4))
    assert found["minutes"]["parallel"] == pytest.approx({"kp": 2.5, "ki": 1, "kd": 1})
    assert ["Series", "2", "50", "120", "30", "2", "0.5"] in [line.split() for line in text.splitlines()]


def test_complex_zeros_have_no_series_form():
    arguments = ("tune", EXAMPLE, "--kc", 2, "--ti", 7, "--td", 2)
    assert as_json(*arguments)["series"] is None
    assert "no series form" in run(*arguments).stdout


@pytest.mark.parametrize("plant", ["conical-tank", "cstr", "exp(-4s)/s(4s+1)"])
def test_the_plot_of_a_tuning_shows_its_figures(plant):
    tuning = twin.tune(plant)
    figures, panels = tuning.robustness, {panel.get_label(): panel for panel in twin.plot(tuning).axes}
    setpoint, pv = (line.get_ydata() for line in panels["sp"].lines)
    assert pv[-1] == pytest.approx(setpoint[-1], abs=0.02 * abs(setpoint[-1] - pv[0]))
    gain, phase = (panels[name].get_legend_handles_labels()[0][0].get_ydata() for name in ("gain", "phase"))
    assert (*gain, *phase) == pytest.approx((1, 1 / figures.gain_margin, -180, figures.phase_margin - 180))
    assert panels["phase"].get_xscale() == "log"
    nearest = np.nanmin(np.hypot(*(panels["nyquist"].lines[0].get_xydata() + np.array([1, 0])).T))
    assert nearest == pytest.approx(panels["nyquist"].patches[-1].radius, rel=1e-3)


@pytest.mark.slow
def test_tune_draws_even_an_unstable_loop(tmp_path):
    run("tune", "exp(-s)/(5s+1)", "--kc", 10, "--ti", 5, "--plot", tmp_path / "loop.svg")
    assert "UNSTABLE" in (tmp_path / "loop.svg").read_text()


def test_simulate_warns_of_an_unstable_stretch_on_its_way():
    arguments = ("simulate", "conical-tank", "--kc", 9, "--ti", 7.4, "--duration", 1, "--setpoints")
    assert "on this run's way" in run(*arguments, "0:20").stderr
    assert "on this run's way" not in run(*arguments, "0:140").stderr


def test_an_unstable_loop_shows_no_ms():
    arguments = ("tune", "exp(-s)/(5s-1)", "--kc", 0.3, "--ti", 100)
    assert [as_json(*arguments)[key] for key in ("stable", "ms", "gain_margin", "phase_margin")] == [False, *[None] * 3]
    assert "UNSTABLE" in run(*arguments).stdout
    assert "unstable loop" in run("simulate", *arguments[1:], "--duration", 1).stderr


def test_a_runaway_still_gives_json():
    assert as_json("simulate", "1/(s-1)", "--kc", -50, "--duration", 20, "--loads", "0:1")["iae"] > 1e20


def test_plants_lists_the_presets_and_shows_each():
    assert [plant["name"] for plant in as_json("plants")["plants"]] == preset_names()
    assert "cstr-kravaris" in run("plants").stdout
    for name in [*ONE_LOOP, "wood-berry.top", "1/s(s^2+s+1)"]:
        assert "Steady states" in run("plants", name).stdout
    for name in SEVERAL_LOOPS:
        assert "Gains in % per %" in run("plants", name).stdout


def test_plants_shows_how_loops_interact_and_warns_of_a_poor_pairing():
    shown = run("plants", "quadruple-tank-nmp")
    assert "Best pairing: level1 with pump2, level2 with pump1" in shown.stdout
    assert "the pairing is poor" in shown.stderr
    found = as_json("plants", "wood-berry")
    assert (list(found["loops"]), found["warnings"]) == (["top", "bottom"], [])
    assert found["interaction"]["gains"] == [[12.8, -18.9], [6.6, -19.4]]


def test_a_loop_of_ones_own_shows_its_signals():
    found = as_json("plants", "quadruple-tank.left")
    assert (found["pv"], found["parameters"]["k1"]) == ({"unit": "cm", "range": [0, 20]}, 3.33)
    assert found["steady_state"]["inputs"] == pytest.approx({"pump1": 3, "pump2": 3})


@pytest.mark.slow
def test_several_loops_are_tuned_shown_and_drawn(tmp_path):
    found = as_json("tune", "wood-berry", "--feedforward", "feed", "--plot", tmp_path / "loops.png")
    top = found["loops"]["top"]
    assert (found["stable"], top["rule"], top["feedforward"]["input"]) == (True, "blt", "feed")
    assert (found["peak"], top["kc_plant"], top["ms_together"]) == pytest.approx((4, 0.375, 1.35), rel=0.002)
    assert (tmp_path / "loops.png").read_bytes().startswith(b"\x89PNG")
    shown = run("tune", "wood-berry", "--feedforward", "feed").stdout
    assert "Feedforward from feed: gain 0.15286" in shown
    assert "stable together" in shown
    assert "UNSTABLE together" in run("tune", "wood-berry", "--kc", 20, "--ti", 100).stdout


@pytest.mark.parametrize(
    ("name", "temperatures", "stable"),
    [
        ("cstr", [324.48, 350, 369.71], [True, False, False]),
        ("cstr-bequette", [544.953, 560.77, 568.986], [True, False, True]),
        ("cstr-kravaris", [314.051, 344, 367.655], [True, False, True]),
    ],
)
def test_a_reactors_steady_states_are_the_recomputed_ones(name, temperatures, stable):
    found = as_json("plants", name)["steady_states"]
    assert [point["pv"] for point in found] == pytest.approx(temperatures, abs=0.01)
    assert [point["stable"] for point in found] == stable


@pytest.mark.parametrize("text", [EXAMPLE, "-(1-2s)/s(4s+1)", "(s+2)exp(-0.5s)/(1-s^2)", "3"])
def test_a_printed_model_can_be_typed_back_in(text):
    model = twin.load_plant(text).linearise(0)
    again = twin.load_plant(model_text(model)).linearise(0)
    assert (again.system(0.3j), again.dead_time) == pytest.approx((model.system(0.3j), model.dead_time))


@pytest.mark.slow
def test_compare_prints_a_table_writes_its_files_and_shows_progress(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "LINE_EVERY", 0)
    files = ("--plot", tmp_path / "study.png", "--csv", tmp_path / "study.csv")
    done = run("compare", "cstr", "--rules", "imc,stability-analysis", "--mismatch", "ua=-20", *files)
    assert "Load step, ua -20 %" in done.stdout
    assert "Comparing: 50%" in done.stderr
    assert len(list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))) == 8
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")


def test_compare_runs_a_scenario_at_equal_ms():
    found = as_json(
        "compare", "conical-tank", "--rules", "imc,simc", "--mismatch", 0, "--parameters", "5:valve_coefficient=+10%"
    )
    assert [row["ms"] for row in found["results"]] == pytest.approx([1.6, 1.6], rel=1e-3)
    assert found["results"][1]["iae"] < found["results"][0]["iae"]


def test_a_notebook_goes_from_python_control_to_a_picture():
    plant = twin.load_plant(control.tf(2, [10, 1]), dead_time=1)
    tuning = twin.tune(plant, rule="simc")
    assert tuning.controller(1j) == pytest.approx(2.5 * (1 + 1 / 8j))
    assert twin.plot(twin.simulate(plant, tuning.design))._repr_png_().startswith(b"\x89PNG")

"""The presets with several loops, against their papers' figures and against runs made without this project."""

import re
import subprocess
import sys

import numpy as np
import pytest

from tests.harness.presets import preset
from twin import Design, Scenario, TwinError, load_plant, simulate, tune
from twin.models.runs.cautions import cautions
from twin.models.tuning.describe import describe
from twin.models.tuning.tuner import resolve
from twin.output.interaction_report import loops_json

TANKS = {
    "quadruple-tank": {
        "levels": [12.263, 12.783, 1.634, 1.409],
        "lags": [90.63, 62.36, 30.09, 22.76],
        "gains": [[2.596, 1.492], [1.415, 2.846]],
        "zeros": [-0.0597, -0.0175],
        "rga, index": (1.4, 0.714),
        "pairing": ["pump1", "pump2"],
        "duration": 600,
        "iaes": [7.867, 3.882],
        "overshoot, settling": (4.5, 52),
    },
    "quadruple-tank-nmp": {
        "levels": [12.442, 13.167, 4.730, 4.986],
        "lags": [91.98, 62.81, 56.60, 38.73],
        "gains": [[1.514, 2.435], [2.572, 1.608]],
        "zeros": [-0.0562, 0.0128],
        "rga, index": (-0.6357, -1.573),
        "pairing": ["pump2", "pump1"],
        "duration": 8000,
        "iaes": [96.63, 1185.4],
        "overshoot, settling": (9.4, 1147),
    },
}


@pytest.mark.parametrize("name", TANKS)
def test_the_quadruple_tank_at_rest(name):
    facts, expected = loops_json(preset(name)), TANKS[name]
    found = facts["interaction"]
    assert list(facts["steady_state"]["states"].values()) == pytest.approx(expected["levels"], rel=1e-3)
    assert facts["time_constants"] == pytest.approx(expected["lags"], rel=1e-3)
    assert np.array(found["gains_percent"]) == pytest.approx(np.array(expected["gains"]), rel=1e-3)
    assert [complex(*zero) for zero in found["zeros"]] == pytest.approx(expected["zeros"], rel=5e-3)
    assert (found["rga"][0][0], found["niederlinski"]) == pytest.approx(expected["rga, index"], rel=1e-3)
    assert list(found["pairing"].values()) == expected["pairing"]
    assert bool(facts["warnings"]) == name.endswith("nmp")


@pytest.mark.slow
@pytest.mark.parametrize("name", TANKS)
def test_the_quadruple_tank_under_johanssons_settings(name):
    plant, expected = preset(name), TANKS[name]
    step = Scenario(((0, plant.loops["left"].operating_point + 2),), duration=expected["duration"])
    result = simulate(plant, None, {"left": step})
    volts_per_cm, scores = 0.5, result.loops["left"].scores.steps[0]
    assert [volts_per_cm * each.scores.iae for each in result.loops.values()] == pytest.approx(
        expected["iaes"], rel=0.02
    )
    assert (scores.overshoot, scores.settling_time) == pytest.approx(expected["overshoot, settling"], rel=0.02)
    assert not result.warnings


@pytest.mark.slow
def test_a_loop_that_is_unstable_alone_is_judged_with_the_other():
    joint = tune(preset("quadruple-tank-nmp"))
    assert (joint.stable, joint.loops["right"].robustness.stable, joint.warnings) == (True, False, ())
    right = describe(joint.plant)["right"]
    assert cautions(right, resolve(right, Design()), Scenario()) == []
    (warning,) = cautions(right, resolve(right, Design(kc=-1, ti=50)), Scenario())
    assert re.search(r"unstable loop at 13\.1\d+ cm while the other loops are in Manual", warning)


@pytest.mark.slow
def test_a_negative_index_is_explained():
    advice = "Niederlinski index is negative.*pair level1 with pump2 and level2 with pump1"
    with pytest.raises(TwinError, match=advice):
        tune(preset("quadruple-tank-nmp"), rule="blt")
    swapped = load_plant("quadruple-tank-nmp", loops={"left": {"mv": "pump2"}, "right": {"mv": "pump1"}})
    assert tune(swapped, rule="blt").stable


def test_wood_and_berrys_column_is_tuned_as_luyben_tuned_it():
    joint, found = tune("wood-berry"), loops_json(load_plant("wood-berry"))["interaction"]
    figures = (found["rga"][0][0], found["niederlinski"], found["condition_number"])
    assert figures == pytest.approx((2.0094, 0.4977, 7.48), rel=1e-3)
    settings = [value for each in joint.loops.values() for value in (each.settings.kc, each.settings.ti / 60)]
    assert settings == pytest.approx([0.3750, 8.286, -0.0754, 23.606], rel=1e-3)
    assert (joint.peak, joint.warnings) == (pytest.approx(4, abs=0.01), ())
    printed = {"top": Design(kc=5 * 0.375, ti=8.29 * 60), "bottom": Design(kc=-5 * 0.075, ti=23.6 * 60)}
    assert tune("wood-berry", printed).peak == pytest.approx(3.976, abs=0.005)


@pytest.mark.parametrize(
    ("steps", "iaes", "peaks"),
    [
        ({"top": Scenario(((0, 1),), duration=12_000)}, [4.548, 16.496], [1.104, 0.672]),
        ({"bottom": Scenario(((0, 1),), duration=12_000)}, [3.332, 31.986], [0.183, 0.988]),
        (Scenario(parameters=((0, "feed", 1),), duration=12_000), [7.639, 93.51], [0.368, 1.915]),
    ],
    ids=["top", "bottom", "feed"],
)
def test_wood_and_berrys_column_in_motion(steps, iaes, peaks):
    loops = simulate("wood-berry", None, steps).loops.values()
    assert [each.scores.iae / 60 for each in loops] == pytest.approx(iaes, rel=0.02)
    assert [max(sample.pv for sample in each.samples) for each in loops] == pytest.approx(peaks, rel=0.02)


@pytest.mark.slow
def test_describing_the_typed_presets_loads_no_heavy_library():
    program = (
        "import sys, twin; from twin.models.tuning.describe import describe;"
        "[describe(twin.load_plant(name)) for name in ('quadruple-tank', 'cstr-jacketed')];"
        "print(sys.modules.keys() & {'scipy', 'control', 'pandas', 'matplotlib'})"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"

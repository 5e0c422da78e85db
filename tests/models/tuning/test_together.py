"""What several loops get by default, and what is said of it."""

import numpy as np
import pytest

from tests.harness.presets import preset
from tests.harness.random_plants import Linear, matrix_table, random_paths
from twin import Design, Scenario, TwinError, load_plant, simulate, tune
from twin.models.plants.catalogue import plant_from_table
from twin.models.runs.cautions import cautions
from twin.models.tuning.describe import describe


def lag(gain, time=30.0, dead_time=3):
    return (gain,), (time, 1.0), dead_time


def rules(joint):
    return [each.rule for each in joint.loops.values()]


@pytest.mark.slow
@pytest.mark.parametrize("delays", [True, False], ids=["dead time", "none"])
@pytest.mark.parametrize("size", [2, 3])
def test_defaults_are_stable_together_or_say_why_not(size, delays):
    warned = 0
    for seed in range(10):
        paths = random_paths(np.random.default_rng(seed), size, delays)
        joint = tune(plant_from_table(matrix_table(paths)))
        if not joint.stable:
            gains = np.array([[path[0][0] if path else 0.0 for path in row] for row in paths])
            assert np.linalg.det(gains) / np.diag(gains).prod() < 0
            assert "unstable together; the pairing is poor: the Niederlinski index" in joint.warnings[-1]
            for loop, design in zip(describe(joint.plant).values(), joint.design.values(), strict=True):
                assert any("unstable together" in each for each in cautions(loop, design))
            warned += 1
        elif not any(each.settings.td for each in joint.loops.values()):
            assert Linear.of(paths).growth([(each.kc, each.settings.ti) for each in joint.loops.values()]) < 1
            assert not joint.warnings
    assert 0 < warned < 4


def test_without_dead_time_the_sampling_does_not_set_the_gains():
    paths = [[lag(2.0, dead_time=0), lag(1.0, 50.0, 0)], [lag(1.0, 40.0, 0), lag(2.0, dead_time=0)]]
    coarse, fine = (tune(plant_from_table(matrix_table(paths, period=period))) for period in (0.5, 0.005))
    assert rules(fine) == ["blt", "blt"]
    assert fine.loops["l0"].kc == pytest.approx(coarse.loops["l0"].kc, rel=0.1)


def test_integrating_loops_are_not_detuned_to_a_crawl():
    paths = [[((gain,), (1.0, 0.0), 2) for gain in row] for row in ([0.05, -0.02], [0.02, 0.04])]
    joint = tune(plant_from_table(matrix_table(paths)))
    assert rules(joint) == ["blt", "blt"]
    (step,) = simulate(joint.plant, None, {"l0": Scenario(((0, 1),), duration=600)}).loops["l0"].scores.steps
    assert step.settling_time < 200


@pytest.mark.parametrize("back", [None, lag(0.001)], ids=["one way", "weak"])
def test_loops_that_do_not_interact_keep_their_usual_defaults(back):
    plant = plant_from_table(matrix_table([[lag(2.0), back], [lag(1.5), lag(1.0, 60.0)]]))
    for name, tuning in tune(plant).loops.items():
        assert (tuning.rule, tuning.settings) == ("imc-pi", tune(plant.alone(name)).settings)


@pytest.mark.slow
def test_a_table_or_a_flag_takes_the_place_of_blt():
    plant = load_plant("wood-berry", loops={"top": {"controller": {"b": 0.5}}, "bottom": {"controller": {"ms": 1.3}}})
    assert rules(tune(plant)) == ["blt", "imc-pi"]
    assert tune(plant).loops["top"].settings.b == 0.5
    assert rules(tune(plant, rule="blt")) == ["blt", "blt"]
    assert rules(tune("wood-berry", lambda_=400)) == ["imc-pi", "imc-pi"]


@pytest.mark.slow
def test_a_tunings_design_gives_the_same_run_as_its_flags():
    step = {"right": Scenario(((0, 14),), duration=30)}
    designs = tune(preset("quadruple-tank"), rule="blt").design, Design(rule="blt"), None
    tuned, flagged, own = (simulate(preset("quadruple-tank"), each, step).loops["left"].samples for each in designs)
    assert tuned == flagged != own


@pytest.mark.slow
def test_loops_that_are_stable_alone_and_unstable_together():
    joint = tune(preset("quadruple-tank-nmp"), rule="simc")
    assert all(each.robustness.stable for each in joint.loops.values())
    assert (joint.stable, joint.peak, joint.ms) == (False, None, {})
    result = simulate(joint.plant, joint.design, {"left": Scenario(((0, 12.5),), duration=3000)})
    assert abs(result.loops["right"].samples[-1].pv - result.loops["right"].samples[-1].sp) > 1
    assert result.warnings == list(joint.warnings) != []


def test_a_high_ms_with_the_others_closed_is_warned_of():
    (warning,) = tune("wood-berry", lambda_=40).warnings
    assert "with the other loops closed, which is high" in warning


@pytest.mark.parametrize(
    ("paths", "reason"),
    [
        ([[((2.0,), (30.0, -1.0), 1), lag(1.0)], [lag(1.0), lag(2.0)]], "unstable by itself"),
        ([[lag(1.0), lag(2.0, 50.0)], [lag(1.0, 10.0), lag(2.0)]], "singular"),
    ],
)
def test_blt_says_why_it_does_not_apply(paths, reason):
    with pytest.raises(TwinError, match=f"l0: the rule blt does not apply: .*{reason}"):
        tune(plant_from_table(matrix_table(paths)), rule="blt")


def test_a_runaway_that_no_loop_holds_is_warned_of():
    joint = tune(plant_from_table(matrix_table([[lag(2.0), ((1.0,), (30.0, -1.0), 0)], [None, lag(1.0)]])))
    assert all(each.robustness.stable for each in joint.loops.values())
    assert joint.warnings == ("these settings make the loops l0, l1 unstable together",)


def test_an_undamped_path_at_a_round_frequency():
    ringing = (1.0,), (1.0, 0.0, 1.0), 0
    joint = tune(plant_from_table(matrix_table([[lag(2.0), lag(0.5), ringing], [lag(1.0), lag(1.0), None]])))
    assert describe(joint.plant)["l0"].feedforward["u2"].gain == pytest.approx(-1 / 1.5)

"""What a new user types before reading the manual either works, or is refused with its remedy."""

import itertools
import threading

import numpy as np
import pandas
import pydantic
import pytest
import simple_pid

import twin
from twin import Design, Faults, Scenario, compare, simulate, tune

TANK, LAG, PAIR = "conical-tank", "2*exp(-s)/(10s+1)", "quadruple-tank"
STEPS = ((0.0, 140.0), (50.0, 120.0))


class Pi:
    def __init__(self):
        self.integral = 0.0

    def __call__(self, sp, pv, dt):
        self.integral += (sp - pv) * dt
        return 2 * (sp - pv) + 0.2 * self.integral


def new_pi():
    pi = Pi()
    return lambda sp, pv, dt: pi(sp, pv, dt)


def locked_pi():
    pi = Pi()
    pi.lock = threading.Lock()
    return pi


@pytest.mark.slow
@pytest.mark.parametrize("plant", [TANK, PAIR, f"{PAIR}.left"])
def test_a_tuning_and_its_keys_run_as_its_design_does(plant):
    tuning, short = tune(plant, rule="simc"), Scenario(duration=60)
    expected = simulate(plant, tuning.design, short).to_frame()
    assert simulate(plant, tuning, short).to_frame().equals(expected)
    assert simulate(plant, rule="simc", duration=60).to_frame().equals(expected)
    assert not simulate(plant, duration=60).to_frame().equals(expected)


def test_a_tuning_warns_in_a_run_as_its_design_does():
    tuning = tune(LAG, kc=20, ti=5)
    assert simulate(LAG, tuning, duration=5).warnings == simulate(LAG, tuning.design, duration=5).warnings != []


@pytest.mark.slow
def test_a_tuning_keeps_its_settings_on_another_plant():
    tuning, other = tune(LAG, rule="simc"), "3*exp(-s)/(10s+1)"
    fixed = simulate(other, kc=tuning.kc, ti=tuning.settings.ti, duration=40)
    assert simulate(other, tuning, duration=40).scores.iae == pytest.approx(fixed.scores.iae, rel=1e-9)
    assert simulate(other, tuning.design, duration=40).scores.iae != pytest.approx(fixed.scores.iae, rel=0.01)
    trial = compare(other, tuning, mismatches=0, scenario=Scenario(duration=40)).trials[0]
    assert trial.result.scores.iae == pytest.approx(fixed.scores.iae, rel=1e-9)


@pytest.mark.parametrize(
    "steps",
    [
        np.array([[0, 140], [50, 120]]),
        [np.array([0, 140], dtype=np.float32), [50, np.array(120.0)]],
        zip(np.array([0, 50]), [140, 120], strict=True),
        pandas.Series([140, 120], [0, 50]),
        pandas.Series(STEPS),
        pandas.DataFrame({"time": [0, 50], "sp": [140, 120]}),
        pandas.DataFrame({"sp": [140, 120]}, [0, 50]),
    ],
)
def test_steps_can_be_held_by_anything(steps):
    scenario = Scenario(steps, duration=np.int64(60))
    assert tuple(scenario.setpoints) == STEPS
    assert {type(value) for step in scenario.setpoints for value in step} == {float}
    assert simulate(TANK, None, scenario).scores == simulate(TANK, setpoints=STEPS, duration=60).scores


@pytest.mark.parametrize("faults", [{"drift": "72 cm/h"}, {"drift": 0.2}, Faults(drift="72 cm/h"), Faults(drift="0.2")])
def test_faults_take_units_and_a_dictionary(faults):
    run = simulate(TANK, lambda sp, pv: twin.load_plant(TANK).resting_op(), faults=faults, duration=5)
    assert run.samples[-1].pv == pytest.approx(117)


@pytest.mark.slow
def test_a_dictionary_of_faults_may_name_loops_or_faults_or_both():
    def errors(faults):
        loops = simulate(PAIR, faults=faults, duration=1).loops.values()
        return [round(each.samples[0].pv - each.plant.operating_point, 6) for each in loops]

    assert errors({"left": Faults(bias=1)}) == errors({"left": {"bias": "10 mm"}}) == [1, 0]
    assert errors({"bias": 1}) == errors(Faults(bias="10 mm")) == [1, 1]
    assert errors({"bias": 1, "right": Faults(bias="20 mm")}) == [1, 2]


def test_a_temperature_in_a_fault_is_a_difference():
    assert simulate("cstr", faults=Faults(bias="1.8 °F"), duration=1).samples[0].pv == pytest.approx(
        twin.load_plant("cstr").operating_point + 1
    )


@pytest.mark.parametrize("given", ["20", 20, [20], np.array([20]), ["20"]])
def test_a_lone_mismatch_is_one_mismatch(given):
    cases = [trial.mismatch for trial in compare(TANK, "simc", mismatches=given, scenario=Scenario(STEPS)).trials]
    assert cases == [{}, {"valve_coefficient": 20}, {"valve_coefficient": -20}]


@pytest.mark.slow
@pytest.mark.parametrize("given", ["gain=20", {"gain": 20}, pandas.Series({"gain": 20})])
def test_so_is_a_lone_named_one(given):
    cases = [trial.mismatch for trial in compare(LAG, "simc", mismatches=given, scenario=Scenario(STEPS)).trials]
    assert cases == [{}, {"gain": 20}]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "fresh"),
    [(Pi(), Pi), (Pi, Pi), (Pi().__call__, Pi), (new_pi, Pi), (simple_pid.PID(2, 0.2), lambda: simple_pid.PID(2, 0.2))],
)
def test_a_controller_of_ones_own_starts_afresh_in_each_trial(given, fresh):
    steps = Scenario([(0, 1)], duration=20)
    study = compare(LAG, {"SIMC": "simc", "mine": given}, mismatches={"gain": 50}, scenario=steps)
    expected = [simulate(plant, fresh(), steps).scores.iae for plant in (LAG, "3*exp(-s)/(10s+1)")]
    assert study.to_frame().query("controller == 'mine'").iae.tolist() == pytest.approx(expected, rel=1e-9)
    assert list(study.designs) == ["SIMC"]
    assert [text.get_text() for text in twin.plot(study).legends[0].get_texts()] == ["SIMC", "mine"]


def test_controllers_in_a_list_are_told_apart_and_left_as_they_were():
    own = Pi()
    study = compare(TANK, ["simc,imc", own, own, Design(kc=1)], mismatches=None, scenario=Scenario(STEPS, duration=60))
    assert study.to_frame().controller.tolist() == ["simc", "imc", "Pi", "Pi 2", "design"]
    assert own.integral == 0
    (warning,) = compare(TANK, {"wild": lambda sp, pv: 150.0}, mismatches=0).warnings
    assert warning.startswith("wild: the controller gave an output of 150 %")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Design(lam=3), "did you mean 'lambda_'"),
        (lambda: Faults(nois=1), "did you mean 'noise'"),
        (lambda: Faults(noise="-1 mm"), "greater than or equal to 0"),
        (lambda: Faults(noise="1 blip"), "not a known unit"),
        (lambda: Faults(noise="much"), "not a number"),
    ],
)
def test_a_table_still_raises_the_error_of_pydantic(mistake, message):
    with pytest.raises(pydantic.ValidationError, match=message):
        mistake()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: tune(TANK, lam=3), "did you mean 'lambda_'"),
        (lambda: simulate(TANK, lam=3), "did you mean 'lambda_'"),
        (lambda: twin.load_plant(TANK, controller={"lam": 3}), "did you mean 'lambda'"),
        (lambda: tune(TANK, lambda_=3, ms=2), "either lambda_ or ms"),
        (lambda: tune(plant=TANK, design="simc"), "rule='simc'"),
        (lambda: simulate(tune(TANK)), r"give its \.plant"),
        (lambda: simulate(TANK, "simc"), "rule='simc'"),
        (lambda: simulate(TANK, {"kc": 2}), "as keywords"),
        (lambda: simulate(TANK, Scenario()), "scenario="),
        (lambda: simulate(TANK, None, [(0, 140)]), r"Scenario\(setpoints"),
        (lambda: simulate(TANK, None, Scenario(), duration=5), "either in the scenario"),
        (lambda: simulate(TANK, Pi(), rule="simc"), "cannot change"),
        (lambda: simulate(TANK, tune(LAG)), "whose signals are not those"),
        (lambda: simulate(TANK, tune("cstr")), "whose signals are not those"),
        (lambda: simulate(TANK, tune(PAIR)), "for the loops left, right"),
        (lambda: simulate(TANK, setpoint=3), "did you mean 'setpoints'"),
        (lambda: simulate(TANK, progress=True), "should be a function"),
        (lambda: simulate(TANK, faults="noise=1"), "Faults or a dictionary"),
        (lambda: simulate(TANK, faults={"nose": 1}), "did you mean 'noise'"),
        (lambda: simulate(TANK, faults=Faults(drift="2 K/h")), "faults.drift: K/h has the wrong dimension"),
        (lambda: simulate(PAIR, faults={"lft": {"noise": 1}}), "did you mean 'left'"),
        (lambda: simulate(PAIR, faults={"": Faults(noise=1)}), "no loop ''"),
        (lambda: Scenario((0, 140)), "0 is no step"),
        (lambda: Scenario(["12"]), "'12' is no step"),
        (lambda: Scenario(parameters=["1a2"]), "'1a2' is no step"),
        (lambda: Scenario([(0, "140")]), "should be a number"),
        (lambda: Scenario([(np.timedelta64(1, "m"), 140)]), "number of seconds"),
        (lambda: Scenario(pandas.Series([140, 120])), "only counts the rows"),
        (lambda: Scenario(itertools.repeat((0, 1))), "more steps"),
        (lambda: Scenario(duration="5 min"), "number of seconds"),
        (lambda: compare(LAG, new_pi(), mismatches=0), "memory that cannot be copied"),
        (lambda: compare(LAG, locked_pi()), "cannot be copied for each trial"),
        (lambda: compare(LAG, {"mine": lambda sp, pv: np.nan}), "^mine: "),
        (lambda: compare(LAG, [3]), "3 is no controller"),
        (lambda: compare(LAG, mismatches={"gain": "20"}), "number of percent"),
        (lambda: twin.plot(pandas.DataFrame()), "cannot plot"),
        (lambda: twin.plot(simulate(LAG), "run.text"), r"\.png"),
    ],
)
def test_a_mistake_names_its_remedy(mistake, message):
    with pytest.raises(twin.TwinError, match=message):
        mistake()


def test_faults_dump_only_what_was_given():
    assert twin.Faults().model_dump(exclude_defaults=True) == {}
    assert twin.Faults(drift="2 mm/h", noise=1).model_dump(exclude_defaults=True) == {"drift": "2 mm/h", "noise": 1}

import numpy as np
import pytest

from twin import Scenario, load_plant, simulate
from twin.models.errors import InputError
from twin.models.fitting.calibration import calibrate, validate
from twin.models.fitting.experiment import Experiment
from twin.models.plants.simulator import Faults, Simulator

TANK_TOUR = Scenario(((0, 190), (80, 70), (160, 116)), duration=220)
REACTOR_TOUR = Scenario(((10, 352), (80, 347), (150, 353)), duration=220)


def under_control(plant, scenario, noise):
    samples = simulate(plant, None, scenario, Faults(noise=noise)).samples
    return Experiment(*np.array([(each.time, plant.mv.from_percent(each.op), each.pv) for each in samples]).T)


def by_hand(plant, outputs, hold, noise):
    simulator, rows = Simulator(plant, Faults(noise=noise)), []
    pv = simulator.read().value
    for count, op in enumerate(np.repeat(outputs, hold).tolist()):
        rows.append((count * plant.sample_time, plant.mv.from_percent(op), pv))
        pv = simulator.advance(op).value
    return Experiment(*np.array(rows).T)


def fitted(result):
    return {each.unknown.name: each.value for each in result.estimates if each.error is not None}


@pytest.mark.parametrize(
    ("name", "planted", "scenario", "noise"),
    [
        ("conical-tank", {"valve_coefficient": 8.0, "valve_exponent": 0.48}, TANK_TOUR, 0.5),
        pytest.param(
            "conical-tank", {"valve_coefficient": 9.0, "top_radius": 20.0}, TANK_TOUR, 0.5, marks=pytest.mark.slow
        ),
        ("cstr", {"ua": 900.0, "rate_constant": 1.32e9}, REACTOR_TOUR, 0.05),
        ("cstr", {}, REACTOR_TOUR, 0.05),
    ],
)
def test_it_changes_the_planted_parameters_and_no_others(name, planted, scenario, noise):
    result = calibrate(load_plant(name), under_control(load_plant(name, parameters=planted), scenario, noise))
    assert fitted(result) == pytest.approx(planted, rel=0.03)
    assert result.comparison.rmse == pytest.approx(noise, rel=0.1)
    assert result.comparison.guided == (name == "cstr")


@pytest.mark.slow
def test_a_stable_reactor_runs_free_and_gives_its_dead_time():
    rig = load_plant("cstr", operating_point=320, dead_time=5.2, parameters={"ua": 950})
    result = calibrate(load_plant("cstr"), by_hand(rig, [10, 30, 0, 25], 150, 0.05))
    assert fitted(result) == pytest.approx({"ua": 950, "dead_time": 5.2}, rel=0.03)
    assert not result.comparison.guided


def test_it_finds_a_brim_that_the_nominal_plant_never_reaches():
    log = by_hand(load_plant("cascaded-tanks"), [40, 15, 45, 20], 60, 0.02)
    taller = load_plant("cascaded-tanks", parameters={"upper_height": 50})
    assert fitted(calibrate(taller, log, {"upper_height": None}, starts=1)) == {
        "upper_height": pytest.approx(13, rel=0.03)
    }


def test_it_warns_of_look_alikes_and_of_bounds():
    log = under_control(load_plant("cstr", parameters={"heat_of_reaction": 52000}), REACTOR_TOUR, 0.05)
    both = calibrate(load_plant("cstr"), log, {"heat_of_reaction": None, "feed_concentration": None})
    assert "cannot tell heat_of_reaction from feed_concentration; measure one" in both.doubts[0]
    bounded = calibrate(load_plant("cstr"), log, {"heat_of_reaction": (45000, 51000)}, starts=1)
    assert fitted(bounded)["heat_of_reaction"] == pytest.approx(51000, rel=0.002)
    assert any("heat_of_reaction ended at a bound" in doubt for doubt in bounded.doubts)


def test_validation_finds_a_hidden_first_state_from_the_opening_alone():
    plant = load_plant("cascaded-tanks")
    log = by_hand(plant, [40, 15, 35, 20, 30, 25], 120, 0.02)[60:]
    assert validate(plant, log).rmse == pytest.approx(0.02, rel=0.2)
    spoilt = Experiment(log.time, log.input, log.pv - 0.5 * (log.time > 400))
    assert validate(plant, spoilt).first_state == validate(plant, log).first_state
    assert validate(plant.changed({"parameters": {"lower_outlet": 0.06}}), log).rmse > 0.5


@pytest.mark.parametrize(
    ("name", "asked", "message"),
    [
        ("cstr", {}, "the log's PV goes from"),
        ("conical-tank", {"valve": None}, "no parameter 'valve'"),
        ("conical-tank", {"valve_exponent": (0.2, 5)}, "within 0.1 to 2"),
    ],
)
def test_a_mistake_is_refused(name, asked, message):
    with pytest.raises(InputError, match=message):
        calibrate(load_plant(name), by_hand(load_plant("conical-tank"), [50, 60], 20, 0), asked)

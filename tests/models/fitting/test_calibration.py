import numpy as np
import pytest

import twin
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("bounds", "end"), [((11, 14), 11), ((5, 8), 8), ((10.207, 14), 10.207)], ids=["above", "below", "nominal"]
)
def test_a_bound_is_named_wherever_the_nominal_value_lies(bounds, end):
    log = by_hand(load_plant("conical-tank", parameters={"valve_coefficient": 9}), [50, 60], 40, 0.1)
    nominal = load_plant("conical-tank", parameters={"valve_coefficient": 10.207})
    result = calibrate(nominal, log, {"valve_coefficient": bounds}, starts=1)
    assert f"valve_coefficient ended at a bound, {end:.4g}; --fit can set others" in result.doubts
    assert result.estimates[0].nominal == 10.207


def test_a_dead_time_that_stays_at_zero_is_not_held_back():
    plant = load_plant("coupled-tanks")
    result = calibrate(plant, by_hand(plant, [30, 50], 40, 0), {"dead_time": None}, starts=1)
    assert fitted(result) == {"dead_time": pytest.approx(0, abs=1e-3)}
    assert not any("bound" in doubt for doubt in result.doubts)


@pytest.mark.slow
def test_it_finds_the_knee_of_a_sensor():
    planted = {"sensor_low_slope": 1.6, "sensor_knee": 0.35}
    log = by_hand(load_plant("coupled-tanks", parameters=planted), [20, 50, 15, 40], 150, 0.05)
    assert fitted(calibrate(load_plant("coupled-tanks"), log)) == pytest.approx(planted, rel=0.02)


@pytest.mark.slow
def test_it_does_not_blame_the_sensor_for_a_weak_pump():
    log = by_hand(load_plant("coupled-tanks", parameters={"pump_gain": 0.202}), [30, 40, 20, 35], 120, 0.05)
    result = calibrate(load_plant("coupled-tanks"), log)
    assert fitted(result) == pytest.approx({"pump_gain": 0.202}, rel=0.01)
    assert not result.doubts


@pytest.mark.slow
def test_the_corners_of_an_overflow_do_not_hide_look_alikes():
    planted = {"lower_outlet": 0.0504, "pump_gain": 0.0585, "upper_height": 16.7}
    log = by_hand(load_plant("cascaded-tanks", parameters=planted), [40, 15, 45, 20, 30], 60, 0.02)
    result = calibrate(load_plant("cascaded-tanks"), log)
    assert fitted(result) == pytest.approx(planted, rel=0.01)
    assert "cannot tell pump_gain" in result.doubts[0]


def test_validation_finds_the_first_state_behind_a_pinned_sensor():
    plant = load_plant("cascaded-tanks")
    log = by_hand(plant, [60, 10, 30, 20, 30, 20], 80, 0.02)
    assert validate(plant, log[90:]).rmse < 0.03


def step_from_rest(plant, op, samples):
    return by_hand(plant, [op], samples, 0.02)


@pytest.mark.parametrize("column", ["op", "fraction", "mv"])
def test_a_step_in_the_first_row_is_fitted_from_the_output_before_it(column):
    rig = load_plant("conical-tank", dead_time=5, parameters={"valve_coefficient": 9, "outlet_depth": 20})
    log, before = step_from_rest(rig, 85, 200), rig.resting_op()
    heading, scale, keywords = {
        "op": ("op", 1, {}),
        "fraction": ("op", 0.01, {"op_limits": (0, 1)}),
        "mv": ("flow [L/min]", 1.44 / 60, {"mv": "flow"}),
    }[column]
    table = {"time": log.time, "pv": log.pv, heading: np.full(200, 85 * scale)}
    fit = "valve_coefficient,outlet_depth,dead_time"
    result = twin.calibrate("conical-tank", table, op_before=before * scale, fit=fit, validate=table, **keywords)
    assert fitted(result.found) == pytest.approx({"valve_coefficient": 9, "outlet_depth": 20, "dead_time": 5}, rel=0.02)
    assert result.initial_state == {"level": pytest.approx(116, abs=0.05)}
    assert result.validation_rmse == pytest.approx(0.02, rel=0.2)
    assert result.to_frame()["time"].tolist() == log.time.tolist()


def test_an_integrator_takes_the_output_before_the_log_but_not_a_state_of_rest():
    log = step_from_rest(load_plant("0.2*exp(-3s)/s", sample_time=0.1), 1, 100)
    result = calibrate(load_plant("0.1*exp(-2s)/s"), log.after(0.0))
    assert fitted(result) == pytest.approx({"gain_factor": 2, "dead_time": 3}, rel=0.03)


def test_a_plant_that_starts_at_rest_and_fits_already_is_kept():
    plant = load_plant("conical-tank")
    assert fitted(calibrate(plant, step_from_rest(plant, 85, 100).after(plant.resting_mv))) == {}


def test_an_op_from_0_to_1_is_refused_with_the_way_to_read_it():
    log = by_hand(load_plant("conical-tank", parameters={"valve_coefficient": 9}), [50, 60], 40, 0.1)
    table = {"time": log.time, "pv": log.pv, "op": log.input / 144}
    with pytest.raises(InputError, match=r'between 0\.5 and 0\.6, so it seems to be a fraction; .* op_limits="0:1"'):
        twin.calibrate("conical-tank", table)
    for limits, op in (("0:1", table["op"]), ((4, 20), 4 + 16 * table["op"])):
        result = twin.calibrate("conical-tank", {**table, "op": op}, op_limits=limits, fit="valve_coefficient")
        assert result.parameters["valve_coefficient"] == pytest.approx(9, rel=0.01)
    with pytest.raises(InputError, match="op_limits= is for op="):
        twin.calibrate("conical-tank", table, mv="op", op_limits="0:1")


def test_an_op_below_1_percent_is_believed_if_the_plant_needs_no_more():
    plant = load_plant("conical-tank", mv={"range": [0, 14400]})
    log = by_hand(plant, [0.5, 0.6], 40, 0.1)
    table = {"time": log.time, "pv": log.pv, "op": log.input / 144}
    assert twin.calibrate(plant, table, fit="valve_coefficient").rmse == pytest.approx(0.1, rel=0.2)


@pytest.mark.slow
def test_an_earlier_output_at_which_the_log_did_not_rest_is_doubted():
    plant = load_plant("conical-tank")
    log = by_hand(plant, [plant.resting_op(), plant.resting_op() + 10], 200, 0.2)
    for share, is_doubted in ((1.0, False), (0.8, True)):
        found = calibrate(plant, log.after(share * plant.resting_mv), {"valve_coefficient": None}, starts=1)
        assert any("check --op-before" in doubt for doubt in found.doubts) == is_doubted

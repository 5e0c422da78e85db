import pytest

from twin import Design, Scenario, TwinError, load_plant, simulate, tune
from twin.models.plants.simulator import Faults
from twin.models.runs.scenario import parse_events
from twin.models.signals import Mode

TOUR = Scenario(parse_events("0:140,300:200,600:190,900:60,1200:70,1500:20,1800:30,2100:116"), duration=2400)


def test_the_default_controller_tours_the_tank():
    scores = simulate(load_plant("conical-tank"), scenario=TOUR).scores
    assert len(scores.steps) == 8
    assert max(step.overshoot for step in scores.steps) < 1
    assert scores.iae < 4300


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_a_closed_loop_is_not_overshoot(seed):
    scenario = Scenario(((10, 126),), duration=3600)
    (step,) = simulate(load_plant("conical-tank"), None, scenario, Faults(noise=0.3, seed=seed)).scores.steps
    assert step.overshoot == 0


def test_the_reactor_is_held_through_steps_and_a_load():
    scenario = Scenario(((0, 352), (400, 350), (800, 348)), loads=((1200, 2),), duration=2400)
    samples = simulate(load_plant("cstr"), scenario=scenario).samples
    assert [samples[index].pv for index in (799, 1599, 2399, -1)] == pytest.approx([352, 350, 348, 348], abs=0.02)
    assert samples[-1].op == pytest.approx(samples[2399].op - 2, abs=0.05)


def test_a_trip_cools_the_reactor_and_cuts_its_feed():
    samples = simulate(load_plant("cstr"), scenario=Scenario(((0, 365),), duration=900)).samples
    assert (samples[-1].mode, samples[-1].op) == (Mode.SAFE, 0)
    assert samples[-1].pv == pytest.approx((350 + 275 * 500 / 239) / (1 + 500 / 239))


def test_with_no_scenario_it_makes_one_step_and_waits_for_it_to_settle():
    (step,) = simulate(load_plant("conical-tank"), Design(rule="imc", lambda_=10)).scores.steps
    assert (step.start, step.target) == (116, 140)
    assert step.settling_time > 0


@pytest.mark.parametrize(
    ("setpoints", "duration", "message"),
    [
        ("0:300", 10, "outside the PV range, 0 to 245 mm"),
        ("5:100,1:100", 10, "in order of time"),
        ("0:nan", 10, "finite"),
        ("0=100", 10, "not TIME:VALUE"),
        ("0:100", 0, "positive"),
        ("0:100", 1e12, "limit of 5,000,000 samples"),
    ],
)
def test_a_bad_scenario_is_refused(setpoints, duration, message):
    with pytest.raises(TwinError, match=message):
        simulate(load_plant("conical-tank"), scenario=Scenario(parse_events(setpoints), duration=duration))


@pytest.mark.parametrize(
    "call", [lambda: simulate("cstr", "imc"), lambda: tune("cstr", "imc"), lambda: Scenario({0: 140})]
)
def test_an_argument_of_the_wrong_kind_is_shown_the_right_one(call):
    with pytest.raises(TwinError, match="such as"):
        call()


def test_a_result_warns_of_a_controller_that_is_unstable_on_its_way():
    fixed = Design(kc=9, ti=7.4)
    assert "on this run's way" in simulate("conical-tank", fixed, Scenario(((0, 5),), duration=5)).warnings[-1]
    assert simulate("conical-tank").warnings == []

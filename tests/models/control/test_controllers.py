"""What holds for every controller, and what is particular to IMC, zones and adaptation."""

import math
import random
from itertools import pairwise

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin import Design, Scenario, TwinError, load_plant, simulate
from twin.models.control.zoned import ZonedPid
from twin.models.runs.run import Run
from twin.models.signals import Mode, Sample
from twin.models.tuning.build import build_controller

TANK = load_plant("conical-tank")
DESIGNS = {
    "scheduled": Design(),
    "zones": Design(schedule="zones"),
    "pid": Design(kc=4, ti=20, td=1, b=0.5, c=1, lead=1, lag=2, sp_lead=1, sp_lag=5),
    "internal-model": Design(rule="internal-model"),
    "adaptive": Design(adapt=5),
}
LEVELS = st.floats(0, 245)


@pytest.mark.parametrize("name", DESIGNS)
@settings(max_examples=15)
@given(st.lists(st.tuples(LEVELS, LEVELS | st.just(math.nan), st.sampled_from([0.5, 0.5, 2.5])), max_size=40))
def test_op_stays_within_its_limits(name, inputs):
    controller, op = build_controller(TANK, DESIGNS[name]), 50.0
    for sp, pv, dt in inputs:
        op = controller.update(sp, pv, op, dt)
        assert 0 <= op <= 100


@settings(max_examples=40)
@given(st.sampled_from(list(DESIGNS)), st.sampled_from([None, *DESIGNS]), LEVELS, LEVELS, st.floats(0.01, 100))
def test_neither_a_new_controller_nor_auto_at_the_set_point_makes_op_jump(first, second, sp, pv, manual_op):
    run, op = Run(TANK, DESIGNS[first], Scenario(), lambda _: None), 50.0
    for count in range(10):
        _, op = run.respond(Sample(count / 2, 130, 116 + count, op, Mode.AUTO))
    if second:
        run.hand_over(build_controller(TANK, DESIGNS[second]))
    else:
        pv = sp
        _, op = run.respond(Sample(5, sp, pv, manual_op, Mode.MANUAL))
    assert run.respond(Sample(5.5, sp, pv, op, Mode.AUTO))[1] == pytest.approx(op, abs=1e-9)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_longer_time_at_a_limit_winds_nothing_up(name):
    peaks = []
    for end in (300, 900):
        scenario = Scenario(((0, 150),), loads=((0, -60), (end, 0)), duration=end + 100)
        samples = simulate(TANK, DESIGNS[name], scenario).samples
        assert samples[2 * end - 1].op == 100
        peaks.append(max(sample.pv for sample in samples))
    assert peaks[1] == pytest.approx(peaks[0], abs=0.5)


def test_the_set_point_filter_shapes_the_set_point_alone():
    plant, scenario = load_plant("1/(s+1)"), Scenario(((0, 1),), duration=5)
    found = simulate(plant, Design(kc=2, ti=1, sp_lead=0.5, sp_lag=2, sp_lag2=1), scenario).to_frame()
    expected = control.step_response(control.tf([0.5, 1], [1, 2, 1]) * control.tf(2, [1, 2]), found.time.to_numpy())
    assert found.pv.to_numpy() == pytest.approx(expected.outputs, abs=2e-3)


@pytest.mark.parametrize(
    ("text", "num", "den"),
    [("-2exp(-3s)/(10s+1)(5s+1)", [1], [4, 4, 1]), ("(1-4s)exp(-3s)/(s+1)(5s+1)", [-4, 1], [8, 6, 1])],
)
def test_imc_with_a_perfect_model_answers_with_its_filter(text, num, den):
    plant = load_plant(text, sample_time=0.02)
    found = simulate(plant, Design(rule="internal-model", lambda_=2), Scenario(((0, 1),), duration=30)).to_frame()
    expected = control.step_response(control.tf(num, den), found.time.to_numpy()[:-150]).outputs
    assert found.pv.to_numpy()[150:] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(("plant", "reason"), [("cstr", "is unstable"), ("1/s(s+1)", "does not settle")])
def test_imc_is_refused_where_its_model_would_run_away(plant, reason):
    with pytest.raises(TwinError, match=f"needs a stable plant, and this one {reason}"):
        simulate(plant, Design(rule="internal-model"))


def test_noise_at_a_boundary_switches_no_zone_and_a_crossing_does_not_bump():
    pid, rng, op = build_controller(TANK, Design(zones=(80, 122))), random.Random(1), 50.0
    assert isinstance(pid, ZonedPid)
    seen = set()
    for pv in [120, *(122 + rng.gauss(0, 1) for _ in range(2000))]:
        op = pid.update(122, pv, op, 0.5)
        seen.add(pid.gains)
    assert len(seen) == 1

    pid.take_over(110, 120, op := 80.0)
    outputs = [op := pid.update(110, pv, op, 0.001) for pv in np.arange(120, 135, 0.01)]
    assert pid.gains.kc > 1.2 * seen.pop().kc
    assert max(abs(after - before) for before, after in pairwise(outputs)) < 0.05


def test_zones_take_the_large_tank_through_its_range():
    scenario = Scenario(((0, 8), (5000, 25), (10_000, 36)), duration=18_000)
    steps = simulate("conical-tank-large", Design(zones=(10, 19.8, 30.5)), scenario).scores.steps
    assert all(step.settling_time for step in steps)


@pytest.mark.parametrize("sign", ["", "-"])
def test_adaptation_improves_a_poor_start(sign):
    plant = load_plant(f"{sign}2exp(-2s)/(30s+1)", sample_time=0.5)
    wave = Scenario(tuple((200 * index, 1 - index % 2) for index in range(20)), duration=4000)
    steps = simulate(plant, Design(kc=0.2, ti=60, adapt=1, reference_time=10), wave).scores.steps
    assert steps[-1].iae == pytest.approx(12, rel=0.1)
    assert steps[-1].iae < steps[0].iae / 1.5


def test_adapted_gains_stay_bounded_whatever_the_pv_does():
    controller, rng = build_controller(TANK, Design(adapt=100)), random.Random(2)
    start, seen = controller.gains, []
    for _ in range(5000):
        controller.update(116, rng.uniform(0, 245), 50, 0.5)
        seen.append((controller.gains.kc / start.kc, controller.gains.kc / controller.gains.ti * start.ti / start.kc))
    assert 0.25 - 1e-9 <= np.min(seen) < 0.9
    assert 1.1 < np.max(seen) <= 4 + 1e-9


@pytest.mark.parametrize(
    ("plant", "keys", "message"),
    [
        ("cstr", {"kc": 16, "ti": 120, "adapt": 1}, "cannot adapt"),
        ("cascaded-tanks", {"adapt": 1}, "only a plain PI"),
        ("conical-tank", {"zones": (100, 300)}, "inside the PV range"),
        ("conical-tank", {"rule": "internal-model", "b": 0.5}, "takes no b"),
    ],
)
def test_a_controller_that_cannot_be_built_says_why(plant, keys, message):
    with pytest.raises(TwinError, match=message):
        simulate(plant, Design(**keys))

"""Several loops on one plant, offline."""

import math

import numpy as np
import pytest
import tomli_w
from scipy.integrate import solve_ivp

from tests.harness.in_process import run_json
from tests.harness.own_plants import CASCADE, HEATERS, plant_of
from twin import Design, Faults, Scenario, TwinError, load_plant, simulate
from twin.models.plants.simulator import Simulator
from twin.models.runs.run import Run
from twin.models.signals import Mode, Sample
from twin.models.tuning.describe import describe


def column(result, name):
    return np.array([getattr(sample, name) for sample in result.samples])


@pytest.mark.parametrize("seed", range(5))
def test_each_input_has_its_own_exact_dead_time(seed):
    rng = np.random.default_rng(seed)
    delays, ops = rng.uniform(0, 4, 2), rng.uniform(0, 100, (12, 2))
    simulator = Simulator(plant_of(HEATERS, inputs={"u1": {"dead_time": delays[0]}, "u2": {"dead_time": delays[1]}}))
    start, found = simulator.state, [[each.value for each in simulator.step(row.tolist())] for row in ops]

    def rates(time, x):
        u1, u2 = (ops[min(int(time - d), 11), i] if time >= d else (40, 30)[i] for i, d in enumerate(delays))
        return (20 + 0.8 * u1 + 0.4 * (x[1] - x[0]) - x[0]) / 30, (20 + 0.7 * u2 + 0.4 * (x[0] - x[1]) - x[1]) / 45

    expected = solve_ivp(rates, (0, 12), start, t_eval=range(1, 13), rtol=1e-10, atol=1e-10, max_step=0.05).y.T
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_a_loop_without_steps_holds_its_set_point_and_a_trip_is_its_own():
    result = simulate(plant_of(HEATERS), scenario={"left": Scenario(((0, 60),), duration=600)})
    left, right = result.loops.values()
    assert len(set(column(right, "sp"))) == 1
    assert (left.samples[-1].pv, right.samples[-1].pv) == pytest.approx((60, right.samples[0].sp), abs=1e-3)
    assert list(result.to_frame())[:3] == ["time", "left.sp", "left.pv"]

    result = simulate(plant_of(HEATERS), scenario={"right": Scenario(((0, 72),), duration=600)})
    assert [each.samples[-1].mode for each in result.loops.values()] == [Mode.AUTO, Mode.SAFE]


@pytest.mark.slow
def test_faults_go_to_one_loop_or_to_all_with_noise_of_their_own():
    still = Scenario(parameters=((0, "room", 20),), duration=200)
    one = simulate(plant_of(HEATERS), scenario=still, faults={"right": Faults(wire_break=True)}).loops
    assert (one["left"].samples[0].pv is None, one["right"].samples[0].pv is None) == (False, True)
    both = simulate(plant_of(HEATERS), scenario=still, faults=Faults(noise=0.1)).loops
    assert abs(np.corrcoef(*(np.diff(column(each, "pv")) for each in both.values()))[0, 1]) < 0.3


@pytest.mark.slow
def test_an_outer_loop_does_not_wind_up_while_the_inner_is_at_its_limit():
    low_supply = Scenario(parameters=((10, "supply", 0.16), (1500, "supply", 1)), duration=2500)
    level, flow = simulate(plant_of(CASCADE), scenario=low_supply).loops.values()
    times = column(level, "time")
    starved = (times > 100) & (times < 1500)
    assert set(column(flow, "op")[starved]) == {100}
    assert max(column(flow, "sp")[starved]) < 6  # the flow that holds the level is 5, and the span ends at 20
    assert max(column(level, "pv")) < 9.3
    assert level.samples[-1].pv == pytest.approx(9, abs=1e-3)
    assert (flow.scores.steps, flow.scores.upsets) == ((), ())
    assert flow.scores.iae > 0


@pytest.mark.slow
def test_after_a_set_point_that_it_could_not_reach_a_cascade_turns_back_at_once():
    steps = Scenario(((0, 340), (600, 400)), duration=1000)
    outer, jacket = simulate("cstr-jacketed", scenario=steps).loops.values()
    assert (jacket.samples[1199].op, outer.samples[1199].op) == (100, 0)
    assert outer.samples[1210].op > 5
    assert outer.scores.steps[1].overshoot < 1


@pytest.mark.slow
@pytest.mark.parametrize("broken", ["level", "flow"])
def test_a_cascade_is_safe_as_a_whole(broken):
    result = simulate(plant_of(CASCADE), scenario=Scenario(duration=20), faults={broken: Faults(wire_break=True)})
    assert [(each.samples[-1].mode, each.samples[-1].op) for each in result.loops.values()] == [(Mode.SAFE, 0)] * 2


@pytest.mark.slow
def test_three_loops_in_cascade_are_tuned_from_the_inside_and_settle():
    chain = {
        "states": {"h2": {"start": 9, "min": 0, "max": 20, "rate": "(outlet * sqrt(h) - 1.6 * sqrt(h2)) / 300"}},
        "outputs": {"lower": {"unit": "m", "range": [0, 20], "value": "h2"}},
        "loops": {"lower": {"pv": "lower", "drives": "level"}},
    }
    lower = simulate(plant_of(CASCADE, **chain), scenario=Scenario(((0, 8),), duration=4000)).loops["lower"]
    assert lower.samples[-1].pv == pytest.approx(8, abs=0.001)
    assert lower.scores.steps[0].overshoot < 25


def test_a_stated_feedforward_is_that_lead_lag():
    """With a gain of nearly nothing, the output is the feedforward's alone."""
    stated = {"feedforward_gain": -2, "feedforward_lead": 6, "feedforward_lag": 15, "feedforward_delay": 3}
    designs = {"left": Design(kc=1e-12, feedforward="room", **stated)}
    steps = Scenario(parameters=((10, "room", 25),), duration=120)
    left = simulate(plant_of(HEATERS), designs, steps).loops["left"]
    for time, _, _, op, _ in left.samples:
        since = time - 14 + 0.5  # seen at 11 s, delayed by 3 s, and in the middle of its sample
        assert op == pytest.approx(40 - (10 * (1 - 0.6 * math.exp(-since / 15)) if since > 0 else 0), abs=0.01)


def test_feedforward_takes_no_reset_for_a_disturbance_and_loses_no_change_to_a_bad_sample():
    loop = describe(plant_of(HEATERS))["left"]
    design, sp = Design(kc=1e-12, feedforward="room", feedforward_gain=-1), loop.operating_point
    run, op = Run(loop, design, Scenario(), lambda _: None), 40.0
    for time, pv, room, expected in ((0, sp, 20, 40), (1, None, 30, 40), (2, sp, 30, 30), (0, sp, 20, 30)):
        op = run.respond(Sample(time, sp, pv, op, Mode.AUTO), [room])[1]
        assert op == pytest.approx(expected)


@pytest.mark.slow
def test_a_plant_with_a_free_input_can_start_empty():
    empty = plant_of(CASCADE, inputs={"valve": {"start": 0}, "demand": {"start": 0}})
    level = simulate(empty, scenario=Scenario(((0, 5),), duration=600)).loops["level"]
    assert (level.samples[0].pv, level.samples[-1].pv) == pytest.approx((0, 5), abs=0.01)


def test_steps_on_the_command_line_add_up_and_none_is_dropped(tmp_path):
    (file := tmp_path / "heaters.toml").write_text(tomli_w.dumps(HEATERS), "utf-8")
    steps = ("--setpoints", "left=0:55", "--setpoints", "left=50:52", "--setpoints", "heaters.right=9:40")
    loops = run_json("simulate", file, *steps, "--duration", 100)["loops"]
    assert [[step["to"] for step in each["steps"]] for each in loops.values()] == [[55, 52], [40]]
    both = run_json("simulate", f"{file}.right", "--setpoints", "right=0:48", "--loads", "300:10", "--duration", 400)
    assert (len(both["steps"]), len(both["upsets"])) == (1, 1)
    with pytest.raises(TwinError, match="twice, with and without its name"):
        run_json("simulate", f"{file}.right", "--setpoints", "right=0:48", "--setpoints", "9:40")


def test_one_loop_of_several_is_a_plant_with_the_other_inputs_free(tmp_path):
    (file := tmp_path / "heaters.toml").write_text(tomli_w.dumps(HEATERS), "utf-8")
    right = load_plant(f"{file}.right")
    assert right.name == "heaters.right"
    assert right.linearise(right.operating_point).gain == pytest.approx(0.7 * 1.4 / 1.8)
    assert simulate(right, scenario=Scenario(parameters=((0, "u1", 60),), duration=400)).scores.upsets


@pytest.mark.parametrize(
    ("loops", "message"),
    [
        ({"flow": {"mv": "valv"}}, "loops.flow.mv: the plant has no input 'valv'; did you mean 'valve'"),
        ({"flow": {"pv": "level"}}, "loops.flow.pv: the loop level has 'level' already"),
        ({"flow": {"pv": "volume"}}, "outputs.volume needs a `range`"),
        ({"level": {"mv": "supply"}}, "loops.level: give either `mv`"),
        ({"level": {"drives": "level"}}, "loops.level.drives: the cascade runs in a circle"),
        ({"level": {"on_trip": {"pmup": 0}}}, "loops.level.on_trip: the plant has no parameter 'pmup'"),
        ({"level": {"operating_point": 9}, "flow": {"operating_point": 5}}, "only one loop of a cascade"),
        ({"level": {"operating_point": 15}}, "loops.level: operating_point 15 is beyond a trip limit"),
        ({"Simulation": {"pv": "volume", "mv": "supply"}}, "loops.Simulation: a loop's name"),
    ],
)
def test_a_mistake_in_the_loops_names_its_key(loops, message):
    with pytest.raises(TwinError, match=message):
        plant_of(CASCADE, loops=loops)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (HEATERS, {"scenario": Scenario(((0, 60),))}, "say which loop the set points are for"),
        (HEATERS, {"scenario": {"lfet": Scenario(((0, 60),))}}, "no loop 'lfet'; did you mean 'left'"),
        (HEATERS, {"scenario": Scenario(parameters=((0, "room", 50),))}, "the input room: should be from 0 to 40"),
        (HEATERS, {"controller": Design(feedforward="u1")}, "left: feedforward: the plant has no free input 'u1'"),
        (CASCADE, {"scenario": {"flow": Scenario(((0, 6),))}}, "flow gets its set point from level"),
    ],
)
def test_a_mistake_in_a_run_is_refused_before_it_starts(table, arguments, message):
    with pytest.raises(TwinError, match=message):
        simulate(plant_of(table), **arguments)

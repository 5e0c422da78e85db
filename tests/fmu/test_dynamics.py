"""FMUs against the presets and the transfer functions that they were written from."""

from contextlib import closing

import numpy as np
import pytest

import twin
from twin import Design, Faults, Scenario, TwinError
from twin.models.plants.catalogue import plant_from_table
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.simulator import Simulator
from twin.models.runs.scenario import parse_changes, parse_events


def pvs(result):
    return np.array([sample.pv for sample in result.samples])


def linear(fmus, num, den, late=0, noise=0.0, **changes):
    names = [*("b2", "b1", "b0")[-len(num) :], *("a3", "a2", "a1", "a0")[-len(den) :], "late", "noise"]
    return fmus.plant("Linear2", parameters=dict(zip(names, [*num, *den, late, noise], strict=True)), **changes)


def open_loop(plant, ops, faults=None):
    with closing(Simulator(plant, faults)) as simulator:
        return np.array([simulator.read().value, *(simulator.advance(op).value for op in ops)])


@pytest.fixture(scope="module")
def tank(fmus):
    return fmus.plant("Tank2")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Tank2", "Tank3"])
def test_the_tank_follows_its_preset(fmus, name):
    ops = np.repeat([70, 35, 60, 45], 300)
    assert open_loop(fmus.plant(name), ops) == pytest.approx(
        open_loop(twin.load_plant("conical-tank"), ops), abs=245e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Reactor2", "Reactor3", "ReactorExchanged"])
def test_the_reactor_follows_its_preset_under_control(fmus, name):
    preset = twin.load_plant("cstr")
    (concentration, _), (jacket,) = preset.start
    plant = fmus.plant(name, parameters={"concentration": concentration}, inputs={"jacket": {"start": jacket}})
    design, scenario = Design(kc=12, ti=40, td=1), Scenario(parse_events("0:352,100:347,200:350"), duration=300)
    expected = pvs(twin.simulate(preset, design, scenario))
    assert np.ptp(expected) > 5
    assert pvs(twin.simulate(plant, design, scenario)) == pytest.approx(expected, abs=300e-5)


@pytest.mark.slow
def test_a_reactor_a_hair_off_its_unstable_rest_is_left_there_and_held_by_default(fmus):
    plant, preset = fmus.plant("Reactor2"), twin.load_plant("cstr").linearise(350)
    assert plant.operating_point == 350
    frequencies = np.geomspace(0.03, 1, 10)
    assert plant.linearise(350).response(frequencies) == pytest.approx(preset.response(frequencies), rel=0.03)
    assert pvs(twin.simulate(plant, scenario=Scenario(parse_events("0:351"), duration=900)))[-1] == pytest.approx(
        351, abs=0.01
    )


def test_a_reactor_well_off_that_rest_settles_at_its_cold_one(fmus):
    plant = fmus.plant("Reactor2", parameters={"concentration": 0.3})
    assert plant.operating_point == pytest.approx(324.475, abs=0.001)  # Henson and Seborg


@pytest.mark.slow
def test_the_chart_of_the_tank_has_the_presets_models_and_gives_a_schedule(tank):
    preset = twin.load_plant("conical-tank")
    for level in (30, 75, 116, 160, 200):
        found, true = tank.linearise(level), preset.linearise(level)
        assert [found.gain, *found.time_scales] == pytest.approx([true.gain, *true.time_scales], rel=0.05)
        assert tank.holding_mv(level) == pytest.approx(preset.holding_mv(level), rel=0.01)
    result = twin.simulate(tank, scenario=Scenario(parse_events("0:200,400:40"), duration=900))
    assert "scheduled" in result.controller
    assert {(len(point.num), len(point.den)) for point in tank.chart.chart} == {(1, 2)}
    assert pvs(result)[[799, -1]] == pytest.approx([200, 40], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("num", "den", "late"),
    [
        ((-2,), (10, 1), 300),
        ((0.1,), (5, 1, 0), 3),
        ((1,), (100, 4, 1), 0),
        ((-8, 1), (50, 15, 1), 2),
        ((60,), (50, 15, 1), 0),
        ((1,), (20, -1), 2),
    ],
    ids=["late", "integrating", "oscillating", "inverse", "steep", "unstable"],
)
def test_the_step_test_finds_a_linear_plant(fmus, num, den, late):
    plant, true = linear(fmus, num, den, late), LinearModel(num, den, late)
    frequencies = np.geomspace(0.01, 3, 20) / max(true.time_scales)
    assert plant.is_linear
    assert plant.linearise(50).response(frequencies) == pytest.approx(true.response(frequencies), rel=0.01)


def test_a_slow_lag_is_not_taken_for_an_integrator(fmus):
    plant = linear(fmus, (1,), (3000, 1))
    model = plant.process.linearise(plant.start, plant.wiring.pair)
    assert [model.integrators, model.gain, *model.time_scales] == pytest.approx([0, 1, 3000], rel=0.01)


def test_a_noisy_solver_still_settles_and_gives_the_same_model_each_time(fmus):
    first, second = (linear(fmus, (2,), (10, 1), noise=0.005).linearise(50) for _ in range(2))
    assert first == second
    assert [first.gain, first.time_scales[0]] == pytest.approx([2, 10], rel=0.02)


def test_a_step_is_made_one_way_at_the_end_of_a_range(fmus):
    model = linear(fmus, (0.5,), (10, 1), inputs={"u": {"range": [50, 100]}}).linearise(50)
    assert [model.gain, *model.time_scales] == pytest.approx([0.5, 10], rel=0.01)


@pytest.mark.slow
def test_settle_states_how_long_it_runs_before_the_start(fmus):
    for settle, moved in ((0, 0), ("0.25 min", 1 - np.exp(-15 / 8))):
        loops = {name: {"pv": f"y{n}", "mv": f"u{n}"} for n, name in ((1, "one"), (2, "two"))}
        plant = plant_from_table({**fmus.table("Pair2", settle=settle), "loops": loops})
        with closing(Simulator(plant)) as simulator:
            assert simulator.readings()[0].value == pytest.approx(50 * moved, abs=1e-4)


@pytest.mark.slow
def test_two_loops_start_at_their_operating_points_and_reach_their_set_points(fmus):
    plant = fmus.plant("Pair2")
    assert plant.start.inputs[:2] == pytest.approx(np.linalg.solve([[0.8, 0.2], [0.3, 0.7]], [40, 55]), abs=1e-4)
    result = twin.simulate(plant, scenario={"one": Scenario(parse_events("0:45"), duration=300)})
    assert [pvs(result.loops[name])[-1] for name in ("one", "two")] == pytest.approx([45, 55], abs=0.01)


@pytest.mark.slow
def test_an_fmu_that_never_settles_says_so(fmus):
    with pytest.raises(TwinError, match=r"outputs.total: it has not settled after 50000 s .* `settle`"):
        fmus.plant("Pair2", outputs={"total": {"range": [0, 1000]}})


@pytest.mark.slow
@pytest.mark.parametrize(("start", "level"), [(0, 20), (0, 244), (144, 116), (110, 243)])
def test_an_operating_point_is_found_from_an_empty_or_overflowing_tank(fmus, start, level):
    plant = fmus.plant(
        "Tank2", inputs={"inflow": {"start": start}}, operating_point=level, trip={"enabled": False}, sample_time=2
    )
    assert plant.resting_mv == pytest.approx(10.20744 * level**0.422, rel=1e-5)


@pytest.mark.slow
def test_an_operating_point_that_cannot_be_reached_is_refused(fmus):
    with pytest.raises(TwinError, match=r"operating_point: no input within its range .* the nearest was 75$"):
        linear(fmus, (0.5,), (10, 1), operating_point=90)
    with pytest.raises(
        TwinError, match=r"operating_point: it starts at 350, and .* unstable rests only where it starts"
    ):
        fmus.plant("Reactor2", operating_point=360)


@pytest.mark.slow
def test_a_tunable_parameter_acts_as_the_presets_does(tank):
    preset, ops = twin.load_plant("conical-tank"), [60] * 200
    expected = open_loop(preset, ops, Faults(parameters={"valve_coefficient": 9}))
    assert open_loop(tank, ops, Faults(parameters={"valve": 9})) == pytest.approx(expected, abs=245e-5)
    assert open_loop(tank.with_parameters({"valve": 9}), ops) == pytest.approx(expected, abs=245e-5)


@pytest.mark.slow
def test_a_fixed_parameter_can_change_at_the_start(tank):
    preset, ops = twin.load_plant("conical-tank"), [60] * 200
    expected = open_loop(preset, ops, Faults(parameters={"radius": 45}))
    assert open_loop(tank, ops, Faults(parameters={"radius": 45})) == pytest.approx(expected, abs=245e-5)
    assert open_loop(tank.with_parameters({"radius": 45}), ops) == pytest.approx(expected, abs=245e-5)


def test_a_fixed_parameter_cannot_change_later(fmus):
    plant = fmus.plant("Faulty2")
    with pytest.raises(TwinError, match="at_start"):
        twin.simulate(plant, Design(kc=1), Scenario(duration=2, parameters=parse_changes("1:at_start=0.5")))
    with pytest.raises(TwinError, match=r"on_trip\.at_start"):
        fmus.plant("Faulty2", loops={"y": {"on_trip": {"at_start": 0.5}}})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Kinds2", "Kinds3"])
def test_booleans_and_integers_are_numbers(fmus, name):
    with closing(Simulator(fmus.plant(name))) as simulator:

        def settled(**inputs):
            for key, value in inputs.items():
                simulator.set_input(key, value)
            for _ in range(100):
                simulator.advance(25)
            return simulator.outputs

        assert settled() == pytest.approx([20, 20, 0])
        assert settled(stages=2.6) == pytest.approx([30, 30, 1])
        assert settled(on=0.4) == pytest.approx([0, 0, 0], abs=1e-6)
        with pytest.raises(TwinError, match=r"stages is of the type Int\w+, which cannot hold 1e\+10"):
            settled(stages=1e10)


def test_the_elements_of_an_array_are_set_and_read_one_by_one(fmus):
    shares = {f"share{n}": {"variable": f"shares[{n}]"} for n in (1, 2, 3)}
    plant = fmus.plant("Kinds3", outputs=shares, parameters={"middle": {"variable": "weights[2]", "value": 5}})
    assert plant.process.measure(*plant.start)[-3:] == pytest.approx([20, 100, 60])

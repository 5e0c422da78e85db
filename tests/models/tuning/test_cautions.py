import numpy as np
import pytest

from tests.harness.presets import ONE_LOOP, SEVERAL_LOOPS, preset
from tests.harness.waiting import until_node
from tests.models.tuning.batches import case
from twin import Design, Scenario, load_plant, simulate
from twin.models.runs.cautions import cautions, unstable_stretches
from twin.models.runs.offline import Simulation
from twin.models.tuning.describe import describe
from twin.models.tuning.tuner import resolve

TANK = load_plant("conical-tank")
FIXED = Design(kc=9, ti=7.4)
"""Stable at the operating point, and not near the bottom."""


def said(plant, design, scenario):
    return " ".join(cautions(plant, resolve(plant, design), scenario))


@pytest.mark.parametrize(
    ("plant", "scenario", "warned"),
    [
        (TANK, Scenario(), False),
        (TANK, Scenario(((0, 140), (100, 90))), False),
        (TANK, Scenario(((0, 140), (100, 20), (200, 140))), True),
        (TANK.changed({"initial": {"level": 0}}), Scenario(((0, 140),)), True),
    ],
)
def test_a_run_is_warned_of_what_lies_on_its_way(plant, scenario, warned):
    assert ("on this run's way" in said(plant, FIXED, scenario)) == warned


def test_a_stretch_between_two_stable_set_points_counts():
    plant, design = case("cold", trip={"enabled": False}), Design(kc=5, ti=60)
    ((low, high),) = unstable_stretches(plant, design)
    assert 324.48 < low < high < 410
    assert "on this run's way" in said(plant, design, Scenario(((0, 410),)))


@pytest.mark.parametrize("design", [Design(schedule="none"), Design(rule="internal-model")], ids=["pi", "imc"])
def test_the_edge_of_a_stretch_is_where_a_run_starts_to_swing(design):
    plant = case("cone")
    design = resolve(plant, design).model_copy(update={"at": 35})
    edge = unstable_stretches(plant, design)[-1][1]
    for level, swings in ((0.93 * edge, True), (1.1 * edge, False)):
        start = plant.changed({"operating_point": level})
        samples = simulate(start, design, Scenario(((0, level + 0.01),), duration=2000)).samples
        assert (np.ptp([sample.pv for sample in samples[-200:]]) > 0.01) == swings


@pytest.mark.parametrize(("plant", "name"), [("cstr", "ua"), ("exp(-s)/(5s+1)", "gain_factor")])
def test_a_step_of_a_parameter_counts(plant, name):
    for change, warned in (("+5%", False), ("+600%", True)):
        scenario = Scenario(parameters=((10, name, change),))
        assert (f"once {name} is" in said(load_plant(plant), Design(), scenario)) == warned


@pytest.mark.parametrize("name", ONE_LOOP)
def test_a_preset_runs_without_a_warning(name):
    assert not said(load_plant(name), Design(), Scenario())


@pytest.mark.parametrize("name", SEVERAL_LOOPS)
def test_so_does_one_with_several_loops_both_offline_and_as_each_controller_sees_it(name):
    assert not Simulation(preset(name)).warnings()
    assert not any(said(loop, Design(), Scenario()) for loop in describe(preset(name)).values())


@pytest.mark.slow
async def test_a_live_run_is_warned_when_an_operator_sends_it_there(twin, serve, open_plant):
    served = await serve({"tank": {"model": "conical-tank"}}, speed=20)
    tank = await open_plant(served, "tank")
    controller = await twin.start("control", served.url, "tank", "--kp", 9, "--ki", 1.2)
    assert await until_node(tank, "Tuning.Ti", lambda _: True) == pytest.approx(7.5)
    assert "on this run's way" not in controller.stderr
    await tank.write("SP", 20)
    await controller.says("which is on this run's way")


@pytest.mark.slow
async def test_a_live_run_does_not_take_the_lambda_of_a_table_that_was_set_aside(twin, serve, open_plant):
    served = await serve({"cold": {"model": "cstr", "operating_point": 324.48}}, speed=20)
    reactor = await open_plant(served, "cold")
    await twin.start("control", served.url, "cold")
    await until_node(reactor, "Tuning.Kc", lambda _: True)
    assert await reactor.read("Tuning.Lambda") == resolve(case("cold"), Design()).lambda_


@pytest.mark.slow
async def test_a_live_run_of_a_loop_that_needs_the_other_is_not_warned(twin, serve, open_plant):
    served = await serve({"quad": {"model": "quadruple-tank-nmp"}}, speed=20)
    controller = await twin.start("control", served.url, "quad")
    assert await until_node(await open_plant(served, "quad.right"), "Tuning.Ti", lambda _: True) == 220
    assert "unstable" not in controller.stderr

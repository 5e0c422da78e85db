import numpy as np
import pytest
from scipy.signal import step

from tests.harness.random_plants import matrix_table
from twin.models.errors import InputError
from twin.models.plants.catalogue import load_plant, plant_from_table
from twin.models.plants.simulator import Simulator
from twin.models.tables import merge

PATHS = [
    [((2.0,), (12.0, 7.0, 1.0), 1.3), ((3.0, 0.0), (5.0, 1.0), 4), None],
    [((-4.0, 1.0), (9.0, 1.0), 0), ((0.2,), (3.0, 1.0, 0.0), 2.75), ((1.5,), (1.0,), 6.5)],
]


def with_path(text, **changes):
    return plant_from_table(merge(matrix_table(PATHS), {"outputs": {"y0": {"from": {"u1": text}}}, **changes}))


@pytest.mark.parametrize("column", range(3))
def test_each_path_answers_a_step_after_its_own_dead_time(column):
    simulator = Simulator(plant_from_table(matrix_table(PATHS)))
    simulator.set_input("u2", float(column == 2))
    ops = [50.0 + (column == each) for each in range(2)]
    pvs = np.array([[reading.value for reading in simulator.step(ops)] for _ in range(30)])
    for row, pv in zip(PATHS, pvs.T, strict=True):
        num, den, late = row[column] or ((0.0,), (1.0,), 99)
        expected = [step((num, den), T=[0, time - late])[1][1] if time > late else 0.0 for time in range(1, 31)]
        assert pv == pytest.approx(expected, abs=1e-9)


def test_times_are_in_the_files_unit_and_an_inputs_dead_time_is_added():
    plant = load_plant("wood-berry", inputs={"steam": {"dead_time": "0.5 min"}})
    model = plant.loops["bottom"].linearise(0)
    assert (model.gain, -1 / model.poles[0].real, model.dead_time) == pytest.approx((-19.4, 14.4 * 60, 210))


def test_it_rests_at_its_operating_points():
    plant = with_path("0.5/(s+1)", loops={"l0": {"operating_point": 8}, "l1": {"operating_point": -20}})
    assert plant.start.inputs == pytest.approx((4, 0, 0))  # the second output integrates its input
    simulator = Simulator(plant)
    simulator.set_input("u2", 0.0)
    for _ in range(50):
        assert [reading.value for reading in simulator.step(simulator.resting_ops)] == pytest.approx([8, -20])


def test_its_table_makes_it_again():
    plant = load_plant("wood-berry")
    assert plant_from_table(plant.to_table()).process == plant.process


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        ("1/(s+1", {}, "outputs.y0.from.u1: .*a bracket is not closed"),
        ("s^2/(s+1)", {}, "outputs.y0.from.u1: .*improper"),
        ("exp(3s)", {}, "dead time is negative"),
        ("1/(1e8s+1)", {"time_unit": "h"}, "time constants"),
        (3, {}, "outputs.y0.from.u1: should be a valid string"),
        ("1", {"outputs": {"y1": {"from": {"u11": "1"}}}}, "outputs.y1.from.u11: .*did you mean 'u1'"),
        ("1", {"outputs": {"y0": {"from": {"u0": "1/(s-1)", "u1": "2/(s-1)"}}}}, "the same unstable pole"),
        ("1", {"parameters": {"gain": 2}}, "parameters: a transfer matrix has none"),
        (
            "1",
            {"outputs": {"y1": {"from": {"u0": "1/s"}}}, "loops": {"l0": {"operating_point": 8}}},
            "outputs.y1 integrates",
        ),
    ],
)
def test_mistakes_name_their_key(text, changes, message):
    with pytest.raises(InputError, match=message):
        with_path(text, **changes)

import json

import pytest

from tests.harness.presets import ONE_LOOP
from twin import TwinError, load_plant
from twin.models.plants.catalogue import plant_from_table, preset_names


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_survives_the_trip_to_a_client(name):
    plant = load_plant(name)
    again = plant_from_table(json.loads(json.dumps(plant.to_table())))
    if name in ONE_LOOP:
        assert again == plant
    else:
        assert (again.process, again.tables, again.start) == (plant.process, plant.tables, plant.start)


def test_quantities_are_converted_on_loading():
    plant = load_plant("cstr", dead_time="0.1 min", parameters={"flow": "6 m^3/h", "feed_temperature": "80 degC"})
    assert (plant.dead_time, plant.parameters.flow) == pytest.approx((6, 100 / 60))
    assert plant.parameters.feed_temperature == pytest.approx(353.15)
    tank = load_plant("conical-tank", parameters={"valve_coefficient": "2835.4 mm^3/s/mm^0.422"})
    assert tank.parameters.valve_coefficient == pytest.approx(10.20744)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dead_tim": 1}, "dead_tim: unknown key; did you mean 'dead_time'"),
        ({"parameters": {"hieght": 1}}, "parameters.hieght: unknown key; did you mean 'height'"),
        ({"parameters": {"height": "3 kg"}}, "parameters.height: kg has the wrong dimension"),
        ({"parameters": {"height": "3,5 m"}}, "is not a number and a unit"),
        ({"parameters": {"height": "3 m^9^9^9"}}, "is not a unit"),
        ({"parameters": {"bottom_radius": 50}}, "no room for liquid"),
        ({"dead_time": float("nan"), "safe_op": 101}, "(?s)dead_time.*safe_op"),
        ({"operating_point": 240}, "beyond a trip limit"),
        ({"pv": {"unit": "cm"}}, "pv.unit cannot differ"),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(TwinError, match=message):
        load_plant("conical-tank", **changes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_can_build_on_a_preset(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_text('model = "conical-tank"\ndead_time = 5  # °\n', encoding=encoding, newline="\r\n")
    assert load_plant(path) == load_plant("conical-tank", dead_time=5)


def test_a_file_that_builds_on_itself_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text('model = "a.toml"')
    with pytest.raises(TwinError, match="built on itself"):
        load_plant(tmp_path / "a.toml")

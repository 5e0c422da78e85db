"""What a client makes of a server's `Definition`."""

import json

import pytest

from tests.harness.own_plants import CASCADE, plant_of
from twin import TwinError, load_plant
from twin.models.plants.definition import from_definition, to_definition
from twin.models.tuning.describe import describe


@pytest.fixture(params=["built-in", "charted"])
def loop(request):
    return load_plant("cstr") if request.param == "built-in" else describe(plant_of(CASCADE))["level"]


def test_it_arrives_whole_and_keys_of_a_later_release_are_passed_over(loop):
    table = json.loads(to_definition(loop))
    for part in (table, table["pv"], table["controller"], *table.get("states", ())):
        part["added_later"] = [1]
    assert from_definition(json.dumps(table)) == loop


@pytest.mark.slow
def test_it_holds_no_equations():
    assert "sqrt" not in to_definition(describe(plant_of(CASCADE))["flow"])


@pytest.mark.parametrize("table", [CASCADE, {"model": "cstr"}, {"version": 99, "type": "tank"}])
def test_a_client_builds_no_process_and_reads_no_file_for_a_server(table):
    with pytest.raises(TwinError, match="this client is too old"):
        from_definition(json.dumps(table))

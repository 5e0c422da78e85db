"""What can be checked of the dashboard without Grafana or Prometheus."""

import json
from itertools import product

import jsonschema

from tests.harness.deployment import DASHBOARD
from tests.harness.outside import data_file

PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]


def test_it_fits_grafanas_schema():
    jsonschema.validate(DASHBOARD, json.loads(data_file("grafana-dashboard.schema.json").read_text("utf-8")))


def test_panel_types_and_units_are_grafanas_own():
    """The schema takes any text for these."""
    assert {panel["type"] for panel in PANELS} <= {"stat", "state-timeline", "table", "timeseries"}
    assert {panel["fieldConfig"]["defaults"].get("unit", "none") for panel in PANELS} <= {"none", "percentunit", "s"}


def test_panels_fill_the_grid_without_overlap():
    places = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [cell for p in places for cell in product(range(p["y"], p["y"] + p["h"]), range(p["x"], p["x"] + p["w"]))]
    assert sorted(cells) == list(product(range(max(cells)[0] + 1), range(24)))


def test_steps_are_marked_on_trends():
    types = {panel["id"]: panel["type"] for panel in DASHBOARD["panels"]}
    assert len(types) == len(DASHBOARD["panels"])
    (steps,) = DASHBOARD["annotations"]["list"]
    assert {types[number] for number in steps["filter"]["ids"]} == {"timeseries"}


def test_overrides_name_fields_that_exist():
    for panel in PANELS:
        names = {target.get("legendFormat") for target in panel["targets"]}
        for step in panel.get("transformations", ()):
            names.update(step["options"].get("renameByName", {}).values())
        for override in panel["fieldConfig"]["overrides"]:
            assert set(override["matcher"]["options"]["names"]) <= names, panel["title"]


def test_a_single_value_is_never_an_old_one():
    """Over a range, Grafana would go on showing the last good PV."""
    for panel in PANELS:
        if panel["type"] in ("stat", "table"):
            assert all(target["instant"] and not target["range"] for target in panel["targets"]), panel["title"]

"""A calibration, as a table or JSON."""

from typing import Any

from twin.analysis.calibration import Calibration
from twin.models.digits import number
from twin.output.console import console, new_table


def calibration_json(result: Calibration) -> dict[str, Any]:
    keys = ("parameters", "uncertainty", "initial_state", "rmse", "validation_rmse", "free_run", "warnings")
    return {key: getattr(result, key) for key in (*keys, "correlation")}


def print_calibration(result: Calibration) -> None:
    table = new_table("Parameter", "Unit", "Nominal", "Calibrated", "Standard error", text_columns=2)
    for each in result.found.estimates:
        found = ("kept", "") if each.error is None else (number(each.value), number(each.error, 2))
        table.add_row(each.unknown.name, each.unknown.unit, number(each.nominal), *found)
    console.print(table)
    states = result.initial_state
    firsts = (f"{each.name} {number(states[each.name])} {each.unit}".strip() for each in result.plant.states)
    console.print(f"Initial state: {', '.join(firsts)}")
    for name, rmse in (("Fit", result.rmse), ("Validation", result.validation_rmse)):
        if rmse is not None:
            console.print(f"{name} error (RMSE): {number(rmse, 3)} {result.plant.pv.unit}")

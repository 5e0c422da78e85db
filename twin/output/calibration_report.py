"""A calibration, as a table, JSON or a plot."""

from pathlib import Path
from typing import Any

from twin.models.fitting.calibration import Calibration, Match
from twin.output.console import console, new_table, number, print_json


def report_calibration(result: Calibration, validation: Match | None, plot: Path | None, as_json: bool) -> None:
    if as_json:
        print_json(_as_json(result, validation))
    else:
        _print(result, validation)
    if plot:
        _draw(result, validation, plot)


def _as_json(result: Calibration, validation: Match | None) -> dict[str, Any]:
    plant = result.plant
    values = {each.name: plant.parameter(each.name) for each in plant.tunable_parameters()}
    return {
        "parameters": {**values, "dead_time": plant.dead_time},
        "uncertainty": {each.unknown.name: each.error for each in result.estimates if each.error is not None},
        "initial_state": result.comparison.first_state,
        "rmse": result.comparison.rmse,
        "validation_rmse": validation.rmse if validation else None,
        "free_run": not (result.comparison.guided or (validation and validation.guided)),
        "warnings": result.doubts,
    }


def _print(result: Calibration, validation: Match | None) -> None:
    table = new_table("Parameter", "Unit", "Nominal", "Calibrated", "Standard error", text_columns=2)
    for each in result.estimates:
        found = ("kept", "") if each.error is None else (number(each.value), number(each.error, 2))
        table.add_row(each.unknown.name, each.unknown.unit, number(each.unknown.nominal), *found)
    console.print(table)
    states = result.comparison.first_state
    firsts = (f"{each.name} {number(states[each.name])} {each.unit}".strip() for each in result.plant.states)
    console.print(f"Initial state: {', '.join(firsts)}")
    for name, comparison in (("Fit", result.comparison), ("Validation", validation)):
        if comparison:
            console.print(f"{name} error (RMSE): {number(comparison.rmse, 3)} {result.plant.pv.unit}")


def _draw(result: Calibration, validation: Match | None, path: Path) -> None:
    from twin.output.log_plot import MODEL_COLOUR, save_with_legend
    from twin.output.plots import OP_COLOUR, PV_COLOUR, label, new_figure

    plant, shown = result.plant, {"Fit": result.comparison, **({"Validation": validation} if validation else {})}
    figure, panels = new_figure(f"{plant.name}, calibrated", *(2, 1) * len(shown))
    figure.set_figheight(3 + 3 * len(shown))
    for (name, comparison), upper, lower in zip(shown.items(), panels[::2], panels[1::2], strict=True):
        experiment, first = comparison.experiment, comparison is result.comparison
        upper.plot(experiment.time, experiment.pv, PV_COLOUR, lw=1, label="PV" if first else None)
        upper.plot(experiment.time, comparison.fitted, MODEL_COLOUR, lw=1.5, label="Model" if first else None)
        upper.set_title(f"{name}: RMSE {number(comparison.rmse, 3)}", loc="left", fontsize=10)
        lower.step(experiment.time, experiment.input, where="post", color=OP_COLOUR, lw=1)
        label(upper, "PV", plant.pv.unit)
        label(lower, "MV", plant.mv.unit)
    save_with_legend(figure, path)

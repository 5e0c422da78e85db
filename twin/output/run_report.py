"""The result of a run, as a table, JSON or a plot."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.table import Table

from twin.models.offline import Result
from twin.models.performance.scorer import Scores
from twin.models.signals import Mode
from twin.output.console import console, fixed, new_table, number, print_json, warn


def report_run(result: Result, plot: Path | None, as_json: bool) -> None:
    if safe := next((sample for sample in result.samples if sample.mode is Mode.SAFE), None):
        (low, high), cause = result.plant.trip.band, ""
        if safe.pv is not None and not low < safe.pv < high:
            cause = f": the PV reached the trip at {low if safe.pv <= low else high:g} {result.plant.pv.unit}".rstrip()
        warn(f"the loop was Safe at {safe.time:g} s, with its output forced{cause}")
    if as_json:
        print_json(scores_json(result.scores))
    else:
        print_scores(result.scores, result.plant.pv.unit)
    if plot:
        from twin.output.plots import run_figure, save

        save(run_figure(result), plot)


def report_runs(results: Mapping[str, Result], as_json: bool) -> None:
    if as_json:
        print_json({"plants": {name: scores_json(result.scores) for name, result in results.items()}})
        return
    table = new_table("Plant", "Unit", "IAE", "ISE", "ITAE", "Output travel", "Steps", text_columns=2)
    for name, result in results.items():
        scores = result.scores
        figures = (scores.iae, scores.ise, scores.itae, scores.tv, len(scores.steps))
        table.add_row(name, result.plant.pv.unit, *map(number, figures))
    console.print(table)


def scores_json(scores: Scores) -> dict[str, Any]:
    steps = [
        {
            "time": step.time,
            "from": step.start,
            "to": step.target,
            "iae": step.iae,
            "overshoot": step.overshoot,
            "rise_time": step.rise_time,
            "settling_time": step.settling_time,
        }
        for step in scores.steps
    ]
    return {"iae": scores.iae, "ise": scores.ise, "itae": scores.itae, "tv": scores.tv, "steps": steps}


def print_scores(scores: Scores, unit: str) -> None:
    if scores.steps:
        console.print(_steps_table(scores, unit))
    area = f"{unit} s".strip()
    console.print(
        f"IAE {number(scores.iae)} {area}, ISE {number(scores.ise)}, ITAE {number(scores.itae)}, "
        f"output travel {number(scores.tv)}"
    )


def _steps_table(scores: Scores, unit: str) -> Table:
    headers = ("Time s", f"From {unit}", f"To {unit}", "IAE", "Overshoot %", "Rise s", "Settling s")
    table = new_table(*headers, text_columns=0)
    for step in scores.steps:
        table.add_row(
            *(number(value, 5) for value in (step.time, step.start, step.target)),
            number(step.iae),
            fixed(step.overshoot),
            number(step.rise_time, 3),
            number(step.settling_time, 3),
        )
    return table

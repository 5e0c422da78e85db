"""Identified models, as a table, JSON or a plot."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from twin.logs.log import Log
from twin.models.fitting.process_model import Identified
from twin.output.console import console, new_table, number

_NAMES = {"gain": "Gain", "tau": "Time constant", "tau2": "Second time constant", "damping": "Damping"}
_NAMES |= {"delay": "Dead time"}


def model_json(result: Identified) -> dict[str, Any]:
    values = asdict(result.model)
    return {
        "model": values.pop("structure"),
        **values,
        "rmse": result.rmse,
        "uncertainty": {name: result.errors.get(name) for name, value in values.items() if value is not None},
        "transfer_function": str(result.model),
        "warnings": result.doubts(),
    }


def zone_json(zone: Identified) -> dict[str, Any]:
    start, end = _reach(zone)
    return {"from": start, "to": end, **model_json(zone)}


def print_model(result: Identified, units: dict[str, str]) -> None:
    pv, model = units.get("pv", ""), result.model
    gain = f"{pv or 'PV'} per {units.get('op', 'OP')}{' per s' if model.tau is None else ''}"
    table = new_table(f"{model.structure.capitalize()} model", "Unit", "Value", "Standard error", text_columns=2)
    for name, title in _NAMES.items():
        if (value := getattr(model, name)) is not None:
            unit = {"gain": gain, "damping": ""}.get(name, "s")
            table.add_row(title, unit, number(value), number(result.errors.get(name), 2))
    table.add_row("Fit error (RMSE)", pv, number(result.rmse, 3), "")
    console.print(table)


def print_zones(zones: Sequence[Identified]) -> None:
    names = [name for name in _NAMES if any(getattr(zone.model, name) is not None for zone in zones)]
    table = new_table("Zone", "PV from", "to", *(_NAMES[name] for name in names), "RMSE")
    for place, zone in enumerate(zones, 1):
        cells = (
            number(getattr(zone.model, name)) + (f"\n+-{number(zone.errors[name], 1)}" if name in zone.errors else "")
            for name in names
        )
        table.add_row(str(place), *map(number, _reach(zone)), *cells, number(zone.rmse, 3))
    console.print(table)


def draw_models(log: Log, results: Sequence[Identified], path: Path) -> None:
    from twin.output.log_plot import MODEL_COLOUR, log_figure, save_with_legend

    figure, panel = log_figure(log, f"{log.name}: {results[0].model if len(results) == 1 else 'a model for each zone'}")
    for place, result in enumerate(results):
        panel.plot(result.experiment.time, result.fitted, MODEL_COLOUR, lw=1.5, label=None if place else "Model")
    save_with_legend(figure, path)


def _reach(zone: Identified) -> tuple[float, float]:
    return float(zone.fitted[0]), float(zone.fitted[-1])

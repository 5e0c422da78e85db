"""`twin identify`"""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from typer import Option

from twin.cli.log_options import LogArgument, LogOptions, OutOption, check_outputs
from twin.cli.options import JsonOption, PlotOption
from twin.models.errors import InputError
from twin.models.fitting import identification, step_methods
from twin.models.fitting.experiment import Experiment
from twin.output import model_report
from twin.output.console import print_json, warn
from twin.output.plant_file import identified_table, write_plant


def identify(
    path: LogArgument,
    columns: LogOptions,
    model: Annotated[
        Literal["first-order", "second-order", "integrating"], Option(help="Each has a dead time.")
    ] = "first-order",
    two_point: Annotated[bool, Option("--two-point", help="Read one settled step at 35.3 and 85.3 %.")] = False,
    zones: Annotated[bool, Option("--zones", help="Give one model for each step of the input.")] = False,
    out: OutOption = None,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Fit a linear model with dead time to a log."""
    check_outputs([path], out, plot)
    if two_point and model != "first-order":
        raise InputError("--two-point gives a first-order model only")
    if zones and out:
        raise InputError("--out takes one model; leave out --zones, or use `twin calibrate` for a nonlinear twin")
    log = columns.read(path, needs_op=True)
    assert log.op is not None
    experiment = Experiment(log.time, log.op, log.pv)
    fit = partial(identification.identify, structure=model)
    method = step_methods.two_point if two_point else fit
    parts = step_methods.by_zones(experiment, method) if zones else []
    whole = fit(experiment) if zones else method(experiment)

    for place, result in enumerate(parts or [whole], 1):
        for doubt in result.doubts():
            warn(f"in zone {place}, {doubt}" if zones else doubt)
    if out:
        comment = f"Identified from {log.name}, RMSE {whole.rmse:.3g}.\nSet the ranges to those of your instruments."
        write_plant(out, identified_table(log, whole), comment)
    if json:
        print_json(model_report.model_json(whole) | ({"zones": [*map(model_report.zone_json, parts)]} if zones else {}))
    elif zones:
        model_report.print_zones(parts)
    else:
        model_report.print_model(whole, log.units)
        print(f'To tune it:   twin tune "{out or whole.model}" --rule imc')
        print(f'To serve it:  twin serve "plant={out}"' if out else "To serve it, save it with --out model.toml")
    if plot:
        model_report.draw_models(replace(log, sp=None), parts or [whole], plot)

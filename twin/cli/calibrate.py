"""`twin calibrate`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from twin.cli.log_options import LogArgument, LogOptions, OutOption, check_outputs, parse_limits, tell
from twin.cli.options import JsonOption, PlantArgument, PlotOption
from twin.logs.log import converted, plain_unit
from twin.models.errors import InputError
from twin.models.fitting import calibration
from twin.models.fitting.experiment import Experiment
from twin.models.plants.catalogue import load_loop
from twin.models.plants.plant import Plant
from twin.output.calibration_report import report_calibration
from twin.output.console import warn
from twin.output.plant_file import write_plant
from twin.output.progress import show_progress


def calibrate(
    plant: PlantArgument,
    path: LogArgument,
    columns: LogOptions,
    mv: Annotated[str | None, Option(metavar="COLUMN", help="In place of --op: the output in its own unit.")] = None,
    fit: Annotated[
        str, Option(metavar="NAME[=LOW:HIGH],...", help="What to fit. By default, whatever the log shows to be off.")
    ] = "",
    starts: Annotated[int, Option(min=1, max=100, help="The most starting points to try.")] = 6,
    validate: Annotated[Path | None, Option(metavar="LOG", help="Score a second log, with nothing refitted.")] = None,
    out: OutOption = None,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Fit the physical parameters of a plant to a log.

    --out writes the calibrated plant for `twin serve` and the other commands.
    """
    check_outputs([path, validate], out, plot)
    if mv and columns.op:
        raise InputError("give either --op, in %, or --mv, in the actuator's unit")
    named = (part.partition("=") for part in fit.split(",") if part.strip())
    asked = {name.strip(): parse_limits(bounds, f"--fit {name}") if bounds else None for name, _, bounds in named}
    nominal = load_loop(plant)
    first = _experiment(nominal, path, columns, mv)
    second = _experiment(nominal, validate, columns, mv) if validate else None

    with show_progress("Fitting") as progress:
        result = calibration.calibrate(nominal, first, asked, starts, progress)
    validation = calibration.validate(result.plant, second) if second else None

    for doubt in result.doubts:
        warn(doubt)
    if result.comparison.guided or (validation and validation.guided):
        tell("The plant is unstable here and cannot run free: its error is that of a run drawn towards the log.")
    if out:
        table = {key: value for key, value in result.plant.to_table().items() if key != "name"}
        write_plant(out, table, f"{nominal.name}, calibrated on {path.name}, RMSE {result.comparison.rmse:.3g}.")
    report_calibration(result, validation, plot, json)
    if not json:
        print(f'To serve it:  twin serve "plant={out}"' if out else "To serve it, save it with --out twin.toml")


def _experiment(plant: Plant, path: Path, columns: LogOptions, mv: str | None) -> Experiment:
    """The log in the plant's units."""
    log = replace(columns, op=mv or columns.op).read(path, needs_op=True)
    assert log.op is not None
    unit, pv = log.units.get("op", ""), converted(log.pv, log.units.get("pv", ""), plant.pv.unit, tell)
    if mv or not plant.has_spans:
        return Experiment(log.time, converted(log.op, unit, plant.mv.unit, tell), pv)
    if plain_unit(unit) != "%" and (unit or "op" in log.guessed) and plant.mv.range != (0, 100):
        raise InputError(
            f"{path}: name the output's column with --op if it is in %, or with --mv if in {plant.mv.unit}"
        )
    return Experiment(log.time, plant.mv.low + log.op * plant.mv.width / 100, pv)

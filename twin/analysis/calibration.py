"""`twin.calibrate`, and what it gives."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from twin.analysis.limits import Limits, parse_limits
from twin.analysis.plant_file import plant_path, write_plant
from twin.analysis.reading import LogSource, check_keywords, log_from
from twin.logs import names
from twin.logs.log import Log, Note, converted, plain_unit
from twin.models.arguments import check_progress, one_or_many
from twin.models.audience import told, worded, wording_errors
from twin.models.errors import InputError, WrongTypeError
from twin.models.fitting import calibration
from twin.models.fitting.calibration import Calibrated, Match
from twin.models.fitting.experiment import Experiment
from twin.models.fitting.unknowns import Bounds
from twin.models.notebook import Cell, html_result, html_table, with_unit
from twin.models.plants.catalogue import PlantSource, load_loop
from twin.models.plants.plant import Plant

if TYPE_CHECKING:
    import pandas

MAX_STARTS = 100
LITTLE_OP = 2.0
"""In percent."""
GUIDED = "The plant is unstable here and cannot run free: its error is that of a run drawn towards the log."

Fitted = str | Iterable[str] | Mapping[str, Limits | None]


@dataclass(frozen=True, eq=False)
class Calibration:
    """A plant with the parameters that explain a log, as `calibrate` gives it.

    Attributes:
        plant: The calibrated plant.
        parameters: The value of every parameter and of the dead time, in the plant's units.
        uncertainty: The standard error of each parameter that was changed.
        correlation: Between the errors of those parameters, from -1 to 1, as `correlation[one][other]`.
        initial_state: The estimated state at the log's first sample.
        rmse: The error of the fit, in the PV's unit.
        validation_rmse: The error on the second log, or None without one.
        free_run: False if the plant is unstable, so that the errors are those of a prediction.
        warnings: Reasons to doubt the values.
        notes: How the logs were read, and which units were converted.
        log: What it was fitted to.
        to_frame: The log and the plant's response, for pandas.
    """

    log: Log
    warnings: list[str]
    notes: tuple[str, ...]
    found: Calibrated
    validation: Match | None

    @property
    def plant(self) -> Plant:
        return self.found.plant

    @property
    def parameters(self) -> dict[str, float]:
        values = {each.name: self.plant.parameter(each.name) for each in self.plant.tunable_parameters()}
        return {**values, "dead_time": self.plant.dead_time}

    @property
    def uncertainty(self) -> dict[str, float]:
        return {each.unknown.name: float(each.error) for each in self.found.estimates if each.error is not None}

    @property
    def correlation(self) -> dict[str, dict[str, float]]:
        names, rows = list(self.uncertainty), self.found.correlation.tolist()
        return {name: dict(zip(names, row, strict=True)) for name, row in zip(names, rows, strict=True)}

    @property
    def initial_state(self) -> dict[str, float]:
        return self.found.comparison.first_state

    @property
    def rmse(self) -> float:
        return self.found.comparison.rmse

    @property
    def validation_rmse(self) -> float | None:
        return self.validation.rmse if self.validation else None

    @property
    def free_run(self) -> bool:
        return _runs_free(self.found, self.validation)

    def to_frame(self) -> "pandas.DataFrame":
        """The columns time, mv, pv and model, in the plant's units."""
        import pandas

        run, fitted = self.found.comparison.experiment, self.found.comparison.fitted
        return pandas.DataFrame({"time": run.time, "mv": run.input, "pv": run.pv, "model": fitted})

    def __repr__(self) -> str:
        return f"<Calibration of {self.plant.name} on {self.log.name}: RMSE {self.rmse:.3g}>"

    def _repr_html_(self) -> str:
        rows: list[dict[str, Cell]] = [
            {
                "Parameter": each.unknown.name,
                "Unit": each.unknown.unit,
                "Nominal": each.nominal,
                "Calibrated": each.value,
                "Standard error": each.error,
            }
            for each in self.found.estimates
        ]
        errors = {with_unit("Fit", self.plant.pv.unit): self.rmse, "Validation": self.validation_rmse}
        tables = html_table(f"{self.plant.name}, calibrated on {self.log.name}", rows), html_table("RMSE", [errors])
        return html_result(*tables, notes=self.notes, warnings=self.warnings)


def calibrate(
    plant: PlantSource,
    log: LogSource,
    *,
    mv: str | int | None = None,
    op_limits: Limits | None = None,
    fit: Fitted | None = None,
    starts: int = calibration.STARTS,
    validate: "LogSource | None" = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[float], object] | None = None,
    **reading: Any,
) -> Calibration:
    """Fit the physical parameters of a plant with one loop to a log.

    Args:
        plant: A plant, or anything that `load_plant` takes. The fit starts from its parameters.
        log: A path, a DataFrame, or what `read_log` gave. Its OP is in percent; a unit in a header is converted.
        mv: In place of `op`, the column that holds the output in the actuator's own unit.
        op_limits: What the log's OP reads at 0 and at 100 %, such as `(0, 1)` for a fraction.
        fit: The parameters to fit: a name, a list of names, or a dictionary of names and their `(low, high)` bounds
            in the plant's units. By default, whatever the log shows to be off.
        starts: The most starting points to try, from 1 to 100.
        validate: A second log, which is scored with no parameter refitted.
        out: A TOML file to write the calibrated plant to.
        progress: A function that is called now and then with the share done, from 0 to 1.
        **reading: The keywords of `read_log`, which apply to both logs.

    Example:
        >>> worn = twin.load_plant("conical-tank", parameters={"valve_coefficient": 9})
        >>> log = twin.simulate(worn, setpoints=[(10, 130)], duration=100).to_frame()
        >>> found = twin.calibrate("conical-tank", log, fit="valve_coefficient")
        >>> round(found.parameters["valve_coefficient"], 1)
        9.0
    """
    check_keywords(reading, calibrate)
    check_progress(progress)
    if isinstance(plant, Log) or hasattr(plant, "iloc") or isinstance(log, Plant):
        raise WrongTypeError("give the plant first and the log second")
    notes: list[str] = []
    with wording_errors():
        path = plant_path(out, log, validate)
        if mv not in (None, "") and reading.get("op") not in (None, ""):
            raise InputError("give either --op, in %, or --mv, in the actuator's unit")
        if mv not in (None, "") and op_limits is not None:
            raise InputError("--op-limits is for --op; the column of --mv is in the actuator's unit")
        if not isinstance(starts, Integral) or not 1 <= starts <= MAX_STARTS:
            raise InputError(f"starts should be a whole number from 1 to {MAX_STARTS}, not {starts!r:.40}")
        asked, nominal = _asked(fit), load_loop(plant)
        ends = None if op_limits is None else parse_limits(op_limits, "--op-limits")
        log, first = _experiment(nominal, log, reading, mv, ends, notes.append)
        second = None if validate is None else _experiment(nominal, validate, reading, mv, ends, notes.append)[1]
        found = calibration.calibrate(nominal, first, asked, int(starts), progress or (lambda share: None))
        validation = calibration.validate(found.plant, second) if second else None
    if not _runs_free(found, validation):
        notes.append(told(GUIDED))
    if path:
        table = {key: value for key, value in found.plant.to_table().items() if key != "name"}
        write_plant(path, table, f"{nominal.name}, calibrated on {log.name}, RMSE {found.comparison.rmse:.3g}.")
    return Calibration(log, [worded(doubt) for doubt in found.doubts], tuple(notes), found, validation)


def _runs_free(found: Calibrated, validation: Match | None) -> bool:
    return not (found.comparison.guided or (validation and validation.guided))


def _asked(fit: Fitted | None) -> dict[str, Bounds | None]:
    texts = [] if fit is None else list(fit) if isinstance(fit, Mapping) else one_or_many(fit)
    if not all(isinstance(text, str) for text in texts):
        raise WrongTypeError(f"fit should name parameters, as ['ua'] or {{'ua': (low, high)}}, not {fit!r:.60}")
    if not isinstance(fit, Mapping):
        named = (part.partition("=") for text in texts for part in text.split(",") if part.strip())
        fit = {name.strip(): bounds or None for name, _, bounds in named}
    return {
        name: None if bounds is None else parse_limits(bounds, f"the bounds of {name} in --fit")
        for name, bounds in fit.items()
    }


def _experiment(
    plant: Plant, source: LogSource, reading: Mapping[str, Any], mv: str | int | None, ends: Bounds | None, keep: Note
) -> tuple[Log, Experiment]:
    """The log, and its signals in the plant's units. `ends` are what its OP reads at 0 and 100 %."""
    is_mv = mv not in (None, "")
    log = log_from(source, {**reading, "op": mv} if is_mv and not isinstance(source, Log) else reading, needs_op=True)
    assert log.op is not None
    heading = log.columns.get("op", "")
    if (
        is_mv
        and log is source
        and str(mv).casefold() not in (heading.casefold(), names.split_unit(heading)[0].casefold())
    ):
        raise InputError(f"the output of {log.name} was read from {heading!r}; give op={mv!r} to twin.read_log")
    for text in log.notes:
        keep(f"{log.name}: {text}")

    def note(text: str) -> None:
        keep(told(text))

    unit, pv = log.units.get("op", ""), converted(log.pv, log.units.get("pv", ""), plant.pv.unit, note)
    logged = Experiment(log.time, log.op, pv).after(log.op_before)
    if ends and not plant.has_spans:
        raise InputError(f"{plant.name} has no range for --op-limits to stand for; give it one in a TOML file")
    if is_mv or not plant.has_spans:
        return log, replace(logged, input=converted(logged.input, unit, plant.mv.unit, note))
    if not ends:
        _require_percent(plant, log, source)
        _refuse_a_fraction(plant, logged, log.name)
    low, high = ends or (0, 100)
    return log, replace(logged, input=plant.mv.low + (logged.input - low) * plant.mv.width / (high - low))


def _require_percent(plant: Plant, log: Log, source: LogSource) -> None:
    unit, heading = log.units.get("op", ""), log.columns.get("op", "")
    if plain_unit(unit) != "%" and (unit or "op" in log.guessed) and plant.mv.range != (0, 100):
        if log is source:
            raise InputError(
                f"{log.name}: if {heading!r} is in {plant.mv.unit}, give mv={heading!r}; "
                f"if it is in %, give op={heading!r} to twin.read_log"
            )
        where = source if isinstance(source, str | os.PathLike) else log.name
        raise InputError(
            f"{where}: name the output's column with --op if it is in %, or with --mv if in {plant.mv.unit}"
        )


def _refuse_a_fraction(plant: Plant, logged: Experiment, name: str) -> None:
    """An OP that never passes 1 is believed only if the plant could hold the log's PV on so little."""
    least, most = float(logged.input.min()), float(logged.input.max())
    if not -0.05 <= least < most <= 1.05 or not len(logged.measured):
        return
    with suppress(InputError):
        if 0 <= plant.mv.to_percent(plant.holding_mv(float(np.median(logged.measured)))) <= LITTLE_OP:
            return
    raise InputError(
        f"{name}: the OP stays between {least:.3g} and {most:.3g}, so it seems to be a fraction; if so, give "
        f"--op-limits 0:1. If it is in %, give --op-limits 0:100; if in {plant.mv.unit or 'the unit of the MV'}, "
        "name its column with --mv"
    )

"""`twin.compare`: on a few plants that are stated, or on many that are drawn."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

from twin.analysis.estimates import read_estimates
from twin.analysis.limits import Limits
from twin.analysis.ranges import StatedRanges, range_warnings, stated_ranges
from twin.models.arguments import check_progress
from twin.models.audience import worded, wording_errors
from twin.models.errors import InputError, WrongTypeError
from twin.models.plants.catalogue import PlantSource, load_loop
from twin.models.plants.mismatch import Mismatches, cases_of, mismatched
from twin.models.plants.plant import Plant
from twin.models.runs.offline import Progress
from twin.models.runs.scenario import Scenario
from twin.models.studies.comparison import Comparison, run_trials
from twin.models.studies.contest import Contest, prepare
from twin.models.studies.drawn_runs import DrawnRuns, Outcome
from twin.models.studies.draws import Draws, Estimates, draw
from twin.models.studies.entrants import Entries
from twin.models.studies.population import Population
from twin.models.studies.spread import spread_of
from twin.models.studies.spread_tables import spread_warnings
from twin.parallel.dispatch import run_all

if TYPE_CHECKING:
    from twin.analysis.calibration import Calibration

USUAL_MISMATCH = ("10",)
MAX_DRAWS, MAX_WORKERS, MAX_SEED = 100_000, 512, 2**53


def compare(
    plant: PlantSource,
    rules: Entries | None = None,
    *,
    ms: float | None = None,
    mismatches: Mismatches | Mapping[str, Limits] | None = USUAL_MISMATCH,
    scenario: Scenario | None = None,
    progress: Progress | None = None,
    samples: int | None = None,
    ranges: StatedRanges | None = None,
    uncertainty: "Calibration | str | os.PathLike[str] | None" = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Comparison:
    """Run several controllers through the same steps, on a plant with one loop and on plants that differ from it.

    Args:
        plant: A plant, or anything that `load_plant` takes.
        rules: A list of controllers, or a dictionary of them by labels. Each is a rule's name with a form if need be
            ("simc:pid"), "default" for the plant's own controller, a `Design`, a `Tuning`, or a controller of your own,
            which starts afresh for each trial. By default, the plant's own and every rule that can meet the Ms.
        ms: The maximum sensitivity for which each named rule is tuned, if it has a lambda. By default 1.6, or 2.5
            for an unstable plant.
        mismatches: One or a list. Each is a dictionary of percentages by name, such as `{"gain": 20}`; text such as
            "gain=10,lags=-10"; or a bare percentage for the usual cases. 0 gives none. With `samples` they are ranges
            of percentages, such as "gain=+-20" or `{"gain": (-10, 30)}`.
        scenario: The steps, as a `Scenario`. Without any there are two tests: a step of the set point, and of the load.
        progress: A function that is called now and then with the share done, from 0 to 1.
        samples: How many plants to draw, up to 100,000. Every controller meets the same ones.
        ranges: Ranges to draw from, in the plant's units, such as `{"dead_time": (1, 3)}` or "dead_time=1:3".
        uncertainty: What `calibrate` gave, or a file with the JSON of its command. The parameters that it fitted are
            drawn from their errors, with their correlations.
        seed: The same seed draws the same plants.
        workers: How many processes run the drawn plants; with 1, only this one does. By default, one for each core.
        executor: In place of those, any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`.

    Example:
        >>> rules = {"SIMC": "simc", "P only": lambda sp, pv: 2 * (sp - pv)}
        >>> study = twin.compare("2*exp(-s)/(10s+1)", rules, mismatches={"gain": 20})
        >>> study.to_frame().groupby("controller").iae.sum().idxmin()
        'SIMC'
        >>> study = twin.compare("conical-tank", "default", samples=5, mismatches="valve_coefficient=+-20")
        >>> study.spread.controllers["default"].tripped.count
        0
    """
    check_progress(progress)
    with wording_errors():
        _check_drawing(samples, seed, ranges=ranges, uncertainty=uncertainty, workers=workers, executor=executor)
    plant = load_loop(plant)
    if samples is None:
        others = [(case, mismatched(plant, case)) for case in cases_of(mismatches, plant)]
        return run_trials(prepare(plant, rules, ms, scenario), others, progress)
    if mismatches is USUAL_MISMATCH and (ranges is not None or uncertainty is not None):
        mismatches = None
    with wording_errors():
        draws, doubts = _draw(plant, int(samples), int(seed), mismatches, ranges, uncertainty)
    contest = prepare(plant, rules, ms, scenario)
    found = _on_drawn_plants(contest, draws, workers and int(workers), executor, progress or (lambda share: None))
    return replace(found, doubts=[*map(worded, doubts), *found.doubts])


def _check_drawing(samples: object, seed: object, **given: object) -> None:
    needless = [name for name, value in given.items() if value is not None]
    if samples is None and needless:
        raise InputError(f"{needless[0]} is for a study on drawn plants; say how many with --samples")
    for name, value, least, most in (
        ("samples", samples, 1, MAX_DRAWS),
        ("workers", given["workers"], 1, MAX_WORKERS),
        ("seed", seed, 0, MAX_SEED),
    ):
        is_whole = isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most
        if not is_whole and (value is not None or name == "seed"):
            raise InputError(f"{name} should be a whole number from {least} to {most:,}, not {value!r:.40}")
    if not isinstance(executor := given["executor"], Executor | None):
        advice = "; give its get_executor()" * hasattr(executor, "get_executor")
        raise WrongTypeError(f"executor should be a concurrent.futures.Executor, not {executor!r:.60}{advice}")
    if {"workers", "executor"} <= set(needless):
        raise InputError("give either workers or an executor, which has its own")


def _draw(
    plant: Plant, count: int, seed: int, mismatches: Any, ranges: StatedRanges | None, uncertainty: Any
) -> tuple[Draws, list[str]]:
    """With the reasons to doubt that these are the plants that were meant."""
    stated = stated_ranges(plant, mismatches, ranges)
    estimates, doubts = (Estimates(), []) if uncertainty is None else read_estimates(uncertainty, plant)
    if twice := [each.name for each in estimates.each if each.name in stated]:
        raise InputError(f"{twice[0]} is drawn from the calibration, and cannot have a range too")
    if not (stated or estimates.each):
        raise InputError("nothing varies, so all plants would be alike; give a mismatch, --ranges or --uncertainty")
    return draw(count, seed, stated, estimates), [*range_warnings(plant, stated), *doubts]


def _on_drawn_plants(
    contest: Contest, draws: Draws, workers: int | None, executor: Executor | None, progress: Progress
) -> Comparison:
    population, done, plants = Population(contest, draws), set[int](), 1 + len(draws.values)
    nominal = run_trials(contest, [], lambda share: progress(share / plants))

    def keep(place: int, outcome: Outcome) -> None:
        population.keep(place, outcome)
        done.add(place)
        progress((1 + len(done)) / plants)

    notes = run_all(DrawnRuns(contest, draws.names), draws.values, keep, workers, executor)
    spread = spread_of(contest, population)
    return replace(nominal, spread=spread, population=population, doubts=[*spread_warnings(spread), *notes])

"""The search among a log's other columns for a second input."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from twin.models.fitting.backgrounds import best_fit
from twin.models.fitting.cross_checks import Objection, shifts
from twin.models.fitting.experiment import Experiment
from twin.models.fitting.free_run import FreeRun
from twin.models.fitting.linear_fit import Fit
from twin.models.series import Series, rms

SCREENED, FITTED = 30, 2
"""How many columns get a quick look, and how many of those a fit."""


def against_other_inputs(fit: Fit, names: Sequence[str], columns: Mapping[str, Series]) -> Iterator[Objection]:
    """`names` are the headings of the fit's own inputs."""
    experiment = fit.run.experiment
    moving = [(heading, values) for heading, values in columns.items() if np.ptp(values[:-1])][:SCREENED]
    promising = []
    for heading, values in moving:
        alike = [name for name, own in zip(names, experiment.inputs, strict=True) if move_together(own, values)]
        if not alike:
            promising.append((_quick_cost(fit, values), heading, values))
        elif re.sub(r"\d+", "", heading) == re.sub(r"\d+", "", alike[0]):
            yield Objection(warning=f"{heading!r} moves together with {alike[0]!r}, so the gain may be that of both")
    few = fit.on_few_rows()
    for cost, heading, values in sorted(promising, key=lambda each: each[0])[:FITTED]:
        if cost * min(few.chance, 1.2) > few.cost:
            return
        both = best_fit(_with_input(experiment, values), fit.run.structure)
        if _is_an_input(fit, both):
            yield Objection(
                shifts(fit, both),
                f"{heading!r} moves too, and with it the model is {both.models[0]}; if it acts on the PV, "
                f"fit it too with --inputs {','.join([*names, heading])!r}",
            )


def move_together(one: Series, other: Series) -> bool:
    return bool(abs(np.corrcoef(one, other)[0, 1]) > 0.98)


def _with_input(experiment: Experiment, values: Series) -> Experiment:
    return replace(experiment, other_inputs=(*experiment.other_inputs, values))


def _quick_cost(fit: Fit, values: Series) -> float:
    few = fit.on_few_rows()
    run = FreeRun(_with_input(fit.run.experiment, values), fit.run.structure)
    return (
        replace(few, run=run, shapes=np.vstack([few.shapes, few.shapes[0]])).starts(len(few.shapes))[0].refined().cost
    )


def _is_an_input(alone: Fit, both: Fit) -> bool:
    """Another measurement can improve a fit too, but it takes the input's place, or moves no sooner than the PV."""
    experiment, second, last = both.run.experiment, both.models[-1], len(alone.models)
    helps = rms(both.residuals) ** 2 * both.chance < rms(alone.residuals) ** 2
    if not helps or both.is_negligible(last):
        return False
    if _steps_and_holds(experiment.inputs[last]):
        return True
    leads = second.delay + (second.tau or np.inf) > 3 * experiment.spacing
    return leads and both.share(0) > 0.5 and both.share(last) > 0.5 and not _follows_input(experiment)


def _steps_and_holds(values: Series) -> bool:
    moves = np.abs(np.diff(values))
    return bool(np.mean(moves > 0) < 0.15 and np.median(moves[moves > 0]) > 0.1 * np.ptp(values))


def _follows_input(experiment: Experiment) -> bool:
    as_pv = replace(experiment, pv=experiment.other_inputs[-1], other_inputs=experiment.other_inputs[:-1])
    return best_fit(as_pv, "first-order").share() > 0.9

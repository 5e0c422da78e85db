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
from twin.models.series import Series, noise_level, rms

SCREENED, FITTED, NAMED = 30, 2, 3
"""How many columns get a quick look, how many of those a fit, and how many inputs are looked for."""


def against_other_inputs(fit: Fit, names: Sequence[str], columns: Mapping[str, Series]) -> Iterator[Objection]:
    """`names` are the headings of the fit's own inputs."""
    free = {}
    for heading, values in [(heading, values) for heading, values in columns.items() if np.ptp(values[:-1])][:SCREENED]:
        alike = [name for name, own in zip(names, fit.run.experiment.inputs, strict=True) if move_together(own, values)]
        if not alike:
            free[heading] = values
        elif _are_siblings(heading, alike[0]):
            yield Objection(warning=f"{heading!r} moves together with {alike[0]!r}, so the gain may be that of both")
    found, fuller = list[str](), fit
    while len(found) < NAMED and (next_one := _next_input(fuller, names[0], free)):
        heading, fuller = next_one
        found.append(heading)
        del free[heading]
    if found:
        moves, it, acts = ("moves", "it", "it acts") if len(found) == 1 else ("move", "them", "they act")
        yield Objection(
            shifts(fit, fuller),
            f"{' and '.join(map(repr, found))} {moves} too, and with {it} the model is {fuller.models[0]}; "
            f"if {acts} on the PV, use --inputs {','.join([*names, *found])!r}",
        )


def _next_input(fit: Fit, name: str, columns: Mapping[str, Series]) -> tuple[str, Fit] | None:
    experiment = fit.run.experiment
    if not columns or rms(fit.residuals) < 1.05 * noise_level(experiment.pv):
        return None
    few, costs = fit.on_few_rows(), {heading: _quick_cost(fit, values) for heading, values in columns.items()}
    for heading in sorted(costs, key=costs.__getitem__)[:FITTED]:
        # The less that a column looks like an input, the more it has to explain.
        most = 1.2 if _are_siblings(heading, name) else 1.5 if _steps_and_holds(columns[heading]) else 4.0
        if costs[heading] * min(few.chance, 1.2) < few.cost:
            both = best_fit(_with_input(experiment, columns[heading]), fit.run.structure)
            if both.cost * min(both.chance**2, most) < fit.cost and _is_an_input(both):
                return heading, both
    return None


def _are_siblings(one: str, other: str) -> bool:
    """As Heater 1 and Heater 2 are."""
    return re.sub(r"\d+", "", one) == re.sub(r"\d+", "", other)


def move_together(one: Series, other: Series) -> bool:
    return bool(abs(np.corrcoef(one, other)[0, 1]) > 0.98)


def _with_input(experiment: Experiment, values: Series) -> Experiment:
    return replace(experiment, other_inputs=(*experiment.other_inputs, values))


def _quick_cost(fit: Fit, values: Series) -> float:
    few = fit.on_few_rows()
    run = FreeRun(_with_input(fit.run.experiment, values), fit.run.structure)
    start = replace(few, run=run, shapes=np.vstack([few.shapes, few.shapes[0]]))
    return start.starts(len(few.shapes))[0].refined().cost


def _is_an_input(both: Fit) -> bool:
    """Another measurement can improve a fit too, but it takes the input's place, or moves no sooner than the PV."""
    experiment, second, last = both.run.experiment, both.models[-1], len(both.models) - 1
    if both.is_negligible(last):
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
    fit = best_fit(as_pv, "first-order")
    return fit.share() > 0.97 or rms(fit.residuals) < 1.5 * noise_level(as_pv.pv)

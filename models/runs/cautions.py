"""What somebody should know before running a controller, and where on its plant's range it is unstable."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import groupby

from twin.models.design import Resolved
from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription
from twin.models.plants.own import MultiLoopPlant
from twin.models.plants.plant import Plant
from twin.models.plants.survey import dynamics_only, holdable, working_point
from twin.models.roots import boundary
from twin.models.runs.scenario import Scenario
from twin.models.runs.typical import typical_setpoint
from twin.models.tuning.build import build_pid
from twin.models.tuning.describe import describe
from twin.models.tuning.imc_robustness import holds
from twin.models.tuning.linearised import held_model, judged_model, tuning_point
from twin.models.tuning.open_loop import OpenLoop
from twin.models.tuning.robustness import HIGH_MS, maximum_sensitivity
from twin.models.tuning.rules import INTERNAL_MODEL, RULES
from twin.models.tuning.tuner import settings_for

POINTS = 40
MAX_CHANGES = 20
"""Of a scenario's parameter steps, so many are looked at."""
TRUSTED_MS = 2.5
"""Up to here, the lambda in a plant's own table passes as its author's choice."""

Stretch = tuple[float, float]
"""From one PV to a higher one."""


def cautions(plant: LoopDescription, design: Resolved, scenario: Scenario | None = None) -> list[str]:
    """With a scenario, they cover the whole way from the plant's initial state."""
    stable, verdict = (True, []) if design.rule == INTERNAL_MODEL else _verdict(plant, design)
    found = _on_rule(plant, design) + verdict
    return found + _on_the_way(plant, design, scenario) if scenario and stable and not design.adapt else found


def joint_cautions(plant: MultiLoopPlant, designs: Mapping[str, Resolved]) -> list[str]:
    """For the loops of one plant, all closed."""
    return [f"{name}: {each}" for name, loop in describe(plant).items() for each in cautions(loop, designs[name])]


def unstable_stretches(plant: LoopDescription, design: Resolved) -> tuple[Stretch, ...]:
    """Where the plant could rest, but this controller cannot keep it. Gains that adapt have no answer."""
    return () if design.adapt else _unstable_stretches(dynamics_only(plant), dynamics_only(plant), design)


def stretches(pvs: Sequence[float], verdicts: Sequence[bool], stable: Callable[[float], bool]) -> tuple[Stretch, ...]:
    """The runs of rising PVs that are not stable, with their edges found more closely."""

    def edge(inside: int, outside: int) -> float:
        return boundary(stable, pvs[inside], pvs[outside], halvings=10) if 0 <= outside < len(pvs) else pvs[inside]

    runs = [list(run) for verdict, run in groupby(range(len(pvs)), verdicts.__getitem__) if not verdict]
    return tuple((edge(run[0], run[0] - 1), edge(run[-1], run[-1] + 1)) for run in runs)


def crossed(found: Sequence[Stretch], pvs: Sequence[float]) -> list[Stretch]:
    """Those that lie on a way through these PVs."""
    least, most = min(pvs), max(pvs)
    return [(low, high) for low, high in found if low <= most and least <= high]


def unstable_text(plant: LoopDescription, found: Sequence[Stretch]) -> str:
    where = " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in found)
    return f"the loop is unstable {where} {plant.pv.unit}".strip()


def _on_rule(plant: LoopDescription, design: Resolved) -> list[str]:
    found = []
    if rule := RULES.get(design.rule or ""):
        found += [rule.warning] if rule.warning else []
        lags = rule.forms[rule.form(design.form)]
        if 0 < lags < len(judged_model(plant, design).poles):
            found.append(f"{design.rule} saw the plant reduced to {('one lag', 'two lags')[lags - 1]} by the half rule")
    return found


def _verdict(plant: LoopDescription, design: Resolved) -> tuple[bool, list[str]]:
    """Whether the loop is stable where it is tuned, and what is to be said of that."""
    point = tuning_point(plant, design)
    settings, at = settings_for(plant, design, point), f" at {point:g} {plant.pv.unit}".rstrip() * plant.has_spans
    ms = maximum_sensitivity(judged_model(plant, design), settings)
    if ms == math.inf:
        return False, [f"these settings give an unstable loop{at}"]
    if not OpenLoop(held_model(plant, design), settings).stable:
        return False, [f"sampled every {plant.sample_time:g} s, these settings give an unstable loop{at}"]
    trusted = design.lambda_ is not None and design.lambda_ == plant.controller.lambda_
    if round(ms, 2) > (TRUSTED_MS if trusted else HIGH_MS):
        return True, [f"Ms is {ms:.3g}{at}, which is high: a small error in the model can make the loop unstable"]
    return True, []


def _on_the_way(plant: LoopDescription, design: Resolved, scenario: Scenario) -> list[str]:
    setpoints = [sp for _, sp in scenario.setpoints]
    if scenario.empty and not plant.initial:
        setpoints.append(typical_setpoint(plant))
    changes = [change for change in scenario.changes(plant) if change.kind == "Parameters"][:MAX_CHANGES]
    way = [plant.measure(plant.initial_state()) if isinstance(plant, Plant) else plant.operating_point, *setpoints]
    if not scenario.setpoints or scenario.setpoints[0][0] > 0:
        way.append(plant.operating_point)
    if found := crossed(unstable_stretches(plant, design), way):
        return [f"{unstable_text(plant, found)}, which is on this run's way"]

    actual = plant
    for time, name, value, _ in changes:
        actual = actual.with_parameters({name: value})
        try:
            actual.linearise(working_point(actual))
        except InputError:  # it has no steady state any more, as the run will show
            break
        left = [sp for start, sp in scenario.setpoints if start > time]
        present = next((sp for start, sp in reversed(scenario.setpoints) if start <= time), plant.operating_point)
        found = crossed(_unstable_stretches(dynamics_only(plant), dynamics_only(actual), design), [present, *left])
        if found or (not holdable(actual) and not _stability(plant, actual, design)(present)):
            where = unstable_text(plant, found) if found else "the loop is unstable"
            return [f"once {name} is {value:.4g}, at {time:g} s, {where}"]
    return []


@lru_cache(maxsize=256)
def _unstable_stretches(plant: LoopDescription, actual: LoopDescription, design: Resolved) -> tuple[Stretch, ...]:
    if not (pvs := holdable(actual, POINTS)):
        return ()
    stable = _stability(plant, actual, design)
    return stretches(pvs, [stable(pv) for pv in pvs], stable)


def _stability(plant: LoopDescription, actual: LoopDescription, design: Resolved) -> Callable[[float], bool]:
    """Of the controller that was made for `plant`, at a PV of `actual`."""
    if design.rule == INTERNAL_MODEL:
        model = plant.linearise(tuning_point(plant, design))
        return lambda pv: holds(model, design.lambda_ or math.nan, held_model(actual, design, pv))
    pid = build_pid(plant, design)
    return lambda pv: OpenLoop(held_model(actual, design, pv), pid.settings_at(pv)).stable

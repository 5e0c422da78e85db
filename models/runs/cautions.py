"""What somebody should know before running a controller, and where on its plant's range it is unstable."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import groupby

from twin.models.design import Design, Resolved
from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription
from twin.models.plants.own import MultiLoopPlant
from twin.models.plants.plant import Plant
from twin.models.plants.survey import dynamics_only, holdable, working_point
from twin.models.roots import boundary
from twin.models.runs.scenario import Scenario
from twin.models.runs.typical import typical_setpoint
from twin.models.tuning.blt import MAX_MS
from twin.models.tuning.build import build_pid
from twin.models.tuning.closed_loops import stable_when_sampled
from twin.models.tuning.describe import describe
from twin.models.tuning.imc_robustness import holds
from twin.models.tuning.linearised import held_model, judged_model, tuning_point
from twin.models.tuning.network import InAuto, Network, network_of
from twin.models.tuning.open_loop import OpenLoop
from twin.models.tuning.pairing import Pairings
from twin.models.tuning.robustness import HIGH_MS, maximum_sensitivity
from twin.models.tuning.rules import INTERNAL_MODEL, RULES
from twin.models.tuning.together import judge, ms_alone, resting_settings
from twin.models.tuning.tuner import resolve, settings_for

POINTS = 40
MAX_CHANGES = 20
"""Of a scenario's parameter steps, so many are looked at."""
TRUSTED_MS = 2.5
"""Up to here, the lambda in a plant's own table passes as its author's choice."""
HIGH_MS_TOGETHER = 1.02 * MAX_MS
"""Just beyond what BLT allows itself."""
_IS_HIGH = "which is high: a small error in the model can make the loop unstable"

Stretch = tuple[float, float]
"""From one PV to a higher one."""


def cautions(plant: LoopDescription, design: Resolved, scenario: Scenario | None = None) -> list[str]:
    """With a scenario, they cover the whole way from the plant's initial state."""
    stable, verdict = (True, []) if design.rule == INTERNAL_MODEL else _verdict(plant, design)
    found = _on_rule(plant, design) + verdict
    return found + _on_the_way(plant, design, scenario) if scenario and stable and not design.adapt else found


def joint_cautions(
    plant: MultiLoopPlant, designs: Mapping[str, Resolved], scenarios: Mapping[str, Scenario] | None = None
) -> list[str]:
    """For the loops of one plant, all closed. Those that interact are judged where the plant starts."""
    loops, names, network, found = describe(plant), list(plant.loops), network_of(plant), []
    closed = {
        place: resting_settings(loops[name], designs[name])
        for place, name in enumerate(names)
        if designs[name].rule != INTERNAL_MODEL
    }
    groups = [[place for outer in group for place in network.chain(outer)] for group in network.groups]
    # Loops that hardly act on each other can still leave a runaway between them that neither holds.
    is_unstable = len(groups) > 1 and len(closed) == len(names) and not stable_when_sampled(network, closed)
    if is_unstable and all(stable_when_sampled(network, {place: closed[place] for place in each}) for each in groups):
        groups = [list(closed)]
    for group in groups:
        members = [names[place] for place in group]
        if len(group) == 1 or not closed.keys() >= {*group}:
            for name in members:
                scenario = scenarios[name] if scenarios else None
                found += [f"{name}: {each}" for each in cautions(loops[name], designs[name], scenario)]
            continue
        for name in members:
            said = _on_rule(loops[name], designs[name]) + _on_inner(name, loops, designs)
            found += [f"{name}: {each}" for each in said]
        own, first = {place: closed[place] for place in group}, members[0]
        verdict = judge(network, names, own)
        if not verdict.stable:
            found.append(_unstable_together(plant, network, own))
        elif (ms := max(verdict.ms.values())) > HIGH_MS_TOGETHER:
            name = max(verdict.ms, key=verdict.ms.__getitem__)
            found.append(f"{name}: Ms is {ms:.3g} with the other loops closed, {_IS_HIGH}")
        elif members == plant.chain(first) and scenarios and not designs[first].adapt:
            found += [f"{first}: {each}" for each in _on_the_way(loops[first], designs[first], scenarios[first])]
    return found


def _unstable_together(plant: MultiLoopPlant, network: Network, closed: InAuto) -> str:
    names = list(plant.loops)
    text = f"these settings make the loops {', '.join(names[place] for place in closed)} unstable together"
    if alone := [names[place] for place in closed if ms_alone(network, place, closed) == math.inf]:
        text += f", and {' and '.join(alone)} unstable alone too"
    return "; ".join([text, *Pairings(plant, network).cautions()])


def _on_inner(name: str, loops: Mapping[str, LoopDescription], designs: Mapping[str, Resolved]) -> list[str]:
    inner = loops[name].inner_loop
    if not inner or not designs[name].rule or _is_its_own(loops[inner], designs[inner]):
        return []
    return [f"it is tuned round the controller that the plant's file gives {inner}; put the new one there"]


def _is_its_own(plant: LoopDescription, design: Resolved) -> bool:
    """Whether it has the settings of the loop's own table."""
    try:
        return resting_settings(plant, design) == resting_settings(plant, resolve(plant, Design(feedforward="none")))
    except InputError:
        return False


def unstable_stretches(plant: LoopDescription, design: Resolved) -> tuple[Stretch, ...]:
    """Where the plant could rest, but this controller cannot keep it.

    There is no answer for gains that adapt, nor for a loop that is stable only with the plant's other loops.
    """
    if design.adapt:
        return ()
    found = _unstable_stretches(dynamics_only(plant), dynamics_only(plant), design)
    counts_on_others = (
        plant.is_stable_together and crossed(found, [plant.operating_point]) and _is_its_own(plant, design)
    )
    return () if counts_on_others else found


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
    if plant.is_stable_together is not None:
        if not _is_its_own(plant, design):
            at += " while the other loops are in Manual"
        elif not plant.is_stable_together:
            return False, ["the plant's own controllers make its loops unstable together; `twin tune` says more"]
        elif ms > HIGH_MS:  # it counts on the other loops, so its figures alone say nothing
            return False, []
    if ms == math.inf:
        return False, [f"these settings give an unstable loop{at}"]
    if not OpenLoop(held_model(plant, design), settings).stable:
        return False, [f"sampled every {plant.sample_time:g} s, these settings give an unstable loop{at}"]
    trusted = design.lambda_ is not None and design.lambda_ == plant.controller.lambda_
    if round(ms, 2) > (TRUSTED_MS if trusted else HIGH_MS):
        return True, [f"Ms is {ms:.3g}{at}, {_IS_HIGH}"]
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

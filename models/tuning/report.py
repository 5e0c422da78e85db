"""A tuned PID, and how robust it is."""

import math
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from twin.models.control.build import build_pid
from twin.models.control.design import Design
from twin.models.control.pid import Pid, Settings
from twin.models.errors import InputError
from twin.models.plants.catalogue import PlantSource, load_plant
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.plant import Plant
from twin.models.plants.survey import boundary, holdable
from twin.models.tables import validate
from twin.models.tuning.open_loop import OpenLoop
from twin.models.tuning.robustness import Robustness, maximum_sensitivity, robustness
from twin.models.tuning.rules import INTERNAL_MODEL, RULES
from twin.models.tuning.tuner import judged_model, resolve, settings_for, tuning_point

if TYPE_CHECKING:
    import control


class LocalLoop(NamedTuple):
    """The loop at one PV. Ms is None where it is unstable."""

    pv: float
    settings: Settings
    ms: float | None


@dataclass(frozen=True)
class Tuning:
    plant: Plant
    design: Design
    """Gives this very controller to `simulate`."""
    settings: Settings
    """In the plant's units."""
    model: LinearModel
    """What the robustness was worked out on."""
    robustness: Robustness
    sampled_ms: float | None
    """Ms with the half sample of the hold, where `model` leaves it out; infinite if that makes the loop unstable."""
    across_range: tuple[LocalLoop, ...]
    """Empty for a linear plant."""
    unstable_ranges: tuple[tuple[float, float], ...]
    warnings: tuple[str, ...]

    @property
    def kc(self) -> float:
        """In % per % of span."""
        return self.in_percent(self.settings.kc)

    @property
    def controller(self) -> "control.TransferFunction":
        """The whole feedback path, in the plant's units."""
        return LinearModel(*self.settings.feedback).system

    def in_percent(self, gain: float) -> float:
        return gain * self.plant.pv.width / self.plant.mv.width

    def __repr__(self) -> str:
        verdict = f"Ms {self.robustness.ms:.3g}" if self.robustness.stable else "unstable"
        return f"<Tuning kc {self.kc:.5g}, ti {self.settings.ti:.5g}, td {self.settings.td:.5g}: {verdict}>"


def tune(plant: PlantSource, design: Design | None = None, /, **keys: Any) -> Tuning:
    """Settings and robustness, for a `Design` or for its keys: `tune("cstr", rule="imc", ms=2.5)`."""
    if not isinstance(design, Design | None):
        raise InputError(f"give a Design, or its keys such as rule={design!r:.40}")
    plant = load_plant(plant)
    design = validate(Design, {**(design or Design()).model_dump(exclude_none=True), **keys})
    design = resolve(plant, design)
    if design.rule == INTERNAL_MODEL or design.adapt:
        raise InputError(
            f"{'an adaptive PI' if design.adapt else INTERNAL_MODEL} has no fixed PID settings; simulate it"
        )
    pid, model = build_pid(plant, design), judged_model(plant, design)
    settings = pid.settings if design.at is None else pid.settings_at(design.at)

    sampled_ms = None
    if not plant.continuous and model.dead_time == plant.dead_time:
        sampled_ms = maximum_sensitivity(replace(model, dead_time=model.dead_time + plant.sample_time / 2), settings)
    across = []
    for pv in holdable(plant):
        ms = maximum_sensitivity(judged_model(plant, design, pv), pid.settings_at(pv))
        across.append(LocalLoop(pv, pid.settings_at(pv), ms if ms < math.inf else None))
    unstable = _unstable_ranges(plant, design, pid, across)
    warnings = cautions(plant, design)
    if unstable:
        where = " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in unstable)
        warnings.append(f"the loop is unstable {where} {plant.pv.unit}".strip())
    if settings.noise_gain == math.inf:
        warnings.append("the derivative is unfiltered, so noise is amplified without bound; n sets a filter")
    figures = robustness(model, settings)
    return Tuning(plant, design, settings, model, figures, sampled_ms, tuple(across), unstable, tuple(warnings))


def cautions(plant: Plant, design: Design) -> list[str]:
    """What somebody should know before running a resolved design."""
    if design.rule == INTERNAL_MODEL:
        return []
    model, settings, found = judged_model(plant, design), settings_for(plant, design, tuning_point(plant, design)), []
    if rule := RULES.get(design.rule or ""):
        found += [rule.warning] if rule.warning else []
        lags = rule.forms[rule.form(design.form)]
        if 0 < lags < len(model.poles):
            found.append(f"{design.rule} saw the plant reduced to {('one lag', 'two lags')[lags - 1]} by the half rule")
    at = f" at {tuning_point(plant, design):g} {plant.pv.unit}".rstrip() if plant.has_spans else ""
    held = replace(model, dead_time=max(model.dead_time, plant.dead_time + plant.sample_time / 2))
    if not OpenLoop(model, settings).stable:
        found.append(f"these settings give an unstable loop{at}")
    elif not plant.continuous and not OpenLoop(held, settings).stable:
        found.append(f"sampled every {plant.sample_time:g} s, these settings give an unstable loop{at}")
    return found


def _unstable_ranges(
    plant: Plant, design: Design, pid: Pid, across: list[LocalLoop]
) -> tuple[tuple[float, float], ...]:
    def stable(pv: float) -> bool:
        return OpenLoop(judged_model(plant, design, pv), pid.settings_at(pv)).stable

    def edge(inside: int, outside: int) -> float:
        beyond = not 0 <= outside < len(across)
        return across[inside].pv if beyond else boundary(stable, across[inside].pv, across[outside].pv, halvings=10)

    runs = [list(run) for unstable, run in groupby(range(len(across)), lambda i: across[i].ms is None) if unstable]
    return tuple((edge(run[0], run[0] - 1), edge(run[-1], run[-1] + 1)) for run in runs)

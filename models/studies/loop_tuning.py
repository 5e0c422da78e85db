"""A tuned PID, and how robust it is."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from twin.models.control.pid import Settings
from twin.models.design import Resolved
from twin.models.errors import InputError
from twin.models.plants.description import LoopDescription
from twin.models.plants.linear_model import LinearModel
from twin.models.plants.survey import holdable
from twin.models.runs.cautions import cautions, stretches, unstable_text
from twin.models.tuning.build import build_pid
from twin.models.tuning.linearised import judged_model
from twin.models.tuning.open_loop import OpenLoop
from twin.models.tuning.robustness import Robustness, maximum_sensitivity, robustness
from twin.models.tuning.rules import BLT, INTERNAL_MODEL

if TYPE_CHECKING:
    import control


class LocalLoop(NamedTuple):
    """The loop at one PV. Ms is None where it is unstable."""

    pv: float
    settings: Settings
    ms: float | None


@dataclass(frozen=True)
class Tuning:
    plant: LoopDescription
    design: Resolved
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
    def rule(self) -> str | None:
        """None for settings that were given."""
        joint, design = self.plant.joint_gains, self.design
        return BLT if joint and (design.kc, design.ti, design.td) == (joint.kc, joint.ti, None) else design.rule

    @property
    def controller(self) -> "control.TransferFunction":
        """The whole feedback path, in the plant's units."""
        return LinearModel(*self.settings.feedback).system

    def in_percent(self, gain: float) -> float:
        return gain * self.plant.pv.width / self.plant.mv.width

    def __repr__(self) -> str:
        verdict = f"Ms {self.robustness.ms:.3g}" if self.robustness.stable else "unstable"
        return f"<Tuning kc {self.kc:.5g}, ti {self.settings.ti:.5g}, td {self.settings.td:.5g}: {verdict}>"


def tune_loop(plant: LoopDescription, design: Resolved) -> Tuning:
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
    unstable = stretches(
        [local.pv for local in across],
        [local.ms is not None for local in across],
        lambda pv: OpenLoop(judged_model(plant, design, pv), pid.settings_at(pv)).stable,
    )
    warnings = cautions(plant, design) + [unstable_text(plant, unstable)] * bool(unstable)
    if settings.noise_gain == math.inf:
        warnings.append("the derivative is unfiltered, so noise is amplified without bound; n sets a filter")
    figures = robustness(model, settings)
    return Tuning(plant, design, settings, model, figures, sampled_ms, tuple(across), unstable, tuple(warnings))

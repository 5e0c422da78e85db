"""A plant's loops as their controllers will have them, tuned and judged with all of them closed."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from twin.models.control.pid import Settings
from twin.models.design import Design, Resolved
from twin.models.plants.description import LoopDescription
from twin.models.tuning.blt import ziegler_nichols
from twin.models.tuning.build import build_pid
from twin.models.tuning.closed_loops import ClosedLoops, stable_when_sampled
from twin.models.tuning.linearised import judged_model, tuning_point
from twin.models.tuning.network import InAuto, Network
from twin.models.tuning.tuner import settings_for


class Verdict(NamedTuple):
    """With all loops closed, where the plant starts. Unstable loops have no figures."""

    stable: bool
    peak: float | None = None
    """The greatest log modulus, in dB."""
    ms: Mapping[str, float] = {}
    """Of each loop, with the others closed."""


def judge(network: Network, names: Sequence[str], closed: InAuto) -> Verdict:
    loops = ClosedLoops(network.sampled(), closed)
    if not (stable_when_sampled(network, closed) and loops.stable):
        return Verdict(stable=False)
    return Verdict(True, loops.peak, {names[place]: ms for place, ms in loops.ms.items()})


def ms_alone(network: Network, loop: int, closed: InAuto) -> float:
    """With every other loop in Manual, but for those inside it. Infinite if it is then unstable."""
    chain = {each: closed[each] for each in network.chain(loop)}
    return ClosedLoops(network.sampled(), chain).ms[loop] if stable_when_sampled(network, chain) else math.inf


def resting_settings(loop: LoopDescription, design: Resolved) -> Settings:
    """What its PID has at the operating point; for one that adapts, at first."""
    if design.zones or design.schedule == "zones":
        return build_pid(loop, design).settings_at(loop.operating_point)
    return settings_for(loop, design, tuning_point(loop, Design() if design.is_scheduled else design))


def blt_start(loop: LoopDescription) -> Settings:
    model = loop.linearise(tuning_point(loop, Design()))
    return ziegler_nichols(model, judged_model(loop, Design()), loop.mv.width / loop.pv.width)

"""The verdict on a recorded loop."""

import math
from dataclasses import dataclass, replace

import numpy as np

from twin.models.performance.harris import HarrisMeter
from twin.models.performance.oscillation import Oscillation
from twin.models.performance.quick_cycle import quick_cycle
from twin.models.performance.scorer import Scorer, Scores
from twin.models.performance.stiction import Verdict, judge_stiction
from twin.models.series import Series, noise_level, rms
from twin.models.signals import Mode

FAR_APART = 0.35
"""An SP and a PV that nearly always differ by this share of their size, and in one direction, are not comparable."""
PRIMER = 1000
"""Samples from which the noise is learnt before a log is scored."""


@dataclass(frozen=True)
class Assessed:
    """What needs a signal that the log lacks is None."""

    duration: float
    scores: Scores | None
    travel: float | None
    time_at_limit: float | None
    oscillation: Oscillation | None
    """The one that lasted longest."""
    stiction: Verdict
    harris_index: float | None
    """The median of what a server would have shown."""


def assess_loop(
    time: Series,
    sp: Series | None,
    pv: Series,
    op: Series | None,
    op_limits: tuple[float, float] = (0.0, 100.0),
    mode: Series | None = None,
    dead_time: float = 0.0,
    op_before: float | None = None,
) -> Assessed:
    """Runs the samples through the scorer that the server uses."""
    target = np.full(len(time), np.nanmedian(pv)) if sp is None else sp
    scorer = Scorer(None, op_limits, float(np.ptp(target)))
    scorer.noise.prime(pv[np.isfinite(pv)][PRIMER::-1].tolist())  # backwards, to end where the log begins
    if sp is not None and _starts_with_a_step(sp, pv):
        scorer.add(float(time[0]), float(pv[0]), float(pv[0]))
    longest: Oscillation | None = None
    outputs = [None] * len(time) if op is None else op.tolist()
    modes = [Mode.AUTO] * len(time) if mode is None else list(map(Mode, mode.tolist()))
    samples = zip(time.tolist(), target.tolist(), pv.tolist(), outputs, modes, strict=True)
    for count, (now, setpoint, value, output, in_force) in enumerate(samples, 1 - len(time)):
        scorer.add(now, setpoint, None if math.isnan(value) else value, output, in_force)
        cycle = None if count % 4 else scorer.oscillation()
        if cycle and (not longest or _length(cycle) > _length(longest)):
            longest = cycle

    tv = scorer.tv + (0.0 if op is None or op_before is None else abs(float(op[0]) - op_before))
    scores = None if sp is None else replace(scorer.scores(), tv=tv)
    travel, at_limit = (None, None) if op is None else (tv, scorer.time_at_limit)
    longest = max(filter(None, (longest, quick_cycle(time, pv - target))), key=_length, default=None)
    stiction = judge_stiction(time, sp, pv, op, op_limits[1] - op_limits[0], longest)
    harris = None if sp is None else _harris_index(time, sp, pv, modes, dead_time)
    return Assessed(float(time[-1] - time[0]), scores, travel, at_limit, longest, stiction, harris)


def on_different_scales(sp: Series, pv: Series) -> bool:
    """Whether an SP and a PV are plainly not in one unit."""
    judged = np.isfinite(pv) & (sp != 0)
    if not judged.any():
        return False
    apart = (pv[judged] - sp[judged]) / np.maximum(np.abs(pv[judged]), np.abs(sp[judged]))
    return bool(np.quantile(apart, 0.1) > FAR_APART or np.quantile(apart, 0.9) < -FAR_APART)


def _length(cycle: Oscillation) -> float:
    return cycle.end - cycle.start


def _starts_with_a_step(sp: Series, pv: Series) -> bool:
    """A log that begins with the new SP lacks the old one. The PV shows it, by starting far off and then closing in."""
    moves = np.flatnonzero(np.diff(sp))
    errors = (pv - sp)[: moves[0] + 1 if len(moves) else None]
    later = errors[len(errors) // 2 :]
    if len(errors) < 10 or not np.isfinite(later).any():
        return False
    return bool(abs(errors[0]) > max(4 * rms(later), 6 * noise_level(pv), 1e-6 * abs(sp[0])))


def _harris_index(time: Series, sp: Series, pv: Series, modes: list[Mode], dead_time: float) -> float | None:
    if len(time) < 2:
        return None
    period = float(np.median(np.diff(time)))
    meter, shown = HarrisMeter(dead_time, period), []
    apart = np.maximum(np.rint(np.diff(time, prepend=time[0]) / period), 1).astype(int)
    for sample in zip(sp.tolist(), pv.tolist(), modes, apart.tolist(), strict=True):
        meter.add(*sample)
        if (index := meter.index()) is not None:
            shown.append(index)
    return float(np.median(shown)) if shown else None

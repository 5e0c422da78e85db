"""The lambda that gives a maximum sensitivity, or keeps within one."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from twin.models.design import MAX_LAMBDA
from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel
from twin.models.roots import narrow

STRIDE = 1.3
NEAR_ENOUGH = 1.05
"""The least Ms lies in a flat valley, so this factor above it buys a lambda much nearer the usual one."""


def lambda_for_ms(ms_at: Callable[[float], float], ms: float, model: LinearModel) -> float:
    """The shortest such lambda. For an unstable plant Ms falls and then rises again, so there can be two.

    `ms_at` is infinite for an unstable loop, and raises InputError where the rule gives no settings.
    """
    reasons: list[InputError] = []

    def tried(lam: float) -> float:
        try:
            return ms_at(lam)
        except InputError as reason:
            reasons.append(reason)
            return math.nan

    longest = min(1000 * max(model.time_scales), MAX_LAMBDA)
    shortest = min(min(model.time_scales), longest) / 1000
    grid = np.geomspace(shortest, longest, round(6 * math.log10(longest / shortest))).tolist()
    found = {lam: tried(lam) for lam in grid}
    for _ in range(3):
        for short, long in pairwise(sorted(found)):
            if not found[short] <= ms and found[long] <= ms:
                lam = narrow(lambda lam: tried(lam) <= ms, short, long, 22, geometric=True)[1]
                found[lam] = tried(lam)
                if found[lam] > ms * (1 - 1e-4):
                    return lam
        # The valley can be narrower than the grid.
        best = min(found, key=lambda lam: found[lam] if found[lam] < math.inf else math.inf)
        found |= {lam: tried(lam) for lam in (best * np.geomspace(0.68, 1.47, 24)).tolist() if lam <= MAX_LAMBDA}

    reached = [value for value in found.values() if value < math.inf]
    if reached:
        falling = [found[lam] for lam in sorted(found) if lam <= best and found[lam] < math.inf] or reached
        if ms < min(reached):
            raise InputError(f"no lambda gives an Ms as low as {ms:g}; the least is {min(reached):.3g}")
        raise InputError(
            f"no lambda gives an Ms as high as {ms:g}; the most is {max(falling):.3g}. Give lambda instead"
        )
    if all(map(math.isnan, found.values())):
        raise reasons[len(grid) // 2]
    raise InputError("no lambda gives a stable loop")


def nearest_robust(
    ms_at: Callable[[float, float], float], usual: float, ms: float, unstable: bool
) -> tuple[float, float]:
    """The Ms reached, and the lambda nearest the usual one that keeps within `ms`, or else comes near the least Ms.

    `ms_at` takes a lambda, and an Ms above which the exact answer is of no interest.
    """
    # A stable plant only asks for a longer lambda. An unstable one has a window, which can be narrower than the stride.
    strides = sorted(range(-12, 17), key=abs) if unstable else [*range(50), *range(-1, -13, -1)]
    least, best = math.inf, usual
    for powers in (strides, [eighths / 8 for eighths in range(-96, 129)] if unstable else []):
        for lam in (usual * STRIDE**power for power in powers):
            if (found := ms_at(lam, least)) < least:
                least, best = found, lam
            if least <= ms:
                break
        if least < math.inf:
            break
    limit, poor = NEAR_ENOUGH * least if least > ms else ms, usual
    if best == usual or ms_at(usual, limit) <= limit:
        return least if best == usual else limit, usual
    halvings = math.ceil(math.log2(abs(math.log(best / poor)) / 0.005))
    return limit, narrow(lambda lam: ms_at(lam, limit) <= limit, poor, best, halvings, geometric=True)[1]

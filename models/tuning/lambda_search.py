"""The lambda that gives a maximum sensitivity."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from twin.models.control.design import MAX_LAMBDA
from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel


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
                lam = _bisect(tried, ms, short, long)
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


def _bisect(ms_at: Callable[[float], float], ms: float, short: float, long: float) -> float:
    for _ in range(22):
        middle = math.sqrt(short * long)
        short, long = (short, middle) if ms_at(middle) <= ms else (middle, long)
    return long

"""A PV that does not answer its OP at all, because the valve or the sensor is dead."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from twin.models.series import Series

PARTS, FEWEST_PARTS = 40, 8
"""A log is looked at in parts, and a finding has to last a fifth of it."""
TRAVEL = 0.2
"""The share of its span that the OP has to travel."""
STILL = 6.0
"""A PV is still if its level moves by no more than this many times its scatter within a part."""


class NoResponse(NamedTuple):
    start: float
    end: float
    pv: float
    """The value at which it stays."""
    op_start: float
    op_end: float


def find_no_response(
    time: Series, sp: Series | None, pv: Series, op: Series, limits: tuple[float, float]
) -> NoResponse | None:
    """The longest stretch in which the OP travels far, and the PV does not move."""
    good = np.isfinite(pv)
    time, sp, pv, op = time[good], None if sp is None else sp[good], pv[good], op[good]
    if len(pv) < 5 * FEWEST_PARTS or np.ptp(op) < TRAVEL * (limits[1] - limits[0]):
        return None
    for rows, stray in _still_stretches(pv):
        if _is_ignored(None if sp is None else sp[rows], pv[rows], op[rows], limits, stray):
            times, ops = time[rows], op[rows]
            return NoResponse(*map(float, (times[0], times[-1], np.median(pv[rows]), ops[0], ops[-1])))
    return None


def _still_stretches(pv: Series) -> Iterator[tuple[slice, float]]:
    """Longest first, each with how far the PV may stray in it."""
    edges = np.linspace(0, len(pv), min(PARTS, len(pv) // 5) + 1).astype(int)
    levels, scatters = (np.array(list(map(figure, np.split(pv, edges[1:-1])))) for figure in (np.median, np.std))
    least = 1e-3 * float(np.ptp(pv)) + 1e-12 * abs(pv[0])
    for count in range(len(levels), FEWEST_PARTS - 1, -1):
        for first in range(len(levels) - count + 1):
            parts = slice(first, first + count)
            stray = STILL * float(np.median(scatters[parts])) + least
            if np.ptp(levels[parts]) > stray:
                continue
            # The PV came to rest somewhere in the first part or the one before, and may wake in the last.
            early, late = np.arange(edges[max(first - 1, 0)], edges[first + 1]), np.arange(*edges[parts.stop - 1 :][:2])
            before, after = (rows[np.abs(pv[rows] - levels[first + 1]) > stray] for rows in (early, late))
            yield slice(before.max(initial=early[0] - 1) + 1, after.min(initial=late[-1] + 1)), stray


def _is_ignored(sp: Series | None, pv: Series, op: Series, limits: tuple[float, float], stray: float) -> bool:
    """Whether a still PV has ignored the OP. It is also still while a good controller cancels a load."""
    low, high = limits
    if np.ptp(op[: len(op) // 2]) < TRAVEL * (high - low):  # the second half leaves time for the PV to answer
        return False
    is_frozen = np.mean(pv == np.median(pv)) > 0.99
    if sp is None:
        return bool(is_frozen)
    error = np.abs(sp - pv)
    winds_up = np.quantile(error, 0.1) > stray and abs(op[-1] - op[0]) > 0.9 * np.ptp(op)
    return bool(winds_up and (is_frozen or not low < op[-1] < high or np.median(error) > np.median(np.abs(pv))))

"""Whether a sticking valve predicts the PV better than a free one.

This is Hammerstein identification (Srinivasan et al., 2005; Jelali, 2008) by prediction errors, which stays sound in a
closed loop. Each sample of the PV is predicted from the past of the PV and of a valve's position. Two valves are
compared as Vuong (1989) compares models: by the sum of what one gains at each sample, over the standard error of that
sum. A few large upsets, which one of the valves may fit by luck, therefore prove little.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from twin.models.series import Rows, Series

BANDS = np.concatenate((np.geomspace(0.02, 0.3, 12), np.linspace(0.37, 0.97, 11)))
"""As shares of the OP's range."""
JUMPS = (0.0, 0.15, 0.4, 0.8)
"""As shares of the band."""
WIDE = 0.5
"""A band is wide from this share of the OP's range."""
LAGS = (1, 3, 9, 27)
"""The time constants, in samples, of the averages that stand for a signal's past."""
RECENT = 8
"""Samples of the PV that count one by one."""
FLOOR = 0.002
"""The least noise, as a share of the PV's range. Without any, the slightest curve of a process would count."""
SEED = 715_827_883
"""Of that noise. A common seed could repeat the noise of a simulated log, and so give it away to the fit."""
FEWEST, MOST = 100, 2000
"""Samples in one fit."""


class ValveFit(NamedTuple):
    rows: Rows
    position: Series
    """That of the best sticking valve, at those rows."""
    evidence: float
    """The standard errors by which it beats the free one."""
    curved_evidence: float
    """The same if the PV may also be a curved function of the OP."""
    wide_evidence: float
    """Those by which the best valve with a wide band beats the free one."""
    band: float
    is_wide: bool


def fit_valves(pv: Series, op: Series) -> list[ValveFit]:
    """A fit to the samples, and one to their means over 4, 16 and so on, each where the OP is busiest."""
    fits, block = [], 1
    while (count := len(pv) // block) >= FEWEST:
        pvs, ops = (signal[: count * block].reshape(count, block).mean(axis=1) for signal in (pv, op))
        size = min(count, MOST)
        travel = np.cumsum(np.abs(np.diff(ops, prepend=ops[0])))
        places = np.argmax(travel[size - 1 :] - travel[: count - size + 1]) + np.arange(size)
        if np.ptp(pvs[places]) and np.ptp(ops[places]):
            fits.append(_fit(pvs[places], ops[places], places * block + block // 2))
        block *= 4
    return fits


def _fit(pv: Series, op: Series, rows: Rows) -> ValveFit:
    bands, positions = _sticking_valves(op)
    totals, evidence = _compare(_prediction_errors(pv, op, positions))
    is_wide = bands >= WIDE * np.ptp(op)
    best, best_wide = np.argmax(totals), np.argmax(np.where(is_wide, totals, -np.inf))
    curved = _compare(_prediction_errors(pv, op, positions[[best]], powers=(2, 3)))[1][0]
    return ValveFit(rows, positions[best], evidence[best], curved, evidence[best_wide], bands[best], is_wide[best])


def _compare(errors: Series) -> tuple[Series, Series]:
    """What each valve gains on the first: in all, and in standard errors."""
    gains = errors[0] ** 2 - errors[1:] ** 2
    return gains.sum(axis=1), gains.sum(axis=1) / (np.linalg.norm(gains, axis=1) + 1e-300)


def _sticking_valves(op: Series) -> tuple[Series, Series]:
    """The bands and positions of valves that stay put until the OP is some way off, and then slip part of that way."""
    bands, jumps, sides = (grid.ravel() for grid in np.meshgrid(np.ptp(op) * BANDS, JUMPS, (-1, 1)))
    breakaway, shortfall = bands * (1 + jumps) / 2, bands * (1 - jumps) / 2
    position, positions = op[0] + sides * shortfall, []
    for wanted in op:
        gap = wanted - position
        position = np.where(np.abs(gap) > breakaway, wanted - np.sign(gap) * shortfall, position)
        positions.append(position)
    return bands, np.array(positions).T


def _prediction_errors(pv: Series, op: Series, positions: Series, powers: tuple[int, ...] = ()) -> Series:
    """What a linear model of the past leaves unexplained of each sample: first with a free valve, then the rest."""
    pv = (pv - pv[0]) / np.ptp(pv) + np.random.default_rng(SEED).normal(0, FLOOR, len(pv))
    scaled = (np.vstack((op, positions)) - op.mean()) / np.ptp(op)
    known = slice(RECENT - 1, -1)
    recent = np.lib.stride_tricks.sliding_window_view(pv[:-1], RECENT)
    curves = (_past(scaled[0] ** power)[known, :4] for power in powers)
    shared = np.linalg.qr(np.column_stack((recent, _past(pv)[known, 2:], np.ones(len(recent)), *curves)))[0]
    news = pv[RECENT:] - shared @ (shared.T @ pv[RECENT:])
    valves = _past(scaled)[:, known]
    valves = valves - shared @ (shared.T @ valves)
    squares = valves.transpose(0, 2, 1) @ valves + 1e-9 * np.eye(valves.shape[2])
    errors: Series = news - (valves @ np.linalg.solve(squares, (news @ valves)[..., None]))[..., 0]
    return errors


def _past(signals: Series) -> Series:
    """Each value, the one before it, and the averages of those before it."""
    signals = signals - signals[..., :1]
    memories = (0.0, *np.exp(-1 / np.array(LAGS)))
    return np.stack((signals, *(lfilter([0, 1 - memory], [1, -memory], signals) for memory in memories)), axis=-1)

"""A linear model of low order, with a dead time, from a sampled response to a unit step."""

from contextlib import suppress
from enum import Enum
from itertools import product
from typing import NamedTuple

import numpy as np

from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel
from twin.models.series import Series, noise_level

FLAT = 1e-3
"""The share of its peak that a response, or its slope, may still move by in its last third once it has settled."""
CLOSE = 3e-3
"""A model that is nowhere further from the response than this share of it needs no higher order."""
WORTH_A_TERM = 0.6
"""The share of the error that a model with more terms may leave."""
SHAPES = ((0, 0), (1, 0), (2, 0), (1, 1), (2, 1), (3, 0), (3, 1), (2, 2), (3, 2), (4, 1), (4, 2))
"""The numbers of poles, besides an integrator, and of zeros, simplest first."""
UNSEEN_LAG = 0.1
"""Samples. It stands for a lag that is over within the first."""
POINTS = 120
SHORTEST = 6


class Trend(Enum):
    LEVEL = "level"
    RAMP = "ramp"
    MOVING = "moving"


INTEGRATES = {Trend.LEVEL: [False], Trend.RAMP: [True], Trend.MOVING: [False, True]}


class _Fit(NamedTuple):
    model: LinearModel
    """With time in samples."""
    error: float
    worst: float


def trend(response: Series) -> Trend:
    """How it ends."""
    third, peak = len(response) // 3, np.abs(response).max()
    if third < 2 or not peak:
        return Trend.MOVING
    tail = response[-third:]
    slack = 8 * noise_level(tail)
    if np.ptp(tail) <= FLAT * peak + min(slack, 0.1 * peak):
        return Trend.LEVEL
    bend = tail - np.linspace(tail[0], tail[-1], third)
    is_straight = third > 8 and np.ptp(bend) <= FLAT * np.ptp(tail) + min(slack, 0.02 * np.ptp(tail))
    return Trend.RAMP if is_straight else Trend.MOVING


def fit_step(response: Series, period: float, like: LinearModel | None = None) -> LinearModel:
    """The response begins one period after the step. It may settle, ramp, or be cut off as it runs away.

    The model has no more poles or zeros than `like`.
    """
    if len(response) < SHORTEST:
        raise InputError("its PV runs away within a few samples of a small step; shorten `sample_time`")
    peak, ending = float(np.abs(response).max()), trend(response)
    onset = int(np.argmax(np.abs(response) > CLOSE * peak))
    if ending is Trend.LEVEL and np.ptp(response[onset:]) < CLOSE * peak:
        rate = 1 / (UNSEEN_LAG * period)
        return LinearModel((float(response[-1]) * rate,), (1.0, rate), onset * period)
    shapes = [
        (poles, zeros) for poles, zeros in SHAPES if not like or (poles < len(like.den) and zeros < len(like.num))
    ]
    model = _simplest(_Record(response / peak, ending), shapes, ending)
    num, den = (np.array(part) * period ** np.arange(len(part))[::-1] for part in (model.num, model.den))
    if ending is Trend.LEVEL and abs(response[-1]) < 2 * FLAT * peak:
        num[-1] = 0.0
    dead_time = model.dead_time * period if model.dead_time > 0.02 else 0.0
    return LinearModel(tuple((peak * num / den[0]).tolist()), tuple((den / den[0]).tolist()), dead_time)


def _simplest(record: "_Record", shapes: list[tuple[int, int]], ending: Trend) -> LinearModel:
    best = None
    for (poles, zeros), integrates in product(shapes, INTEGRATES[ending]):
        fits = []
        for dead_time in record.onsets if poles or integrates else ():
            with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
                fits.append(record.fit(poles, zeros, integrates, dead_time))
        fit = min(fits, key=lambda fit: fit.error, default=None)
        if fit and (best is None or fit.error < WORTH_A_TERM * best.error):
            best = fit
        if best and best.worst < CLOSE:
            break
    if best is None:
        raise InputError("no linear model fits its response to a small step")
    return best.model


class _Record:
    """Time is in samples. The points that count crowd after the onset, so that quick lags tell beside slow ones."""

    def __init__(self, response: Series, ending: Trend) -> None:
        self._response, self._is_stable = response, ending is not Trend.MOVING
        reach, count = np.maximum.accumulate(np.abs(response)), len(response)
        self._floor = 1.0 if ending is Trend.LEVEL else 0.03
        quiet = min(max(1e-4 * self._floor, 5 * noise_level(response[-max(count // 3, 3) :]) * self._is_stable), 0.05)
        self._onset = onset = int(np.argmax(reach > quiet))
        self.onsets = sorted({onset, int(np.argmax(reach > 0.05 * self._floor))})
        spacings = np.geomspace(1, count - onset, POINTS) + onset, np.linspace(1, count, POINTS)
        self._times = np.unique(np.concatenate(spacings).round()).clip(1, count)
        rows = self._times.astype(int) - 1
        self._weights = 1 / np.maximum(reach[rows], self._floor)
        self._wanted = response[rows] * self._weights

    def fit(self, poles: int, zeros: int, integrates: bool, dead_time: float) -> _Fit:
        """The numerator is linear in the response, so the search is over the denominator and the dead time alone."""
        from scipy.optimize import least_squares

        guess = self._denominator(poles, integrates)

        def solved(x: Series) -> tuple[LinearModel, Series]:
            den = np.array([1.0, *(guess * np.exp(x[1:]))])
            late = max(x[0] - 1, 0.0)
            columns = _responses(den, zeros, integrates, self._times - late) * self._weights[:, None]
            sizes = np.abs(columns).max(axis=0)
            if not np.isfinite(sizes).all() or not sizes.all():
                return LinearModel((0.0,), (1.0,)), np.full(len(self._times), 1e3)
            num = np.linalg.lstsq(columns / sizes, self._wanted)[0] / sizes
            return LinearModel(tuple(num), (*den, *[0.0] * integrates), float(late)), columns @ num - self._wanted

        # The dead time is offset by a sample, since the search would crawl away from a start of all zeros.
        bounds = [1.0, *[-8.0] * poles], [len(self._response), *[8.0] * poles]
        start = np.array([min(dead_time + 1.3, len(self._response)), *[0.0] * poles])
        found = least_squares(lambda x: solved(x)[1], start, bounds=bounds, x_scale="jac", max_nfev=40, ftol=1e-5)
        model, errors = solved(found.x)
        if not any(model.num) or ((self._is_stable or integrates) and model.unstable):
            raise ValueError("it is no fit")
        return _Fit(model, float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max()))

    def _denominator(self, poles: int, integrates: bool) -> Series:
        """A first guess. Past the onset, y + a1 ∫y + a2 ∫∫y ... is a polynomial in time, which is linear in the a's."""
        response = self._response[self._onset :]
        if len(response) < 2 * poles + 2:
            raise ValueError("the record is too short")
        time, integrals = np.arange(len(response)) / len(response), [response]
        for _ in range(poles):
            integrals.append((np.cumsum(integrals[-1]) - integrals[-1] / 2) / len(response))
        rows = self._times[self._times > self._onset].astype(int) - 1 - self._onset
        columns = np.array([*integrals[1:], *(time**power for power in range(poles + integrates + 1))]).T[rows]
        weights = self._weights[self._times > self._onset]
        found = np.linalg.lstsq(columns * weights[:, None], -response[rows] * weights)[0][:poles]
        roots = np.roots([1.0, *found]).astype(complex) / len(response)
        roots[np.abs(roots) < 1e-3 / len(response)] = -7.0  # the whole of the move came within the first sample
        if self._is_stable:
            roots = -np.abs(roots.real) + 1j * roots.imag
        guess: Series = np.atleast_1d(np.poly(roots)).real[1:]
        return guess


def _responses(den: Series, zeros: int, integrates: bool, times: Series) -> Series:
    """A column for the step response of each of s^zeros / den(s), ..., 1 / den(s), by partial fractions."""
    times, roots = times.clip(min=0.0), np.roots(den).astype(complex)
    roots *= 1 + 1e-7 * np.arange(len(roots))  # so that none is repeated
    residues = 1 / (roots[:, None] - roots + np.eye(len(roots))).prod(axis=1)
    rises = np.expm1(np.outer(times, roots))
    columns = []
    for power in range(zeros - integrates, -1 - integrates, -1):
        if power < 0:
            columns.append((rises - np.outer(times, roots)) @ (residues / roots**2) if len(roots) else times)
        else:
            columns.append(rises @ (residues * roots ** (power - 1)) + (times > 0) * (power == len(roots)))
    return np.array(columns).real.T

"""Values of a plant's parameters, drawn at random from ranges and from the errors of a calibration."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twin.models.errors import InputError
from twin.models.series import Series

BLOCK = 1024
"""Draws are made in blocks of one size, so that the first plants of a larger study are those of a smaller one."""
LEAST_KEPT = 0.01
"""The least share of draws that has to be within the limits."""

Ranges = Mapping[str, tuple[float, float]]


class Estimate(NamedTuple):
    """A calibrated parameter."""

    name: str
    value: float
    error: float
    limits: tuple[float, float]
    is_size: bool
    """A size is fitted by its logarithm, and drawn by it too. It then stays positive, and a known product holds."""


class Estimates(NamedTuple):
    each: Sequence[Estimate] = ()
    correlation: Sequence[Sequence[float]] = ()


class Draws(NamedTuple):
    names: Sequence[str]
    values: Series
    """A row for each plant, and a column for each name."""
    seed: int


def draw(count: int, seed: int, ranges: Ranges, estimates: Estimates) -> Draws:
    """The plants are independent of one another, which the intervals of the shares rely on."""
    evenly, normally = np.random.default_rng(seed).spawn(2)
    low, high = np.reshape(list(ranges.values()), (-1, 2)).T
    columns = [evenly.uniform(low, high, (count, len(ranges)))]
    if estimates.each:
        columns.append(_round_estimates(count, normally, estimates))
    return Draws([*ranges, *(each.name for each in estimates.each)], np.hstack(columns), seed)


def _round_estimates(count: int, random: np.random.Generator, estimates: Estimates) -> Series:
    """A plant beyond a parameter's limits is drawn again. Clipping would pile plants up at the limit."""
    _, values, errors, limits, is_size = map(np.array, zip(*estimates.each, strict=True))
    try:  # the addition allows for parameters that follow each other exactly
        root = np.linalg.cholesky(np.array(estimates.correlation) + 1e-12 * np.eye(len(values)))
    except np.linalg.LinAlgError:
        raise InputError("the calibration's correlations contradict one another; give them unrounded") from None
    kept: list[Series] = []
    while (have := sum(map(len, kept))) < count:
        if have < LEAST_KEPT * BLOCK * (len(kept) - 10):
            raise InputError("nearly all plants drawn from the calibration are beyond the limits of their parameters")
        steps = errors * (random.standard_normal((BLOCK, len(values))) @ root.T)
        block = values + steps
        block[:, is_size] = values[is_size] * np.exp(steps[:, is_size] / values[is_size])
        kept.append(block[((limits[:, 0] <= block) & (block <= limits[:, 1])).all(axis=1)])
    return np.concatenate(kept)[:count]

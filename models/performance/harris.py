"""How close a loop is to minimum variance, in constant memory (Harris, 1989; Desborough and Harris, 1992).

No controller can act on the PV sooner than the dead time and one sample. What cannot be predicted of the error that far
ahead is therefore the least that any controller could leave. It is found by regressing the error on its own past.
"""

import math
from array import array
from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from operator import sub
from statistics import fmean
from typing import NamedTuple

from twin.models.performance.regression import moments, unexplained
from twin.models.performance.scorer import RESOLUTION
from twin.models.plants.delay import split_dead_time
from twin.models.signals import AUTO, Mode

MAX_DELAY = 500
"""Samples. Beyond it, an index would take days of routine running, and there is none."""
MEANS = 12
"""The past is summed up in so many means, over ever more samples, so that quick and slow patterns both show."""
ROWS = 64
"""The errors that are predicted in one block of samples."""
FEWEST, MOST = 8, 32
"""The blocks that an index rests on."""
REPEATS = 1 / 3
"""A sensor that repeats its reading more often than this is too coarse, or too slow, to show the process."""
FADING, SWINGING = 1.3, 2.0
"""A mean square error that falls, or rises, by this factor is still the answer to a step or to a change to Auto."""
NOISELESS = 1e-9
"""An index below this is the rounding error of a signal that has no noise."""


class _Block(NamedTuple):
    moments: Sequence[float]
    mean_square: float
    repeats: float
    """The share of its readings that were the same as the one before."""


class HarrisMeter:
    """A sample is only stored. Sums are made for a block at a time, and the regression when the index is asked for."""

    def __init__(self, dead_time: float, sample_time: float) -> None:
        self._delay = delay = split_dead_time(dead_time, sample_time)[0] + 1
        self._widths = _widths(max(64, 4 * delay))
        self._past = delay + self._widths[-1]
        # Errors much closer together than the delay tell the same. The odd sample lets no cycle hide between the rows.
        self._stride = max(2, delay // 4)
        self._length = ROWS * self._stride + 1
        self._errors = array("d")
        self._blocks: deque[_Block] = deque(maxlen=MOST)
        self._sp = math.nan
        self._pv: float | None = None
        self._repeats, self._lost, self._needed = 0, 0, FEWEST
        self._is_routine = self._is_stale = False
        self._index: float | None = None

    def add(self, sp: float, pv: float | None, mode: Mode = AUTO, samples: int = 1, led: bool = False) -> None:
        """Take a sample that came so many after the last. A set point that another loop leads makes no steps."""
        errors = self._errors
        if mode is not AUTO or not samples or self._delay > MAX_DELAY:
            self._restart()
            return
        if pv is None or math.isnan(error := sp - pv):
            self._pv = None
            self._skip(samples)
            return
        if samples > 1:
            self._skip(samples - 1)
        if sp != self._sp and not led:
            self._restart()
        if pv == self._pv and len(errors) >= self._past:
            self._repeats += 1
        self._sp, self._pv = sp, pv
        errors.append(error)
        if len(errors) == self._past + self._length:
            self._close_block()

    def index(self) -> float | None:
        """The minimum variance over the mean square error, from 0 to 1. None if the samples cannot tell."""
        if self._pv is None or not self._is_routine:
            return None
        if self._is_stale:
            self._index, self._is_stale = self._estimate(), False
        return self._index

    def _restart(self) -> None:
        del self._errors[:]
        self._blocks.clear()
        self._repeats, self._lost, self._needed, self._is_routine = 0, 0, FEWEST, False

    def _skip(self, samples: int) -> None:
        """Nothing is predicted across a gap. The blocks before it still count, until they are too old."""
        self._lost += len(self._errors) + samples
        self._repeats = 0
        del self._errors[:]
        if self._lost > FEWEST * self._length:
            self._restart()

    def _close_block(self) -> None:
        errors, repeats = self._errors, self._repeats / self._length
        self._repeats = self._lost = 0
        if repeats == 1:
            self._restart()
            return
        totals, predicted = list(accumulate(errors)), tuple(errors[self._past :: self._stride][:ROWS])

        def totals_before(samples: int) -> list[float]:
            return totals[self._past - samples :: self._stride][:ROWS]

        known = totals_before(self._delay)
        sums = [tuple(map(sub, known, totals_before(self._delay + width))) for width in self._widths]
        products = moments([(1.0,) * ROWS, *sums, predicted])
        self._blocks.append(_Block(products, products[-1] / ROWS, repeats))
        del errors[: self._length]
        self._is_stale = True
        if not self._is_routine and len(self._blocks) == self._needed:
            self._is_routine = _is_steady([block.mean_square for block in self._blocks])
            if not self._is_routine:  # the longer an answer has lasted, the longer it takes to see that it is over
                self._blocks.popleft()
                self._needed = min(self._needed + 1, MOST)

    def _estimate(self) -> float | None:
        blocks = self._blocks
        if fmean(block.repeats for block in blocks) > REPEATS:
            return None
        products = list(map(sum, zip(*(block.moments for block in blocks), strict=True)))
        rows = ROWS * len(blocks)
        least, actual = unexplained(products) / (rows - MEANS - 1), products[-1] / rows
        if least > NOISELESS * actual and math.sqrt(least) > RESOLUTION * max(abs(self._sp), 1e-3):
            return min(least / actual, 1.0)
        return None


def _widths(widest: int) -> list[int]:
    """1, 2, 3, 4, and from there in equal ratios."""
    return [1, 2, 3, *(round(4 * (widest / 4) ** (step / (MEANS - 4))) for step in range(MEANS - 3))]


def _is_steady(mean_squares: list[float]) -> bool:
    half = len(mean_squares) // 2
    earlier, later = sum(mean_squares[:half]) / half, sum(mean_squares[-half:]) / half
    return max(mean_squares[0], earlier) < FADING * later and later < SWINGING * earlier

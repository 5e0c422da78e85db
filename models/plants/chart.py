"""A loop's steady states and linear models across its range, as a table that needs no equations."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from operator import mul
from typing import NamedTuple

from twin.models.errors import InputError
from twin.models.plants.linear_model import LinearModel, Polynomial
from twin.models.plants.process import Equilibrium
from twin.models.plants.quantities import Span
from twin.models.roots import narrow

STRIDES = 24
HAIR = 1e-6
"""The share of the range that is left out at each end, where a vessel is empty or full."""
GOOD_ENOUGH = 1e-8
"""The error of an interpolation, times the share of the range that it covers."""
ALIKE = 1e-6


class Point(NamedTuple):
    pv: float
    mv: float
    num: Polynomial
    den: Polynomial
    dead_time: float

    @property
    def numbers(self) -> tuple[float, ...]:
        return (self.mv, self.dead_time, *self.num, *self.den)

    @property
    def model(self) -> LinearModel:
        return LinearModel(self.num, self.den, self.dead_time)


Chart = Sequence[Point]
"""By rising PV. A single point stands for a linear plant."""

Look = Callable[[float, Equilibrium], tuple[Equilibrium, float, LinearModel]]
"""From a PV and a steady state near it to its own, with its MV and its model. It raises InputError if it has none."""


def read_chart(chart: Chart, pv: float, span: Span) -> Point:
    """By a cubic through the nearest points. Where the model changes its order, the nearer of the two counts."""
    if len(chart) == 1:
        only = chart[0]
        return only._replace(pv=pv, mv=only.mv + (pv - only.pv) * only.den[-1] / only.num[-1])
    reach = 2 * HAIR * span.width
    if not chart[0].pv - reach <= pv <= chart[-1].pv + reach:
        raise InputError(f"the plant has no steady state with a linear model at {pv:g} {span.unit}".strip())
    place = min(bisect_left(chart, (pv,)), len(chart) - 1)
    if not place or pv >= chart[place].pv:
        return chart[place]
    below, above = chart[place - 1], chart[place]
    if _order(below) != _order(above):
        share = (pv - below.pv) / (above.pv - below.pv)
        return (below if share < 0.5 else above)._replace(pv=pv, mv=below.mv + share * (above.mv - below.mv))
    first = max(min(place - 2, len(chart) - 4), 0)
    near = [point for point in chart[first : first + 4] if _order(point) == _order(below)]
    weights = [
        math.prod((pv - other.pv) / (each.pv - other.pv) for other in near if other is not each) for each in near
    ]
    numbers = []
    for values, *ends in zip(
        zip(*(each.numbers for each in near), strict=True), below.numbers, above.numbers, strict=True
    ):
        value = sum(map(mul, weights, values))
        # Near an empty vessel a cubic can swing far out, so it may turn only where its points do.
        turns = {values[0], values[-1]} != {min(values), max(values)}
        numbers.append(value if turns else min(max(value, min(ends)), max(ends)))
    mv, dead_time, *coefficients = numbers
    return Point(pv, mv, tuple(coefficients[: len(below.num)]), tuple(coefficients[len(below.num) :]), dead_time)


def draw_chart(look: Look, span: Span, start: Equilibrium, operating_point: float, most: int) -> tuple[Point, ...]:
    """Follows the steady states from the operating point both ways, for as long as the loop keeps its action."""
    walk = _Walk(look, span)
    home = walk.begin(start, operating_point)
    strides = min(STRIDES, most - 3)
    for end in (span.low + HAIR * span.width, span.high - HAIR * span.width):
        walk.towards(home, end, span.width / strides, halvings=min(most // 10, 14))
    if all(_gap(home, point) < ALIKE for point in walk.chart):
        return (home,)
    walk.refine(most)
    return tuple(walk.chart)


class _Walk:
    def __init__(self, look: Look, span: Span) -> None:
        self.chart: list[Point] = []
        self._look, self._span = look, span
        self._rests: dict[float, Equilibrium] = {}

    def begin(self, start: Equilibrium, pv: float) -> Point:
        """At the operating point; or where that has no model, as in an empty tank, as near to it as can be."""
        try:
            return self._add(pv, start)
        except InputError:
            for other in sorted(map(self._span.from_percent, range(5, 100, 15)), key=lambda other: abs(other - pv)):
                with suppress(InputError):
                    return self._add(other, start)
            raise

    def towards(self, home: Point, end: float, stride: float, halvings: int) -> None:
        count, last = math.ceil(abs(end - home.pv) / stride - 1e-3), home.pv
        for pv in (end - (end - home.pv) * left / count for left in reversed(range(count))):
            if not self._reaches(pv):
                narrow(self._reaches, last, pv, halvings)
                return
            last = pv

    def refine(self, most: int) -> None:
        """Halves the gaps, first those that an interpolation is known to miss most."""
        gaps = [(-1.0, below.pv, above.pv) for below, above in pairwise(self.chart)]
        while gaps and len(self.chart) < most:
            _, low, high = heapq.heappop(gaps)
            middle, share = (low + high) / 2, (high - low) / self._span.width
            guess = read_chart(self.chart, middle, self._span)
            if share > HAIR and self._reaches(middle):
                found = read_chart(self.chart, middle, self._span)
                error = share * min(max(_gap(guess, found), abs(guess.mv - found.mv) / self._travel), 1.0)
                for half in ((low, middle), (middle, high)) if error > GOOD_ENOUGH else ():
                    heapq.heappush(gaps, (-error, *half))

    @property
    def _travel(self) -> float:
        return abs(self.chart[-1].mv - self.chart[0].mv) or 1.0

    def _reaches(self, pv: float) -> bool:
        with suppress(InputError):
            if pv not in self._rests:
                self._add(pv, self._rests[min(self._rests, key=lambda known: abs(known - pv))])
        return pv in self._rests

    def _add(self, pv: float, near: Equilibrium) -> Point:
        rest, mv, model = self._look(pv, near)
        if not model.num[-1]:
            raise InputError("the PV comes back after a step of the output, so no steady output can hold a set point")
        if self.chart and model.direction != self.chart[0].model.direction:
            raise InputError("the loop's action is reversed here")
        num, den = (tuple(each / model.den[0] for each in part) for part in (model.num, model.den))
        self._rests[pv], point = rest, Point(pv, mv, num, den, model.dead_time)
        self.chart.insert(bisect_left(self.chart, point), point)
        return point


def _order(point: Point) -> tuple[int, int]:
    return len(point.num), len(point.den)


def _gap(one: Point, other: Point) -> float:
    """Between their models, as the largest share by which a coefficient differs."""
    if _order(one) != _order(other):
        return 1.0
    pairs = zip(one.numbers[1:], other.numbers[1:], strict=True)
    return max(abs(a - b) / max(abs(a), abs(b)) if a != b else 0.0 for a, b in pairs)

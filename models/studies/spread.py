"""What the runs on drawn plants come to: the shares that go wrong, and the percentiles of the scores."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from twin.models.errors import InputError
from twin.models.plants.mismatch import variables
from twin.models.series import Series
from twin.models.studies.contest import Contest
from twin.models.studies.drawn_runs import SCORES
from twin.models.studies.population import Population

Z = 1.959963984540054
"""A normal variable is within so many standard deviations 95 times in 100."""
OF_STEPS = ("overshoot", "rise_time", "settling_time")


@dataclass(frozen=True)
class Share:
    """`count` of so many `plants`. The share among all that could be drawn is from `low` to `high`, 95 times in 100."""

    count: int
    plants: int
    share: float
    low: float
    high: float


@dataclass(frozen=True)
class Percentiles:
    """Each is the score of one of the runs. A run that tripped, ran away or broke off scores infinity."""

    p5: float
    median: float
    p95: float
    worst: float


@dataclass(frozen=True)
class Record:
    """Of one controller. A plant counts towards a share if any of its tests does. What is not known is None."""

    tripped: Share | None
    unstable: Share | None
    unsettled: Share | None
    broke_off: Share | None
    ms: Percentiles | None
    tests: Mapping[str, Mapping[str, Percentiles]]
    """By the names of the test and the score."""


@dataclass(frozen=True)
class Drawn:
    """A parameter's value in the nominal plant, and the extremes of those that were drawn."""

    unit: str
    nominal: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Failure:
    """A drawn plant that cannot start, or on which a run broke off. The first plant has the `draw` 1."""

    draw: int
    parameters: Mapping[str, float]
    started: bool
    reason: str


@dataclass(frozen=True)
class Spread:
    """The plants that cannot start are in no controller's shares or scores. `duration` is the most that a run got."""

    samples: int
    seed: int
    duration: float
    parameters: Mapping[str, Drawn]
    controllers: Mapping[str, Record]
    cannot_start: Share
    failures: Sequence[Failure]


def spread_of(contest: Contest, population: Population) -> Spread:
    names, values, seed = population.draws
    if not population.started.any():
        raise InputError(f"none of the drawn plants can start; the first because {population.failures[0]}")
    known = variables(contest.plant)
    parameters = {
        name: Drawn(known[name].unit, known[name].nominal, float(column.min()), float(column.max()))
        for name, column in zip(names, values.T, strict=True)
    }
    failures = [
        Failure(place + 1, dict(zip(names, values[place].tolist(), strict=True)), bool(population.started[place]), why)
        for place, why in sorted(population.failures.items())
    ]
    controllers = {name: _record(population, place) for place, name in enumerate(population.controllers)}
    duration = contest.with_overtime().duration
    cannot_start = share_of(int((~population.started).sum()), len(values))
    return Spread(len(values), seed, duration, parameters, controllers, cannot_start, failures)


def share_of(count: int, plants: int) -> Share:
    """With Wilson's score interval (1927), which stays honest where none or all of the plants count."""
    middle, reach = count + Z**2 / 2, Z * math.sqrt(count * (plants - count) / plants + Z**2 / 4)
    low, high = ((middle + side * reach) / (plants + Z**2) for side in (-1, 1))
    return Share(count, plants, count / plants, low if count else 0.0, high if count < plants else 1.0)


def _record(population: Population, place: int) -> Record:
    def figure(name: str) -> Series:
        """By plant and test."""
        return population.figure(name)[population.started, :, place]

    lost, tests = population.lost()[population.started, :, place], {}
    for row, test in enumerate(population.tests):
        is_stepped = not np.isnan(population.figure("overshoot")[:, row]).all()
        scores = {name: figure(name)[:, row] for name in SCORES if is_stepped or name not in OF_STEPS}
        # A run without a settling time, say, has not been quick.
        tests[test] = {
            name: _percentiles(np.where(lost[:, row] | np.isnan(each), np.inf, each)) for name, each in scores.items()
        }
    ms = figure("ms")[:, 0]
    return Record(
        tripped=_share_in_any(figure("went_safe")),
        unstable=_share_in_any(1 - figure("stable")),
        unsettled=_share_in_any(1 - figure("settled")),
        broke_off=_share_in_any(1 - figure("finished")),
        ms=None if np.isnan(ms).all() else _percentiles(ms[~np.isnan(ms)]),
        tests=tests,
    )


def _share_in_any(verdicts: Series) -> Share | None:
    """A plant is left out if none of its tests counts and one has no verdict, since that one might have counted."""
    counts = (verdicts == 1).any(axis=1)
    plants = int((counts | (verdicts == 0).all(axis=1)).sum())
    return share_of(int(counts.sum()), plants) if plants else None


def _percentiles(scores: Series) -> Percentiles:
    return Percentiles(*np.quantile(scores, [0.05, 0.5, 0.95, 1.0], method="inverted_cdf").tolist())

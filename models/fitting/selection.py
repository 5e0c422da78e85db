"""Which parameters a log asks to have changed, and which it cannot tell apart."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from twin.models.fitting.search import Fit, Search
from twin.models.fitting.uncertainty import correlation_length
from twin.models.fitting.unknowns import FROM_DRAWINGS, LAST_RESORTS
from twin.models.series import Series

TRIALS = 5
COSTS = dict.fromkeys(FROM_DRAWINGS, 1.3) | dict.fromkeys(LAST_RESORTS, 2.5)
"""As how many changes that of a parameter counts, where it is not one."""
MAX_PARAMETERS = 14
"""Beyond this there are too many subsets to go through."""
ALIKE = 0.02
"""Parameters are mistaken for one another when they imitate all but this share of the effect of one."""
CLEAR = 0.1
"""A parameter is told apart all the same if the log fixes it to within this share."""


def simplest(search: Search, full: Fit, rounds: int) -> Fit:
    """The fewest changes that explain the log, by the Bayesian information criterion (Schwarz, 1978).

    Fitting everything would let noise drag well-known values about. Every subset is judged on the linearised model,
    and the most promising few are fitted.
    """
    best, tried = full, {full.free}
    if len(full.free) > MAX_PARAMETERS:
        return full
    ranked = _ranked(search, best, full.free)
    for _ in range(TRIALS):
        score, free, guess = next((entry for entry in ranked if entry[1] not in tried), (math.inf, (), full.point))
        if score >= _criterion(search, best.free, best.variance, best.point):
            break
        tried.add(free)
        fit = search.fit(guess, free, rounds)
        if _criterion(search, free, fit.variance, fit.point) < _criterion(search, best.free, best.variance, best.point):
            best = fit
            ranked = _ranked(search, best, full.free)
    return best


def _criterion(search: Search, free: tuple[int, ...], variance: float, point: Series) -> float:
    count = np.count_nonzero(search.replay.known)
    changes = sum(COSTS.get(search.parameters[place].name, 1.0) for place in free)
    return count * math.log(variance) + changes * math.log(count) + float(point @ point)


def _ranked(search: Search, fit: Fit, candidates: tuple[int, ...]) -> list[tuple[float, tuple[int, ...], Series]]:
    """Each subset with the score and the point that the linearised model gives it, best first."""
    jacobian = search.fine_jacobian(fit.point, fit.residuals)
    target = jacobian @ fit.point - fit.residuals
    triangle = np.linalg.qr(np.column_stack([jacobian, target])).R
    slopes, aim = triangle[:, :-1], triangle[:, -1]
    curvature, pull = slopes.T @ slopes + fit.variance * np.eye(len(fit.point)), slopes.T @ aim
    ranked = []
    for size in range(len(candidates) + 1):
        subsets = list(combinations(candidates, size))
        places = np.array([search.places(free) for free in subsets], dtype=int)
        solved = np.linalg.solve(curvature[places[:, :, None], places[:, None, :]], pull[places][..., None])
        points = np.zeros((len(subsets), len(fit.point)))
        np.put_along_axis(points, places, solved[..., 0], axis=1)
        variances = np.square(points @ slopes.T - aim).sum(axis=1) / len(target) + search.floor
        inside = np.clip(points, search.low, search.high)
        ranked += [
            (_criterion(search, subsets[row], variances[row], points[row]), subsets[row], inside[row])
            for row in np.flatnonzero(np.abs(inside - points).max(axis=1) < 0.1).tolist()
        ]
    return sorted(ranked, key=lambda entry: entry[0])


def look_alikes(jacobian: Series, fit: Fit, names: Sequence[str]) -> list[tuple[int, ...]]:
    """Groups among the first columns, with these names, that have the same effect. Each holds a fitted parameter."""
    sizes, count = np.linalg.norm(jacobian, axis=0), len(names)
    doubted = [place for place, name in enumerate(names) if place in fit.free or name not in LAST_RESORTS]
    felt = [place for place in doubted if sizes[place] > math.sqrt(fit.variance)]
    triangle = np.linalg.qr(jacobian / np.maximum(sizes, 1e-100)).R
    scatter = math.sqrt(fit.variance * correlation_length(fit.residuals))
    groups: list[tuple[int, ...]] = []
    for place in (place for place in fit.free if place in felt):
        if any(place in group for group in groups):
            continue
        limit = min(ALIKE, scatter / (CLEAR * sizes[place]))
        others = [other for other in felt if other != place]
        for group in (each for size in range(1, 5) for each in combinations(others, size)):
            # Starting from another state can be part of the imitation.
            part = triangle[:, [*group, *range(count, len(sizes))]]
            if np.linalg.norm(part @ np.linalg.lstsq(part, triangle[:, place])[0] - triangle[:, place]) < limit:
                groups.append((place, *group))
                break
    return groups

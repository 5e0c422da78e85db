"""Where a search begins, so that it does not stop in a poor minimum."""

from collections.abc import Callable
from operator import attrgetter

import numpy as np
from scipy.stats import qmc

from twin.models.fitting.search import Fit, Search
from twin.models.fitting.uncertainty import correlation_length
from twin.models.series import Series

ROUNDS = 30
TRIAL_ROUNDS = 8
"""Enough to show whether a start is worth following."""
REACH, NEAR = 0.5, 0.25
"""How far the coordinates of a start lie from the nominal plant, and those of a restart from the best fit."""

_variance = attrgetter("variance")


def best_of_starts(search: Search, starts: int, progress: Callable[[float], object]) -> Fit:
    """The first start is the plant as given. Once nothing but noise is left, no other can do better.

    The others get a short trial, and only the best is followed. An overflow leaves minima close together, so the search
    ends with restarts on either side of it.
    """
    count = len(search.parameters)

    def fit_from(parameters: Series, rounds: int) -> Fit:
        guess = np.clip([*parameters, *np.zeros(len(search.start))], search.low, search.high)
        return search.fit(search.at_rest(guess), range(count), rounds)

    offsets = (2 * qmc.LatinHypercube(count, seed=0).random(starts) - 1)[1:]
    restarts = [sign * offset for offset in offsets[: (starts + 3) // 6] for sign in (NEAR, -NEAR)]
    steps = starts + 1 + len(restarts)
    best = first = fit_from(np.zeros(count), ROUNDS)
    for done, offset in enumerate(offsets, 1):
        if _leaves_only_noise(search, best):
            return best
        progress(done / steps)
        best = min(best, fit_from(REACH * offset, TRIAL_ROUNDS), key=_variance)
    if best is not first:
        best = search.fit(best.point, best.free, ROUNDS)
    for place in best.free:
        if not _leaves_only_noise(search, best) and (point := search.off_the_flat(best, place)) is not None:
            best = min(best, search.fit(point, best.free, ROUNDS), key=_variance)
    for done, offset in enumerate(restarts, starts + 1):
        if _leaves_only_noise(search, best):
            return best
        progress(done / steps)
        best = min(best, fit_from(best.point[:count] + offset, 2 * TRIAL_ROUNDS), key=_variance)
    return best


def best_first_state(search: Search) -> Fit:
    """For a search of the start alone. At rest a tank may be full or its sensor pinned, which leaves no slope."""
    best = search.fit(np.zeros(len(search.start)), (), ROUNDS)
    if _leaves_only_noise(search, best):
        return best
    return min(best, search.fit(np.full(len(search.start), -NEAR), (), ROUNDS), key=_variance)


def _leaves_only_noise(search: Search, fit: Fit) -> bool:
    return fit.variance < 2 * search.floor or correlation_length(fit.residuals) < 1.5

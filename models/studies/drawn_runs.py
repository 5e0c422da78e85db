"""The tests of a contest on one drawn plant. This is the work that is handed to other processes."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.models.errors import InputError
from twin.models.performance.step import SETTLING_BAND
from twin.models.plants.mismatch import with_values
from twin.models.plants.plant import Plant
from twin.models.series import Series
from twin.models.studies.contest import Contest, Trial

SCORES = ("iae", "ise", "itae", "tv", "overshoot", "rise_time", "settling_time", "peak_error")
VERDICTS = ("stable", "went_safe", "settled", "finished")
FIGURES = (*SCORES, "ms", *VERDICTS)
TRACED, TRACE_POINTS = 60, 600
"""So many plants keep their PVs for the plot, thinned to so many points."""
ENDING = 0.1
"""The share of the time after the last step through which a loop that has settled stays at its set point."""
ROUNDING = 1e-6
"""The share of a usual step below which an error is none."""
MAX_REASON = 300


class Outcome(NamedTuple):
    figures: Series | None
    """By test, controller and figure, with NaN for what is not known. None if the plant cannot start."""
    failure: str | None = None
    """Why it cannot start, or why the first of its runs broke off."""
    traces: dict[tuple[str, str], Series] = {}  # noqa: RUF012
    """The times and the PVs, by test and controller."""


@dataclass(frozen=True)
class DrawnRuns:
    contest: Contest
    names: Sequence[str]

    def __call__(self, place: int, values: Series) -> Outcome:
        named = dict(zip(self.names, values.tolist(), strict=True))
        try:
            actual = with_values(self.contest.plant, named)
        except InputError as error:
            return Outcome(None, _in_short(error))
        try:
            return self._run(actual, place < TRACED)
        except Exception as error:  # of a user's own controller
            error.add_note(f"It was raised on the drawn plant {place + 1}, with {named}.")
            raise

    def probe(self) -> Series:
        """The IAEs on the nominal plant, which every process should agree on."""
        figures = self._run(self.contest.plant, is_traced=False).figures
        assert figures is not None
        return figures[..., FIGURES.index("iae")]

    def _run(self, actual: Plant, is_traced: bool) -> Outcome:
        contest, failure, traces = self.contest, None, {}
        figures = np.empty((len(contest.tests), len(contest.entrants), len(FIGURES)))
        for column, name in enumerate(contest.entrants):
            ms = None
            with suppress(InputError):  # a plant without a linear model there can still be run
                ms = contest.sensitivity(name, actual)
            for row, test in enumerate(contest.tests):
                try:
                    trial, settled = self._until_settled(name, test, actual, ms)
                except InputError as error:
                    failure = failure or f"under {name}, {_in_short(error).removeprefix(f'{name}: ')}"
                    found = {"settled": False, "finished": False}
                else:
                    found = {**trial.row(), "settled": settled, "finished": True}
                    if is_traced:
                        traces[test, name] = trace(trial)
                known = {**found, "ms": ms, "stable": None if ms is None else ms < math.inf}
                figures[row, column] = np.array([known.get(key) for key in FIGURES], dtype=float)
        return Outcome(figures, failure, traces)

    def _until_settled(self, name: str, test: str, actual: Plant, ms: float | None) -> tuple[Trial, bool]:
        """A loop that has not settled gets a longer run, which counts only if it then settles or trips."""
        contest = self.contest
        trial = contest.trial(name, test, actual, ms)
        if (settled := self._has_settled(trial)) or contest.is_timed or trial.went_safe or trial.stable is False:
            return trial, settled
        longer = contest.with_overtime().trial(name, test, actual, ms)
        settled = self._has_settled(longer)
        return longer if settled or longer.went_safe else trial, settled

    def _has_settled(self, trial: Trial) -> bool:
        """One test for every kind of step. After a step of the set point, its band is that of the settling time."""
        samples, last_step = trial.result.samples, self.contest.tests[trial.test].last_event
        since = samples[-1].time - ENDING * max(samples[-1].time - last_step, 0.0)
        band = max(SETTLING_BAND * trial.peak_error, ROUNDING * self.contest.plant.step_size)
        ending = (each for each in samples if each.time >= since)
        return not trial.went_safe and all(each.pv is not None and abs(each.sp - each.pv) <= band for each in ending)


def trace(trial: Trial, signal: str = "pv") -> Series:
    samples = trial.result.samples
    thinned = samples[:: math.ceil(len(samples) / TRACE_POINTS)]
    return np.array([(each.time, getattr(each, signal)) for each in thinned], dtype=float).T


def _in_short(error: InputError) -> str:
    return "; ".join(str(error).splitlines())[:MAX_REASON]

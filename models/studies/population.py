"""The drawn plants of a study, and the figures of every run on them."""

import math
from typing import Any

import numpy as np

from twin.models.errors import InputError
from twin.models.series import Series
from twin.models.studies.contest import Contest
from twin.models.studies.drawn_runs import FIGURES, VERDICTS, Outcome
from twin.models.studies.draws import Draws

MAX_RUNS = 1_000_000
"""Their figures take about 120 MB."""


class Population:
    """Outcomes may come in any order. Each has its own place, so the order leaves no mark."""

    def __init__(self, contest: Contest, draws: Draws) -> None:
        self.draws, self.tests, self.controllers = draws, list(contest.tests), list(contest.entrants)
        shape = len(draws.values), len(self.tests), len(self.controllers)
        if math.prod(shape) > MAX_RUNS:
            raise InputError(
                f"that makes {math.prod(shape):,} runs, and the limit is {MAX_RUNS:,}; give fewer samples or rules"
            )
        self._figures = np.full((*shape, len(FIGURES)), np.nan)
        self.started = np.zeros(len(draws.values), dtype=bool)
        self.failures: dict[int, str] = {}
        self.traces: dict[int, dict[tuple[str, str], Series]] = {}

    def keep(self, place: int, outcome: Outcome) -> None:
        if outcome.figures is not None:
            self.started[place], self._figures[place] = True, outcome.figures
        else:
            self.figure("finished")[place] = False
        if outcome.failure:
            self.failures[place] = outcome.failure
        if outcome.traces:
            self.traces[place] = outcome.traces

    def figure(self, name: str) -> Series:
        """By plant, test and controller."""
        return self._figures[..., FIGURES.index(name)]

    def lost(self) -> Any:
        """Likewise: whether a run tripped, ran away or did not finish. A loop may be unstable only where it starts."""
        ran_away = (self.figure("stable") == 0) & (self.figure("settled") == 0)
        return (self.figure("went_safe") == 1) | ran_away | (self.figure("finished") == 0)

    def columns(self) -> dict[str, Any]:
        """With a row for each run, and also for each that could not be made."""
        import pandas

        plants, tests, controllers = np.indices(self._figures.shape[:-1]).reshape(3, -1)
        figures = {name: self.figure(name).ravel() for name in FIGURES}
        reasons = np.array([self.failures.get(place) for place in range(len(self.started))], dtype=object)
        return {
            "draw": plants + 1,
            "controller": np.array(self.controllers, dtype=object)[controllers],
            "test": np.array(self.tests, dtype=object)[tests],
            **{f"plant.{name}": self.draws.values[plants, place] for place, name in enumerate(self.draws.names)},
            **figures,
            "ms": np.where(figures["stable"] == 1, figures["ms"], np.nan),
            **{name: pandas.Series(figures[name]).astype("boolean") for name in VERDICTS},
            "failure": np.where(figures["finished"] == 1, np.array(None), reasons[plants]),
        }

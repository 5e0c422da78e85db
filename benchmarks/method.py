"""What all the benchmarks share: interleaved rounds, medians, and rows of results."""

from collections.abc import Awaitable, Callable, Mapping
from statistics import median
from typing import NamedTuple

Figures = Mapping[str, float]


class Row(NamedTuple):
    work: str
    twin: str
    baseline: str = ""
    ratio: float | None = None
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        ratio = "" if self.ratio is None else f"{self.ratio:.2f}"
        verdict = {True: "yes", False: "NO", None: ""}[self.met]
        return f"| {' | '.join((self.work, self.twin, self.baseline, ratio, self.target, verdict))} |"


HEADER = "| Work | Process Twin | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|"


async def interleaved(rounds: int, *contenders: Callable[[], Awaitable[Figures]]) -> list[Figures]:
    """The median of each contender's figures. They take turns, so that a busy spell slows them alike."""
    results = [[await contender() for contender in contenders] for _ in range(rounds)]
    return [{name: median(run[name] for run in runs) for name in runs[0]} for runs in zip(*results, strict=True)]

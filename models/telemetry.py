"""How a process describes its metrics, whoever serves them."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

BUCKETS = (0.001, 0.005, 0.02, 0.1, 0.5, 2.0)
"""Seconds. They are few, since every loop has its own."""

Subject = TypeVar("Subject")


class Durations:
    """A histogram."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BUCKETS) + 1)
        self.sum = 0.0

    def add(self, seconds: float) -> None:
        self.counts[bisect_left(BUCKETS, seconds)] += 1
        self.sum += seconds


Value = float | Durations | Mapping[tuple[str, ...], float] | None
"""None is left out of a scrape. A metric with labels of its own gives a number for each set of their values."""


@dataclass(frozen=True)
class Metric(Generic[Subject]):
    name: str
    type: Literal["counter", "gauge", "histogram"]
    help: str
    value: Callable[[Subject], Value]
    labels: tuple[str, ...] = ()

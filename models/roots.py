"""The one root-finder. It asks only which side a point is on, so it copes with jumps, and needs no scipy."""

import math
from collections.abc import Callable


def narrow(
    test: Callable[[float], bool], first: float, second: float, halvings: int, geometric: bool = False
) -> tuple[float, float]:
    """Bring two points closer that a test answers differently. Each keeps its answer."""
    at_first = test(first)
    for _ in range(halvings):
        middle = math.sqrt(first * second) if geometric else (first + second) / 2
        first, second = (middle, second) if test(middle) == at_first else (first, middle)
    return first, second


def boundary(test: Callable[[float], bool], first: float, second: float, halvings: int = 30) -> float:
    """Where a test changes its answer between two points."""
    return sum(narrow(test, first, second, halvings)) / 2

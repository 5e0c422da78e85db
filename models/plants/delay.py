"""Dead times, exact whether or not they are whole samples."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from twin.models.plants.integrator import State
from twin.models.plants.process import Advance, Tap, Values


class DelayLines:
    """Within a sample a tap gives the older of two values first, for the odd part of its dead time."""

    def __init__(self, taps: Sequence[Tap], inputs: Values, period: float) -> None:
        """The inputs have stood as they are for long."""
        splits = [split_dead_time(tap.dead_time, period) for tap in taps]
        self.values = [inputs[tap.input] for tap in taps]
        """At the taps, at the end of the last sample."""
        lines = [deque([value] * (whole + 2), whole + 2) for value, (whole, _) in zip(self.values, splits, strict=True)]
        self._fed = [(line, tap.input) for line, tap in zip(lines, taps, strict=True)]
        self._parts = [
            (end - start, [(line, int(start >= odd)) for line, (_, odd) in zip(lines, splits, strict=True)])
            for start, end in pairwise(sorted({0.0, *(odd for _, odd in splits), period}))
        ]

    def push(self, inputs: Values) -> None:
        """Those of the next sample."""
        for line, place in self._fed:
            line.append(inputs[place])

    def carry(self, advance: Advance, state: State) -> State:
        """A state through that sample."""
        for seconds, picks in self._parts:
            self.values = values = []
            for line, age in picks:  # before Python 3.12, a comprehension is slower
                values.append(line[age])
            state = advance(state, values, seconds)
        return state


def split_dead_time(dead_time: float, period: float) -> tuple[int, float]:
    """The dead time as whole samples, and the seconds that are left over."""
    whole = math.floor(dead_time / period + 1e-9)
    odd = dead_time - whole * period
    return whole, odd if odd > 1e-9 * period else 0.0

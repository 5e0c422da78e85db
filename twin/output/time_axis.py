"""How much of its time a plot of many runs shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def time_of_interest(runs: Sequence[Any], test: str, share: float) -> float:
    """A little beyond where this share of the loops has come to rest. One slow loop would squeeze the rest.

    Each run is its times and its PVs. A user's own scenario is shown whole.
    """
    ends = []
    for times, values in runs:
        (moving,) = np.nonzero(abs(values - values[-1]) > 0.02 * np.ptp(values))
        ends.append(times[moving[-1]] if len(moving) and test != "scenario" else np.inf)
    return float(min(1.5 * sorted(ends)[int(len(ends) * share)], max(times[-1] for times, _ in runs))) or 1.0

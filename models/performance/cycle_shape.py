"""Whether a cycle has corners, by the test of He, Wang, Pottmann and Qin (2007)."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from twin.models.series import Series

TRIANGULAR = 0.6
"""The threshold that He et al. give for their index."""
FEWEST = 25
"""Samples in a period. With fewer, a sine has corners too."""
MOST_CYCLES = 12


def is_triangular(signal: Series, per_cycle: float) -> bool:
    last = signal[-round(MOST_CYCLES * per_cycle) :]
    return len(last) >= per_cycle >= FEWEST and _triangularity(last, per_cycle) >= TRIANGULAR


def _triangularity(signal: Series, per_cycle: float) -> float:
    """The index of He et al.: 1 if the half cycles are triangles, 0 if they are sines."""
    places = np.arange(len(signal))
    signal = signal - np.polyval(np.polyfit(places, signal, 1), places)
    smooth = uniform_filter1d(signal, max(1, round(per_cycle / 10)))
    before = np.flatnonzero(smooth[:-1] * smooth[1:] < 0)
    crossings = before + smooth[before] / (smooth[before] - smooth[before + 1])
    as_sines = as_triangles = 0.0
    for start, end in pairwise(crossings):
        inside = (places > start) & (places < end)
        if end - start < per_cycle / 8 or inside.sum() < 4:
            continue
        phase, half = (places[inside] - start) / (end - start), signal[inside]
        as_sines += _misfit(np.sin(np.pi * phase), half)
        as_triangles += min(
            _misfit(np.minimum(phase / peak, (1 - phase) / (1 - peak)), half) for peak in np.linspace(0.05, 0.95, 37)
        )
    return as_sines / (as_sines + as_triangles) if as_sines else 0.5


def _misfit(shape: Series, values: Series) -> float:
    return float(values @ values - (shape @ values) ** 2 / (shape @ shape))

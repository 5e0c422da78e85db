"""The highest point of a noisy signal, in constant memory."""

import math

from twin.models.performance.noise import NOISE_BAND

SCALES = 7
"""Peaks are kept of means over 1, 2, 4 ... 64 samples."""
_EACH_SCALE = tuple(range(SCALES))


class Peak:
    def __init__(self) -> None:
        self._peaks = [-math.inf] * SCALES
        self._unpaired: list[float | None] = [None] * SCALES

    def add(self, value: float) -> None:
        peaks, unpaired = self._peaks, self._unpaired
        for scale in _EACH_SCALE:
            if value > peaks[scale]:
                peaks[scale] = value
            partner = unpaired[scale]
            if partner is None:
                unpaired[scale] = value
                break
            unpaired[scale], value = None, (value + partner) / 2

    def height(self, noise: float) -> float:
        """By the averaging that shows it most surely, among those that stand clear of the noise; otherwise 0."""
        if not noise:
            return max(self._peaks[0], 0.0)
        clear = []
        for scale, peak in enumerate(self._peaks):
            scatter = noise / math.sqrt(2**scale)
            if peak > noise + (NOISE_BAND - 1) * scatter:
                clear.append((peak - 4 * scatter, peak))
        return max(clear)[1] if clear else 0.0

"""The response to one change of set point."""

import math
from dataclasses import dataclass

SETTLING_BAND = 0.02
NOISE_BAND = 6.0
"""Standard deviations. Noise alone practically never strays this far."""
DWELL = 0.2
"""A response has settled once it has stayed in the band for this share of the time that it took to get there."""
SCALES = 7
"""Peaks are kept of means over 1, 2, 4 ... 64 samples."""


@dataclass(frozen=True)
class StepScores:
    """Overshoot is in percent of the step; rise is from 10 to 90 %. What does not exist is None."""

    time: float
    start: float
    target: float
    iae: float
    ise: float
    itae: float
    overshoot: float | None
    rise_time: float | None
    settling_time: float | None


class StepResponse:
    """Follows the PV as a share of the step: 0 at the old set point, 1 at the new one."""

    def __init__(self, time: float, start: float, target: float) -> None:
        self.time, self.start = time, start
        self.iae = self.ise = self.itae = 0.0
        self._left_start: float | None = None
        self.aim(target)

    def aim(self, target: float) -> None:
        """Move the target of a set point that is still on its way."""
        self.target = target
        self._size = target - self.start
        self._last: tuple[float, float] | None = None
        self._neared_target: float | None = None
        self._in_band_since: float | None = None
        self._peaks = [-math.inf] * SCALES
        self._unpaired: list[float | None] = [None] * SCALES

    def add(self, time: float, pv: float, sigma: float) -> None:
        if not self._size:
            return
        share = (pv - self.start) / self._size
        if self._neared_target is None:
            if self._left_start is None and share >= 0.1:
                self._left_start = self._crossing(0.1, time, share)
            if share >= 0.9:
                self._neared_target = self._crossing(0.9, time, share)

        excess = share - 1
        band = max(SETTLING_BAND, NOISE_BAND * sigma / abs(self._size))
        if not -band <= excess <= band:
            self._in_band_since = None
        elif self._in_band_since is None:
            edge = 1 + math.copysign(band, self._last[1] - 1) if self._last else share
            self._in_band_since = self._crossing(edge, time, share)
        self._last = (time, share)

        peaks, unpaired = self._peaks, self._unpaired
        for scale in range(SCALES):
            if excess > peaks[scale]:
                peaks[scale] = excess
            partner = unpaired[scale]
            if partner is None:
                unpaired[scale] = excess
                break
            unpaired[scale], excess = None, (excess + partner) / 2

    def scores(self, sigma: float) -> StepScores:
        rise = settling = None
        if self._left_start is not None and self._neared_target is not None:
            rise = self._neared_target - self._left_start
        if self._in_band_since is not None and self._last:
            taken = self._in_band_since - self.time
            settling = taken if self._last[0] - self._in_band_since > DWELL * taken else None
        overshoot = self._overshoot(sigma / abs(self._size)) if self._size else None
        return StepScores(self.time, self.start, self.target, self.iae, self.ise, self.itae, overshoot, rise, settling)

    def _overshoot(self, noise: float) -> float:
        """The peak of the averaging that shows it most surely, among those that stand clear of the noise."""
        clear = []
        for scale, peak in enumerate(self._peaks):
            scatter = noise / math.sqrt(2**scale)
            if peak > noise + (NOISE_BAND - 1) * scatter:
                clear.append((peak - 4 * scatter, peak))
        return 100 * max(clear)[1] if clear else 0.0

    def _crossing(self, level: float, time: float, share: float) -> float:
        """When the line from the last sample to this one passed a level."""
        if self._last is None or self._last[1] == share:
            return time
        then, before = self._last
        return then + (time - then) * min(max((level - before) / (share - before), 0.0), 1.0)

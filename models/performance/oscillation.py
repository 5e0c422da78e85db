"""Whether a loop is oscillating now, in constant memory."""

import math
from typing import NamedTuple

SCALES = 4
BLOCK = 4
"""Each scale follows the means of so many values of the one before, in which a slow cycle stands clear of noise."""
NOISE_SWING = 6.0
"""Standard deviations. A smaller retreat is no turning point."""
SURE, MOST = 7.0, 12.0
"""The evidence, as a log likelihood ratio, at which an oscillation is reported, and beyond which it does not grow."""
SHORTEST = 5
"""Samples in a period."""


class Oscillation(NamedTuple):
    period: float
    amplitude: float
    """Half the swing from trough to peak, in the PV's unit."""
    start: float
    end: float
    """The times of its first turning point and of its latest."""


class OscillationMeter:
    """Follows the turning points of the control error, and weighs how closely each cycle repeats those before.

    Noise has turning points too, but neither their spacing nor their height repeats.
    """

    __slots__ = (
        *("_coarser", "_count", "_evidence", "_extreme", "_forget_at", "_half_cycle", "_period", "_retreat"),
        *("_seen", "_sign", "_start", "_sum", "_sure", "_swing", "_turns", "_weight"),
    )

    def __init__(self, scales: int = SCALES) -> None:
        self._coarser = OscillationMeter(scales - 1) if scales > 1 else None
        self._sum, self._count = 0.0, 0
        self._sign, self._extreme = 1.0, -math.inf
        self._seen = self._half_cycle = 0  # samples since the last turn, and between the last two
        self._turns: list[tuple[float, float]] = []
        self._retreat, self._forget_at, self._sure = 0.0, math.inf, False
        self._evidence = self._period = self._swing = self._start = self._weight = 0.0

    def add(self, time: float, error: float, sigma: float) -> None:
        value = error * self._sign
        if value > self._extreme:
            self._extreme = value
        elif self._retreat < self._extreme - value > NOISE_SWING * sigma:
            self._turn(time, error)
        self._sum += error
        self._count += 1
        if self._count == BLOCK:
            if self._coarser:
                self._coarser.add(time, self._sum / BLOCK, sigma * BLOCK**-0.5)
            self._sum, self._count = 0.0, 0
            self._seen += BLOCK
            if time > self._forget_at:  # or one large upset would hide every smaller cycle after it
                self._retreat, self._weight, self._sure = self._retreat / 2, 0.0, False
                self._forget_at += (time - self._turns[-1][0]) / 4

    def present(self, time: float) -> Oscillation | None:
        coarse = self._coarser.present(time) if self._coarser else None
        if not self._sure or time - self._turns[-1][0] > 2 * self._period:
            return coarse
        # Noise adds to each peak, so the amplitude is that of the means, as long as they still draw the cycle.
        drawn = coarse and self._half_cycle >= 8 * BLOCK and abs(coarse.period / self._period - 1) < 0.2
        amplitude = coarse.amplitude if coarse and drawn else self._swing / 2
        return Oscillation(self._period, amplitude, self._start, self._turns[-1][0])

    def _turn(self, time: float, error: float) -> None:
        # A turn is timed by the retreat, since the peak of a flat top can be anywhere along it.
        turns = self._turns = [*self._turns[-2:], (time, self._extreme * self._sign)]
        self._sign = -self._sign
        self._extreme = error * self._sign
        if len(turns) < 2:
            return
        swing = abs(turns[-1][1] - turns[-2][1])
        self._retreat, self._forget_at = 0.5 * swing, time + 3 * (time - turns[0][0])
        if len(turns) == 3:
            self._weigh(turns[2][0] - turns[0][0], swing)

    def _weigh(self, period: float, swing: float) -> None:
        samples = self._half_cycle = self._seen + self._count
        self._seen = -self._count
        if self._weight and 2 * samples >= SHORTEST:
            late, larger = abs(math.log(period / self._period)), abs(math.log(swing / self._swing))
            # Equal swings prove little, and exactly equal ones alone nothing: a coarse sensor flickers by one digit.
            evidence = min(_repetition(larger, 0.18, 0.35), 0.7 * (larger > 1e-6 or late < 0.03))
            evidence += _repetition(late + 0.6 / samples, 0.3, 0.6)  # a turn is timed to a sample only
            evidence -= 7 / samples**2  # lightly filtered noise wiggles at a fairly even, quick pace
            self._evidence = min(self._evidence + max(evidence, -3.0), MOST)
        else:
            self._evidence = 0.0
        self._sure = self._evidence >= (SURE / 3 if self._sure else SURE)
        if self._evidence <= 0:
            self._evidence, self._weight, self._start = 0.0, 0.0, self._turns[0][0]
        self._weight = min(self._weight + 1, 10)
        cycles = max(self._weight - 2, 1)  # the first two began before the oscillation did, and stay out of the means
        self._period += (period - self._period) / cycles
        self._swing += (swing - self._swing) / cycles


def _repetition(change: float, in_a_cycle: float, in_noise: float) -> float:
    """The log of how much likelier a relative change is in a cycle, clean or rough, than in noise."""

    def density(scatter: float) -> float:
        return math.exp(-0.5 * min((change / scatter) ** 2, 100)) / scatter

    return math.log((0.25 * density(0.04) + 0.75 * density(in_a_cycle)) / density(in_noise))

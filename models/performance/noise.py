"""How noisy a measurement is, in constant memory."""

WINDOW = 200
WARM_UP = 16
"""Fewer samples than this cannot tell noise from a quick response."""
WHITE_NOISE_ZIGZAG = 0.63
"""The mean zigzag of white noise with a standard deviation of 1, found by simulation."""


class NoiseMeter:
    """Noise makes the curvature change sign from sample to sample; a response, a kink or a single jump does not."""

    def __init__(self) -> None:
        self.sigma = self._mean = 0.0
        self._count = 0
        self._value = self._slope = self._bend = self._bend_before = 0.0

    def add(self, value: float) -> None:
        slope = value - self._value
        bend, last, before = slope - self._slope, self._bend, self._bend_before
        self._value, self._slope, self._bend, self._bend_before = value, slope, bend, last
        if self._count < WINDOW + 4:
            self._count += 1
        if self._count > 4:
            zigzag = min(abs(bend), abs(last), abs(before)) if bend * last < 0 and last * before < 0 else 0.0
            self._mean += (zigzag - self._mean) / (self._count - 4)
            if self._count >= WARM_UP:
                self.sigma = self._mean / WHITE_NOISE_ZIGZAG

"""Seeded linear loops, simulated by scipy, and scored from the whole trace."""

from typing import NamedTuple

import numpy as np
from scipy.signal import cont2discrete, lfilter


class Loop(NamedTuple):
    """Transfer functions in 1/z, with a sample time of 1, to the PV and to the OP."""

    den: np.ndarray
    from_sp: tuple
    from_load: tuple
    from_noise: tuple
    samples: int

    def run(self, load_at=None, load=0.0, noise=0.0, seed=0, samples=None):
        """The PV and the OP after a unit step at time 0."""
        time = np.arange(samples or self.samples)
        loads = np.zeros(len(time)) if load_at is None else load * (time >= load_at)
        inputs = np.ones(len(time)), loads, np.random.default_rng(seed).normal(0, noise, len(time))
        paths = self.from_sp, self.from_load, self.from_noise
        return [sum(lfilter(path[k], self.den, each) for path, each in zip(paths, inputs, strict=True)) for k in (0, 1)]


def random_loop(seed):
    """One to three lags, perhaps with a zero, an integrator or a resonance, under a PID from sluggish to ringing."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    while True:
        lag, delay = between(3, 200), round(between(1, 40))
        num, den, gain = [1.0], [lag, float(rng.random() > 0.15)], between(0.1, 2.5)
        others = [lag * between(0.03, 1) for _ in range(rng.integers(3))]
        for other in others:
            den = np.convolve(den, [other, 1])
        if others and rng.random() < 0.3:
            num = [rng.choice([-0.3, 1]) * lag * between(0.1, 2), 1]
        if rng.random() < 0.15:
            period = lag * between(0.05, 0.5)
            den = np.convolve(den, [period**2, 2 * between(0.1, 0.8) * period, 1])
        (b,), a, _ = cont2discrete((num, den), 1.0)
        b = np.concatenate([np.zeros(delay - 1), b])
        sluggishness = delay + sum(others) / 2
        kc, ti = gain * lag / (2 * sluggishness), min(lag, 8 * sluggishness) * between(0.25, 4)
        td, weight = (rng.random() < 0.4) * sluggishness * between(0.1, 0.8), rng.choice([1, 1, 0.8, 0.5, 0])
        memory = np.exp(-10 / td) if td else 0.0
        integrator, smoother = np.array([1, -1.0]), np.array([1, -memory])
        below = np.convolve(integrator, smoother)
        reset = np.convolve([1 / ti, 0], smoother)
        forward = kc * (weight * below + reset)
        back = kc * (below + reset + td * (1 - memory) * np.convolve(integrator, integrator))
        closed = np.polynomial.polynomial.polyadd(np.convolve(a, below), np.convolve(b, back))
        slowest = max(abs(poles := np.roots(closed)))
        is_sampled_fast_enough = not any(abs(pole) > 0.3 and pole.real < 0 and delay < 4 for pole in poles)
        if slowest < 0.999 and is_sampled_fast_enough:
            return Loop(
                closed,
                (np.convolve(b, forward), np.convolve(a, forward)),
                (np.convolve(b, below), -np.convolve(b, back)),
                (np.convolve(a, below), -np.convolve(a, back)),
                round(14 / (1 - slowest)) + 5 * delay,
            )


def whole_trace(pv):
    """Overshoot, undershoot, and to the sample the rise and the settling time, of a unit step."""
    rise = np.argmax(pv >= 0.9) - np.argmax(pv >= 0.1)
    return 100 * max(pv.max() - 1, 0), 100 * max(-pv.min(), 0), rise, np.flatnonzero(abs(pv - 1) > 0.02)[-1] + 0.5

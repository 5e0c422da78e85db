"""Logs of a PI loop with a known fault, simulated without any of the product's code."""

import math
from collections import deque

import numpy as np


def pi_loop(kc, ti, tau=10.0, delay=2, stick=0.0, jump=0.0, load=None, noise=0.0, samples=3000, seed=0, lag=0.0):
    """Time, SP, PV and OP at one sample a second. The valve is that of Choudhury, Thornhill and Shah (2005)."""
    random = np.random.default_rng(seed)
    pipe = deque([50.0] * delay)
    level = sensed = valve = integral = last = stuck_at = 50.0
    moving, rows = 0, []
    for time in range(samples):
        pv = sensed + noise * random.normal()
        error = 52 - pv
        op = min(max(integral + kc * error, 0), 100)
        integral += (op - integral) / ti
        heading = np.sign(op - last)
        if moving and heading != moving:
            moving, stuck_at = 0, last
        if not moving and abs(op - valve) > (stick + jump) / 2 and abs(op - stuck_at) >= jump:
            moving = np.sign(op - valve)
        if moving:
            valve = op - moving * (stick - jump) / 2
        last = op
        pipe.append(valve if stick else op)
        level += (pipe.popleft() + (load(time) if load else 0) - level) * (1 - math.exp(-1 / tau))
        sensed += (level - sensed) * (1 - math.exp(-1 / lag) if lag else 1)
        rows.append((time, 52, pv, op))
    return tuple(np.array(rows, float).T)


def sine(period, amplitude=3.0):
    return lambda time: amplitude * math.sin(2 * math.pi * time / period)

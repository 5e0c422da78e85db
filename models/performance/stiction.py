"""Whether an oscillation comes from a sticking valve.

Two published tests have to agree. He, Wang, Pottmann and Qin (2007) ask whether each half cycle is more like a triangle
than a sine. Hammerstein identification (Srinivasan et al., 2005; Jelali, 2008) asks whether a sticking valve ahead of a
linear plant explains the PV better than the linear plant alone.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks, lfilter

from twin.models.performance.oscillation import Oscillation
from twin.models.series import Series, held_means, noise_level

MAX_CYCLES = 12
MIN_SAMPLES_PER_CYCLE = 12
POINTS_PER_CYCLE = 80
TRIANGULAR, SINUSOIDAL = 0.6, 0.4
"""The thresholds that He et al. give for their index."""


class Verdict(NamedTuple):
    sticky: bool | None
    reason: str


def judge_stiction(time: Series, pv: Series, op: Series, cycle: Oscillation) -> Verdict:
    inside = (time >= max(cycle.start, cycle.end - MAX_CYCLES * cycle.period)) & (time <= cycle.end) & np.isfinite(pv)
    time, pv, op = time[inside], pv[inside], op[inside]
    if len(time) < 2 * MIN_SAMPLES_PER_CYCLE or cycle.period < MIN_SAMPLES_PER_CYCLE * np.median(np.diff(time)):
        return Verdict(None, f"a cycle has fewer than {MIN_SAMPLES_PER_CYCLE} samples, too few to show its shape")
    if np.ptp(op) == 0:
        return Verdict(False, "the PV oscillates while the output is still, so the cause is outside the loop")
    if min(np.mean(op == op.min()), np.mean(op == op.max())) > 0.15:
        return Verdict(False, "the output swings from limit to limit: look to the tuning, or outside the loop")

    moves = np.abs(np.diff(op))
    if np.mean(moves == 0) > 0.8 and moves.max() > 0.4 * np.ptp(op):
        return Verdict(None, "the output moves in steps, as in Manual, and not as a controller moves it")

    step = max(cycle.period / POINTS_PER_CYCLE, float(np.median(np.diff(time))))
    edges = np.arange(time[0], time[-1], step)
    per_cycle = cycle.period / step
    even_pv, even_op = held_means(time, pv, edges), held_means(time, op, edges)
    shape = max(_triangularity(even_op, per_cycle), _triangularity(even_pv, per_cycle))
    linear = _unexplained([even_op], even_pv, per_cycle)
    stride = max(1, len(time) // 5000)
    valves = [held_means(time[::stride], valve, edges) for valve in _sticking_valves(op[::stride])]
    sticking = _unexplained([*valves, *_slipping_at_turns(even_op, per_cycle)], even_pv, per_cycle)
    noise = noise_level(pv) ** 2 * len(even_pv) / len(pv) / float(np.var(even_pv))

    figures = f"(shape index {shape:.2f}; unexplained {sticking:.1%} with a sticking valve, {linear:.1%} without)"
    gained = (linear - sticking) / (linear - noise) if linear > 1.3 * noise + 0.003 else 0.0
    fits_too = linear > 1.5 * noise + 0.008 and sticking < min(noise + 0.1, 1.2 * linear)
    if (shape > SINUSOIDAL and gained > 0.5) or (shape >= TRIANGULAR and (gained > 0.2 or fits_too)):
        return Verdict(True, f"the cycle has the corners of a valve that sticks and slips {figures}")
    if gained < 0.2 and (shape <= SINUSOIDAL or linear < 0.005 + (1.5 * noise if shape < TRIANGULAR else 0)):
        return Verdict(False, f"the cycle is that of a linear loop: look to the tuning, or outside the loop {figures}")
    return Verdict(None, f"the tests do not agree {figures}")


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


def _sticking_valves(op: Series) -> list[Series]:
    """The positions of valves that stay put until the output is some way off, and then slip part of that way."""
    bands, slips = (grid.ravel() for grid in np.meshgrid(np.ptp(op) * np.linspace(0.1, 1, 37), (0, 0.3, 0.6, 1)))
    breakaway, shortfall = bands * (1 + slips) / 2, bands * (1 - slips) / 2
    position, positions = np.full(len(bands), (op.min() + op.max()) / 2), []
    for wanted in op:
        gap = wanted - position
        position = np.where(np.abs(gap) > breakaway, wanted - np.sign(gap) * shortfall, position)
        positions.append(position)
    return list(np.array(positions).T)


def _slipping_at_turns(op: Series, per_cycle: float) -> list[Series]:
    """A valve whose band varies from cycle to cycle still slips just before each turn of the output."""
    smooth = uniform_filter1d(op, max(1, round(per_cycle / 20)))
    turns = np.zeros(len(op))
    for sign in (1, -1):
        turns[find_peaks(sign * smooth, prominence=np.ptp(smooth) / 3)[0]] = sign
    latest = np.maximum.accumulate(np.where(turns != 0, np.arange(len(op)), 0))
    lead = round(per_cycle / 4)
    return [np.pad(position[lead:], (0, lead), "edge") for position in (turns[latest], op[latest])]


def _unexplained(inputs: list[Series], pv: Series, per_cycle: float) -> float:
    """The least share of the PV's variance that is left by a lag and a dead time behind any one of the inputs."""
    skipped = round(per_cycle / 2)
    centred = np.array(inputs) - np.mean(inputs, axis=1, keepdims=True)
    places = np.arange(len(pv) - skipped)
    least = 1.0
    for lag in per_cycle * np.geomspace(0.003, 3, 12):
        memory = np.exp(-1 / lag)
        responses = lfilter([1 - memory], [1, -memory], centred)
        drifts = np.linalg.qr(np.column_stack([np.vander(places / len(places), 3), memory**places]))[0]
        target = pv[skipped:] - drifts @ (drifts.T @ pv[skipped:])
        for delay in range(1, skipped + 1):  # with none, the PV's noise would be explained by its own echo
            delayed = responses[:, skipped - delay : len(pv) - delay]
            power = np.einsum("ij,ij->i", delayed, delayed) - np.square(delayed @ drifts).sum(axis=1)
            explained = np.max((delayed @ target) ** 2 / (np.maximum(power, 0) + 1e-9 * np.var(centred) + 1e-300))
            least = min(least, float((target @ target - explained) / (len(target) * np.var(pv))))
    return max(least, 0.0)

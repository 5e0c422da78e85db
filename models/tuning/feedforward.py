"""The lead, lag and delay through which a loop's output best cancels a change of a measured input."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twin.models.plants.description import MAX_DELAY_SAMPLES
from twin.models.plants.linear_model import LinearModel
from twin.models.signals import Feedforward
from twin.models.tuning.network import InAuto, Network
from twin.models.tuning.paths import present, value_at, values_at

MAX_LEAD = 5.0
"""Times the lag. The input's noise reaches the output amplified by this."""
POINTS, GRID, ZOOMS = 160, 13, 6


def design_feedforward(
    network: Network,
    load: Sequence[LinearModel | None],
    loops: Sequence[int],
    closed: InAuto,
    fixed: Mapping[int, Feedforward],
) -> dict[int, Feedforward]:
    """For loops that cancel one input between them, since the output of each moves the PVs of the others.

    `load` has the input's paths to all the PVs. The loops in `closed` act by feedback, and those in `fixed` by their
    own feedforward too. A loop is left out if no steady output can cancel the input.
    """
    paths = [[*row, path] for row, path in zip(network.paths, load, strict=True)]
    times = [time for path in present(paths) for time in path.time_scales] + [each.ti for each in closed.values()]
    slowest, period = max([*times, network.period]), network.period
    frequencies = np.array([1e-5 / slowest, 1e-4 / slowest, *np.geomspace(0.02 / slowest, 1 / period, POINTS)])
    s, shut = 1j * frequencies, list(closed)
    values, late = values_at(paths, s), np.exp(-period * s)  # a change is seen a sample after it begins to act
    for loop, feedforward in fixed.items():
        gain = late * network.to_input(loop, closed, s) * value_at(_model(feedforward), s)
        values[:, :, -1] += values[:, :, loop] * gain[:, None]
    try:
        fed_back = values[:, :, shut] * network.controllers(closed, s)[:, None, :]
        values = values - fed_back @ np.linalg.solve(np.eye(len(shut)) + fed_back[:, shut], values[:, shut])
        own = np.stack([values[:, loops, loop] * network.to_input(loop, closed, s)[:, None] for loop in loops], axis=2)
        ideal = -np.linalg.solve(own, values[:, loops, -1:])[:, :, 0] / late[:, None]
    except np.linalg.LinAlgError:
        return {}
    if not np.diagonal(own[0]).all():
        return {}

    found = {}
    for place, loop in enumerate(loops):
        at_rest, nearly = ideal[:2, place]
        rounding = 1e-7 * max(
            float(np.median(np.abs(ideal[:, place]))), abs(values[0, loop, -1]) / abs(own[0, place, place])
        )
        if abs(at_rest) <= max(abs(nearly) / 3, rounding):
            found[loop] = Feedforward(0.0)
        elif abs(at_rest - nearly) < 0.1 * abs(at_rest):
            # By Parseval's theorem this weight gives the squared error after a step, less what feedback removes.
            weight = np.abs(own[:, place, place]) / np.hypot(frequencies, _bandwidth(paths[loop][loop], period))
            shape = _fit(frequencies[2:], ideal[2:, place] / at_rest.real, weight[2:], period, slowest)
            found[loop] = Feedforward(*(float(f"{value:.6g}") for value in (at_rest.real, *shape)))
    return found


def _model(feedforward: Feedforward) -> LinearModel:
    gain, lead, lag, delay = feedforward
    return LinearModel((gain * lead, gain), (lag, 1.0), delay)


def _bandwidth(path: LinearModel | None, period: float) -> float:
    """Roughly that of a usual tuning."""
    return 1 / max(3 * path.dead_time, max(path.time_scales) / 5, 4 * period) if path else 1 / period


def _fit(frequencies: Any, wanted: Any, weight: Any, period: float, slowest: float) -> tuple[float, float, float]:
    """The lead, lag and delay of least squares. For each lag and delay on a narrowing grid, the lead is solved for."""
    s, weight = 1j * frequencies, (weight / weight.max()) ** 2 * frequencies

    def best(lags: Any, delays: Any) -> tuple[float, float, float, float]:
        delays = delays.clip(0.0, MAX_DELAY_SAMPLES * period / 2)
        lagging = np.exp(-delays[:, None, None] * s) / (lags[:, None] * s + 1)
        leading, left = s * lagging, wanted - lagging
        leads = np.clip((leading.conj() * left).real @ weight / (np.abs(leading) ** 2 @ weight), 0, MAX_LEAD * lags)
        errors = np.abs(left - leads[:, :, None] * leading) ** 2 @ weight
        row, column = np.unravel_index(errors.argmin(), errors.shape)
        return errors[row, column], leads[row, column], lags[column], delays[row]

    times = np.geomspace(period, 3 * slowest, 3 * GRID)
    error, lead, lag, delay = best(times, np.append(0.0, times))
    reach, steps = 3 * math.log(times[1] / times[0]), np.linspace(-1, 1, GRID)
    for _ in range(ZOOMS):
        lags, delays = lag * np.exp(reach * steps), delay + max(delay, period) * reach * steps
        error, lead, lag, delay = best(lags.clip(period), delays)
        reach /= 2.5
    # Where a gain with a delay does as well, the lead and the lag would only cancel each other.
    plain, _, _, plain_delay = best(np.zeros(1), np.append(0.0, (delay + lag - lead) * (1 + steps / 10)))
    return (0.0, 0.0, plain_delay) if plain <= 1.05 * error + 1e-6 * weight.sum() else (lead, lag, delay)

"""The PV of a linear model with dead time, worked out from the logged inputs alone."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.signal import lfilter

from twin.models.fitting.experiment import Experiment
from twin.models.fitting.process_model import ProcessModel, Structure
from twin.models.series import Series, held_means

GRID_POINTS = (2_000, 1_000_000)
"""The fewest and the most points at which a response is worked out."""


@dataclass(frozen=True)
class Background:
    """What the PV may do besides following the logged inputs."""

    resting: float | None = None
    """The PV at the start, where that is known."""
    moving: bool = False
    """The plant may start in motion."""
    earlier_input: bool = False
    """The inputs may have had other values before the log, which act until the dead time has passed."""
    drift: bool = False
    """The load may change at a steady rate."""


class FreeRun:
    """The PV is linear in the gains and the background, so only a `shape` for each input is searched for.

    A shape is the delay as a share of the log, the log of the sum of the lags, and for two lags the log of their
    product over the square of that sum, which covers real and complex pairs alike.
    """

    def __init__(self, experiment: Experiment, structure: Structure) -> None:
        self.experiment, self.structure = experiment, structure
        self.time, self.duration, self.spacing = (
            experiment.time - experiment.time[0],
            experiment.duration,
            experiment.spacing,
        )
        cells = round(self.duration / self.spacing)
        cells = min(cells * math.ceil(GRID_POINTS[0] / cells), GRID_POINTS[1])
        self._grid = np.linspace(0, self.duration, cells + 1)
        self._inputs = [held_means(self.time, values - values[0], self._grid) for values in experiment.inputs]
        self._undelayed = lru_cache(2 * len(self._inputs))(self._filtered)
        self._first_row = self.time[1] if experiment.starts_at_rest else 0.0
        self.level = float(np.nanmean(experiment.pv))

        size = {"integrating": 1, "first-order": 2, "second-order": 3}[structure]
        self.lowest = np.array([0, math.log(self.spacing / 20), math.log(1e-4)][:size])
        self.highest = np.array([0.9, math.log(100 * self.duration), 6][:size])

    @property
    def delays(self) -> Series:
        """With `lags`, the shapes from which a search starts."""
        return np.geomspace(min(self.spacing / self.duration, 0.1) / 2, 0.8, 48)

    @property
    def lags(self) -> list[tuple[float, ...]]:
        sums = np.log(np.geomspace(self.spacing, 3 * self.duration, 14))
        return list(product(*(sums, np.log([0.1, 0.24, 1, 6]))[: len(self.lowest) - 1]))

    def response(self, place: int, lags: tuple[float, ...], delay: float | Series, time: Series) -> Series:
        """To one input, with a gain of 1."""
        return np.interp(time - delay * self.duration, self._grid, self._undelayed(place, lags))

    def basis(self, shapes: Series, background: Background, time: Series) -> Series:
        """A column for each input, and then the background's: a constant first, and the drift last."""
        columns = [self.response(place, tuple(shape[1:]), shape[0], time) for place, shape in enumerate(shapes)]
        if background.resting is None:
            columns.append(np.ones(len(time)))
        integrates = self.structure == "integrating"
        if self.has_imbalance(background):
            columns.append(time)
        for shape in shapes:
            if background.moving:
                columns += _modes(shape, time)
            if background.earlier_input:
                since = np.maximum(time - self._first_row - shape[0] * self.duration, 0)
                columns += [time - since] if integrates else _modes(shape, since)
        if background.drift:
            columns.append(time**2 if integrates else time)
        return np.column_stack(columns)

    def has_imbalance(self, background: Background) -> bool:
        """Whether an integrator's first slope is fitted. One too small to show before the step still adds up."""
        return self.structure == "integrating" and (background.moving or not self.experiment.starts_at_rest)

    def model(self, shape: Series, gain: float) -> ProcessModel:
        delay = float(shape[0] * self.duration)
        model = {"gain": float(gain), "delay": delay if delay > 1e-3 * self.spacing else 0.0}
        poles = _poles(tuple(shape[1:]))
        if poles and poles[0].imag:
            model |= {"tau": 1 / abs(poles[0]), "damping": -poles[0].real / abs(poles[0])}
        else:
            model |= dict(zip(("tau", "tau2"), sorted((-1 / pole.real for pole in poles), reverse=True), strict=False))
        return ProcessModel(self.structure, **model)

    def value_slopes(self, model: ProcessModel) -> dict[str, Series]:
        """How the delay, tau, and tau2 or the damping change with the shape."""
        slopes = np.zeros((3, 3))
        slopes[0, 0] = self.duration
        tau, tau2, damping = model.tau or 0.0, model.tau2 or 0.0, model.damping
        slopes[1:, 1] = tau, tau2
        if damping is not None:
            slopes[1:, 2] = tau / 2, -damping / 2
        elif tau2:
            slopes[1:, 2] = np.array([-1, 1]) * tau * tau2 / (tau - tau2)
        size = len(self.lowest)
        return dict(zip(("delay", "tau", "tau2" if damping is None else "damping"), slopes[:size, :size], strict=False))

    def _filtered(self, place: int, lags: tuple[float, ...]) -> Series:
        """On the grid: a sum of first-order lags, each exact for a held input."""
        step, poles, values = self._grid[1], _poles(lags), self._inputs[place]
        response = np.zeros(len(self._grid))
        if not poles:
            response[1:] = np.cumsum(values) * step
        for pole in poles:
            share = math.prod(other / (other - pole) for other in poles if other != pole)
            memory = np.exp((pole if pole.imag else pole.real) * step)
            response[1:] += (share * lfilter([1 - memory], [1, -memory], values)).real
        return response


def _modes(shape: Series, time: Series) -> list[Series]:
    poles = _poles(tuple(shape[1:]))
    if poles and poles[0].imag:
        wave = np.exp(poles[0] * time)
        return [wave.real, wave.imag]
    return [np.exp(pole.real * time) for pole in poles]


def _poles(lags: tuple[float, ...]) -> list[complex]:
    if len(lags) < 2:
        return [complex(-math.exp(-size)) for size in lags]
    total, ratio = map(math.exp, lags)
    root = complex(1 - 4 * ratio if abs(1 - 4 * ratio) > 1e-7 else 1e-7) ** 0.5  # equal poles have no partial fractions
    return [complex(-2 / (total * (1 + sign * root))) for sign in (1, -1)]

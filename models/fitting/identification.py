"""A linear model with dead time, fitted by least squares on its free run, for any input."""

import math
from itertools import product

import numpy as np
from scipy.optimize import approx_fprime, least_squares
from scipy.signal import lfilter
from scipy.stats import linregress

from twin.models.errors import InputError
from twin.models.fitting.experiment import Experiment
from twin.models.fitting.process_model import Identified, ProcessModel, Structure
from twin.models.fitting.uncertainty import correlation_length, standard_errors
from twin.models.series import Rows, Series, held_means, rms

GRID_POINTS = (5_000, 1_000_000)
"""The fewest and the most points at which a response is worked out."""
SEARCHED_SAMPLES, FITTED_SAMPLES = 2_000, 100_000
STARTS = 4


def identify(experiment: Experiment, structure: Structure = "first-order") -> Identified:
    experiment.require_response()
    run, shape = _best_start(experiment, structure)
    many, scale = run.rows(FITTED_SAMPLES), float(np.std(experiment.measured))
    weights = run.weights(shape, many)
    model, errors = run.model(shape, weights[0]), _errors(run, shape, weights, many)
    if not model.gain or (abs(model.gain) < 2 * errors["gain"] and np.std(run.residuals(shape, many)) > 0.8 * scale):
        raise InputError("the PV does not follow the input; check --pv and --op, or record a larger step")
    fitted = run.start + run.basis(shape, run.time)[:, : len(weights)] @ weights
    return Identified(model, experiment, fitted, run.rest(weights), errors)


def _best_start(experiment: Experiment, structure: Structure) -> tuple["_FreeRun", Series]:
    """A start in motion blurs the gain, and can bend to hide a poor structure, so the log has to call for it."""
    resting, drifting = _before_first_step(experiment)
    still, moving = _FreeRun(experiment, structure, False, resting), _FreeRun(experiment, structure, True)
    (still_cost, still_shape), (moving_cost, moving_shape) = _search(still), _search(moving)
    residuals = still.residuals(still_shape, still.rows(FITTED_SAMPLES))
    independent = len(residuals) / correlation_length(moving.residuals(moving_shape, moving.rows(FITTED_SAMPLES)))
    margin = 1.0 if drifting else 4.0 if resting is not None else min(1 + 15 / independent, 4.0)
    exact = rms(residuals) < 1e-4 * np.std(experiment.measured)
    return (still, still_shape) if exact or still_cost < margin * moving_cost else (moving, moving_shape)


def _search(run: "_FreeRun") -> tuple[float, Series]:
    """The least sum of squares and its shape, from the best few points of a grid."""
    few, many, scale = run.rows(SEARCHED_SAMPLES), run.rows(FITTED_SAMPLES), np.nanstd(run.pv)

    def refined(shape: Series, rows: Rows) -> tuple[float, Series]:
        fit = least_squares(lambda x: run.residuals(x, rows) / scale, shape, bounds=run.bounds, x_scale="jac")
        return fit.cost, fit.x

    tried = sorted(run.candidates(), key=lambda shape: float(np.square(run.residuals(shape, few)).sum()))
    best = min((refined(start, few) for start in tried[:STARTS]), key=lambda fit: fit[0])
    return refined(best[1], many) if len(many) > len(few) else best


class _FreeRun:
    """The model's output is linear in its gain and its start, so only its `shape` is searched for.

    A shape is the delay as a share of the log, the log of the sum of the lags, and for two lags the log of their
    product over the square of that sum, which covers real and complex pairs alike.
    """

    def __init__(
        self, experiment: Experiment, structure: Structure, moving: bool, resting: float | None = None
    ) -> None:
        """The plant starts `moving`, or at rest: at the PV `resting`, if that is known."""
        self.structure, self.time, self.pv = structure, experiment.time - experiment.time[0], experiment.pv
        self._duration, self._spacing, self._first_input = experiment.duration, experiment.spacing, experiment.input[0]
        cells = round(self._duration / self._spacing)
        cells = min(cells * math.ceil(GRID_POINTS[0] / cells), GRID_POINTS[1])
        self._grid = np.linspace(0, self._duration, cells + 1)
        self._input = held_means(self.time, experiment.input - self._first_input, self._grid)
        self._input_was_held = experiment.input_was_held or _is_one_step(experiment)
        self._latest: tuple[tuple[float, ...], Series] | None = None

        self._anchored = resting is not None
        self._columns = None if moving else 1 + (structure == "integrating") + (resting is None)
        self.start = float(np.nanmean(self.pv)) if resting is None else resting
        self._size = {"integrating": 1, "first-order": 2, "second-order": 3}[structure]
        low, high = (0, math.log(self._spacing / 20), math.log(1e-4)), (0.9, math.log(100 * self._duration), 6)
        self.bounds = low[: self._size], high[: self._size]

    def rows(self, most: int) -> Rows:
        known = np.flatnonzero(np.isfinite(self.pv))
        return known[:: math.ceil(len(known) / most)]

    def candidates(self) -> list[Series]:
        lags = np.log(np.geomspace(self._spacing, 3 * self._duration, 14))
        delays = np.geomspace(min(self._spacing / self._duration, 0.1) / 2, 0.8, 36)
        others = product(*(lags, np.log([0.1, 0.24, 1, 6]))[: self._size - 1])
        return [np.array([delay, *rest]) for rest, delay in product(others, delays)]

    def basis(self, shape: Series, time: Series) -> Series:
        """The response to the input; then whatever a start that was not at rest adds to it."""
        since = np.maximum(time - shape[0] * self._duration, 0)
        columns = [np.interp(since, self._grid, self._response(shape))]
        clocks = (time,) if self._input_was_held else (time, since)  # an unknown earlier input ends after the delay
        if self.structure == "integrating":  # a drift too slow to show before the step still adds up
            return np.column_stack([*columns, time, np.ones(len(time)), *(time - clock for clock in clocks[1:])])
        modes = [np.exp(pole * clock) for clock in clocks for pole in _poles(shape)]
        parts = [mode.imag if index % 2 and mode.imag.any() else mode.real for index, mode in enumerate(modes)]
        return np.column_stack([*columns, np.ones(len(time)), *parts])

    def weights(self, shape: Series, rows: Rows) -> Series:
        return self._solve(shape, rows)[0]

    def residuals(self, shape: Series, rows: Rows) -> Series:
        return self._solve(shape, rows)[1]

    def model(self, shape: Series, gain: float) -> ProcessModel:
        delay = float(shape[0] * self._duration)
        model = {"gain": float(gain), "delay": delay if delay > 1e-3 * self._spacing else 0.0}
        poles = _poles(shape)
        if poles and poles[0].imag:
            model |= {"tau": 1 / abs(poles[0]), "damping": -poles[0].real / abs(poles[0])}
        else:
            model |= dict(zip(("tau", "tau2"), sorted((-1 / pole.real for pole in poles), reverse=True), strict=False))
        return ProcessModel(self.structure, **model)

    def rest(self, weights: Series) -> tuple[float, float]:
        if self.structure == "integrating":
            return float(self._first_input - weights[1] / weights[0]), self.start
        return float(self._first_input), self.start + (0.0 if self._anchored else float(weights[1]))

    def _solve(self, shape: Series, rows: Rows) -> tuple[Series, Series]:
        basis, target = self.basis(shape, self.time[rows])[:, : self._columns], self.pv[rows] - self.start
        sizes = np.linalg.norm(basis, axis=0)
        sizes[sizes == 0] = 1
        weights = np.linalg.lstsq(basis / sizes, target, rcond=1e-7)[0] / sizes
        return weights, basis @ weights - target

    def _response(self, shape: Series) -> Series:
        """With no delay and a gain of 1, on the grid: a sum of first-order lags, each exact for a held input."""
        if self._latest and self._latest[0] == tuple(shape[1:]):
            return self._latest[1]
        step, poles = self._grid[1], _poles(shape)
        response = np.zeros(len(self._grid))
        if not poles:
            response[1:] = np.cumsum(self._input) * step
        for pole in poles:
            share = math.prod(other / (other - pole) for other in poles if other != pole)
            memory = np.exp((pole if pole.imag else pole.real) * step)
            response[1:] += (share * lfilter([1 - memory], [1, -memory], self._input)).real
        self._latest = tuple(shape[1:]), response
        return response


def _poles(shape: Series) -> list[complex]:
    if len(shape) < 3:
        return [complex(-math.exp(-size)) for size in shape[1:]]
    total, ratio = np.exp(shape[1:])
    root = complex(1 - 4 * ratio if abs(1 - 4 * ratio) > 1e-7 else 1e-7) ** 0.5  # equal poles have no partial fractions
    return [complex(-2 / (total * (1 + sign * root))) for sign in (1, -1)]


def _is_one_step(experiment: Experiment) -> bool:
    """An unknown earlier input could stand in for a single step altogether."""
    steps = experiment.steps()
    return len(steps) == 1 and bool(np.std(experiment.input[steps[0] :]) < 0.1 * np.ptp(experiment.input))


def _before_first_step(experiment: Experiment) -> tuple[float | None, bool]:
    """The PV, if the plant was at rest for long enough to make its mean exact; and whether it was plainly moving."""
    before = experiment[: (experiment.steps() or [0])[0] + 1]
    pv, swing = before.measured, np.ptp(experiment.measured)
    if len(pv) < 5 or np.ptp(before.input[:-1]) > 0.002 * np.ptp(experiment.input):
        return None, False
    trend = linregress(before.time[np.isfinite(before.pv)], pv)
    if abs(trend.slope) * max(before.duration, experiment.duration / 5) >= 0.02 * swing:
        return None, bool(abs(trend.slope) > 6 * trend.stderr)
    return float(pv.mean()) if pv.std() / math.sqrt(len(pv)) < 0.001 * swing else None, False


def _errors(run: _FreeRun, shape: Series, weights: Series, rows: Rows) -> dict[str, float]:
    """The start counts as unknown even where it was not fitted."""
    time, model = run.time[rows], run.model(shape, weights[0])
    basis, residuals = run.basis(shape, time), run.residuals(shape, rows)
    nuisances = basis[:, 1 : max(len(weights), 3 if run.structure == "integrating" else 2)]
    by_shape = approx_fprime(shape, lambda x: run.basis(x, time)[:, : len(weights)] @ weights, 1e-6)
    by_shape = by_shape.reshape(len(time), len(shape))
    names = ["delay", "tau", "tau2" if model.damping is None else "damping"][: len(shape)]
    by_value = by_shape @ np.linalg.pinv(_value_slopes(run, shape, model))
    errors = standard_errors(np.column_stack([basis[:, 0], by_value, nuisances]), residuals)
    return dict(zip(["gain", *names], errors.tolist(), strict=False))


def _value_slopes(run: _FreeRun, shape: Series, model: ProcessModel) -> Series:
    """How the delay, tau, and tau2 or the damping change with the shape."""
    slopes = np.zeros((3, 3))
    slopes[0, 0] = run.time[-1]
    tau, tau2, damping = model.tau or 0.0, model.tau2 or 0.0, model.damping
    slopes[1:, 1] = tau, tau2
    if damping is not None:
        slopes[1:, 2] = tau / 2, -damping / 2
    elif tau2:
        slopes[1:, 2] = np.array([-1, 1]) * tau * tau2 / (tau - tau2)
    return slopes[: len(shape), : len(shape)]

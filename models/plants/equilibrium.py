"""Steady states of any process, by Newton's method."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from twin.models.errors import InputError
from twin.models.plants.process import Equilibrium, NoRestError, Pair, Values
from twin.models.plants.slopes import ROUNDING, Slopes
from twin.models.series import Series

CONVERGED, BALANCED = 1e-13, 1e-8
"""Shares of a value: the last step of a search, and what would move the rates as far as they are from zero."""
SINGULAR = 1e-10
MAX_ITERATIONS, MAX_HALVINGS = 60, 12
STAGES = 16
"""A held output that cannot be reached in one leap is led there in so many."""
SEARCHES, STEPS_BETWEEN = 10, 10
"""While a process is left to settle by itself."""
STRIDE = 0.4
"""The most that a state moves in one of those steps, as a share of its size."""


def find_rest(
    slopes: Slopes, period: float, held: Mapping[Pair, float], near: Equilibrium, other_inputs: Sequence[Values] = ()
) -> Equilibrium:
    """The nearest, even if it is unstable. Failing that, the one that the process settles at, or is led to.

    `other_inputs` are further starts for a search with held outputs, since an input may start in a dead band.
    """
    slopes(_point(near))  # a mistake in the equations is told as such
    if not held:
        return _settled(slopes, period, near)
    for start in (near, *(Equilibrium(near.state, inputs) for inputs in other_inputs)):
        with suppress(InputError):
            return _search(slopes, held, start)
        with suppress(InputError):
            rest = _settled(slopes, period, start)
            outputs = slopes(_point(rest))[slopes.order :]
            for stage in range(1, STAGES + 1):
                left = 1 - stage / STAGES
                rest = _search(
                    slopes, {pair: to + left * (outputs[pair.output] - to) for pair, to in held.items()}, rest
                )
            return rest
    raise NoRestError("no steady state has this value; check that the loop's input can hold it")


def _settled(slopes: Slopes, period: float, start: Equilibrium) -> Equilibrium:
    """A search that leaps to a limit may have passed a better steady state: a culture that lives, not its washout."""
    failures, leapt = [], None
    for near in _settling(slopes, period, start):
        try:
            rest = _search(slopes, {}, near)
        except NoRestError as error:
            failures.append(error)
            continue
        if not (_at_limits(slopes, rest) & ~_at_limits(slopes, near)).any():
            return rest
        leapt = rest
    if leapt is None:
        raise failures[-1]
    return leapt


def _settling(slopes: Slopes, period: float, start: Equilibrium) -> Iterator[Equilibrium]:
    """States that it passes, by implicit Euler steps that grow: stiffness and slowness then cost nothing."""
    yield start
    order, point, seconds = slopes.order, _point(start), period
    for _ in range(SEARCHES):
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for _ in range(STEPS_BETWEEN):
                sizes = slopes.sizes(point)[:order]
                rates = slopes(point)[:order] / sizes
                jacobian = slopes.along(point, range(order))[:order] * sizes / sizes[:, None]
                # A step that is long for a growing motion would turn that motion round.
                seconds = min(8 * seconds, 0.5 / max(np.linalg.eigvals(jacobian).real.max(), 1e-15))
                for _ in range(MAX_ITERATIONS):
                    step, trial = np.linalg.solve(np.eye(order) / seconds - jacobian, rates), point.copy()
                    trial[:order] = (point[:order] + step * sizes).clip(slopes.low[:order], slopes.high[:order])
                    with suppress(InputError):
                        if np.abs(step).max() <= STRIDE:
                            slopes(trial)
                            point = trial
                            break
                    seconds /= 2
        yield Equilibrium(tuple(point[:order].tolist()), start.inputs)


def _search(slopes: Slopes, held: Mapping[Pair, float], near: Equilibrium) -> Equilibrium:
    """Damped by the size of the next step (Deuflhard's test), so that the units of the rates do not matter."""
    order, point = slopes.order, _point(near)
    unknown = [*range(order), *(order + pair.input for pair in held)]
    rows = [*range(order), *(order + pair.output for pair in held)]
    wanted = np.array([0.0] * order + list(held.values()))
    error, weights = slopes(point)[rows] - wanted, np.ones(len(rows))
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS if rows else 0):
            sizes = slopes.sizes(point)
            effects = slopes.along(point, range(len(point)))[rows] * sizes
            if not np.isfinite(effects).all():
                break
            # Flows that balance on paper differ by rounding, and no level of an integrating tank would mend that.
            rounding = ROUNDING * np.abs(effects[:, order:]).max(axis=1)
            jacobian = np.where(np.abs(effects) < rounding[:, None], 0.0, effects)[:, unknown]
            weights = np.abs(jacobian).max(axis=1)
            weights = np.maximum(np.where(weights > 0, weights, rounding / BALANCED), 1e-12 * np.abs(error) + 1e-150)
            inverse = _inverse(jacobian, weights, sizes[:order])
            step, sizes = inverse @ error, sizes[unknown]
            done = (np.abs(step) <= CONVERGED * np.maximum(np.abs(point[unknown]) / sizes, 1e-6)).all()
            for halving in range(0 if done else MAX_HALVINGS):
                trial = point.copy()
                trial[unknown] -= step * sizes / 2**halving
                trial = trial.clip(slopes.low, slopes.high)
                with suppress(InputError):
                    left = slopes(trial)[rows] - wanted
                    if np.abs(inverse @ left).max() < np.abs(step).max():
                        point, error = trial, left
                        break
            else:
                break
        imbalance = np.abs(error) / weights
    if rows and not imbalance.max() < BALANCED:
        raise NoRestError(
            f"states.{[*slopes.names, ''][int(np.argmax(imbalance[: order or 1]))]}: it has no steady state near its "
            "`start`; check its rate and the inputs' `start`, or give the loop an `operating_point`"
        )
    return Equilibrium(tuple(point[:order].tolist()), tuple(point[order:].tolist()))


def _inverse(jacobian: Series, weights: Series, sizes: Series) -> Series:
    """From errors to a step. Of many steps that would do, it takes the one that keeps what the rates conserve.

    So a tank that integrates stays at its `start`, and a closed circuit keeps its contents.
    """
    order, balanced = len(sizes), jacobian / weights[:, None]
    sums, strengths, _ = np.linalg.svd(balanced[:order])
    conserved = sums.T[strengths <= SINGULAR]
    kept = np.zeros((len(conserved), len(jacobian)))
    kept[:, :order] = np.where(np.abs(conserved) > BALANCED, conserved, 0.0) * sizes / weights[:order]
    kept /= np.abs(kept).max(axis=1, keepdims=True)
    return np.asarray(np.linalg.pinv(np.vstack([balanced, kept]), rcond=SINGULAR)[:, : len(jacobian)] / weights)


def _at_limits(slopes: Slopes, rest: Equilibrium) -> np.ndarray:
    point = _point(rest)
    return np.asarray(np.minimum(point - slopes.low, slopes.high - point) <= BALANCED * slopes.scales)


def _point(rest: Equilibrium) -> Series:
    return np.array([*rest.state, *rest.inputs], dtype=float)

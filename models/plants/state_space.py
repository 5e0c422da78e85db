"""From the slopes of a process to the transfer function of one of its pairs."""

from collections.abc import Iterable
from itertools import zip_longest

import numpy as np

from twin.models.plants.linear_model import LinearModel, Polynomial
from twin.models.series import Series

MAX_POLES = 8
"""Further lags become one lag and a dead time: polynomials of a higher order lose their roots to rounding."""
ALIKE = 1e-6
"""A zero this near to a pole, as a share of its size, cancels it."""
ROUNDING = 1e-8
"""What finite differences leave of a sum that should be zero, as a share of its terms."""
NEGLIGIBLE = 1e5
"""A root that is so many times faster than the slowest is left out."""


def transfer_function(a: Series, b: Series, c: Series, d: float, dead_time: float) -> LinearModel | None:
    """Of dx/dt = A x + B u and y = C x + D u, without the states that the pair neither moves nor sees."""
    used = _reached(a, b) & _reached(a.T, c)
    a, b, c = a[np.ix_(used, used)], b[used], c[used]
    gain, zeros = _zeros(a, b, c, d)
    if not gain:
        return None
    least = ROUNDING * float(np.abs(a).sum(axis=1).min()) if len(a) else 0.0
    poles, zeros = ([root if abs(root) > least else 0j for root in roots] for roots in (np.linalg.eigvals(a), zeros))
    return from_roots(gain, zeros, poles, dead_time)


def from_roots(gain: float, zeros: Iterable[complex], poles: Iterable[complex], dead_time: float) -> LinearModel:
    """gain (s - zero)... / (s - pole)..., without what cancels or is too fast to matter."""
    below, above = sorted(poles, key=lambda pole: (abs(pole), abs(pole.imag))), []
    for zero in sorted(zeros, key=abs):
        twin = min(below, key=lambda pole: abs(pole - zero), default=None)
        if twin is not None and abs(twin - zero) <= ALIKE * abs(twin):
            below.remove(twin)
        else:
            above.append(zero)
    fastest = NEGLIGIBLE * min((abs(pole) for pole in below if pole), default=np.inf)
    lags = [pole for pole in below if abs(pole) > fastest and pole.real < 0]
    if is_long := len(below) - len(lags) > MAX_POLES:
        cut = MAX_POLES - 1
        cut -= sum(np.sign(pole.imag) for pole in below[:cut]) != 0  # a complex pair stays together
        fastest, lags = abs(below[cut]), [pole for pole in below[cut:] if pole.real < 0]
    for pole in lags:
        below.remove(pole)
    leads = [zero for place, zero in enumerate(above) if abs(zero) > fastest or place >= len(below)]
    above = [zero for zero in above if zero not in leads and zero.conjugate() not in leads]
    leads += [zero.conjugate() for zero in leads if zero.conjugate() not in leads]
    gain *= float(np.prod([lead / lag for lead, lag in zip_longest(leads, lags, fillvalue=-1.0)]).real)
    late = float((sum(1 / zero for zero in leads) - sum(1 / pole for pole in lags)).real)
    spread = float((sum(pole**-2 for pole in lags) - sum(zero**-2 for zero in leads)).real)
    if is_long and (lag := min(max(spread, 0.0) ** 0.5, late)) > 0:
        # One lag and a dead time, with the mean and the variance of the response of those left out.
        return LinearModel(_polynomial(above, gain / lag), _polynomial([*below, -1 / lag]), dead_time + late - lag)
    significant = late * fastest > 1  # or a trace of dead time would stand for a lag that was left out as negligible
    return LinearModel(_polynomial(above, gain), _polynomial(below), dead_time + late if significant else dead_time)


def _polynomial(roots: list[complex], gain: float = 1.0) -> Polynomial:
    return tuple((gain * np.atleast_1d(np.poly(roots)).real + 0.0).tolist())


def _reached(a: Series, b: Series) -> np.ndarray:
    reached = b != 0
    for _ in range(len(b)):
        reached = reached | (a[:, reached] != 0).any(axis=1)
    return np.asarray(reached)


def _zeros(a: Series, b: Series, c: Series, d: float) -> tuple[float, list[complex]]:
    """The gain at high frequency, and the zeros: the motions that are left while the output is held at zero."""
    if d:
        return d, np.linalg.eigvals(a - np.outer(b, c) / d).tolist()
    rows, sizes = [c], np.abs(c)
    for _ in range(len(a)):
        gain = float(rows[-1] @ b)
        if abs(gain) > ROUNDING * float(sizes @ np.abs(b)):
            unseen = np.linalg.svd([row / np.linalg.norm(row) for row in rows])[2][len(rows) :]
            return gain, np.linalg.eigvals(unseen @ (a - np.outer(b, rows[-1] @ a) / gain) @ unseen.T).tolist()
        rows.append(rows[-1] @ a)
        sizes = sizes @ np.abs(a)
    return 0.0, []

"""What a fit leaves over, as noise with a memory, and the errors that such noise causes."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.signal import lfilter

from twin.models.series import Series

BLOCKS = 100
EVIDENCE = 6.0
"""What a memory has to gain over white noise, in twice the log of the likelihood."""


@dataclass(frozen=True)
class Colour:
    """White noise through (1 - zero / z) / (1 - pole / z), which covers sensor noise on top of a wandering load."""

    zero: float = 0.0
    pole: float = 0.0

    def whitened(self, values: Series) -> Series:
        """Along the first axis, as is `coloured`."""
        return lfilter([1, -self.pole], [1, -self.zero], values, axis=0) if self.pole else values

    def coloured(self, values: Series) -> Series:
        return lfilter([1, -self.zero], [1, -self.pole], values, axis=0) if self.pole else values


WHITE = Colour()


def noise_of(jacobian: Series, residuals: Series) -> tuple[Colour, float]:
    """The likeliest colour, and the standard deviation of the white noise behind it.

    A fit soaks up the slow part of a disturbance, so its residuals look whiter than the noise was. The restricted
    likelihood (Patterson and Thompson, 1971) allows for that.
    """
    directions, strengths, _ = np.linalg.svd(_normalised(jacobian)[0], full_matrices=False)
    both = np.column_stack([directions[:, strengths > 1e-7], residuals])
    freedom = len(both) - both.shape[1] + 1
    if freedom < 10 or not residuals.any():
        return WHITE, float(np.linalg.norm(residuals) / np.sqrt(max(freedom, 1)))

    def judged(colour: Colour) -> tuple[float, Colour, float]:
        sizes = np.maximum(np.abs(np.diag(np.linalg.qr(colour.whitened(both), mode="r"))), 1e-150)
        misfit = 2 * (freedom * np.log(sizes[-1]) + np.log(sizes[:-1]).sum())
        return misfit + EVIDENCE * (colour != WHITE), colour, float(sizes[-1] / np.sqrt(freedom))

    memories = 1 - 1 / np.geomspace(1, len(both), 10)
    colours = [WHITE, *(Colour(*pair) for pair in combinations(memories.tolist(), 2))]
    return min(map(judged, colours), key=lambda each: each[0])[1:]


def errors_of(combinations: Series, jacobian: Series, residuals: Series, weighting: Colour) -> Series:
    """The standard error of each row's combination of the unknowns, which were fitted through `weighting`.

    Fast noise can hide a slow disturbance, so the noise is judged twice: row by row, and on the means of blocks.
    """
    scaled, sizes = _normalised(weighting.whitened(jacobian))
    left, strengths, right = np.linalg.svd(scaled, full_matrices=False)
    influence = (left / np.maximum(strengths, 1e-8)) @ right @ (combinations / sizes).T
    influence = weighting.whitened(influence[::-1])[::-1]

    def spread(length: int) -> Series:
        def sums(values: Series) -> Series:
            return np.add.reduceat(values, np.arange(0, len(values), length))

        colour, size = noise_of(sums(jacobian), sums(residuals) / length)
        errors: Series = size * np.linalg.norm(colour.coloured(sums(influence)[::-1]), axis=0)
        return errors

    length = len(residuals) // BLOCKS
    return np.maximum(spread(1), spread(length)) if length > 1 else spread(1)


def _normalised(columns: Series) -> tuple[Series, Series]:
    sizes = np.linalg.norm(columns, axis=0)
    sizes[sizes == 0] = 1
    return columns / sizes, sizes

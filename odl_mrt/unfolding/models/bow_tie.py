"""Predictors across angles, from the covariance of a random object's sinogram.

An object of radius R has, at the frequency ω, angular harmonics up to ω·R only: its spectrum is a
bow-tie. Like those of `spectrum`, the predictors act on first differences along the detector.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import j1

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.models.spectrum import Spectrum

#: The neighbourhood: this many rows on either side, by this many columns up to the current one.
REACH, DEPTH = 4, 36
ROWS = 2 * REACH + 1


@lru_cache(maxsize=8)
def _covariance(cutoff: float, drift: float, floor: float, grain: float) -> Array:
    """Return the covariance of the differences in the neighbourhood.

    `drift` is the number of samples by which a point at the radius R moves from one view to the
    next. `floor` is the power of white noise. `grain` is the power inside the band that no two
    views share, such as noise from before the low-pass filter.
    """
    frequency, power = Spectrum(cutoff).quadrature(DEPTH)
    z = np.maximum(np.outer(np.arange(ROWS) * drift, frequency), 1e-9)
    waves = np.cos(np.outer(frequency, np.arange(DEPTH)))
    by_lag = (2 * j1(z) / z * power) @ waves
    by_lag[0] += grain * Spectrum(cutoff, tilt=2).quadrature(DEPTH)[1] @ waves
    by_lag[0, :2] += 2 * floor, -floor
    row, column = np.divmod(np.arange(ROWS * DEPTH), DEPTH)
    return by_lag[np.abs(row[:, None] - row), np.abs(column[:, None] - column)]


@lru_cache(maxsize=256)
def bow_tie_weights(
    cutoff: float, drift: float, floor: float, grain: float, usable: tuple[bool, ...]
) -> Array:
    """Return the weights that predict the middle row's current difference, shaped (4, ROWS·DEPTH).

    All four use the past of the `usable` rows. Of the current column they use nothing, the rows
    before the middle, those after it, and both.
    """
    covariance = _covariance(cutoff, drift, floor, grain)
    row, column = np.divmod(np.arange(ROWS * DEPTH), DEPTH)
    past = np.flatnonzero(np.array(usable)[row] & (column < DEPTH - 1))
    now = np.flatnonzero(column == DEPTH - 1)
    links = covariance[np.ix_(past, now)]
    from_past = cho_solve(cho_factor(covariance[np.ix_(past, past)]), links)
    unexplained = covariance[np.ix_(now, now)] - links.T @ from_past

    side = np.sign(np.arange(ROWS) - REACH)
    weights = np.zeros((4, ROWS * DEPTH))
    for weight, sides in zip(weights, ([], [-1], [1], [-1, 1]), strict=True):
        known = np.flatnonzero(np.isin(side, sides) & usable)
        gains = np.linalg.solve(unexplained[np.ix_(known, known)], unexplained[known, REACH])
        weight[now[known]] = gains
        weight[past] = from_past[:, REACH] - from_past[:, known] @ gains
    return weights

"""A short stretch of a row, unfolded with nothing before it to predict from.

Its fold counts are the nearest point of a lattice, found by LLL reduction and Babai's rounding.
"""

from functools import lru_cache

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled
from odl_mrt.unfolding.models.spectrum import Spectrum, whitening
from odl_mrt.unfolding.problem import spread_rows, wrap

# Short stretches fit between outliers. Long ones reach nearer to Nyquist, until reduction fails.
_LENGTHS = (16, 48)
_SNRS = tuple(4.0**n for n in (1, 2, 3, 4, 6, 8, 11, 15))
_MOST_PLACES = 32
# Lovász's constant, and a cap on the steps, so that rounding cannot make the reduction cycle.
_LOVASZ, _STEPS_PER_ENTRY = 0.99, 200


def likeliest_stretch(readings: Array, spectrum: Spectrum) -> tuple[int, Array]:
    """Return the start and the values of the stretch of a row that unfolds most convincingly."""
    best, likeliest = (0, np.nan_to_num(readings[:1])), -np.inf
    for length in (length for length in _LENGTHS if length < len(readings)):
        windows = np.lib.stride_tricks.sliding_window_view(readings, length + 1)
        places = np.flatnonzero(~np.isnan(windows.sum(axis=1)))
        places = places[spread_rows(len(places), _MOST_PLACES)]
        steps = wrap(np.diff(windows[places]))
        for snr in _SNRS if len(places) else ():
            triangle, change, rotated = _reduced(spectrum, length, snr)
            misses, multiples = steps @ rotated.T, np.zeros(steps.shape)
            for k in reversed(range(length)):
                multiples[:, k] = -np.rint(misses[:, k] / triangle[k, k])
                misses += np.outer(multiples[:, k], triangle[:, k])
            # The Gaussian log-density, at the noise that makes it largest.
            variance = np.mean(misses**2, axis=1) + np.finfo(float).tiny
            scores = np.log(np.abs(np.diag(triangle))).sum()
            scores = scores - length / 2 * np.log(2 * np.pi * np.e * variance)
            if scores[k := scores.argmax()] > likeliest:
                values = np.cumsum([readings[places[k]], *(steps[k] + change @ multiples[k])])
                best, likeliest = (int(places[k]), values), scores[k]
    return best


@lru_cache(maxsize=256)
def _reduced(spectrum: Spectrum, length: int, snr: float) -> tuple[Array, Array, Array]:
    """Return the reduced basis, the folds of each of its vectors, and the whitening to match."""
    of_steps = -np.cumsum(whitening(spectrum, length, snr), axis=1)[:, :-1]
    # With both axes reversed the lower triangle is an upper one.
    rotation, change = np.eye(length)[::-1].copy(), np.eye(length)[::-1].copy()
    triangle = np.tril(of_steps)[::-1, ::-1].copy()
    _lll(triangle, change, rotation)
    return triangle, change, rotation @ np.tril(of_steps)


@compiled
def _lll(triangle: Array, change: Array, rotation: Array) -> None:
    """Reduce in place, keeping ``triangle == rotation @ basis @ change``."""
    size, k = len(triangle), 1
    for _ in range(_STEPS_PER_ENTRY * size * size):
        if k >= size:
            return
        for j in range(k - 1, -1, -1):
            multiple = np.rint(triangle[j, k] / triangle[j, j])
            for i in range(size if multiple else 0):
                triangle[i, k] -= multiple * triangle[i, j]
                change[i, k] -= multiple * change[i, j]
        length = np.hypot(triangle[k - 1, k], triangle[k, k])
        if length >= _LOVASZ * abs(triangle[k - 1, k - 1]):
            k += 1
            continue
        cos, sin = triangle[k - 1, k] / length, triangle[k, k] / length
        for matrix in (triangle, change):
            for i in range(size):
                matrix[i, k - 1], matrix[i, k] = matrix[i, k], matrix[i, k - 1]
        for matrix in (triangle, rotation):
            for i in range(size):
                upper, lower = matrix[k - 1, i], matrix[k, i]
                matrix[k - 1, i], matrix[k, i] = (
                    cos * upper + sin * lower,
                    cos * lower - sin * upper,
                )
        triangle[k, k - 1], k = 0.0, max(k - 1, 1)

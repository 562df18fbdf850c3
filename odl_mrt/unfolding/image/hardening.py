"""Beam hardening, by which a detector sees ``p - c p²`` for the line integral p."""

from collections.abc import Callable

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.problem import noise_from

# Hardening may take this share off the peak, which halves the slope there.
_MOST = 0.25
# The image absorbs about half of each correction to c, so that is raised.
_HASTE = 1.8
# A step is expected to miss by so many periods, and a view's sum by at least so many.
_STEP_ERROR, _SUM_ERROR = 0.05, 0.2


def corrected(
    hardening: float,
    integrals: Array,
    misses: Array,
    weights: Array,
    blurred: Callable[[Array], Array],
) -> float:
    """Return a better c, from what the hardened `integrals` exceed the data by: the `misses`.

    This is a robust regression on p and p², of the steps with their `weights` and of the views'
    sums. Steps alone take the shrinkage of the image for hardening. Sums do not, as any image has
    about the same mass from every side, but they are blind if the object is round.
    """
    if not (peak := float(integrals.max())) > 0:
        return hardening
    terms = np.array([blurred(integrals / peak), blurred((integrals / peak) ** 2), misses], float)
    steps, sums = np.diff(terms), terms.sum(axis=-1)
    sums -= np.median(sums, axis=-1, keepdims=True)
    error = np.hypot(_SUM_ERROR, noise_from(np.diff(sums[2], 2)) if sums.shape[-1] > 2 else np.inf)
    normal = _products(steps / _STEP_ERROR, weights) + _products(sums / error, 1.0)
    square = np.linalg.lstsq(normal[:, :2], normal[:, 2])[0][1]
    return float(np.clip(hardening + _HASTE * square / peak**2, 0, _MOST / peak))


def _products(terms: Array, weights: Array | float) -> Array:
    """Return the normal equations under Huber's loss; the last of the terms is the residual."""
    weighted = terms[:2] * (weights / np.maximum(1, np.abs(terms[2])))
    return weighted.reshape(2, -1) @ terms.reshape(3, -1).T

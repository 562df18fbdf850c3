"""Fitting a power law c·Ω^p to values at several bandwidths."""

from collections.abc import Sequence

import numpy as np

from odl_mrt._basics.checks import Array, real_array


def bandwidth_series(bandwidths: Sequence[float] | None, lowest: float) -> Array:
    """Return the given bandwidths, or four that double from `lowest`."""
    if bandwidths is None:
        return lowest * 2.0 ** np.arange(4)
    values = real_array("bandwidths", bandwidths).astype(float)
    if values.ndim != 1 or len(values) < 2 or values[0] <= 0 or np.any(np.diff(values) <= 0):
        raise ValueError(
            f"`bandwidths` must be two or more increasing positive numbers, got {bandwidths}"
        )
    return values


def slope(bandwidths: Array, values: Array) -> float:
    """Return the exponent of the power law that fits best."""
    centred = np.log(bandwidths) - np.log(bandwidths).mean()
    return float(centred @ np.log(np.maximum(values, 1e-300)) / (centred @ centred))

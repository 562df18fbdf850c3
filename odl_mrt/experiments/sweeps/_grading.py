"""How far an unfolding misses the truth."""

import math

import numpy as np

from odl_mrt._basics.checks import Array

# Samples within this many thresholds of air are left out of the fit of the folds' height: they
# share one level of a converter, so its rounding would not average out over them.
_NEAR_AIR = 0.5
# A height is wrong if it is off by this share of 2λ, and by so many of its standard errors.
_HEIGHT_TOLERANCE, _STANDARD_ERRORS = 1e-3, 5.0
# A converter's rounding is not random, and can tilt the fit by nearly one of its levels. So over
# all the folds, the error must also add up to this many median deviations, which make one level.
_DEVIATIONS = 4.0


def fold_errors(values: Array, noisy: Array, clean: Array, threshold: float) -> Array:
    """Return the part of an unfolding's error that wrong fold counts make.

    Where the noise itself passed λ, a count that brings the sample nearer the signal is not wrong.
    """
    errors = values - noisy
    wrong = (np.abs(errors) > threshold) & (np.abs(values - clean) > np.abs(noisy - clean))
    return np.where(wrong, errors, 0.0)


def height_error(errors: Array, counts: Array, above_air: Array, threshold: float) -> float:
    """Return by how much each fold was restored too high, or 0 if that is lost in the noise.

    A detector with hysteresis steps back by less than 2λ. Adding 2λ leaves an error that grows
    with the count, and yet may stay below λ, where it would pass for the detector's own noise.
    """
    used = (np.abs(errors) <= threshold) & (np.abs(above_air) > _NEAR_AIR * threshold)
    if not used.any():
        return 0.0
    errors, counts, signal = (x[used] - x[used].mean() for x in (errors, counts, above_air))
    # Noise moves the counts too, so the slope is taken along the noise-free signal.
    if not (covariance := counts @ signal):
        return 0.0
    slope = float(errors @ signal / covariance)
    rest = errors - slope * counts
    least = max(
        _HEIGHT_TOLERANCE * 2 * threshold,
        _STANDARD_ERRORS * rest.std() * np.linalg.norm(signal) / abs(covariance),
        _DEVIATIONS * np.median(np.abs(rest - np.median(rest))) / np.ptp(counts),
    )
    return slope if abs(slope) > least else 0.0


def image_norm(sinogram: Array) -> float:
    """Return the L² norm of a sinogram's image up to a constant, by the Fourier slice theorem."""
    size = 2 * sinogram.shape[-1]  # Padded, so that the ramp filter does not wrap around.
    return math.sqrt(np.sum(np.fft.rfftfreq(size) * np.abs(np.fft.rfft(sinogram, size)) ** 2))

"""Comparing an unfolding with the true values: wrong fold counts, and a wrong fold height."""

import math

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.result import UnfoldingResult

# Samples within this share of λ from the level of air are left out of the fit of the fold height.
# A quantiser rounds them all alike, so its error would not average out over them.
_NEAR_AIR = 0.5
# A height is wrong if it is off by this share of 2λ, and by so many of its standard errors.
_HEIGHT_TOLERANCE, _STANDARD_ERRORS = 1e-3, 5.0
# Quantisation is not random, and can tilt the fit by nearly one step of the quantiser. So the error
# over all folds must also exceed one step, which is this many median absolute deviations.
_DEVIATIONS = 4.0


def errors_of_folds(
    result: UnfoldingResult,
    noisy: Array,
    clean: Array,
    air: float,
    height: float | None,
    nominal: float,
) -> tuple[Array, Array]:
    """Return a mask of the wrong fold counts, and each sample's error from its count or height.

    `height` is the true height of a fold, if it is known, and `nominal` is the nominal λ.
    """
    values, counts, restored = result.values, result.fold_counts, 2 * result.threshold
    # Without the true height, a method that measured one below 2λ is taken at its word.
    half = min(nominal, result.threshold) if height is None else height / 2
    known_excess = 0.0 if height is None else restored - height
    wrong = fold_errors(values - known_excess * counts, noisy, clean, half) != 0
    excess = 0.0
    if height is None or abs(known_excess) > _HEIGHT_TOLERANCE * height:
        right = ~wrong
        excess = height_error((values - noisy)[right], counts[right], clean[right] - air, half)
    return wrong, np.where(wrong, values - noisy, excess * counts)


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
    The height is the slope of the errors over the counts, at samples whose counts are right.
    """
    used = np.abs(above_air) > _NEAR_AIR * threshold
    if not used.any():
        return 0.0
    errors, counts, signal = (x[used] - x[used].mean() for x in (errors, counts, above_air))
    # Noise moves the counts too, so the noise-free signal serves as an instrumental variable.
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

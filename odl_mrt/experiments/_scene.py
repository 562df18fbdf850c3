"""A phantom's exactly low-passed projections at any rate, and how far an unfolding misses them."""

import math

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._projection_sizes import peak_and_exceedance
from odl_mrt._quadrature import low_passed
from odl_mrt.phantoms import Phantom
from odl_mrt.theory.functions import projection_peak

#: Samples at an end that do not fold: enough to start a predictor. All methods get them.
QUIET_SAMPLES = 64
_QUIET_LEVEL = 0.8  # In thresholds, which leaves room for some noise.
# Samples this many radians of Ω apart miss a crest by at most 0.5%.
_FINE_PHASE = 0.2
_NEGLIGIBLE = 1e-6  # The share of the peak at which a phantom with no edge is taken to end.
_MOST_SAMPLES = 2**25


class Scene:
    """One band-limited sinogram, as a function that every rate samples anew."""

    def __init__(self, phantom: Phantom, bandwidth: float, num_angles: int) -> None:
        self._phantom, self._bandwidth = phantom, bandwidth
        self._angles = np.pi / num_angles * np.arange(num_angles)[:, None]
        height, self._radius = projection_peak(phantom)
        self._extent = phantom.reach(_NEGLIGIBLE * height)
        self._step = _FINE_PHASE / bandwidth
        self.peak = float(np.abs(self.projections(self._step, self._radius)).max())

    def loud_radius(self, threshold: float) -> float:
        """Return the radius that holds the object, and all of the filter's ripple that may fold."""
        level, views = _QUIET_LEVEL * threshold, len(self._angles)
        _, radius = peak_and_exceedance(self._phantom, self._bandwidth, level, self._step, views)
        return max(radius, self._radius)

    def projections(self, spacing: float, radius: float) -> Array:
        """Return the samples out to `radius` on either side, and the quiet ones beyond it."""
        last = math.ceil(radius / spacing) + QUIET_SAMPLES
        if len(self._angles) * (2 * last + 1) > _MOST_SAMPLES:
            raise ValueError(
                f"a sinogram would have {len(self._angles)} x {2 * last + 1} samples; raise the "
                "lowest rate, or lower `bandwidth` or the highest compression"
            )
        cutoff = min(self._bandwidth, self._phantom.band_limit)
        return low_passed(self._spectra, cutoff, self._extent, spacing * np.arange(-last, last + 1))

    def _spectra(self, omega: Array) -> Array:
        return self._phantom.fourier(np.cos(self._angles) * omega, np.sin(self._angles) * omega)


def fold_errors(values: Array, noisy: Array, clean: Array, threshold: float) -> Array:
    """Return the part of an unfolding's error that wrong fold counts make.

    Where the noise itself passed λ, a count that brings the sample nearer the signal is not wrong.
    """
    errors = values - noisy
    wrong = (np.abs(errors) > threshold) & (np.abs(values - clean) > np.abs(noisy - clean))
    return np.where(wrong, errors, 0.0)


def image_norm(sinogram: Array) -> float:
    """Return the L² norm of a sinogram's image up to a constant, by the Fourier slice theorem."""
    size = 2 * sinogram.shape[-1]  # Padded, so that the ramp filter does not wrap around.
    return math.sqrt(np.sum(np.fft.rfftfreq(size) * np.abs(np.fft.rfft(sinogram, size)) ** 2))

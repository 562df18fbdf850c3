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
_FINE_RATE = 0.06  # Samples at this rate miss a crest by under 0.5%.
_NEGLIGIBLE = 1e-6  # The share of the peak at which a phantom with no edge is taken to end.
_MOST_SAMPLES = 2**25
_TOO_LONG = (
    "the sinogram at compression {:g} and rate {:g} would be too large; lower the compression or "
    "`bandwidth`, or raise the lowest rate"
)


class Scene:
    """One band-limited sinogram, as a function that every rate samples anew."""

    def __init__(self, phantom: Phantom, bandwidth: float, num_angles: int) -> None:
        self._phantom, self._bandwidth = phantom, bandwidth
        self._angles = np.pi / num_angles * np.arange(num_angles)[:, None]
        height, self._radius = projection_peak(phantom)
        self._extent = phantom.reach(_NEGLIGIBLE * height)
        self.peak = float(np.abs(self.projections(_FINE_RATE, self._radius)).max())

    def threshold(self, compression: float) -> float:
        """Return the λ that gives this compression."""
        return self.peak / (2 * compression)

    def loud_radius(self, compression: float, rate: float) -> float:
        """Return the radius of the object and the ripple that may fold, if `rate` can sample it."""
        level, views = _QUIET_LEVEL * self.threshold(compression), len(self._angles)
        step = self._spacing(_FINE_RATE)
        try:
            _, radius = peak_and_exceedance(self._phantom, self._bandwidth, level, step, views)
        except ValueError as error:
            raise ValueError(_TOO_LONG.format(compression, rate)) from error
        radius = max(radius, self._radius)
        if views * 2 * radius / self._spacing(rate) > _MOST_SAMPLES:
            raise ValueError(_TOO_LONG.format(compression, rate))
        return radius

    def projections(self, rate: float, radius: float) -> Array:
        """Return the samples out to `radius` on either side, and the quiet ones beyond it."""
        last = math.ceil(radius / self._spacing(rate)) + QUIET_SAMPLES
        offsets = self._spacing(rate) * np.arange(-last, last + 1)
        cutoff = min(self._bandwidth, self._phantom.band_limit)
        return low_passed(self._spectra, cutoff, self._extent, offsets)

    def _spacing(self, rate: float) -> float:
        return rate * math.pi / self._bandwidth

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

"""The weighting and filtering that fan-beam FBP and FDK share."""

import math

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt.geometry import AT_NYQUIST, pixel_sizes
from odl_mrt.tomography._fbp.parallel import NYQUIST_ROLL_OFF
from odl_mrt.tomography._orbit import Orbit
from odl_mrt.tomography.redundancy import Redundancy
from odl_mrt.tomography.windows import Window, filter_kernel, window_values

# Linear interpolation of samples this much denser than the Nyquist rate leaves aliases of 2% at
# the top of the band, and of 0.4% in its middle.
_OVERSAMPLING = 4
# A corner of the image that nearly touches the source projects arbitrarily far off the detector.
# Filtered projections count as zero beyond this many times the distance of the detector's edge.
_REACH = 4
# An FFT is quickest if its length has many factors of two.
_SMOOTH_LENGTH = 16


class DivergentFilter:
    """Computes the weighted and filtered projections h, over the range that the image projects to.

    Nothing here depends on the z range of the image, and rows are filtered one by one. So a slab
    reconstructed by itself equals the same slices of the whole volume.
    """

    def __init__(
        self, space: Space, orbit: Orbit, bandwidth: float, window: str | Window, method: str
    ) -> None:
        band = bandwidth * orbit.column_spacing / np.pi
        factor = math.ceil(_OVERSAMPLING * band * (1 - 1e-6)) if method == "fourier" else 1
        spacing = orbit.column_spacing / factor

        ahead, aside = orbit.corners(space)
        reach = _REACH * np.abs(orbit.column_edges).max()
        shadow = (
            np.clip(orbit.distance * aside / ahead, -reach, reach) - orbit.columns[0]
        ) / spacing
        first, last = math.floor(shadow.min()) - 1, math.ceil(shadow.max()) + 1
        #: The number of samples of h in a row.
        self.count = last - first + 1

        lags = np.arange(first - (len(orbit.columns) - 1) * factor, last + 1)
        if method == "fourier":
            kernel = _kernel_to_interpolate(window, bandwidth, spacing, lags, band > 1 - AT_NYQUIST)
        else:
            kernel = filter_kernel(window, bandwidth, spacing, lags)
        kernel *= orbit.column_spacing * orbit.radius / (2 * np.pi * orbit.distance)
        # Every `factor`-th sample of h is a convolution on the detector's own grid.
        phases = np.pad(kernel, (0, -len(kernel) % factor)).reshape(-1, factor).T
        self._length = _SMOOTH_LENGTH * scipy.fft.next_fast_len(
            math.ceil(phases.shape[1] / _SMOOTH_LENGTH), real=True
        )
        responses = scipy.fft.fft(phases, self._length, norm="forward")[..., None]
        self._responses = responses.astype(np.result_type(space.dtype, np.complex64))
        self._num_columns = len(orbit.columns)

        self._shares = Redundancy(orbit).weights().astype(space.dtype)[..., None]
        lengths = np.hypot(np.hypot(orbit.distance, orbit.columns)[:, None], orbit.rows)
        self._cosines = (orbit.distance / lengths).astype(space.dtype)

        ahead_of = orbit.towards / orbit.distance
        aside_of = orbit.across / spacing - (first + orbit.columns[0] / spacing) * ahead_of
        linear = np.stack([ahead_of, aside_of], axis=1)
        constant = np.matvec(linear, space.grid.min_pt[:2] - orbit.sources)
        pixel = pixel_sizes(space)[:2]
        #: The projection matrices from pixels to samples of h; see `_kernels.shadows`.
        self.maps = np.concatenate([linear * pixel, constant[..., None]], axis=2)

    def weights(self, views: slice | int, rows: slice = slice(None)) -> Array:
        """Return the factors on data of shape (views, columns, rows), the lowest row first."""
        return self._shares[views] * self._cosines[:, rows]

    def forward(self, weighted: Array, out: Array) -> None:
        """Filter along the first of two axes, into `count` samples."""
        spectra, factor = self._spectra(weighted, 0), len(self._responses)
        product = np.empty_like(spectra)
        for phase, response in enumerate(self._responses):
            samples = out[phase::factor]
            filtered = _signals(np.multiply(spectra, response, out=product))
            samples[...] = filtered[self._num_columns - 1 :][: len(samples), : out.shape[1]]

    def transpose(self, filtered: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        factor, delay = len(self._responses), self._num_columns - 1
        spectra = self._spectra(filtered[::factor], delay) * self._responses[0].conj()
        for phase in range(1, factor):
            spectra += self._spectra(filtered[phase::factor], delay) * self._responses[phase].conj()
        return _signals(spectra)[: self._num_columns, : filtered.shape[1]]

    def _spectra(self, signals: Array, delay: int) -> Array:
        """Transform signals in pairs, as real and imaginary parts; a real filter mixes neither."""
        count, number = signals.shape
        pairs = np.zeros((self._length, math.ceil(number / 2)), self._responses.dtype)
        pairs.view(pairs.real.dtype)[delay : delay + count, :number] = signals
        return scipy.fft.fft(pairs, axis=0, overwrite_x=True)


def _signals(spectra: Array) -> Array:
    pairs = scipy.fft.ifft(spectra, axis=0, norm="forward", overwrite_x=True)
    return pairs.view(pairs.real.dtype)


def _kernel_to_interpolate(
    window: str | Window, bandwidth: float, spacing: float, lags: Array, at_nyquist: bool
) -> Array:
    """Return the filter's kernel, sharpened by as much as linear interpolation will blur it.

    If the bandwidth is the Nyquist frequency, the filter rolls off by `NYQUIST_ROLL_OFF`.
    """
    top = 1 + NYQUIST_ROLL_OFF if at_nyquist else 1.0

    def response(fraction: Array) -> Array:
        frequency = top * fraction
        aliased = np.minimum(frequency, 2 - frequency)
        gain = aliased / frequency * window_values(window, aliased)
        if at_nyquist:
            gain *= (1 - np.sin(np.pi / 2 * np.maximum((frequency - 1) / NYQUIST_ROLL_OFF, -1))) / 2
        return gain / np.sinc(frequency * bandwidth * spacing / (2 * np.pi)) ** 2

    return filter_kernel(response, top * bandwidth, spacing, lags)

"""The filter of parallel-beam FBP, and the formula's evaluation by a non-uniform FFT."""

import numpy as np
import scipy
from odl.applications import tomo
from scipy.special import erfc

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt._execution.threads import for_blocks
from odl_mrt._numerics.sinc import RowConvolution
from odl_mrt.geometry import AT_NYQUIST, node_spacing, parallel_views
from odl_mrt.tomography._kernels.slices import FourierSlices, projected_extent
from odl_mrt.tomography.redundancy import parallel_weights
from odl_mrt.tomography.windows import Window, filter_kernel

# Samples cannot tell a frequency near Nyquist from its alias. Over this fraction of the band, each
# gets part of the weight. That still interpolates the filtered projections h, and avoids the long
# ringing of a sinc at edges.
NYQUIST_ROLL_OFF = 0.125
# From about this oversampling on, FINUFFT's float32 kernel is 6 points wide rather than 7. That
# saves a sixth of the time, for an error of 3e-5 of the image rather than 2e-5.
_OVERSAMPLING = 1.4
# h is tapered to zero over this fraction of the image's diagonal, but at least this many samples.
_FADE, _LEAST_FADE = 0.04, 48
# The taper is an error function. It is within erfc(depth) of constant beyond `depth` widths, and
# so is its spectrum beyond 2 * depth / width. These leave 2e-5 in float32 and 1e-9 in float64.
_SINGLE_DEPTH, _DOUBLE_DEPTH = 3.0, 4.3


class ParallelFilter:
    """Computes the weighted and filtered projections h over the range that the image covers."""

    def __init__(
        self,
        space: Space,
        geometry: tomo.Parallel2dGeometry,
        bandwidth: float,
        window: str | Window,
        margin: int,
    ) -> None:
        self.normals, shifts = parallel_views(geometry)
        self.spacing = node_spacing(geometry.det_partition, 0)
        starts = shifts + geometry.det_grid.coord_vectors[0][0]
        low, high = projected_extent(space, self.normals)
        first = int(np.floor((low - starts).min() / self.spacing)) - margin
        last = int(np.ceil((high - starts).max() / self.spacing)) + margin
        self.starts, self.count = starts + first * self.spacing, last - first + 1

        self.num_views, self.num_samples = geometry.partition.shape
        lags = np.arange(first - self.num_samples + 1, last + 1)
        kernel = self.spacing * filter_kernel(window, bandwidth, self.spacing, lags)
        self._forward = RowConvolution(kernel.astype(space.dtype), self.num_samples)
        self._backward = RowConvolution(kernel[::-1].astype(space.dtype), self.count)
        self._weights = (parallel_weights(geometry) / (2 * np.pi)).astype(space.dtype)

    def forward(self, rows: Array, views: slice) -> Array:
        """Filter the rows of some views."""
        return self._forward.block(rows * self._weights[views])

    def transpose(self, rows: Array, views: slice) -> Array:
        """Apply the transposed matrix of `forward`."""
        return self._backward.block(rows) * self._weights[views]


class FourierFbp:
    """FBP with band-limited interpolation of the filtered projections h, by a non-uniform FFT.

    The tails of h decay slowly, and would wrap around in an FFT. So h is computed exactly over the
    range that the image projects to. Beyond that it is tapered, which widens its band slightly,
    by a known amount.
    """

    def __init__(
        self,
        space: Space,
        geometry: tomo.Parallel2dGeometry,
        bandwidth: float,
        window: str | Window,
    ) -> None:
        spacing = node_spacing(geometry.det_partition, 0)
        diagonal = float(np.linalg.norm(space.max_pt - space.min_pt))
        margin = max(_LEAST_FADE, int(_FADE * diagonal / spacing))
        self._filter = filtering = ParallelFilter(space, geometry, bandwidth, window, margin)

        depth = _SINGLE_DEPTH if space.dtype == np.float32 else _DOUBLE_DEPTH
        width = margin / (2 * depth)
        inside = np.minimum(np.arange(filtering.count), np.arange(filtering.count)[::-1])
        cutoff = min(np.pi, bandwidth * spacing + 2 * depth / width)

        self._length = scipy.fft.next_fast_len(filtering.count, real=True)
        self._fade = (erfc(depth - inside / width) / (2 * self._length)).astype(space.dtype)
        limits = np.full(filtering.num_views, cutoff / (2 * np.pi) * self._length)
        at_nyquist = bandwidth * spacing > np.pi * (1 - AT_NYQUIST)
        roll_off = NYQUIST_ROLL_OFF * self._length / 2 if at_nyquist else 0.5
        self._slices = FourierSlices(
            space,
            filtering.normals,
            filtering.starts,
            spacing,
            self._length,
            limits,
            roll_off,
            _OVERSAMPLING,
        )

    def forward(self, sinogram: Array) -> Array:
        """Return the reconstruction."""
        slices = self._slices.empty()

        def analyse(views: slice) -> None:
            rows = self._filter.forward(sinogram[views], views)
            rows *= self._fade
            self._slices.from_rows(rows, views, slices)

        for_blocks(len(sinogram), self._length, analyse)
        return self._slices.to_image(slices)

    def transpose(self, image: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        filtering, slices = self._filter, self._slices.from_image(image)
        sinogram = np.empty((filtering.num_views, filtering.num_samples), image.dtype)

        def synthesise(views: slice) -> None:
            rows = self._slices.to_rows(slices, views)[:, : filtering.count] * self._fade
            sinogram[views] = filtering.transpose(rows, views)

        for_blocks(len(sinogram), self._length, synthesise)
        return sinogram

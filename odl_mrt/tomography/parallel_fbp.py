"""Two evaluations of the discrete FBP formula in parallel beam."""

import numpy as np
import scipy
from odl.applications import tomo
from scipy.special import erfc

from odl_mrt._checks import Array
from odl_mrt._compile import compiled
from odl_mrt._operator import Space
from odl_mrt._sinc import RowConvolution
from odl_mrt._threads import for_blocks
from odl_mrt.geometry import node_spacing, parallel_views
from odl_mrt.tomography._slices import FourierSlices, shadow
from odl_mrt.tomography.redundancy import parallel_weights
from odl_mrt.tomography.windows import Window, filter_kernel

# Samples cannot tell a frequency near Nyquist from its alias. Sharing this much of the band
# between the two still interpolates h, and spares edges the far-reaching ringing of a sinc.
NYQUIST_ROLL_OFF = 0.125


class _Filtering:
    """The filtered projections h, weighted for the sum over angles, wherever pixels need them."""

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
        low, high = shadow(space, self.normals)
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
        return self._forward.block(rows * self._weights[views])

    def transpose(self, rows: Array, views: slice) -> Array:
        return self._backward.block(rows) * self._weights[views]


class LinearFbp:
    """Algorithm 3: h on the detector's grid, joined by straight lines."""

    def __init__(
        self,
        space: Space,
        geometry: tomo.Parallel2dGeometry,
        bandwidth: float,
        window: str | Window,
    ) -> None:
        self._space = space
        self._filter = filtering = _Filtering(space, geometry, bandwidth, window, margin=2)
        x, y = space.grid.coord_vectors
        # Pixel (i, j) meets view m at sample index down[m, i] + across[m, j].
        self._down = (filtering.normals[:, :1] * x - filtering.starts[:, None]) / filtering.spacing
        self._across = filtering.normals[:, 1:] * y / filtering.spacing

    def forward(self, sinogram: Array) -> Array:
        """Return the reconstruction."""
        filtering, image = self._filter, np.zeros(self._space.shape)
        filtered = np.empty((filtering.num_views, filtering.count), sinogram.dtype)

        def convolve(views: slice) -> None:
            filtered[views] = filtering.forward(sinogram[views], views)

        def smear(rows: slice) -> None:
            _interpolate(filtered, self._down, self._across, rows.start, image[rows])

        for_blocks(filtering.num_views, filtering.count, convolve)
        for_blocks(len(image), 8 * image.shape[1], smear)
        return image.astype(sinogram.dtype, copy=False)

    def transpose(self, image: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        filtering = self._filter
        sinogram = np.empty((filtering.num_views, filtering.num_samples), image.dtype)

        def collect(views: slice) -> None:
            rows = np.zeros((views.stop - views.start, filtering.count))
            _deposit(image, self._down[views], self._across[views], rows)
            sinogram[views] = filtering.transpose(rows, views)

        for_blocks(filtering.num_views, filtering.count, collect)
        return sinogram


@compiled
def _interpolate(filtered: Array, down: Array, across: Array, first_row: int, image: Array) -> None:
    one = np.uint64(1)  # Unsigned indices spare the test for negative ones.
    for view in range(len(filtered)):
        h, offsets = filtered[view], across[view]
        for i in range(len(image)):
            base, row = down[view, first_row + i], image[i]
            for j in range(len(row)):
                position = base + offsets[j]
                cell = np.int64(position)
                left = h[np.uint64(cell)]
                row[j] += left + (position - cell) * (h[np.uint64(cell) + one] - left)


@compiled
def _deposit(image: Array, down: Array, across: Array, rows: Array) -> None:
    for view in range(len(rows)):
        for i in range(image.shape[0]):
            for j in range(image.shape[1]):
                position = down[view, i] + across[view, j]
                cell = int(position)
                share = (position - cell) * image[i, j]
                rows[view, cell] += image[i, j] - share
                rows[view, cell + 1] += share


class FourierFbp:
    """The formula with h interpolated as the band-limited function it is, by a non-uniform FFT.

    The slow tails of h would wrap around a period. So h is computed exactly over the image's
    shadow and faded out beyond it, which widens its band by a known amount.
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
        margin = max(48, int(0.04 * diagonal / spacing))
        self._filter = filtering = _Filtering(space, geometry, bandwidth, window, margin)

        # An error function is within erfc(depth) of flat beyond `depth` widths, and so is its
        # spectrum of zero beyond 2 * depth / width.
        depth = 3.0 if space.dtype == np.float32 else 4.3
        width = margin / (2 * depth)
        inside = np.minimum(np.arange(filtering.count), np.arange(filtering.count)[::-1])
        cutoff = min(np.pi, bandwidth * spacing + 2 * depth / width)

        self._length = scipy.fft.next_fast_len(filtering.count, real=True)
        self._fade = (erfc(depth - inside / width) / (2 * self._length)).astype(space.dtype)
        limits = np.full(filtering.num_views, cutoff / (2 * np.pi) * self._length)
        at_nyquist = bandwidth * spacing > np.pi * (1 - 1e-9)
        roll_off = NYQUIST_ROLL_OFF * self._length / 2 if at_nyquist else 0.5
        self._slices = FourierSlices(
            space, filtering.normals, filtering.starts, spacing, self._length, limits, roll_off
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

"""2-D FBP in which each pixel interpolates the filtered projections h linearly."""

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt._execution.threads import for_blocks
from odl_mrt.geometry import pixel_sizes
from odl_mrt.tomography._fbp.divergent_filter import DivergentFilter
from odl_mrt.tomography._fbp.parallel import ParallelFilter
from odl_mrt.tomography._kernels.planes import PAD
from odl_mrt.tomography._kernels.shadows import back_project, deposit
from odl_mrt.tomography._kernels.vectors import padded_rows
from odl_mrt.tomography._orbit import Orbit
from odl_mrt.tomography.windows import Window

# Capping the cost of a row gives each block at least 32 rows, so that the FFT can batch them.
_ROW_COST = 2048


class _InterpolatingFbp:
    """Each pixel sums h at the points onto which it projects, times its squared magnification."""

    def __init__(self, space: Space, data_shape: tuple[int, ...], maps: Array, count: int) -> None:
        self._image_shape, self._shape = space.shape, data_shape
        self._maps, self._count = maps, count

    def _filter(self, rows: Array, views: slice, out: Array) -> None:
        raise NotImplementedError

    def _transposed_filter(self, filtered: Array, views: slice) -> Array:
        raise NotImplementedError

    def forward(self, sinogram: Array) -> Array:
        """Return the reconstruction."""
        filtered = padded_rows((len(sinogram), self._count), sinogram.dtype)

        def convolve(views: slice) -> None:
            self._filter(sinogram[views], views, filtered[views, : self._count])

        for_blocks(len(sinogram), min(self._count, _ROW_COST), convolve)
        return back_project(filtered, self._maps, self._image_shape)

    def transpose(self, image: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        sinogram = np.empty(self._shape, image.dtype)

        def collect(views: slice) -> None:
            filtered = np.zeros((views.stop - views.start, self._count + 2 * PAD))
            deposit(image, self._maps[views], filtered)
            sinogram[views] = self._transposed_filter(filtered[:, PAD:-PAD], views)

        for_blocks(len(sinogram), min(self._count, _ROW_COST), collect)
        return sinogram


class LinearFbp(_InterpolatingFbp):
    """The paper's Algorithm 3: parallel-beam FBP, with h sampled on the detector's own grid."""

    def __init__(
        self,
        space: Space,
        geometry: tomo.Parallel2dGeometry,
        bandwidth: float,
        window: str | Window,
    ) -> None:
        self._ramp = ramp = ParallelFilter(space, geometry, bandwidth, window, margin=2)
        pixel = pixel_sizes(space)
        maps = np.zeros((ramp.num_views, 2, 3))
        maps[:, 0, 2] = 1
        maps[:, 1, :2] = ramp.normals * pixel / ramp.spacing
        maps[:, 1, 2] = (ramp.normals @ space.grid.min_pt - ramp.starts) / ramp.spacing
        super().__init__(space, geometry.partition.shape, maps, ramp.count)

    def _filter(self, rows: Array, views: slice, out: Array) -> None:
        out[...] = self._ramp.forward(rows, views)

    def _transposed_filter(self, filtered: Array, views: slice) -> Array:
        return self._ramp.transpose(filtered, views)


class FanFbp(_InterpolatingFbp):
    """Fan-beam FBP for a flat detector."""

    def __init__(
        self,
        space: Space,
        data_shape: tuple[int, ...],
        orbit: Orbit,
        bandwidth: float,
        window: str | Window,
        method: str,
    ) -> None:
        self._ramp = DivergentFilter(space, orbit, bandwidth, window, method)
        super().__init__(space, data_shape, self._ramp.maps, self._ramp.count)

    def _filter(self, rows: Array, views: slice, out: Array) -> None:
        self._ramp.forward((rows * self._ramp.weights(views)[..., 0]).T, out.T)

    def _transposed_filter(self, filtered: Array, views: slice) -> Array:
        return self._ramp.transpose(filtered.T).T * self._ramp.weights(views)[..., 0]

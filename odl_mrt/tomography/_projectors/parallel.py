"""The parallel-beam projector, through the Fourier slice theorem."""

import numpy as np
import scipy
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt._execution.threads import for_blocks
from odl_mrt.geometry import node_spacing, parallel_views, pixel_sizes
from odl_mrt.tomography._kernels.slices import FourierSlices, projected_extent

# A margin in pixels, over which the ringing of a sharp edge decays before the series repeats.
_GUARD_PIXELS = 16


class ParallelProjector:
    """Point samples of the Radon transform of the band-limited image through the pixels."""

    def __init__(self, space: Space, geometry: tomo.Parallel2dGeometry) -> None:
        self._shape, self._dtype = geometry.partition.shape, space.dtype
        normals, shifts = parallel_views(geometry)
        spacing = node_spacing(geometry.det_partition, 0)
        starts = shifts + geometry.det_grid.coord_vectors[0][0]
        pixel = pixel_sizes(space)

        # The period must be so long that no periodic copy of a projection reaches the detector.
        low, high = projected_extent(space, normals)
        reach = np.maximum(starts + self._shape[1] * spacing - low, high - starts).max()
        needed = int(np.ceil((reach + _GUARD_PIXELS * pixel.max()) / spacing))
        self._length = scipy.fft.next_fast_len(max(needed, self._shape[1]), real=True)

        period = self._length * spacing
        limits = period / 2 / (np.abs(normals) * pixel).max(axis=1)  # The pixels' Nyquist box.
        self._slices = FourierSlices(space, normals, starts, spacing, self._length, limits)
        self._scale = float(pixel.prod() / period)

    def forward(self, image: Array) -> Array:
        """Return the sinogram of an image."""
        slices, sinogram = self._slices.from_image(image), np.empty(self._shape, self._dtype)

        def synthesise(views: slice) -> None:
            rows = self._slices.to_rows(slices, views)
            np.multiply(rows[:, : self._shape[1]], self._scale, out=sinogram[views])

        for_blocks(self._shape[0], self._length, synthesise)
        return sinogram

    def transpose(self, sinogram: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        slices = self._slices.empty()

        def analyse(views: slice) -> None:
            self._slices.from_rows(sinogram[views], views, slices)

        for_blocks(self._shape[0], self._length, analyse)
        image = self._slices.to_image(slices)
        image *= self._scale
        return image

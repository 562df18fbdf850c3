"""Joseph's method in cone beam, for a detector whose columns are upright."""

import math

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._checks import Array
from odl_mrt._compile import compiled_in_place
from odl_mrt._operator import Space
from odl_mrt._rays import Rays
from odl_mrt._threads import for_blocks
from odl_mrt.geometry import node_spacing
from odl_mrt.tomography._lines import ONE, add_resampled, add_spread
from odl_mrt.tomography._planes import PAD, crossing
from odl_mrt.tomography._vectors import BITS, MARGIN, padded_rows

# A band of so many planes of voxels meets a detector column in so many successive views. Those
# rays pass close together, so the voxels stay in cache.
_BAND = 16
_VIEWS = 16


class ConeProjector:
    """Line integrals of the volume, interpolated bilinearly in each plane that a ray cuts.

    The rays of one detector column share a path over the voxel columns, and meet each in even
    steps. Both kinds of column are contiguous in memory. So the source may take any path, and the
    detector may be a cylinder.
    """

    def __init__(self, space: Space, geometry: tomo.ConeBeamGeometry) -> None:
        self._shape, self._data_shape = space.shape, geometry.partition.shape
        self._dtype = space.dtype
        self._voxel = np.array([node_spacing(space.partition, a, "the image") for a in range(3)])
        is_upright = geometry.det_axes(geometry.angles[0])[1, 2] > 0
        self._upwards = slice(None, None, 1 if is_upright else -1)
        columns, rows = geometry.det_grid.coord_vectors
        self._lowest = Rays(geometry, odl.RectGrid(columns, rows[self._upwards][:1]))
        self._sources = (self._lowest.sources - space.grid.min_pt) / self._voxel
        self._rise = node_spacing(geometry.det_partition, 1) / self._voxel[2]

    def _rays(self, views: slice) -> tuple:
        """Return in voxels: the sources, the ways to the lowest row, and the rise to the next."""
        ways = self._lowest.lines(views)[1] / self._voxel
        return self._sources[views], ways, self._rise

    def _padded(self) -> tuple[Array, Array]:
        """Return zeros for the kernel, and the part of them that is the volume."""
        rows, columns, slices = self._shape
        padded = padded_rows((rows + 2 * PAD, columns + 2 * PAD, slices), self._dtype)
        return padded, padded[PAD:-PAD, PAD:-PAD, :slices]

    def forward(self, volume: Array) -> Array:
        """Return the projections of a volume."""
        (padded, inner), data = self._padded(), np.empty(self._data_shape, volume.dtype)
        inner[...] = volume

        def project(groups: slice) -> None:
            for first in range(_VIEWS * groups.start, _VIEWS * groups.stop, _VIEWS):
                views = slice(first, first + _VIEWS)
                rays, sums = self._rays(views), padded_rows(data[views].shape, data.dtype)
                count = data.shape[2]
                for axis in (0, 1):
                    for plane in range(0, self._shape[axis], _BAND):
                        _trace(padded, axis, plane, *rays, count, sums, False)
                _weigh(*rays[1:], self._voxel, sums)
                data[views, :, self._upwards] = sums[..., :count]

        for_blocks(math.ceil(len(data) / _VIEWS), volume.size // 16, project)
        return data

    def transpose(self, data: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        padded, inner = self._padded()
        count = data.shape[2]
        for first in range(0, len(data), _VIEWS):
            views = slice(first, first + _VIEWS)
            rays, weighted = self._rays(views), padded_rows(data[views].shape, data.dtype)
            weighted[..., :count] = data[views, :, self._upwards]
            _weigh(*rays[1:], self._voxel, weighted)
            self._smear(rays, weighted, padded)
        return inner.copy()

    def _smear(self, rays: tuple, weighted: Array, padded: Array) -> None:
        # Threads own a band each. Those of the two axes overlap, so the axes take turns.
        for axis in (0, 1):

            def smear(bands: slice, axis: int = axis) -> None:
                count = self._data_shape[2]
                for plane in range(_BAND * bands.start, _BAND * bands.stop, _BAND):
                    _trace(padded, axis, plane, *rays, count, weighted, True)

            for_blocks(math.ceil(self._shape[axis] / _BAND), weighted.size, smear)


@compiled_in_place
def _weigh(ways: Array, rise: float, voxel: Array, data: Array) -> None:
    """Multiply by the distance from the source to each pixel."""
    for view in range(len(ways)):
        for column in range(ways.shape[1]):
            x, y, z = ways[view, column, 0], ways[view, column, 1], ways[view, column, 2]
            level = (x * voxel[0]) ** 2 + (y * voxel[1]) ** 2
            for row in range(data.shape[2] - MARGIN):
                data[view, column, row] *= np.sqrt(level + ((z + row * rise) * voxel[2]) ** 2)


@compiled_in_place
def _trace(
    volume: Array,
    axis: int,
    first_plane: int,
    sources: Array,
    ways: Array,
    rise: float,
    num_rows: int,
    data: Array,
    transpose: bool,
) -> None:
    """Add a band of the volume to the rays that run along `axis`, or those rays to the band."""
    num_planes, size = volume.shape[axis] - 2 * PAD, volume.shape[1 - axis]
    for column in range(ways.shape[1]):
        for view in range(len(ways)):
            x, y, bottom = ways[view, column, 0], ways[view, column, 1], ways[view, column, 2]
            if axis != (abs(x) < abs(y) * (1 - 1e-9)):  # Rounding must not settle a diagonal.
                continue
            # In plane i the rays have come `(i - along) * pace` of their way to the detector.
            pace = 1 / (y if axis else x)
            slope, along = (x if axis else y) * pace, sources[view, axis]
            start = PAD + sources[view, 1 - axis] - along * slope
            first, stop, origin, advance = crossing(start, slope, size, num_planes)
            planes = range(max(first, first_plane), min(stop, first_plane + _BAND))
            # A ray that climbs more than a slice per plane is sampled more often, to skip none.
            steepest = max(abs(bottom), abs(bottom + (num_rows - 1) * rise))
            parts = max(1, int(np.ceil(steepest * abs(pace) - 1e-9)))
            length, stride, readings = abs(pace) / parts, pace / parts, data[view, column]
            for plane in planes:
                position = origin + (plane - first) * advance
                cell, share = position >> BITS, length * (position & (ONE - 1)) / ONE
                i, j = (cell, PAD + plane) if axis else (PAD + plane, cell)
                near, far = volume[i, j], volume[i + axis, j + 1 - axis]
                for part in range(parts):
                    come = (plane - along - 0.5) * pace + (part + 0.5) * stride
                    if come <= 0:  # Behind the source.
                        continue
                    lowest, step = sources[view, 2] + come * bottom, come * rise
                    if transpose:
                        add_spread(near, far, (length - share, share), lowest, step, readings)
                    else:
                        add_resampled(near, far, (length - share, share), lowest, step, readings)

"""Joseph's method in cone beam, for a detector whose columns are parallel to z."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt._execution.compiling import compiled_in_place
from odl_mrt._execution.threads import for_blocks, get_num_threads
from odl_mrt._numerics.rays import Rays
from odl_mrt.geometry import node_spacing, pixel_sizes
from odl_mrt.tomography._kernels.lines import add_resampled, add_spread
from odl_mrt.tomography._kernels.planes import PAD, TIE_MARGIN, crossing
from odl_mrt.tomography._kernels.vectors import (
    BITS,
    MARGIN,
    MAX_LANES,
    ONE,
    inlined,
    padded_rows,
    prefetch,
)
from odl_mrt.tomography._projectors.sharpening import sharpened

# The kernel takes a band of this many planes of voxels at a time, and a group of views. Each group
# costs a pass over the volume, which the transpose must also write, so its groups are larger.
_BAND = 16
_VIEWS, _TRANSPOSE_VIEWS = 16, 48
# The kernel prefetches the voxel columns this many cells ahead of the current ray.
_CELLS_AHEAD = 3
# The kernel needs a padded copy of the volume. To save memory it is made in slabs along x, of at
# most these multiples of the volume's size. Each further slab costs a pass over the data.
_FORWARD_ROOM, _TRANSPOSE_ROOM = 0.6, 2.0
_LEAST_ROOM = 2**22  # In voxels. Smaller slabs would not save enough to be worth a pass.


class ConeProjector:
    """Line integrals of the volume, interpolated bilinearly in each plane that a ray cuts.

    The rays of one detector column have the same path in the xy-plane, and cross each column of
    voxels at evenly spaced heights. Both kinds of column are contiguous in memory, so the kernel
    resamples one into the other with vectors. The source may take any path, and the detector may
    be a cylinder. With `sharp`, the volume is `sharpened` first.
    """

    def __init__(self, space: Space, geometry: tomo.ConeBeamGeometry, sharp: bool) -> None:
        self._shape, self._data_shape = space.shape, geometry.partition.shape
        self._dtype, self._sharp = space.dtype, sharp
        self._voxel = pixel_sizes(space)
        is_upright = geometry.det_axes(geometry.angles[0])[1, 2] > 0
        self._upwards = slice(None, None, 1 if is_upright else -1)
        columns, rows = geometry.det_grid.coord_vectors
        self._lowest = Rays(geometry, odl.RectGrid(columns, rows[self._upwards][:1]))
        self._sources = (self._lowest.sources - space.grid.min_pt) / self._voxel
        self._row_spacing = node_spacing(geometry.det_partition, 1) / self._voxel[2]

    def _slabs(self, room: float) -> Iterator[tuple[slice, Array, Array]]:
        """Yield each slab's range of x, a padded array of zeros, and the slab's view into that.

        The padded array takes at most about `room` times the memory of the volume.
        """
        rows, columns, slices = self._shape
        allowed = max(room * rows * columns * slices, _LEAST_ROOM)
        count = math.ceil(rows * columns * (slices + MARGIN) / allowed)
        step = _BAND * math.ceil(rows / count / _BAND)
        memory = padded_rows((min(step, rows) + 2 * PAD, columns + 2 * PAD, slices), self._dtype)
        for first in range(0, rows, step):
            slab = slice(first, min(first + step, rows))
            padded = memory[: slab.stop - first + 2 * PAD]
            if first:
                memory.fill(0)
            yield slab, padded, padded[PAD:-PAD, PAD:-PAD, :slices]

    def _rays(self, views: slice, slab: slice) -> tuple[Array, Array, float, int]:
        """Return the sources, vectors to the lowest pixels, row spacing and number of rows.

        Lengths are in voxels, and positions are relative to the slab.
        """
        sources = self._sources[views] - [slab.start, 0, 0]
        return (
            sources,
            self._lowest.lines(views)[1] / self._voxel,
            self._row_spacing,
            self._data_shape[2],
        )

    def _lengths(self, directions: Array) -> Array:
        """Return the distances from the source to the pixels, the lowest row first."""
        directions, row_spacing = (
            (directions * self._voxel).astype(self._dtype),
            self._row_spacing * self._voxel[2],
        )
        heights = directions[..., 2:] + (row_spacing * np.arange(self._data_shape[2])).astype(
            self._dtype
        )
        heights *= heights
        heights += directions[..., :1] ** 2 + directions[..., 1:2] ** 2
        return np.sqrt(heights, out=heights)

    def forward(self, volume: Array) -> Array:
        """Return the projections of a volume."""
        data = np.zeros(self._data_shape, volume.dtype)
        group = min(_VIEWS, math.ceil(len(data) / get_num_threads()))
        for slab, padded, inner in self._slabs(_FORWARD_ROOM):
            if self._sharp:
                sharpened(volume, slab.start, inner)
            else:
                inner[...] = volume[slab]
            project = partial(self._project, padded, slab, data[..., self._upwards], group)
            for_blocks(math.ceil(len(data) / group), volume.size // _VIEWS, project)
        return data

    def _project(self, padded: Array, slab: slice, data: Array, group: int, groups: slice) -> None:
        for first in range(group * groups.start, group * groups.stop, group):
            views = slice(first, first + group)
            rays, sums = self._rays(views, slab), padded_rows(data[views].shape, data.dtype)
            for axis in (0, 1):
                for band, order in enumerate(_visiting_orders(padded, axis, *rays[:2])):
                    _trace(padded, axis, _BAND * band, order, *rays, sums, False)
            for view, directions, view_sums in zip(data[views], rays[1], sums, strict=True):
                view += self._lengths(directions) * view_sums[:, : data.shape[2]]

    def transpose(self, data: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        data, volume = data[..., self._upwards], np.empty(self._shape, data.dtype)
        weighted = padded_rows(data[:_TRANSPOSE_VIEWS].shape, data.dtype)
        for slab, padded, inner in self._slabs(_TRANSPOSE_ROOM):
            for first in range(0, len(data), _TRANSPOSE_VIEWS):
                views = slice(first, first + _TRANSPOSE_VIEWS)
                self._back_project(self._rays(views, slab), data[views], weighted, padded)
            if self._sharp and len(inner) == len(volume):  # One slab needs no copy first.
                return sharpened(inner, out=volume)
            volume[slab] = inner
        del padded, inner
        return sharpened(volume) if self._sharp else volume

    def _back_project(self, rays: tuple, data: Array, weighted: Array, padded: Array) -> None:
        def weigh(views: slice) -> None:
            out = weighted[views, :, : data.shape[2]]
            np.multiply(data[views], self._lengths(rays[1][views]), out=out)

        def add_to_bands(axis: int, orders: Array, bands: slice) -> None:
            for band in range(bands.start, bands.stop):
                _trace(padded, axis, _BAND * band, orders[band], *rays, weighted, True)

        for_blocks(len(data), data[0].size, weigh)
        # Each thread writes to its own band. The bands of x and y overlap, so the axes take turns.
        for axis in (0, 1):
            orders = _visiting_orders(padded, axis, *rays[:2])
            for_blocks(len(orders), data.size, partial(add_to_bands, axis, orders))


def _visiting_orders(padded: Array, axis: int, sources: Array, directions: Array) -> Array:
    """Return, for each band, the (view, column) pairs whose rays have `axis` as their main axis.

    They are sorted by where they cross the middle of the band. Successive rays then meet nearly
    the same voxels, which stay in cache however far apart the views are.
    """
    along_y = np.abs(directions[..., 0]) < np.abs(directions[..., 1]) * (1 - TIE_MARGIN)
    pairs = np.argwhere(along_y == axis)
    origins, chosen = sources[pairs[:, 0]], directions[pairs[:, 0], pairs[:, 1]]
    middles = np.arange(0, padded.shape[axis] - 2 * PAD, _BAND)[:, None] + _BAND / 2
    slopes = chosen[:, 1 - axis] / chosen[:, axis]
    crossings = origins[:, 1 - axis] + (middles - origins[:, axis]) * slopes
    return np.take(pairs, np.argsort(crossings, axis=1, kind="stable"), axis=0)


@inlined
def _prefetch_row(row: Array) -> None:
    for index in range(0, len(row) - MARGIN, MAX_LANES):
        prefetch(row, index)


@inlined
def _columns(volume: Array, axis: int, plane: int, cell: int) -> tuple[Array, Array]:
    """Return two neighbouring columns of voxels in a plane. Unsigned indices are faster."""
    i, j = (cell, PAD + plane) if axis else (PAD + plane, cell)
    far = volume[np.uint64(i + axis), np.uint64(j + 1 - axis)]
    return volume[np.uint64(i), np.uint64(j)], far


@compiled_in_place
def _trace(
    volume: Array,
    axis: int,
    first_plane: int,
    order: Array,
    sources: Array,
    directions: Array,
    row_spacing: float,
    num_rows: int,
    data: Array,
    transpose: bool,
) -> None:
    """Project a band of the volume onto the detector columns in `order`, or back project them."""
    num_planes, size = volume.shape[axis] - 2 * PAD, volume.shape[1 - axis]
    for index in range(len(order)):
        view, column, following = order[index, 0], order[index, 1], min(index + 1, len(order) - 1)
        _prefetch_row(data[order[following, 0], order[following, 1]])
        x, y, bottom = (
            directions[view, column, 0],
            directions[view, column, 1],
            directions[view, column, 2],
        )
        # Plane i lies at the fraction `(i - along) * pace` of the way from source to detector.
        pace = 1 / (y if axis else x)
        slope, along = (x if axis else y) * pace, sources[view, axis]
        start = PAD + sources[view, 1 - axis] - along * slope
        first, stop, origin, advance = crossing(start, slope, size, num_planes)
        # A ray that climbs more than a slice per plane is sampled more often, to skip no slice.
        steepest = max(abs(bottom), abs(bottom + (num_rows - 1) * row_spacing))
        parts = max(1, int(np.ceil(steepest * abs(pace) - TIE_MARGIN)))
        length, stride, readings = abs(pace) / parts, pace / parts, data[view, column]
        first_fraction, height = 0.5 * stride - (along + 0.5) * pace, sources[view, 2]
        # Successive rays share the prefetching of a voxel column, one cache line each.
        line = index * MAX_LANES % (volume.shape[2] - MARGIN)
        for plane in range(max(first, first_plane), min(stop, first_plane + _BAND)):
            position = origin + (plane - first) * advance
            cell, share = position >> BITS, (position & (ONE - 1)) * (length / ONE)
            near, far = _columns(volume, axis, plane, cell)
            prefetch(_columns(volume, axis, plane, min(cell + _CELLS_AHEAD, size - 2))[0], line)
            for part in range(plane * parts, (plane + 1) * parts):
                fraction = first_fraction + part * stride
                if fraction <= 0:  # Behind the source.
                    continue
                lowest, step = height + fraction * bottom, fraction * row_spacing
                if transpose:
                    add_spread(near, far, (length - share, share), lowest, step, readings)
                else:
                    add_resampled(near, far, (length - share, share), lowest, step, readings)

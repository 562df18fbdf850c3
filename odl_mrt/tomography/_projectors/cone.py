"""Joseph's method in cone beam, for a detector whose columns are upright."""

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
from odl_mrt.tomography._kernels.planes import CLEAR_LEAD, PAD, crossing
from odl_mrt.tomography._kernels.vectors import (
    BITS,
    MARGIN,
    ONE,
    WHOLE,
    inlined,
    padded_rows,
    prefetch,
)
from odl_mrt.tomography._projectors.sharpening import sharpened

# A band of so many planes of voxels meets a detector column in so many successive views. Those
# rays pass close together, so the voxels stay in cache.
_BAND = 16
_VIEWS = 16
# The kernel needs a padded copy, so it takes the volume in slabs; so many volumes' worth of
# memory. Each further slab costs a pass over the data.
_FORWARD_ROOM, _TRANSPOSE_ROOM = 0.6, 2.0
_LEAST_ROOM = 2**22  # In voxels: less is not worth a pass.


class ConeProjector:
    """Line integrals of the volume, interpolated bilinearly in each plane that a ray cuts.

    The rays of one detector column share a path over the voxel columns, and meet each in even
    steps. Both kinds of column are contiguous in memory. So the source may take any path, and the
    detector may be a cylinder. With `sharp`, the volume is `sharpened` first.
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
        self._rise = node_spacing(geometry.det_partition, 1) / self._voxel[2]

    def _slabs(self, room: float) -> Iterator[tuple[slice, Array, Array]]:
        """Yield ranges of x, with zeros for the kernel and the part of those that is the slab.

        The zeros take about `room` times the memory of the volume, at most.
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
        """Return in voxels: the sources, the ways to the lowest row, its rise, and their number."""
        sources = self._sources[views] - [slab.start, 0, 0]
        return sources, self._lowest.lines(views)[1] / self._voxel, self._rise, self._data_shape[2]

    def _lengths(self, ways: Array) -> Array:
        """Return the distances from the source to the pixels, the lowest row first."""
        ways, rise = (ways * self._voxel).astype(self._dtype), self._rise * self._voxel[2]
        heights = ways[..., 2:] + (rise * np.arange(self._data_shape[2])).astype(self._dtype)
        heights *= heights
        heights += ways[..., :1] ** 2 + ways[..., 1:2] ** 2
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
                for plane in range(0, padded.shape[axis] - 2 * PAD, _BAND):
                    _trace(padded, axis, plane, *rays, sums, False)
            for view, ways, view_sums in zip(data[views], rays[1], sums, strict=True):
                view += self._lengths(ways) * view_sums[:, : data.shape[2]]

    def transpose(self, data: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        data, volume = data[..., self._upwards], np.empty(self._shape, data.dtype)
        weighted = padded_rows(data[:_VIEWS].shape, data.dtype)
        for slab, padded, inner in self._slabs(_TRANSPOSE_ROOM):
            for first in range(0, len(data), _VIEWS):
                views = slice(first, first + _VIEWS)
                self._smear(self._rays(views, slab), data[views], weighted, padded)
            if self._sharp and len(inner) == len(volume):  # One slab needs no copy first.
                return sharpened(inner, out=volume)
            volume[slab] = inner
        del padded, inner
        return sharpened(volume) if self._sharp else volume

    def _smear(self, rays: tuple, data: Array, weighted: Array, padded: Array) -> None:
        def weigh(views: slice) -> None:
            out = weighted[views, :, : data.shape[2]]
            np.multiply(data[views], self._lengths(rays[1][views]), out=out)

        def smear(axis: int, bands: slice) -> None:
            for plane in range(_BAND * bands.start, _BAND * bands.stop, _BAND):
                _trace(padded, axis, plane, *rays, weighted, True)

        for_blocks(len(data), data[0].size, weigh)
        # Threads own a band each. Those of the two axes overlap, so the axes take turns.
        for axis in (0, 1):
            num_bands = math.ceil((padded.shape[axis] - 2 * PAD) / _BAND)
            for_blocks(num_bands, data.size, partial(smear, axis))


@inlined
def _fetch_next(data: Array, view: int, column: int, num_views: int) -> None:
    """Start on the readings that `_trace` takes after these."""
    wraps = view + 1 == num_views
    coming = data[0 if wraps else view + 1, min(column + wraps, data.shape[1] - 1)]
    for row in range(0, len(coming) - MARGIN, WHOLE):
        prefetch(coming, row)


@inlined
def _columns(volume: Array, axis: int, plane: int, cell: int) -> tuple[Array, Array]:
    """Return two neighbouring columns of voxels in a plane. Unsigned indices spare a test."""
    i, j = (cell, PAD + plane) if axis else (PAD + plane, cell)
    far = volume[np.uint64(i + axis), np.uint64(j + 1 - axis)]
    return volume[np.uint64(i), np.uint64(j)], far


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
            if axis != (abs(x) < abs(y) * (1 - CLEAR_LEAD)):
                continue
            # In plane i the rays have come `(i - along) * pace` of their way to the detector.
            pace = 1 / (y if axis else x)
            slope, along = (x if axis else y) * pace, sources[view, axis]
            start = PAD + sources[view, 1 - axis] - along * slope
            first, stop, origin, advance = crossing(start, slope, size, num_planes)
            planes = range(max(first, first_plane), min(stop, first_plane + _BAND))
            # A ray that climbs more than a slice per plane is sampled more often, to skip none.
            steepest = max(abs(bottom), abs(bottom + (num_rows - 1) * rise))
            parts = max(1, int(np.ceil(steepest * abs(pace) - CLEAR_LEAD)))
            length, stride, readings = abs(pace) / parts, pace / parts, data[view, column]
            first_come, height = 0.5 * stride - (along + 0.5) * pace, sources[view, 2]
            _fetch_next(data, view, column, len(ways))
            for plane in planes:
                position = origin + (plane - first) * advance
                cell, share = position >> BITS, (position & (ONE - 1)) * (length / ONE)
                near, far = _columns(volume, axis, plane, cell)
                for part in range(plane * parts, (plane + 1) * parts):
                    come = first_come + part * stride
                    if come <= 0:  # Behind the source.
                        continue
                    lowest, step = height + come * bottom, come * rise
                    if transpose:
                        add_spread(near, far, (length - share, share), lowest, step, readings)
                    else:
                        add_resampled(near, far, (length - share, share), lowest, step, readings)

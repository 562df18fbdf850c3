"""The Feldkamp-Davis-Kress reconstruction of circular cone-beam scans."""

import math
from dataclasses import replace
from itertools import product
from typing import TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt._execution.compiling import compiled_in_place
from odl_mrt._execution.threads import for_blocks
from odl_mrt.geometry import pixel_sizes
from odl_mrt.tomography._fbp.divergent_filter import DivergentFilter
from odl_mrt.tomography._kernels.lines import add_resampled, add_spread
from odl_mrt.tomography._kernels.planes import PAD
from odl_mrt.tomography._kernels.vectors import MAX_LANES, inlined, padded_rows, prefetch
from odl_mrt.tomography._orbit import Orbit
from odl_mrt.tomography.windows import Window

# This many views are filtered at a time, and back projected into square tiles of voxel columns,
# which stay in cache meanwhile. Neither number depends on z, so a slab sums in the same order as
# the whole volume.
_VIEWS = 12
_TILE = 16
# Each thread takes a square block of tiles, since those read much the same parts of the views.
_BLOCK = 4 * _TILE
# A view is filtered this many rows at a time, to stay in cache too.
_ROWS = 256

#: (level, bottom, rise). Slice k projects to row ``level + magnification * (bottom + k * rise)``.
Heights: TypeAlias = tuple[float, float, float]


class Fdk:
    """Fan-beam FBP of each detector row, back projected along the tilted rays.

    The detector is upright, so a column of voxels projects onto one detector column, at evenly
    spaced heights. Both are contiguous in memory. Below, h stands for the filtered projections.
    """

    def __init__(
        self,
        space: Space,
        data_shape: tuple[int, ...],
        orbit: Orbit,
        bandwidth: float,
        window: str | Window,
        method: str,
    ) -> None:
        self._volume_shape, self._shape = space.shape, data_shape
        self._upwards, self._rows = orbit.upwards, orbit.rows_seeing(space)
        orbit = replace(orbit, rows=orbit.rows[self._rows])
        self._filter = DivergentFilter(space, orbit, bandwidth, window, method)
        self._padded = self._filter.count + 2 * PAD, len(orbit.rows)
        self._heights: Heights = (
            -orbit.rows[0] / orbit.row_spacing,
            (space.grid.min_pt[2] - orbit.height) / orbit.row_spacing,
            pixel_sizes(space)[2] / orbit.row_spacing,
        )

    def _used(self, data: Array) -> Array:
        return data[..., self._upwards][..., self._rows]

    def forward(self, data: Array) -> Array:
        """Return the reconstruction."""
        data, volume = self._used(data), np.zeros(self._volume_shape, data.dtype)
        filtered = padded_rows((min(_VIEWS, len(data)), *self._padded), data.dtype)
        for first in range(0, len(data), _VIEWS):
            self._add_views(data, range(first, min(first + _VIEWS, len(data))), filtered, volume)
        return volume

    def _add_views(self, data: Array, views: range, filtered: Array, volume: Array) -> None:
        maps = self._filter.maps[views.start : views.stop]

        def convolve(block: slice) -> None:
            for view, out in zip(views[block], filtered[block], strict=True):
                self._filter_view(data[view], view, out[PAD:-PAD])

        corners = list(product(*(range(0, size, _BLOCK) for size in volume.shape[:2])))

        def back_project_blocks(blocks: slice) -> None:
            sums = padded_rows((_TILE, _TILE, volume.shape[2]), volume.dtype)
            for corner in corners[blocks]:
                _add_block(filtered, maps, self._heights, corner, volume, sums)

        for_blocks(len(views), filtered[0].size, convolve)
        for_blocks(len(corners), _BLOCK**2 * volume.shape[2], back_project_blocks)

    def _filter_view(self, data: Array, view: int, out: Array) -> None:
        for first in range(0, data.shape[1], _ROWS):
            rows = slice(first, min(first + _ROWS, data.shape[1]))
            self._filter.forward(data[:, rows] * self._filter.weights(view, rows), out[:, rows])

    def transpose(self, volume: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        filtering, data = self._filter, np.zeros(self._shape, volume.dtype)

        def project(views: slice) -> None:
            buffer = padded_rows(volume.shape[2:], volume.dtype)
            for view in range(views.start, views.stop):
                filtered = padded_rows(self._padded, volume.dtype)
                _add_to_view(volume, filtering.maps[view], self._heights, filtered, buffer)
                rows = filtering.transpose(filtered[PAD:-PAD, : self._padded[1]])
                self._used(data)[view] = rows * filtering.weights(view)

        for_blocks(len(data), math.prod(self._padded), project)
        return data


@inlined
def _shadow(
    view: Array, i: int, j: int, heights: Heights, size: int
) -> tuple[int, tuple[float, float], float, float]:
    """Return where the voxel column (i, j) projects to.

    That is the first of two columns of h, their weights, the lowest voxel's row and the row step.
    """
    magnification = 1 / (view[0, 0] * i + view[0, 1] * j + view[0, 2])
    position = PAD + (view[1, 0] * i + view[1, 1] * j + view[1, 2]) * magnification
    position = min(max(position, 0.0), size - 2.0)
    cell, (level, bottom, rise) = int(position), heights
    weights = (cell + 1 - position) * magnification**2, (position - cell) * magnification**2
    return cell, weights, level + magnification * bottom, magnification * rise


@compiled_in_place
def _add_block(
    filtered: Array,
    maps: Array,
    heights: Heights,
    corner: tuple[int, int],
    volume: Array,
    sums: Array,
) -> None:
    for top in range(corner[0], min(corner[0] + _BLOCK, volume.shape[0]), _TILE):
        for left in range(corner[1], min(corner[1] + _BLOCK, volume.shape[1]), _TILE):
            tile = top, left, min(_TILE, volume.shape[0] - top), min(_TILE, volume.shape[1] - left)
            for view in range(len(maps)):
                _add_view(filtered, maps, heights, view, tile, sums)
            for i in range(tile[2]):
                for j in range(tile[3]):
                    voxels, column = volume[top + i, left + j], sums[i, j]
                    for k in range(len(voxels)):
                        voxels[k] += column[k]
                        column[k] = 0


@inlined
def _add_view(
    filtered: Array, maps: Array, heights: Heights, view: int, tile: tuple, sums: Array
) -> None:
    """Add a view to a tile, and meanwhile prefetch the part of the next view that it will need."""
    (top, left, tall, broad), size = tile, filtered.shape[1]
    following, low, high = (view + 1) % len(maps), size, 0
    for i in (top, top + tall - 1):
        for j in (left, left + broad - 1):
            cell = _shadow(maps[following], i, j, heights, size)[0]
            low, high = min(low, cell), max(high, cell + 2)
    coming, fetched = filtered[following, low], 0
    # Prefetch at most one column of h per voxel column: if voxels are wide, the rest is not read.
    share = min((high - low) * len(coming) // (tall * broad) + 1, len(coming))

    h, shadows = filtered[view], maps[view]
    for i in range(tall):
        for j in range(broad):
            while fetched < (i * broad + j) * share:
                prefetch(coming, fetched)
                fetched += MAX_LANES
            cell, weights, start, step = _shadow(shadows, top + i, left + j, heights, size)
            near, far = h[np.uint64(cell)], h[np.uint64(cell + 1)]  # Unsigned indices are faster.
            add_resampled(near, far, weights, start, step, sums[i, j])


@compiled_in_place
def _add_to_view(volume: Array, view: Array, heights: Heights, h: Array, buffer: Array) -> None:
    for i in range(volume.shape[0]):
        for j in range(volume.shape[1]):
            for k in range(volume.shape[2]):
                buffer[k] = volume[i, j, k]
            cell, weights, start, step = _shadow(view, i, j, heights, len(h))
            add_spread(h[cell], h[cell + 1], weights, start, step, buffer)

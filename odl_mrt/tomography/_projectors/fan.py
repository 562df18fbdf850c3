"""Joseph's method in the plane, for a straight and evenly spaced detector."""

from itertools import product

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt._execution.compiling import compiled_in_place
from odl_mrt._execution.threads import for_blocks
from odl_mrt._numerics.rays import Rays
from odl_mrt.geometry import node_spacing, pixel_sizes
from odl_mrt.tomography._kernels.lines import SLACK, interpolate, windows_for, within
from odl_mrt.tomography._kernels.planes import LEAST_SLOPE, PAD, STEPS_PER_SAMPLE, crossing
from odl_mrt.tomography._kernels.shadows import back_project
from odl_mrt.tomography._kernels.vectors import (
    BITS,
    MARGIN,
    MAX_LANES,
    ONE,
    VECTOR_BYTES,
    Vector,
    inlined,
    lanes,
    load,
    padded_rows,
    store,
    zeros,
)

# Stands in for the main axis of a ray that misses the image.
_MISSES = -1
# Back projecting one vector of pixels was measured to take as long as this many steps along a ray.
_STEPS_PER_VECTOR = 6
# In the ray-driven transpose, each thread takes a band of this many rows, which stays in cache.
_BAND = 128


def shadow_maps(space: Space, geometry: tomo.Geometry) -> Array | None:
    """Return the projection matrices of `shadows`, or None if any pixel lies behind a source."""
    pixel = pixel_sizes(space)
    # Two rays define a view. The detector's ends give two even if it has only one pixel.
    ends = geometry.det_params.min_pt[0], geometry.det_params.max_pt[0]
    points, directions = Rays(geometry, odl.RectGrid(ends)).lines()
    points, directions = (points - space.grid.min_pt) / pixel, directions / pixel
    moments = points[..., 0] * directions[..., 1] - points[..., 1] * directions[..., 0]
    # Each ray's equation in (i, j, 1). It is linear in the ray's position on the detector.
    lines = np.stack([directions[..., 1], -directions[..., 0], -moments], axis=-1)
    change = (lines[:, 1] - lines[:, 0]) / (ends[1] - ends[0])
    first = lines[:, 0] + (geometry.det_grid.min_pt[0] - ends[0]) * change
    maps = np.stack([-node_spacing(geometry.det_partition, 0) * change, first], axis=1)

    # Scale each map so that the detector lies at depth 1.
    units = np.vecdot(maps[:, 0, :2], points[:, 0] + directions[:, 0]) + maps[:, 0, 2]
    corners = list(product((-0.5, space.shape[0] - 0.5), (-0.5, space.shape[1] - 0.5), [1]))
    is_ahead = (np.array(corners) @ maps[:, 0].T * units > 0).all()
    return maps / units[:, None, None] if is_ahead else None


class FanProjector:
    """Line integrals of the image, interpolated linearly in each row of pixels that a ray cuts.

    Parallel beam is the special case in which every pixel has the same depth.
    """

    def __init__(self, space: Space, maps: Array, num_columns: int) -> None:
        self._shape, self._maps, self._num_columns = space.shape, maps, num_columns
        self._pixel = tuple(pixel_sizes(space).tolist())

    def forward(self, image: Array) -> Array:
        """Return the sinogram of an image."""
        sides = padded_rows(image.shape, image.dtype), padded_rows(image.T.shape, image.dtype)
        sides[0][:, : image.shape[1]], sides[1][:, : len(image)] = image, image.T
        sinogram = np.zeros((len(self._maps), self._num_columns), image.dtype)

        def project(views: slice) -> None:
            buffers = np.empty((4, self._num_columns)), np.empty((3, MAX_LANES), image.dtype)
            _project(sides, self._maps[views], self._pixel, sinogram[views], *buffers)

        for_blocks(len(sinogram), len(image) * self._num_columns // STEPS_PER_SAMPLE, project)
        return sinogram

    def transpose(self, sinogram: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        if self._has_few_rays(sinogram):
            return self._ray_driven_transpose(sinogram)
        rows, paces = padded_rows((2, *sinogram.shape), sinogram.dtype)

        def weigh(views: slice) -> None:
            _weigh(sinogram[views], self._maps[views], self._pixel, rows[views], paces[views])

        for_blocks(len(sinogram), self._num_columns, weigh)
        return back_project(rows, self._maps, self._shape, paces)

    def _has_few_rays(self, sinogram: Array) -> bool:
        """Whether a ray-driven back projection is less work than a pixel-driven one."""
        num_vectors = min(self._shape) * sinogram.itemsize / VECTOR_BYTES
        return self._num_columns < _STEPS_PER_VECTOR * num_vectors

    def _ray_driven_transpose(self, sinogram: Array) -> Array:
        sides = [
            np.zeros((rows, size + 2 * PAD), sinogram.dtype)
            for rows, size in (self._shape, self._shape[::-1])
        ]
        bands = [(axis, row) for axis in (0, 1) for row in range(0, self._shape[axis], _BAND)]

        def add_to_bands(block: slice) -> None:
            for axis, row in bands[block]:
                _scatter(
                    sinogram, self._maps, self._pixel, axis, row, sides[axis][row : row + _BAND]
                )

        for_blocks(len(bands), 8 * sinogram.size, add_to_bands)
        return sides[0][:, PAD:-PAD] + sides[1][:, PAD:-PAD].T


@inlined
def _ray(view: Array, column: int, pixel: tuple[float, float]) -> tuple[float, float, float, float]:
    """Return a ray's equation in (i, j, 1), and the length of the step (-b, a) along it."""
    a, b = view[1, 0] - column * view[0, 0], view[1, 1] - column * view[0, 1]
    length = np.sqrt((b * pixel[0]) ** 2 + (a * pixel[1]) ** 2)
    return a, b, view[1, 2] - column * view[0, 2], length


@compiled_in_place
def _weigh(
    sinogram: Array, maps: Array, pixel: tuple[float, float], rows: Array, paces: Array
) -> None:
    for view in range(len(maps)):
        shadows, values, row = maps[view], sinogram[view], rows[view]
        for column in range(len(values)):
            a, b, _, length = _ray(shadows, column, pixel)
            paces[view, column] = pace = 1 / max(abs(a), abs(b))
            row[column] = values[column] * length * pace


@compiled_in_place
def _scatter(
    sinogram: Array, maps: Array, pixel: tuple[float, float], axis: int, first_row: int, band: Array
) -> None:
    real = band.dtype.type
    for view in range(len(maps)):
        for column in range(sinogram.shape[1]):
            a, b, c, length = _ray(maps[view], column, pixel)
            if axis != (abs(a) > abs(b)):
                continue
            pace = 1 / (a if axis else b)
            slope, value = (
                -(b if axis else a) * pace,
                real(sinogram[view, column] * length * abs(pace)),
            )
            start = PAD - c * pace + first_row * slope
            first, stop, position, advance = crossing(start, slope, band.shape[1], len(band))
            for row in range(np.uint64(first), np.uint64(stop)):
                cell, share = position >> BITS, real(position & (ONE - 1)) * real(1 / ONE) * value
                band[row, np.uint64(cell)] += value - share
                band[row, np.uint64(cell + 1)] += share
                position += advance


@compiled_in_place
def _project(
    sides: tuple[Array, Array],
    maps: Array,
    pixel: tuple[float, float],
    sinogram: Array,
    rays: Array,
    vectors: Array,
) -> None:
    count, width = sinogram.shape[1], lanes(sinogram)
    # `sides` is the image and its transpose. A ray meets row i of `sides[axis]`, where `axis` is
    # its main axis, at the index `start + i * slope`.
    axes, starts, slopes, steps = rays[0], rays[1], rays[2], rays[3]
    offsets, drifts, sums = vectors[0], vectors[1], vectors[2]
    down, across = (len(sides[0]) - 1) / 2, (len(sides[1]) - 1) / 2
    for view in range(len(maps)):
        shadows = maps[view]
        for column in range(count):
            a, b, c, length = _ray(shadows, column, pixel)
            axis = abs(a) > abs(b)
            pace = 1 / (a if axis else b)
            starts[column], slopes[column] = -c * pace, -(b if axis else a) * pace
            steps[column] = length * abs(pace)
            misses = abs(a * down + b * across + c) > abs(a) * (down + 1) + abs(b) * (across + 1)
            axes[column] = _MISSES if misses else axis

        first = 0  # Each vector takes neighbouring rays that have the same main axis.
        while first < count:
            stop = first + 1
            while stop < min(first + width, count) and axes[stop] == axes[first]:
                stop += 1
            group = slice(first, stop)
            if axes[first] != _MISSES:
                image = sides[int(axes[first])]
                store(
                    sums, 0, _sum_along_rays(image, starts[group], slopes[group], offsets, drifts)
                )
                for column in range(first, stop):
                    sinogram[view, column] = sums[column - first] * steps[column]
            first = stop


@inlined
def _sum_along_rays(
    image: Array, starts: Array, slopes: Array, offsets: Array, drifts: Array
) -> Vector:
    """Return the sums along a vector of rays. `offsets` and `drifts` are work arrays."""
    # Each row's window begins on the line `low + i * slope`, which lies below all the rays.
    last, width = max(len(image) - 1, 1), lanes(image)
    low = high = starts[0]
    low_end = high_end = starts[0] + last * slopes[0]
    for ray in range(len(starts)):
        start, slope = starts[ray], slopes[ray]
        low, high = min(low, start), max(high, start)
        low_end, high_end = min(low_end, start + last * slope), max(high_end, start + last * slope)
    low, low_end = low - SLACK, low_end - SLACK
    slope, spread = (low_end - low) / last, max(high - low, high_end - low_end) + SLACK
    low, slope = np.floor(low * ONE) / ONE, np.floor(slope * ONE) / ONE  # Rounded to fixed point.
    for lane in range(width):
        ray = min(lane, len(starts) - 1)
        offsets[lane], drifts[lane] = starts[ray] - low, slopes[ray] - slope

    pace = 1 / (slope if abs(slope) > LEAST_SLOPE else LEAST_SLOPE)
    enters, leaves = (-1 - spread - low) * pace, (image.shape[1] - MARGIN - low) * pace
    first, stop = within(min(enters, leaves), max(enters, leaves), len(image))
    rays, windows = (load(offsets, 0), load(drifts, 0)), windows_for(spread + 1, image)
    if windows == 1:
        return _sum_rows(image, first, stop, low, slope, rays, 1)
    if windows == 2:
        return _sum_rows(image, first, stop, low, slope, rays, 2)
    return _sum_rows(image, first, stop, low, slope, rays, windows)


@inlined
def _sum_rows(
    image: Array, first: int, stop: int, low: float, slope: float, rays: tuple, windows: int
) -> Vector:
    total, rows = zeros(image), zeros(image) + first
    position, advance = int(low * ONE) + first * int(slope * ONE), int(slope * ONE)
    for i in range(np.uint64(first), np.uint64(stop)):
        offsets = rays[0] + rows * rays[1] + (position & (ONE - 1)) * (zeros(image) + 1 / ONE)
        total += interpolate(image[i], position >> BITS, offsets, windows)
        position += advance
        rows += 1
    return total

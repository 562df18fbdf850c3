"""Joseph's method along any rays, one ray at a time."""

import math

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt._execution.compiling import compiled
from odl_mrt._execution.threads import for_blocks
from odl_mrt._numerics.rays import Rays
from odl_mrt.geometry import pixel_sizes
from odl_mrt.tomography._kernels.planes import PAD, STEPS_PER_SAMPLE, TIE_MARGIN, crossing
from odl_mrt.tomography._kernels.vectors import BITS, ONE, inlined, prefetch

# Planes of voxels are taken in bands, which stay in cache while a view's rays pass through them.
_BAND = 32
# The transpose holds about this many rays at a time, at 56 bytes each.
_RAYS = 2**17


class GeneralProjector:
    """Line integrals of the image, interpolated linearly in each plane of voxels that a ray cuts.

    A ray steps along the axis on which it passes the most voxels, so it skips none. A ray from a
    source begins there; no ray ends at the detector.
    """

    def __init__(self, space: Space, geometry: tomo.Geometry) -> None:
        self._rays, self._data_shape = Rays(geometry), geometry.partition.shape
        self._shape, self._corner = space.shape, space.grid.min_pt
        self._voxel = pixel_sizes(space)
        self._num_views, self._num_pixels = self._rays.num_views, self._rays.num_pixels
        self._lead = 2 * self._data_shape[-1]  # Prefetch for the ray two columns ahead.

    def _paths(self, views: slice) -> tuple[Array, Array, Array, bool]:
        """Return the rays' points, directions and main axes, and whether they begin at a source.

        Points and directions are in voxels. A direction has unit length in the image's own units.
        """
        points, directions = (v.reshape(-1, len(self._shape)) for v in self._rays.lines(views))
        lengths = np.sqrt(np.einsum("ij,ij->i", directions, directions))
        if not lengths.all():
            raise ValueError("the source lies on the detector")
        points = np.ascontiguousarray((points - self._corner) / self._voxel)
        directions = directions / lengths[:, None] / self._voxel
        return points, directions, _main_axes(directions), self._rays.sources is not None

    def forward(self, image: Array) -> Array:
        """Return the projections of an image."""
        padded = np.pad(image, PAD)
        data = np.zeros((self._num_views, self._num_pixels), image.dtype)

        def project(views: slice) -> None:
            paths, sums = self._paths(views), data[views].reshape(-1)
            for axis, size in enumerate(self._shape):
                for plane in range(0, size, _BAND):
                    _trace(padded, axis, plane, *paths, self._lead, sums, transpose=False)

        for_blocks(
            self._num_views, self._num_pixels * max(self._shape) // STEPS_PER_SAMPLE, project
        )
        return data.reshape(self._data_shape)

    def transpose(self, data: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        padded = np.zeros([size + 2 * PAD for size in self._shape], data.dtype)
        data, step = data.reshape(self._num_views, -1), math.ceil(_RAYS / self._num_pixels)
        for first in range(0, self._num_views, step):
            views = slice(first, first + step)
            self._back_project(self._paths(views), data[views].flatten(), padded)
        return padded[(slice(PAD, -PAD),) * padded.ndim].copy()

    def _back_project(self, paths: tuple, values: Array, padded: Array) -> None:
        # Each thread writes to its own band. Bands of different axes overlap, so axes take turns.
        for axis, size in enumerate(self._shape):

            def add_to_bands(bands: slice, axis: int = axis) -> None:
                for plane in range(_BAND * bands.start, _BAND * bands.stop, _BAND):
                    _trace(padded, axis, plane, *paths, self._lead, values, transpose=True)

            for_blocks(math.ceil(size / _BAND), len(values), add_to_bands)


def _main_axes(directions: Array) -> Array:
    """Return for each ray the axis along which its direction has the largest component."""
    return np.argmax(np.abs(directions) * (1 - TIE_MARGIN * np.arange(directions.shape[1])), axis=1)


@inlined
def _cell(points: Array, directions: Array, ray: int, axis: int, other: int, plane: int) -> int:
    """Return the padded index on another axis at which a ray meets a plane."""
    travelled = (plane - points[ray, axis]) / directions[ray, axis]
    return int(PAD + points[ray, other] + travelled * directions[ray, other])


@compiled
def _trace(
    image: Array,
    axis: int,
    first_plane: int,
    points: Array,
    directions: Array,
    axes: Array,
    begins: bool,
    lead: int,
    data: Array,
    transpose: bool,
) -> None:
    """Project a band of the image along the rays whose main axis is `axis`, or back project."""
    voxels, real = image.reshape(-1), image.dtype.type
    # In 2-D both of the other axes are the same, and `up_position` stays zero.
    across = 1 if axis == 0 else 0
    up = image.ndim - (2 if axis == image.ndim - 1 else 1)
    forwards = image.strides[axis] // image.itemsize
    sideways, upwards = image.strides[across] // image.itemsize, image.strides[up] // image.itemsize
    side, above = np.uint64(sideways), np.uint64(upwards)  # Unsigned indices are faster.
    count = image.shape[axis] - 2 * PAD
    for ray in range(len(data)):
        if axes[ray] != axis:
            continue
        pace, along = 1 / directions[ray, axis], points[ray, axis]
        first, stop = first_plane, min(first_plane + _BAND, count)
        if begins:
            source = min(max(along, -1.0), count)
            if pace > 0:
                first = max(first, math.ceil(source))
            else:
                stop = min(stop, math.floor(source) + 1)

        slope = directions[ray, across] * pace
        start = PAD + points[ray, across] + (first - along) * slope
        enters, leaves, across_position, across_step = crossing(
            start, slope, image.shape[across], stop - first
        )
        up_position = up_step = ahead = 0
        if image.ndim == 3:
            slope = directions[ray, up] * pace
            start = PAD + points[ray, up] + (first + enters - along) * slope
            late, left, up_position, up_step = crossing(
                start, slope, image.shape[up], leaves - enters
            )
            enters, leaves, across_position = (
                enters + late,
                enters + left,
                across_position + late * across_step,
            )
            # The processor cannot predict these loads, so each ray prefetches for a later one.
            later, plane = min(ray + lead, len(data) - 1), first + enters
            if enters < leaves and axes[later] == axis:
                ahead = (
                    _cell(points, directions, later, axis, across, plane)
                    - (across_position >> BITS)
                ) * sideways
                ahead += (
                    _cell(points, directions, later, axis, up, plane) - (up_position >> BITS)
                ) * upwards

        total, value = real(0), real(data[ray] * abs(pace))
        for plane in range(PAD + first + enters, PAD + first + leaves):
            index = (
                plane * forwards
                + (across_position >> BITS) * sideways
                + (up_position >> BITS) * upwards
            )
            prefetch(voxels, index + ahead)
            cell = np.uint64(index)
            share = real(across_position & (ONE - 1)) * real(1 / ONE)
            upper = real(up_position & (ONE - 1)) * real(1 / ONE)
            if transpose:
                far = share * value
                near = value - far
                if image.ndim == 3:
                    voxels[cell + above] += upper * near
                    voxels[cell + side + above] += upper * far
                    near, far = near - upper * near, far - upper * far
                voxels[cell] += near
                voxels[cell + side] += far
            else:
                near, far = voxels[cell], voxels[cell + side]
                if image.ndim == 3:
                    near += upper * (voxels[cell + above] - near)
                    far += upper * (voxels[cell + side + above] - far)
                total += near + share * (far - near)
            across_position += across_step
            up_position += up_step
        if not transpose:
            data[ray] += total * abs(pace)

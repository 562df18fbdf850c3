"""Parallel beam in 3-D, as a stack of 2-D problems."""

from collections.abc import Callable

import numpy as np
import odl
import scipy.sparse
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt.geometry import node_spacing, pixel_sizes, regular_cells
from odl_mrt.tomography._matrix import Matrix
from odl_mrt.tomography._orbit import row_order

# z is the fastest axis in memory, so as many planes as fill a cache line are copied at a time.
_PLANES = 16


class Stack:
    """A volume's slices and a detector's rows, and the 2-D problem that links them.

    Where rows and slices lie at different heights, one is interpolated linearly from the other.
    """

    def __init__(self, space: Space, geometry: tomo.Parallel3dAxisGeometry) -> None:
        direction, detector = row_order(geometry).step, geometry.det_partition
        self._volume_shape, self._data_shape = space.shape, geometry.partition.shape
        self._slices = space.grid.coord_vectors[2], pixel_sizes(space)[2]
        heights = geometry.det_pos_init[2] + direction * detector.coord_vectors[1]
        self._rows = heights, direction * node_spacing(detector, 1)
        self.space = odl.uniform_discr_frompartition(
            _centred(space.partition, 0).append(_centred(space.partition, 1)), dtype=space.dtype
        )

        angles, self._views = geometry.motion_partition, slice(None)
        if geometry.axis[2] < 0:  # Turning about -z is turning backwards.
            self._views = slice(None, None, -1)
            interval = odl.IntervalProd(-angles.max_pt, -angles.min_pt)
            angles = odl.RectPartition(interval, odl.RectGrid(-geometry.angles[::-1]))
        across, centre = geometry.det_axes_init[0][:2], geometry.translation[:2]
        self.geometry = tomo.Parallel2dGeometry(
            angles,
            _centred(detector, 0, shift=(geometry.det_pos_init[:2] - centre) @ across),
            det_pos_init=(-across[1], across[0]),
            det_axis_init=across,
            translation=centre,
        )

    def rows_from_slices(self) -> scipy.sparse.csr_array:
        """Return the matrix that interpolates the slices at the heights of the rows."""
        return _interpolation(*self._slices, self._rows[0])

    def slices_from_rows(self) -> scipy.sparse.csr_array:
        """Return the matrix that interpolates the rows at the heights of the slices."""
        return _interpolation(*self._rows, self._slices[0])

    def to_data(
        self, volume: Array, mixing: scipy.sparse.sparray, function: Callable[[Array], Array]
    ) -> Array:
        """Return the data whose rows are `function` of the volume's slices, mixed by a matrix."""
        data = np.zeros(self._data_shape, volume.dtype)
        _by_planes(volume, mixing, function, data[self._views])
        return data

    def to_volume(
        self, data: Array, mixing: scipy.sparse.sparray, function: Callable[[Array], Array]
    ) -> Array:
        """Return the volume whose slices are `function` of the data's rows, mixed by a matrix."""
        volume = np.zeros(self._volume_shape, data.dtype)
        _by_planes(data[self._views], mixing, function, volume)
        return volume


class StackProjector:
    """A 2-D projector, applied at the height of each detector row."""

    def __init__(self, stack: Stack, planar: Matrix) -> None:
        self._stack, self._planar, self._mixing = stack, planar, stack.rows_from_slices()

    def forward(self, volume: Array) -> Array:
        """Return the projections of a volume."""
        return self._stack.to_data(volume, self._mixing, self._planar.forward)

    def transpose(self, data: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        return self._stack.to_volume(data, self._mixing.T, self._planar.transpose)


class StackFbp:
    """A 2-D FBP, applied at the height of each slice."""

    def __init__(self, stack: Stack, planar: Matrix) -> None:
        self._stack, self._planar, self._mixing = stack, planar, stack.slices_from_rows()

    def forward(self, data: Array) -> Array:
        """Return the reconstruction."""
        return self._stack.to_volume(data, self._mixing, self._planar.forward)

    def transpose(self, volume: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        return self._stack.to_data(volume, self._mixing.T, self._planar.transpose)


def _centred(partition: odl.RectPartition, axis: int, shift: float = 0.0) -> odl.RectPartition:
    nodes = partition.coord_vectors[axis]
    return regular_cells(nodes[0] + shift, node_spacing(partition, axis), len(nodes))


def _interpolation(nodes: Array, spacing: float, points: Array) -> scipy.sparse.csr_array:
    """Return the matrix of linear interpolation from `nodes` to `points`.

    The outermost values extend to the edges of their cells, and beyond those the result is zero.
    """
    position = (points - nodes[0]) / spacing
    inside = np.flatnonzero((position > -0.5 - 1e-6) & (position < len(nodes) - 0.5 + 1e-6))
    position = np.clip(position[inside], 0, len(nodes) - 1)
    position = np.where(np.abs(position - np.rint(position)) < 1e-9, np.rint(position), position)
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    weights = np.concatenate([1 - (position - below), position - below])
    entries = weights, (np.tile(inside, 2), np.concatenate([below, above]))
    return scipy.sparse.csr_array(entries, (len(points), len(nodes)))


def _by_planes(
    values: Array, mixing: scipy.sparse.sparray, function: Callable[[Array], Array], out: Array
) -> None:
    mixing = mixing.tocsr().astype(values.dtype)
    wanted = np.flatnonzero(np.diff(mixing.indptr))
    for start in range(0, len(wanted), _PLANES):
        planes = wanted[start : start + _PLANES]
        part = mixing[planes]
        used = np.unique(part.indices)
        mixed = part[:, used] @ np.take(values, used, axis=2).reshape(-1, len(used)).T
        results = [function(plane.reshape(values.shape[:2])) for plane in mixed]
        out[..., planes] = np.stack(results, axis=-1)

"""Fan-beam data resampled onto parallel lines."""

from functools import cached_property

import numpy as np
import scipy.sparse
from odl.applications import tomo

from odl_mrt._basics.checks import Array, finite
from odl_mrt._basics.operators import LinearArrayOperator
from odl_mrt.geometry import measured_lines, node_spacing, sinogram_space


class FanToParallel(LinearArrayOperator):
    """Rebin a fan-beam sinogram to parallel beam.

    Each parallel line is interpolated bilinearly from the fan's rays, in both directions where
    both were measured. Lines that pass outside the fan are zero. Rebin unfolded data only:
    interpolating across a fold gives nonsense.

    Parameters
    ----------
    fan_geometry
        A flat-detector `FanBeamGeometry` in ODL's default orientation, over a full turn or at
        least a half turn plus the fan's angle.
    geometry
        The parallel geometry to fill, in the same unit of length.
    centre_offset
        The detector coordinate onto which the axis of rotation projects. Leave it at zero if
        the detector's partition already has its origin there.
    dtype
        The dtype of the domain and the range.
    """

    _shown = ("centre_offset",)

    def __init__(
        self,
        fan_geometry: tomo.FanBeamGeometry,
        geometry: tomo.Parallel2dGeometry,
        centre_offset: float = 0.0,
        dtype: object = "float64",
    ) -> None:
        if not isinstance(geometry, tomo.Parallel2dGeometry):
            raise TypeError(f"`geometry` must be parallel and 2-D, got {type(geometry).__name__}")
        self._source, self._distance = _plain_fan(fan_geometry)
        super().__init__(sinogram_space(fan_geometry, dtype), sinogram_space(geometry, dtype))
        self._geometry, self._centre_offset = geometry, finite("centre_offset", centre_offset)
        low, high = fan_geometry.det_partition.min_pt[0], fan_geometry.det_partition.max_pt[0]
        if not low < self.centre_offset < high:
            raise ValueError(
                f"`centre_offset` {centre_offset} lies off the detector [{low:g}, {high:g}]"
            )
        self._matrix  # noqa: B018  (a scan that is too short is refused now)

    @property
    def centre_offset(self) -> float:
        """Where the axis of rotation projects onto the detector."""
        return self._centre_offset

    @cached_property
    def _matrix(self) -> scipy.sparse.csr_array:
        views, pixels = self.domain.grid.coord_vectors
        pixels = pixels - self.centre_offset
        if views[0] + 2 * np.pi - views[-1] <= 2 * np.diff(views).max():
            views = np.append(views[views < views[0] + 2 * np.pi - 1e-9], views[0] + 2 * np.pi)
            view_index = np.append(np.arange(len(views) - 1), 0)
        else:
            view_index = np.arange(len(views))

        angles, offsets = (a.ravel() for a in np.broadcast_arrays(*measured_lines(self._geometry)))
        slant = np.arcsin(np.clip(offsets / self._source, -1, 1))
        indices, weights, hits, in_fan = [], [], [], []
        for turn, sign in ((0.0, 1), (np.pi, -1)):
            view = views[0] + np.mod(angles + turn + sign * slant - views[0] + 1e-12, 2 * np.pi)
            row, down, in_scan = _locate(views, view - 1e-12)
            column, across, on_detector = _locate(pixels, sign * self._distance * np.tan(slant))
            hits.append(in_scan & on_detector)
            in_fan.append(on_detector)
            for step, row_share in enumerate((1 - down, down)):
                for shift, column_share in enumerate((1 - across, across)):
                    indices.append(view_index[row + step] * len(pixels) + column + shift)
                    weights.append(row_share * column_share * hits[-1])

        times_seen = np.sum(hits, axis=0)
        if np.any(np.all(in_fan, axis=0) & (times_seen == 0)):
            raise ValueError(
                f"the fan's angles span {np.degrees(views[-1] - views[0]):.1f} degrees, which "
                "leaves lines unmeasured; rebinning needs 180 degrees plus the fan's angle"
            )
        entries = (np.stack(weights, axis=1) / np.maximum(times_seen, 1)[:, None]).ravel()
        layout = np.stack(indices, axis=1).ravel(), np.arange(0, len(entries) + 1, len(weights))
        matrix = scipy.sparse.csr_array((entries, *layout), (self.range.size, self.domain.size))
        matrix.eliminate_zeros()
        return matrix

    def _apply(self, values: Array) -> Array:
        return (self._matrix @ values.ravel()).reshape(self.range.shape)

    def _transpose(self, values: Array) -> Array:
        return (self._matrix.T @ values.ravel()).reshape(self.domain.shape)


def _locate(nodes: Array, points: Array) -> tuple[Array, Array, Array]:
    """Return each point's cell, its fraction of the way across, and whether it is inside."""
    position = np.interp(points, nodes, np.arange(len(nodes)))
    cell = np.minimum(position.astype(int), len(nodes) - 2)
    slack = 1e-9 * (nodes[-1] - nodes[0])
    return cell, position - cell, (points >= nodes[0] - slack) & (points <= nodes[-1] + slack)


def _plain_fan(geometry: tomo.FanBeamGeometry) -> tuple[float, float]:
    """Return the distances from the source to the axis and to the detector."""
    if not isinstance(geometry, tomo.FanBeamGeometry):
        raise TypeError(f"`fan_geometry` must be a FanBeamGeometry, got {type(geometry).__name__}")
    if min(geometry.partition.shape) < 2:
        raise ValueError("`fan_geometry` needs at least two angles and two pixels")
    node_spacing(geometry.det_partition, 0)
    plain = (
        geometry.det_curvature_radius is None
        and geometry.src_radius > 0
        and np.allclose([*geometry.src_to_det_init, *geometry.det_axis_init], [0, 1, 1, 0])
        and not np.any(geometry.translation)
        and not np.any(geometry.src_shift_func(geometry.angles))
        and not np.any(geometry.det_shift_func(geometry.angles))
    )
    if not plain:
        raise ValueError(
            "`fan_geometry` must have a flat detector, ODL's default orientation, a source off "
            "the axis, and no translation or shifts"
        )
    return geometry.src_radius, geometry.src_radius + geometry.det_radius

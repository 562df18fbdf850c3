"""The standard scans, which have a formula for FBP, and the orbit of a fan or a cone among them."""

import math
from dataclasses import dataclass

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt.geometry import node_spacing

#: A direction this close, in radians, is off by a hundredth of a pixel in ten thousand.
ALIGNED = 1e-6
# A length that varies by less than this share of the scanner's size is constant, but rounded.
_STEADY = 1e-9

_STANDARD = (
    tomo.Parallel2dGeometry,
    tomo.FanBeamGeometry,
    tomo.Parallel3dAxisGeometry,
    tomo.ConeBeamGeometry,
)


@dataclass(frozen=True, eq=False)
class Orbit:
    """A source on a circle about an axis along z, and a flat, upright detector that faces it.

    Detector coordinates count from the foot of the central ray, which meets the axis.
    """

    #: Per view, in the plane: the source, the central ray's direction and the detector's.
    sources: Array
    towards: Array
    across: Array
    #: From the source to the axis, and to the detector.
    radius: float
    distance: float
    #: The detector's columns and their spacing.
    columns: Array
    column_spacing: float
    #: The source's z. A fan has one row, at zero.
    height: float
    #: The rows from the lowest up, their spacing, and the slice that puts data in that order.
    rows: Array
    row_spacing: float
    upwards: slice

    @classmethod
    def of(cls, geometry: tomo.Geometry) -> "Orbit":
        """Return the orbit of a fan- or cone-beam geometry, or say why it has none."""
        if geometry.det_curvature_radius is not None:
            raise ValueError("its detector is curved")
        if geometry.ndim == 3 and geometry.pitch != 0:
            raise ValueError(f"it is helical, with `pitch` {geometry.pitch:g}")
        angles, detector = geometry.angles, geometry.det_partition
        if geometry.ndim == 3:
            upwards, across = row_order(geometry), geometry.det_axes(angles)[:, 0, :2]
        else:
            upwards, across = slice(None), geometry.det_axis(angles)
        sources = geometry.src_position(angles)
        to_detector = geometry.det_refpoint(angles) - sources
        to_axis = geometry.translation[:2] - sources[:, :2]
        scale = geometry.src_radius + geometry.det_radius
        if not np.isfinite(to_detector).all():
            raise ValueError("the positions of the source and the detector must be finite")

        radius = _steady(np.hypot(*to_axis.T), scale)
        if radius <= ALIGNED * scale:
            raise ValueError("the source lies on the axis of rotation; `src_radius` must be > 0")
        towards = to_axis / radius
        if np.abs(np.sum(towards * across, axis=1)).max() > ALIGNED:
            raise ValueError(
                "its detector is tilted: it must be at right angles to "
                "the line from the source to the axis, which a sideways source shift also breaks"
            )
        distance = _steady(np.sum(to_detector[:, :2] * towards, axis=1), scale)
        if distance <= 0:
            raise ValueError("the detector lies behind the source")
        offset = _steady(np.sum(to_detector[:, :2] * across, axis=1), scale)
        height, rows, row_spacing = 0.0, np.zeros(1), 1.0
        if geometry.ndim == 3:
            height, row_spacing = _steady(sources[:, 2], scale), node_spacing(detector, 1)
            rows = upwards.step * detector.coord_vectors[1][upwards]
            rows += _steady(to_detector[:, 2], scale)
        return cls(
            sources=sources[:, :2],
            towards=towards,
            across=across,
            radius=radius,
            distance=distance,
            columns=detector.coord_vectors[0] + offset,
            column_spacing=node_spacing(detector, 0),
            height=height,
            rows=rows,
            row_spacing=row_spacing,
            upwards=upwards,
        )

    @property
    def column_edges(self) -> Array:
        """Where the detector begins and ends."""
        return self.columns[[0, -1]] + np.array([-0.5, 0.5]) * self.column_spacing

    def corners(self, space: Space) -> tuple[Array, Array]:
        """Return how far ahead of each source, and how far to its side, the image's corners are."""
        (left, low), (right, high) = space.min_pt[:2], space.max_pt[:2]
        points = np.array([[left, low], [left, high], [right, low], [right, high]])
        relative = points[:, None] - self.sources
        return np.sum(relative * self.towards, axis=-1), np.sum(relative * self.across, axis=-1)

    def rows_seeing(self, space: Space) -> slice:
        """Return the `rows` between which a volume's voxels cast their shadows; at least one."""
        ahead = self.corners(space)[0]
        heights = np.array([space.grid.min_pt[2], space.grid.max_pt[2]]) - self.height
        shadow = np.outer(heights, self.distance / np.array([ahead.min(), ahead.max()]))
        index = np.clip((shadow - self.rows[0]) / self.row_spacing, 0, len(self.rows) - 1)
        return slice(math.floor(index.min()), math.ceil(index.max()) + 1)

    def check_clear_of(self, space: Space) -> None:
        """Refuse an image that does not lie wholly in front of the source."""
        if self.corners(space)[0].min() <= ALIGNED * self.radius:
            raise ValueError(
                f"the source, {self.radius:g} from the axis, passes inside the image or its "
                f"corners (the image spans {space.min_pt[:2].tolist()} to "
                f"{space.max_pt[:2].tolist()}); are both in the same unit of length?"
            )


def check_standard(space: Space, geometry: tomo.Geometry) -> None:
    """Say why a scan is not one of the four that have a formula for FBP, if it is not."""
    if not isinstance(geometry, _STANDARD):
        known = ", ".join(kind.__name__ for kind in _STANDARD)
        raise TypeError(f"`geometry` must be one of {known}; got {type(geometry).__name__}")
    for axis in range(geometry.det_partition.ndim):
        node_spacing(geometry.det_partition, axis)
    if isinstance(geometry, tomo.DivergentBeamGeometry):
        Orbit.of(geometry).check_clear_of(space)
    elif geometry.ndim == 3:
        row_order(geometry)
        _check_plain_turn(geometry)


def _check_plain_turn(geometry: tomo.Parallel3dAxisGeometry) -> None:
    """A stack is laid out from the first pose, so a subclass must add no motion of its own."""
    plain, angles = tomo.Parallel3dAxisGeometry, geometry.angles
    wobble = geometry.rotation_matrix(angles) - plain.rotation_matrix(geometry, angles)
    drift = geometry.det_refpoint(angles) - plain.det_refpoint(geometry, angles)
    size = geometry.det_partition.extent.max()
    if np.abs(wobble).max() > ALIGNED or np.abs(drift).max() > _STEADY * size:
        raise ValueError(f"a {type(geometry).__name__} does not just turn its detector")


def row_order(geometry: tomo.Geometry) -> slice:
    """Return the slice that sorts the rows of a 3-D geometry by z, if its detector is upright."""
    if np.hypot(*geometry.axis[:2]) > ALIGNED:
        raise ValueError(
            f"the axis of rotation must be along z, got `axis` {geometry.axis.tolist()}"
        )
    across, up = geometry.det_axes_init
    if abs(across[2]) > ALIGNED or np.hypot(*up[:2]) > ALIGNED:
        raise ValueError(
            "its detector is tilted: the first of `det_axes_init` must be at right "
            f"angles to z and the second along it, got {across.tolist()} and {up.tolist()}"
        )
    return slice(None, None, 1 if up[2] > 0 else -1)


def _steady(values: Array, scale: float) -> float:
    if np.ptp(values) > _STEADY * scale:
        raise ValueError("the shifts of its source or detector change from view to view")
    return float(values.mean())

"""Which scans are standard, meaning that FBP has a formula for them, and their source's orbit."""

import math
from dataclasses import dataclass

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt.geometry import is_evenly_spaced, node_spacing

#: Directions within this angle, in radians, count as equal: a hundredth of a pixel in ten thousand.
ALIGNED = 1e-6
# A length counts as constant if it varies by less than this fraction of the scanner's size.
_STEADY = 1e-9
_UNSTEADY = "the shifts of its source or detector change from view to view"

#: The classes of geometry that can describe a standard scan.
STANDARD_TYPES = (
    tomo.Parallel2dGeometry,
    tomo.FanBeamGeometry,
    tomo.Parallel3dAxisGeometry,
    tomo.ConeBeamGeometry,
)


@dataclass(frozen=True, eq=False)
class Orbit:
    """A source on a circle about an axis along z, and a flat, upright detector that faces it.

    The central ray runs from the source through the axis. Detector coordinates are measured from
    the point where it meets the detector.
    """

    #: Per view, in the xy-plane: the source, and unit vectors along the central ray and detector.
    sources: Array
    towards: Array
    across: Array
    #: The distances from the source to the axis, and to the detector.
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
        """Return the range of `rows` onto which a volume projects; it has at least one row."""
        ahead = self.corners(space)[0]
        heights = np.array([space.grid.min_pt[2], space.grid.max_pt[2]]) - self.height
        shadow = np.outer(heights, self.distance / np.array([ahead.min(), ahead.max()]))
        index = np.clip((shadow - self.rows[0]) / self.row_spacing, 0, len(self.rows) - 1)
        return slice(math.floor(index.min()), math.ceil(index.max()) + 1)


@dataclass(frozen=True)
class Classification:
    """Whether a scan is standard: parallel, fan or circular cone beam, with its axis along z."""

    #: Why the scan is not standard, or "" if it is.
    obstacle: str = ""
    #: The orbit of a standard fan- or cone-beam scan.
    orbit: Orbit | None = None

    @property
    def is_standard(self) -> bool:
        """Whether FBP has a formula for the scan."""
        return not self.obstacle


def classify(space: Space, geometry: tomo.Geometry) -> Classification:
    """Decide whether a geometry is a standard scan of the images in `space`."""
    if not isinstance(geometry, STANDARD_TYPES):
        known = ", ".join(kind.__name__ for kind in STANDARD_TYPES)
        return Classification(f"`geometry` must be one of {known}; got {type(geometry).__name__}")
    for axis in range(geometry.det_partition.ndim):
        if not is_evenly_spaced(geometry.det_partition, axis):
            return Classification(
                f"the detector must be evenly spaced (uniform), but axis {axis} is not"
            )
    if isinstance(geometry, tomo.DivergentBeamGeometry):
        return _classify_divergent(space, geometry)
    if geometry.ndim == 3:
        return Classification(_tilt(geometry) or _extra_motion(geometry))
    return Classification()


def row_order(geometry: tomo.Geometry) -> slice:
    """Return the slice that sorts the detector rows of a standard 3-D scan by increasing z."""
    return slice(None, None, 1 if geometry.det_axes_init[1][2] > 0 else -1)


def _classify_divergent(space: Space, geometry: tomo.Geometry) -> Classification:
    if geometry.det_curvature_radius is not None:
        return Classification("its detector is curved")
    if geometry.ndim == 3 and geometry.pitch != 0:
        return Classification(f"it is helical, with `pitch` {geometry.pitch:g}")
    if geometry.ndim == 3 and (tilt := _tilt(geometry)):
        return Classification(tilt)
    orbit = _orbit_or_obstacle(geometry)
    if isinstance(orbit, str):
        return Classification(orbit)
    if orbit.corners(space)[0].min() <= ALIGNED * orbit.radius:
        return Classification(
            f"the source, {orbit.radius:g} from the axis, passes inside the image or its "
            f"corners (the image spans {space.min_pt[:2].tolist()} to "
            f"{space.max_pt[:2].tolist()}); are both in the same unit of length?"
        )
    return Classification(orbit=orbit)


def _orbit_or_obstacle(geometry: tomo.Geometry) -> Orbit | str:
    """Return the orbit of a fan, or of a cone with an upright detector, or why it has none."""
    angles, detector, is_cone = geometry.angles, geometry.det_partition, geometry.ndim == 3
    across = geometry.det_axes(angles)[:, 0, :2] if is_cone else geometry.det_axis(angles)
    sources = geometry.src_position(angles)
    to_detector = geometry.det_refpoint(angles) - sources
    to_axis = geometry.translation[:2] - sources[:, :2]
    scale = geometry.src_radius + geometry.det_radius
    if not np.isfinite(to_detector).all():
        return "the positions of the source and the detector must be finite"

    radii = np.hypot(*to_axis.T)
    if np.ptp(radii) > _STEADY * scale:
        return _UNSTEADY
    if (radius := float(radii.mean())) <= ALIGNED * scale:
        return "the source lies on the axis of rotation; `src_radius` must be > 0"
    towards = to_axis / radius
    if np.abs(np.sum(towards * across, axis=1)).max() > ALIGNED:
        return (
            "its detector is tilted: it must be at right angles to "
            "the line from the source to the axis, which a sideways source shift also breaks"
        )
    lengths = [np.sum(to_detector[:, :2] * unit, axis=1) for unit in (towards, across)]
    lengths += [sources[:, 2], to_detector[:, 2]] if is_cone else [np.zeros(1)] * 2
    if max(map(np.ptp, lengths)) > _STEADY * scale:
        return _UNSTEADY
    distance, offset, height, row_offset = (float(values.mean()) for values in lengths)
    if distance <= 0:
        return "the detector lies behind the source"

    upwards, rows, row_spacing = slice(None), np.zeros(1), 1.0
    if is_cone:
        upwards, row_spacing = row_order(geometry), node_spacing(detector, 1)
        rows = upwards.step * detector.coord_vectors[1][upwards] + row_offset
    return Orbit(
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


def _tilt(geometry: tomo.Geometry) -> str:
    """Say how the axis or the detector of a 3-D geometry is tilted against z, or return ""."""
    if np.hypot(*geometry.axis[:2]) > ALIGNED:
        return f"the axis of rotation must be along z, got `axis` {geometry.axis.tolist()}"
    across, up = geometry.det_axes_init
    if abs(across[2]) > ALIGNED or np.hypot(*up[:2]) > ALIGNED:
        return (
            "its detector is tilted: the first of `det_axes_init` must be at right "
            f"angles to z and the second along it, got {across.tolist()} and {up.tolist()}"
        )
    return ""


def _extra_motion(geometry: tomo.Parallel3dAxisGeometry) -> str:
    """Say if a subclass adds a motion of its own; `Stack` reads only the initial position."""
    plain, angles = tomo.Parallel3dAxisGeometry, geometry.angles
    wobble = geometry.rotation_matrix(angles) - plain.rotation_matrix(geometry, angles)
    drift = geometry.det_refpoint(angles) - plain.det_refpoint(geometry, angles)
    size = geometry.det_partition.extent.max()
    if np.abs(wobble).max() > ALIGNED or np.abs(drift).max() > _STEADY * size:
        return f"a {type(geometry).__name__} does not just turn its detector about the axis"
    return ""

"""Exact sampling grids, and the lines that an ODL geometry measures."""

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.axis_labels import has_panel, sinogram_labels
from odl_mrt._basics.checks import Array, Values, finite, integer, positive, real_array
from odl_mrt._basics.operators import Space, describe, real_space
from odl_mrt._basics.warnings import SamplingWarning, warn_caller

#: Nodes count as evenly spaced if none deviates by more than this fraction of the spacing.
EVEN = 1e-4
#: A bandwidth within this relative distance of the Nyquist frequency is taken to equal it.
AT_NYQUIST = 1e-9


def parallel_geometry(
    num_angles: int,
    spacing: float,
    right: int,
    left: int | None = None,
    *,
    full_turn: bool = False,
) -> tomo.Parallel2dGeometry:
    """Return the paper's parallel-beam geometry, with nodes exactly on its grid.

    Parameters
    ----------
    num_angles
        M. The angles are ``m * pi / M`` for ``m = 0, ..., M - 1``.
    spacing
        T. The detector samples ``t = k * T`` for ``k = -left, ..., right``.
    right, left
        K and K'. `left` defaults to `right`.
    full_turn
        Spread the angles over ``2 * pi`` instead.

    Examples
    --------
    >>> geometry = parallel_geometry(num_angles=4, spacing=0.5, right=1, left=2)
    >>> geometry.det_grid.coord_vectors[0].tolist()
    [-1.0, -0.5, 0.0, 0.5]
    """
    num_angles, spacing = integer("num_angles", num_angles), positive("spacing", spacing)
    right = integer("right", right, 0)
    left = right if left is None else integer("left", left, 0)
    step = (2 if full_turn else 1) * np.pi / num_angles
    return tomo.Parallel2dGeometry(
        regular_cells(0.0, step, num_angles),
        regular_cells(-left * spacing, spacing, left + right + 1),
    )


def regular_cells(first: float, step: float, count: int) -> odl.RectPartition:
    """Return `count` cells of width `step`, the first centred on `first`."""
    first = finite("first", first)
    return odl.uniform_partition(first - step / 2, first + (count - 0.5) * step, count)


def cells_around(name: str, nodes: Values) -> odl.RectPartition:
    """Return the partition that has these increasing nodes, evenly spaced or not."""
    points = real_array(name, nodes).astype(float)
    if points.ndim != 1 or len(points) < 2 or np.any(np.diff(points) <= 0):
        raise ValueError(f"`{name}` must be a list of two or more increasing numbers")
    return odl.nonuniform_partition(points)


def sinogram_space(geometry: tomo.Geometry, dtype: object = "float64") -> Space:
    """Return the L² space of a geometry's data: the range of `ray_transform`."""
    if not isinstance(geometry, tomo.Geometry):
        raise TypeError(f"`geometry` must be an ODL geometry, got {type(geometry).__name__}")
    partition = geometry.partition
    weight = float(partition.extent.prod()) / float(partition.size)
    labels = sinogram_labels(geometry.motion_partition.ndim, geometry.det_partition.ndim)
    arrays = real_space("dtype", odl.rn(partition.shape, dtype=dtype, weighting=weight))
    return odl.DiscretizedSpace(partition, arrays, axis_labels=labels)


def detector_axis(space: Space) -> int:
    """Return the axis along which projections run.

    It is the last, except in the range of a 3-D ray transform. ODL labels those axes
    (angle, u, v), with u across the axis of rotation; Euler angles take two or three axes.
    """
    return space.ndim - (2 if has_panel(space) else 1)


def is_evenly_spaced(partition: odl.RectPartition, axis: int) -> bool:
    """Whether the nodes of one axis are evenly spaced, to within `EVEN`."""
    # ODL's own test has an absolute tolerance, so it passes any grid in small units.
    nodes = partition.coord_vectors[axis]
    even, spacing = np.linspace(nodes[0], nodes[-1], len(nodes), retstep=True)
    return len(nodes) == 1 or bool(np.abs(nodes - even).max() <= EVEN * spacing)


def node_spacing(partition: odl.RectPartition, axis: int, name: str = "the detector") -> float:
    """Return the distance between the evenly spaced nodes of one axis."""
    nodes = partition.coord_vectors[axis]
    if len(nodes) == 1:
        return float(partition.extent[axis])
    if not is_evenly_spaced(partition, axis):
        raise ValueError(f"{name} must be evenly spaced (uniform), but axis {axis} is not")
    return float(nodes[-1] - nodes[0]) / (len(nodes) - 1)


def pixel_sizes(space: Space, name: str = "the image") -> Array:
    """Return the `node_spacing` along each axis of a space."""
    return np.array([node_spacing(space.partition, axis, name) for axis in range(space.ndim)])


def detector_spacing(space: Space) -> float:
    """Return the detector's sample spacing T for a space of signals or sinograms."""
    if not isinstance(space, odl.DiscretizedSpace):
        raise TypeError(
            f"`space` must be a discretised space, which has a spacing; got {describe(space)}"
        )
    return node_spacing(space.partition, detector_axis(space))


def resolved_bandwidth(bandwidth: float | None, spacing: float) -> float:
    """Return `bandwidth` if it is at most the Nyquist frequency, and that frequency for None."""
    nyquist = np.pi / spacing
    if bandwidth is None:
        return nyquist
    bandwidth = positive("bandwidth", bandwidth)
    if bandwidth > nyquist * (1 + AT_NYQUIST):
        raise ValueError(
            f"`bandwidth` {bandwidth:g} is above the detector's Nyquist frequency "
            f"pi / spacing = {nyquist:g}; lower it or sample more finely"
        )
    return bandwidth


def check_curved_detector(geometry: tomo.Geometry) -> None:
    """Warn if the coordinates of a curved detector look like lengths; ODL reads them as angles."""
    detector = geometry.detector
    is_sphere = isinstance(detector, tomo.SphericalDetector)
    if not (is_sphere or isinstance(detector, tomo.CircularDetector | tomo.CylindricalDetector)):
        return
    partition, radius = detector.partition, detector.radius
    distance = getattr(geometry, "src_radius", np.inf) + getattr(geometry, "det_radius", 0)
    # The second angle of a sphere is an elevation, which covers it in half a turn.
    for axis, full in enumerate((2 * np.pi, np.pi) if is_sphere else (2 * np.pi,)):
        low, high = partition.min_pt[axis], partition.max_pt[axis]
        if high - low > full * (1 + EVEN):
            fault = "overlaps itself"
        elif radius * (1 - np.cos(min(max(-low, high), np.pi))) > distance:
            fault = "curves round to behind the source"
        else:
            continue
        warn_caller(
            f"the curved detector spans {low:g} to {high:g} radians along its axis {axis}, so it "
            f"{fault}; if these are arc lengths, divide them by the radius of curvature {radius:g}",
            SamplingWarning,
        )
        return


def parallel_views(geometry: tomo.Parallel2dGeometry) -> tuple[Array, Array]:
    """Return unit normals and shifts: view m measures ``<x, normals[m]> = shifts[m] + t``."""
    normals = np.reshape(geometry.det_axis(geometry.angles), (-1, 2))
    origins = np.reshape(geometry.det_refpoint(geometry.angles), (-1, 2))
    return normals, np.sum(normals * origins, axis=1)


def measured_lines(geometry: tomo.Geometry) -> tuple[Array, Array]:
    """Return θ and t of each line of a 2-D geometry, broadcastable to its data."""
    if not isinstance(geometry, tomo.Geometry) or geometry.ndim != 2:
        raise TypeError(f"`geometry` must be a 2-D ODL geometry, got {type(geometry).__name__}")
    nodes = geometry.det_grid.coord_vectors[0][None, :]
    if isinstance(geometry, tomo.Parallel2dGeometry):
        normals, shifts = parallel_views(geometry)
        return np.arctan2(normals[:, 1], normals[:, 0])[:, None], shifts[:, None] + nodes
    # A view at a time, as ODL's shift functions cannot broadcast.
    points = np.array([geometry.det_point_position(view, nodes[0]) for view in geometry.angles])
    points = points.reshape(*geometry.partition.shape, 2)
    to_source = np.reshape(geometry.src_position(geometry.angles), (-1, 1, 2)) - points
    angles = np.arctan2(to_source[..., 0], -to_source[..., 1])
    return angles, points[..., 0] * np.cos(angles) + points[..., 1] * np.sin(angles)

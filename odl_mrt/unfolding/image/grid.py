"""The image that a scan's geometry calls for: its extent, its pixels and its projector."""

import math

import numpy as np
import odl
import scipy
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._numerics.rays import Rays
from odl_mrt.geometry import node_spacing, regular_cells

# An object that is wider than the detector is given this multiple of the field of view.
_BEYOND_THE_FIELD = 1.5
# Few views cannot fill a fine image, so it has at most this many pixels per sample of the scan.
_MOST_PIXELS_PER_SAMPLE = 16
# Pixels of this share of the Nyquist spacing hold a band with little loss to interpolation.
_OF_THE_NYQUIST_SPACING = 0.7
# The furthest part of an object is within 1% of its distance in a tenth of the views. So the reach
# of this share of them, with that much to spare, holds it and ignores a few noisy ones.
_MOST_VIEWS, _SPARE, _NEARLY_A_HALF_TURN = 0.95, 1.01, 0.9 * np.pi
# An axis counts as parallel to another within this angle.
_ALIGNED = 1e-6


def fitted_geometry(geometry: tomo.Geometry) -> tomo.Geometry | None:
    """Return the geometry of the sinograms that one image explains, or None if it is unknown.

    That is one slice of a parallel beam, and the whole of a cone about the z axis.
    """
    if isinstance(geometry, tomo.Parallel2dGeometry | tomo.FanBeamGeometry):
        return geometry
    if isinstance(geometry, tomo.ConeBeamGeometry):
        return geometry if np.abs(geometry.axis[:2]).max() < _ALIGNED else None
    if not isinstance(geometry, tomo.Parallel3dAxisGeometry):
        return None
    across, upwards = geometry.det_axes_init
    if np.linalg.norm(np.cross(upwards, geometry.axis)) + abs(across @ geometry.axis) > _ALIGNED:
        return None
    shift = (geometry.det_pos_init - geometry.translation) @ across
    first, spacing = geometry.det_grid.min_pt[0] + shift, node_spacing(geometry.det_partition, 0)
    detector = regular_cells(first, spacing, geometry.det_partition.shape[0])
    return tomo.Parallel2dGeometry(geometry.motion_partition, detector)


def image_space(
    geometry: tomo.Geometry, inside: Array, cutoff: float | None
) -> odl.DiscretizedSpace:
    """Return a grid about the axis that holds the object, with a pixel for each ray.

    `inside` marks the samples of one sinogram that may see the object; `cutoff` is Ω·T, if any.
    """
    nodes, centre = geometry.det_grid.coord_vectors, geometry.translation
    corners = odl.RectGrid(nodes[0], *(np.unique(rows[[0, -1]]) for rows in nodes[1:]))
    points, ways = (
        lines.reshape(*inside.shape, -1, geometry.ndim) for lines in Rays(geometry, corners).lines()
    )
    points, ways = points - centre, ways / np.linalg.norm(ways[..., :2], axis=-1, keepdims=True)
    distances = (points[..., 0] * ways[..., 1] - points[..., 1] * ways[..., 0])[..., 0]
    spacing = float(np.abs(np.diff(distances)).max())
    # A short arc never shows how far the object reaches along the beam.
    reached = np.abs(distances) * (inside | (np.ptp(geometry.angles) < _NEARLY_A_HALF_TURN))
    radius = 2 * spacing + _SPARE * float(np.quantile(reached.max(axis=1), _MOST_VIEWS))
    if inside[:, [0, -1]].all(axis=1).mean() > 0.5:
        radius *= _BEYOND_THE_FIELD
    pixel = spacing * (max(1, _OF_THE_NYQUIST_SPACING * np.pi / cutoff) if cutoff else 1)
    most = math.isqrt(_MOST_PIXELS_PER_SAMPLE * inside.size)
    size = min(scipy.fft.next_fast_len(math.ceil(2 * radius / pixel), real=True), most)
    half = max(radius, size * pixel / 2)
    if (sources := Rays(geometry, corners).sources) is not None:  # The corners stay clear of them.
        half = min(half, float(np.linalg.norm((sources - centre)[:, :2], axis=1).min()) / 1.5)
    low, high, shape = [-half, -half], [half, half], [size, size]
    if geometry.ndim == 3:
        nearest = points[..., 2] - np.vecdot(points[..., :2], ways[..., :2]) * ways[..., 2]
        height = float(np.abs(np.diff(nearest)).max(initial=0)) / max(1, len(nodes[1]) - 1) or pixel
        reach = np.abs(ways[..., 2]) * np.sqrt(np.maximum(radius**2 - distances**2, 0))[..., None]
        low.append(float((nearest - reach).min()) - height)
        high.append(float((nearest + reach).max()) + height)
        shape.append(math.ceil((high[2] - low[2]) / height))
    return odl.uniform_discr(low + centre, high + centre, shape, dtype="float32")

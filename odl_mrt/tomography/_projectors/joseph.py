"""Joseph's method: the quickest kernel that a geometry allows."""

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.operators import Space
from odl_mrt._numerics.rays import Rays
from odl_mrt.geometry import node_spacing
from odl_mrt.tomography._matrix import Matrix
from odl_mrt.tomography._orbit import ALIGNED
from odl_mrt.tomography._projectors.cone import ConeProjector
from odl_mrt.tomography._projectors.fan import FanProjector, shadow_maps
from odl_mrt.tomography._projectors.general import GeneralProjector
from odl_mrt.tomography._projectors.sharpening import Sharpened

# The cone's kernel steps across z, so its work grows with a ray's slope. This one is 88 degrees.
_STEEPEST = 30
_VIEWS = 256  # Looked at together, to bound the memory.


def joseph_projector(space: Space, geometry: tomo.Geometry, sharp: bool = False) -> Matrix:
    """Return a projector that interpolates linearly. Unless `sharp`, no weight is negative."""
    if isinstance(geometry, tomo.ConeBeamGeometry) and _has_upright_columns(geometry):
        return ConeProjector(space, geometry, sharp)
    is_straight = isinstance(geometry.detector, tomo.Flat1dDetector) and _is_even(geometry, 0)
    projector: Matrix
    if is_straight and (maps := shadow_maps(space, geometry)) is not None:
        projector = FanProjector(space, maps, geometry.det_partition.size)
    else:
        projector = GeneralProjector(space, geometry)
    return Sharpened(projector) if sharp else projector


def _has_upright_columns(geometry: tomo.ConeBeamGeometry) -> bool:
    if not isinstance(geometry.detector, tomo.Flat2dDetector | tomo.CylindricalDetector):
        return False
    upwards = geometry.det_axes(geometry.angles)[:, 1]
    tilt = np.abs(upwards - [0, 0, np.sign(upwards[0, 2])]).max()
    return bool(tilt <= ALIGNED) and _is_even(geometry, 1) and not _has_steep_rays(geometry)


def _has_steep_rays(geometry: tomo.ConeBeamGeometry) -> bool:
    columns, rows = geometry.det_grid.coord_vectors
    rays = Rays(geometry, odl.RectGrid(columns, np.unique(rows[[0, -1]])))
    for first in range(0, rays.num_views, _VIEWS):
        x, y, z = rays.lines(slice(first, first + _VIEWS))[1].T
        if (z**2 >= _STEEPEST**2 * (x**2 + y**2)).any():
            return True
    return False


def _is_even(geometry: tomo.Geometry, axis: int) -> bool:
    try:
        node_spacing(geometry.det_partition, axis)
    except ValueError:
        return False
    return True

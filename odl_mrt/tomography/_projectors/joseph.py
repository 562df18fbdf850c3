"""The choice of the fastest implementation of Joseph's method that a geometry allows."""

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.operators import Space
from odl_mrt._numerics.rays import Rays
from odl_mrt.geometry import is_evenly_spaced
from odl_mrt.tomography._matrix import Matrix
from odl_mrt.tomography._orbit import ALIGNED
from odl_mrt.tomography._projectors.cone import ConeProjector
from odl_mrt.tomography._projectors.fan import FanProjector, shadow_maps
from odl_mrt.tomography._projectors.general import GeneralProjector
from odl_mrt.tomography._projectors.sharpening import Sharpened

# `ConeProjector` steps in the xy-plane, so its work grows with a ray's slope against that plane.
# It is not used from this slope on, which is 88 degrees.
_STEEPEST = 30
_VIEWS = 256  # This many are checked at a time, to bound the memory.


def joseph_projector(space: Space, geometry: tomo.Geometry, sharp: bool = False) -> Matrix:
    """Return a projector that interpolates linearly. Unless `sharp`, no weight is negative."""
    if isinstance(geometry, tomo.ConeBeamGeometry) and _has_upright_columns(geometry):
        return ConeProjector(space, geometry, sharp)
    is_flat = isinstance(geometry.detector, tomo.Flat1dDetector)
    is_straight = is_flat and is_evenly_spaced(geometry.det_partition, 0)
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
    is_even = is_evenly_spaced(geometry.det_partition, 1)
    return bool(tilt <= ALIGNED) and is_even and not _has_steep_rays(geometry)


def _has_steep_rays(geometry: tomo.ConeBeamGeometry) -> bool:
    columns, rows = geometry.det_grid.coord_vectors
    rays = Rays(geometry, odl.RectGrid(columns, np.unique(rows[[0, -1]])))
    for first in range(0, rays.num_views, _VIEWS):
        x, y, z = rays.lines(slice(first, first + _VIEWS))[1].T
        if (z**2 >= _STEEPEST**2 * (x**2 + y**2)).any():
            return True
    return False

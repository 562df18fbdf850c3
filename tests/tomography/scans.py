"""Geometries and smooth test objects for fan beam, cone beam and stacks."""

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt.geometry import regular_cells


def turn(count, degrees=360, first=0.3):
    return regular_cells(first, np.radians(degrees) / count, count)


def cube(shape, dtype="float64"):
    return odl.uniform_discr([-1] * 3, [1] * 3, np.broadcast_to(shape, 3), dtype=dtype)


def fan(angles, edges=(-2.1, 2.2), count=200, **pose):
    return tomo.FanBeamGeometry(angles, odl.uniform_partition(*edges, count), 3, 2, **pose)


def panel(shape, low=(-2.0, -1.9), high=(2.1, 2.0)):
    return odl.uniform_partition(low, high, shape)


def cone(angles, shape=(40, 36), **pose):
    return tomo.ConeBeamGeometry(angles, panel(shape), 3, 2, **pose)


def stack(angles, shape=(40, 36), **pose):
    return tomo.Parallel3dAxisGeometry(angles, panel(shape, (-1.4, -1.1), (1.5, 1.2)), **pose)


class Blob:
    """A Gaussian in the plane or in space, projected along the lines that ODL itself gives."""

    def __init__(self, centre, width):
        self.centre, self.width = np.array(centre), width

    def sample(self, space):
        squared = sum((x - c) ** 2 for x, c in zip(space.meshgrid, self.centre, strict=True))
        return np.exp(-squared / (2 * self.width**2))

    def sinogram(self, geometry):
        pixels, views = geometry.det_grid.points().T, []
        pixels = pixels[0] if geometry.ndim == 2 else tuple(pixels)
        for angle in geometry.angles.T:
            relative = geometry.det_point_position(angle, pixels) - self.centre
            along = np.vecdot(relative, geometry.det_to_src(angle, pixels))
            views.append(np.exp((along**2 - np.vecdot(relative, relative)) / (2 * self.width**2)))
        return np.sqrt(2 * np.pi) * self.width * np.reshape(views, geometry.partition.shape)

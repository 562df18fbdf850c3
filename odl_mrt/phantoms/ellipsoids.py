"""Piecewise constant phantoms in 3-D."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import scipy
from odl.applications import tomo

from odl_mrt._basics.checks import Array, Values, finite, positive, real_array
from odl_mrt._basics.operators import Element, Space
from odl_mrt._numerics.rays import Rays
from odl_mrt.geometry import check_curved_detector, sinogram_space
from odl_mrt.phantoms._shared import Algebra, cell_averages, coordinates, per_axis, stretches


@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoids(Algebra):
    """A weighted sum of ellipsoids, with its line integrals.

    Build one from `ellipsoid`; they add, multiply, move and are called as 2-D phantoms are.

    Examples
    --------
    >>> shell = 2 * (ellipsoid((1, 1, 3)) - ellipsoid((1, 1, 1))).shifted((0, 5, 0))
    >>> float(shell.line_integral(point=(0, 5, 9), direction=(0, 0, 1)))
    8.0
    """

    #: Part n is ``weights[n]`` where ``|matrices[n] @ (x - centres[n])| <= 1``.
    weights: Array
    matrices: Array
    centres: Array

    def __call__(self, x: Values, y: Values = None, z: Values = None) -> Array:
        """Return f(x, y, z). ODL's form, with all coordinates in `x`, works too."""
        return self.evaluate(*coordinates(x, y, z))

    def evaluate(self, x: Values, y: Values, z: Values) -> Array:
        """Return f(x, y, z); the arguments broadcast."""
        point = [real_array(*argument) for argument in zip("xyz", (x, y, z), strict=True)]
        total = np.zeros(np.broadcast(*point).shape)
        for weight, matrix, centre in zip(self.weights, self.matrices, self.centres, strict=True):
            relative = [p - c for p, c in zip(point, centre, strict=True)]
            # Skipping zero entries avoids broadcasting the axes of a sparse grid too early.
            inside = (sum(m * p for m, p in zip(row, relative, strict=True) if m) for row in matrix)
            total += weight * (sum(part**2 for part in inside) <= 1)
        return total

    def line_integral(self, point: Values, direction: Values) -> Array:
        """Return the integral of f along whole lines; x, y and z are on the last axis."""
        point, direction = _vectors("point", point), _vectors("direction", direction)
        length = np.linalg.norm(direction, axis=-1)
        if not length.all():
            raise ValueError("`direction` must not be zero")
        total = np.zeros(np.broadcast(point, direction).shape[:-1])
        for weight, matrix, centre in zip(self.weights, self.matrices, self.centres, strict=True):
            # Where the ellipsoid is the unit ball, the line is (x, y, z) + t (u, v, w).
            x, y, z = np.tensordot(matrix, point - centre, (1, -1))
            u, v, w = np.tensordot(matrix, direction, (1, -1))
            speed = u * u + v * v + w * w
            moment = (y * w - z * v) ** 2 + (z * u - x * w) ** 2 + (x * v - y * u) ** 2
            total += 2 * weight * np.sqrt(np.maximum(speed - moment, 0)) / speed
        return total * length

    def sample(self, space: Space, oversampling: int = 1) -> Element:
        """Return f at a 3-D space's nodes, or its mean over ``oversampling**3`` points per cell."""
        return cell_averages(self.evaluate, space, 3, oversampling)

    def sinogram(self, geometry: tomo.Geometry, dtype: object = "float64") -> Element:
        """Return the exact line integrals that any 3-D geometry measures."""
        space = sinogram_space(geometry, dtype)
        if geometry.ndim != 3:
            raise TypeError(f"`geometry` must be 3-D, got {type(geometry).__name__}")
        check_curved_detector(geometry)
        rays, data = Rays(geometry), np.empty(space.shape, space.dtype)
        for view, pixels in enumerate(data.reshape(rays.num_views, -1)):
            (pixels[:],) = self.line_integral(*rays.lines(slice(view, view + 1)))
        return space.element(data)

    def shifted(self, shift: Sequence[float]) -> "Ellipsoids":
        """Return the function moved by ``(dx, dy, dz)``."""
        return replace(self, centres=self.centres + per_axis("shift", shift, 3))

    def rotated(self, rotation: float | Sequence[float]) -> "Ellipsoids":
        """Return the function turned about the origin; `rotation` is as for `ellipsoid`."""
        vector = (0, 0, finite("rotation", rotation)) if np.ndim(rotation) == 0 else rotation
        turn = scipy.spatial.transform.Rotation.from_rotvec(per_axis("rotation", vector, 3))
        matrix = turn.as_matrix()
        return Ellipsoids(self.weights, self.matrices @ matrix.T, self.centres @ matrix.T)

    def scaled(self, factor: float | Sequence[float]) -> "Ellipsoids":
        """Return the function enlarged about the origin, by one factor or one for each axis."""
        factors = np.array(stretches(factor, 3))
        return Ellipsoids(self.weights, self.matrices / factors, self.centres * factors)

    def __add__(self, other: "Ellipsoids") -> "Ellipsoids":
        if not isinstance(other, Ellipsoids):
            return NotImplemented
        return Ellipsoids(
            np.concatenate([self.weights, other.weights]),
            np.concatenate([self.matrices, other.matrices]),
            np.concatenate([self.centres, other.centres]),
        )

    def __mul__(self, factor: float) -> "Ellipsoids":
        if not isinstance(factor, Real):
            return NotImplemented
        return replace(self, weights=finite("factor", factor) * self.weights)

    def __repr__(self) -> str:
        return f"<Ellipsoids: a sum of {len(self.weights)}>"


def ellipsoid(semi_axes: Sequence[float], rotation: float | Sequence[float] = 0.0) -> Ellipsoids:
    """Return the function that is 1 on an ellipsoid about the origin.

    Parameters
    ----------
    semi_axes
        Along x, y and z, before the rotation.
    rotation
        An angle about z, anticlockwise and in radians; or a vector along any axis of rotation,
        whose length is the angle.
    """
    lengths = per_axis("semi_axes", semi_axes, 3)
    positive("semi_axes", min(lengths))
    ball = Ellipsoids(np.ones(1), np.eye(3)[None], np.zeros((1, 3)))
    return ball.scaled(lengths).rotated(rotation)


def shepp_logan_3d(*, modified: bool = True) -> Ellipsoids:
    """Return ODL's 3-D Shepp-Logan head, whose slice at z = 0 is `shepp_logan`."""
    from odl import phantom

    parts = [
        row[0] * ellipsoid(row[1:4], rotation=row[7]).shifted(row[4:7])
        for row in phantom.shepp_logan_ellipsoids(3, modified)
    ]
    return sum(parts[1:], parts[0])


def _vectors(name: str, values: Values) -> Array:
    array = real_array(name, values).astype(float)
    if array.shape[-1:] != (3,):
        raise ValueError(f"`{name}` must have x, y and z on its last axis, got shape {array.shape}")
    return array

"""Piecewise constant phantoms in 2-D."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from odl_mrt._basics.checks import Array, finite, positive
from odl_mrt.phantoms._shared import per_axis, turned
from odl_mrt.phantoms.base import Phantom
from odl_mrt.phantoms.radial import jinc

# Per ellipse: the original value, the modified value, semi-axes, centre and rotation in degrees.
_HEAD = (
    (2.00, 1.0, (0.69, 0.92), (0, 0), 0),
    (-0.98, -0.8, (0.6624, 0.874), (0, -0.0184), 0),
    (-0.02, -0.2, (0.11, 0.31), (0.22, 0), -18),
    (-0.02, -0.2, (0.16, 0.41), (-0.22, 0), 18),
    (0.01, 0.1, (0.21, 0.25), (0, 0.35), 0),
    (0.01, 0.1, (0.046, 0.046), (0, 0.1), 0),
    (0.01, 0.1, (0.046, 0.046), (0, -0.1), 0),
    (0.01, 0.1, (0.046, 0.023), (-0.08, -0.605), 0),
    (0.01, 0.1, (0.023, 0.023), (0, -0.606), 0),
    (0.01, 0.1, (0.023, 0.046), (0.06, -0.605), 0),
)


@dataclass(frozen=True)
class Ellipse(Phantom):
    """The function that is 1 on an ellipse about the origin.

    Parameters
    ----------
    semi_axes
        Along x and y, before the rotation.
    rotation
        Anticlockwise, in radians.
    """

    semi_axes: Sequence[float]
    rotation: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "semi_axes", per_axis("semi_axes", self.semi_axes, 2))
        positive("semi_axes", min(self.semi_axes))
        finite("rotation", self.rotation)

    @property
    def smoothness(self) -> float:
        return 0.5

    def reach(self, level: float = 0.0) -> float:
        return max(self.semi_axes)

    def _along_axes(self, x: Array, y: Array) -> tuple[Array, Array]:
        return turned(x, y, -self.rotation)

    def _evaluate(self, x: Array, y: Array) -> Array:
        (a, b), (u, v) = self.semi_axes, self._along_axes(x, y)
        return np.asarray((u / a) ** 2 + (v / b) ** 2 <= 1, dtype=float)

    def _radon(self, angle: Array, offset: Array) -> Array:
        (a, b), (u, v) = self.semi_axes, self._along_axes(np.cos(angle), np.sin(angle))
        shadow_squared = (a * u) ** 2 + (b * v) ** 2
        return 2 * a * b / shadow_squared * np.sqrt(np.maximum(shadow_squared - offset**2, 0))

    def _fourier(self, xi: Array, eta: Array) -> Array:
        (a, b), (u, v) = self.semi_axes, self._along_axes(xi, eta)
        return np.pi * a * b * jinc(1, np.hypot(a * u, b * v))


def disc(radius: float = 1.0) -> Phantom:
    """Return the function that is 1 on a disc about the origin."""
    return Ellipse((positive("radius", radius), radius))


def shepp_logan(*, modified: bool = True) -> Phantom:
    """Return the Shepp-Logan head, inside the unit disc.

    The paper uses the modified one, which has more contrast than the original.
    """
    parts = [
        (contrasted if modified else original) * Ellipse(axes, math.radians(turn)).shifted(centre)
        for original, contrasted, axes, centre, turn in _HEAD
    ]
    return sum(parts[1:], parts[0])

"""Radial phantoms of a given smoothness or bandwidth. Each has the value 1 at the origin."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import beta, gammaln, hyp0f1, jv

from odl_mrt._basics.checks import Array, finite, positive
from odl_mrt.phantoms.base import Phantom

_LARGEST_ORDER = 100  # Beyond it the Bessel functions underflow where they are needed.
_SERIES_BELOW = 2.0  # Near zero, the quotient of a Bessel function and a power would be 0 / 0.
_LANDAU = 0.786  # Landau's bound: |J_m(z)| <= _LANDAU * z^(-1/3) for every order m >= 0.


def jinc(order: float, z: Array) -> Array:
    """Return ``J_order(z) / z**order``, scaled to 1 at zero."""
    z = np.abs(np.asarray(z, dtype=float))
    result, near = np.empty(z.shape), z < _SERIES_BELOW
    result[near] = hyp0f1(order + 1, -(z[near] ** 2) / 4)
    result[~near] = jv(order, z[~near]) * np.exp(gammaln(order + 1) - order * np.log(z[~near] / 2))
    return result


def _check_order(order: float, above: float, reason: str) -> None:
    if not above < finite("order", order) <= _LARGEST_ORDER:
        raise ValueError(
            f"`order` must be above {above:g} ({reason}) and at most {_LARGEST_ORDER}, got {order}"
        )


def _cap(squared: Array, power: float) -> Array:
    """Return ``(1 - squared)**power`` inside the unit ball, and zero outside."""
    inside = squared < 1
    return np.where(inside, np.where(inside, 1 - squared, 1.0) ** power, 0.0)


@dataclass(frozen=True)
class Sobolev(Phantom):
    """The bump ``(1 - |x / radius|²)^ν`` on a disc, with ``ν = order - 1/2``.

    Parameters
    ----------
    order
        The function is in H^α exactly for α < `order`. Order 1/2 is a disc of value 1.
    radius
        The radius of the support.
    """

    order: float
    radius: float = 1.0

    def __post_init__(self) -> None:
        _check_order(self.order, 0, "or it is not square-integrable")
        positive("radius", self.radius)

    @property
    def smoothness(self) -> float:
        return float(self.order)

    def reach(self, level: float = 0.0) -> float:
        return float(self.radius)

    def _evaluate(self, x: Array, y: Array) -> Array:
        return _cap((x**2 + y**2) / self.radius**2, self.order - 0.5)

    def _radon(self, angle: Array, offset: Array) -> Array:
        height = self.radius * beta(0.5, self.order + 0.5)
        return height * _cap((offset / self.radius) ** 2, self.order)

    def _fourier(self, xi: Array, eta: Array) -> Array:
        mass = np.pi * self.radius**2 / (self.order + 0.5)
        return mass * jinc(self.order + 0.5, self.radius * np.hypot(xi, eta))


@dataclass(frozen=True)
class Bernstein(Phantom):
    """The integrable, band-limited function ``J_ν(Ω |x|) / (Ω |x|)^ν``, scaled to 1 at zero.

    Parameters
    ----------
    bandwidth
        Ω, the radius of the spectrum's support, as an angular frequency.
    order
        ν, above 3/2. Projections decay like ``|t|^-ν``.
    """

    bandwidth: float
    order: float = 4.0

    def __post_init__(self) -> None:
        positive("bandwidth", self.bandwidth)
        _check_order(self.order, 1.5, "or it is not integrable")

    @property
    def band_limit(self) -> float:
        return float(self.bandwidth)

    @property
    def smoothness(self) -> float:
        return math.inf

    @property
    def _peak(self) -> float:
        return 2 * self.order * beta(0.5, self.order) / self.bandwidth

    def reach(self, level: float = 0.0) -> float:
        if level <= 0:
            return math.inf
        m = self.order - 0.5
        log_size = math.log(_LANDAU * self._peak / level) + gammaln(m + 1) + m * math.log(2)
        return math.exp(log_size / (m + 1 / 3)) / self.bandwidth

    def _evaluate(self, x: Array, y: Array) -> Array:
        return jinc(self.order, self.bandwidth * np.hypot(x, y))

    def _radon(self, angle: Array, offset: Array) -> Array:
        return self._peak * jinc(self.order - 0.5, self.bandwidth * offset)

    def _fourier(self, xi: Array, eta: Array) -> Array:
        mass = 4 * np.pi * self.order / self.bandwidth**2
        return mass * _cap((xi**2 + eta**2) / self.bandwidth**2, self.order - 1)


@dataclass(frozen=True)
class Gaussian(Phantom):
    """The function ``exp(-|x|² / (2 width²))``."""

    width: float

    def __post_init__(self) -> None:
        positive("width", self.width)

    @property
    def smoothness(self) -> float:
        return math.inf

    def reach(self, level: float = 0.0) -> float:
        if level <= 0:
            return math.inf
        ratio = math.sqrt(2 * math.pi) * self.width / level
        return self.width * math.sqrt(2 * math.log(max(ratio, 1)))

    def _evaluate(self, x: Array, y: Array) -> Array:
        return np.exp(-(x**2 + y**2) / (2 * self.width**2))

    def _radon(self, angle: Array, offset: Array) -> Array:
        return np.sqrt(2 * np.pi) * self.width * np.exp(-(offset**2) / (2 * self.width**2))

    def _fourier(self, xi: Array, eta: Array) -> Array:
        return 2 * np.pi * self.width**2 * np.exp(-(xi**2 + eta**2) * self.width**2 / 2)

"""Projections of ellipses and polygons in closed form."""

from collections.abc import Callable

import numpy as np
from scipy.special import j1, roots_legendre

from benchmarks._objects import Ellipses, Parts, Polygon

# Gauss-Legendre quadrature converges once it has over a quarter of a node for each radian through
# which the integrand turns. The rest is a margin, which takes the error down to rounding.
NODES_PER_RADIAN, SPARE_NODES = 0.35, 60


def line_integrals(parts: Parts, theta: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Integrate an object along the lines x cos(theta) + y sin(theta) = t."""
    if isinstance(parts, np.ndarray):
        return _ellipse_integrals(parts, theta, t)
    return _polygon_integrals(parts, theta, t)


def _ellipse_integrals(ellipses: Ellipses, theta: np.ndarray, t: np.ndarray) -> np.ndarray:
    total = np.zeros(np.broadcast_shapes(theta.shape, t.shape))
    for value, a, b, x, y, degrees in ellipses:
        turned = theta - np.deg2rad(degrees)
        squared = (a * np.cos(turned)) ** 2 + (b * np.sin(turned)) ** 2
        offset = t - (x * np.cos(theta) + y * np.sin(theta))
        total += 2 * value * a * b / squared * np.sqrt(np.maximum(squared - offset**2, 0))
    return total


def _polygon_integrals(polygons: list[Polygon], theta: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Sum the positions along each line at which it leaves, less those at which it enters."""
    cos, sin = np.cos(theta), np.sin(theta)
    total = np.zeros(np.broadcast_shapes(theta.shape, t.shape))
    for value, corners in polygons:
        for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            a, b = x0 * cos + y0 * sin - t, x1 * cos + y1 * sin - t
            weighted = b * (y0 * cos - x0 * sin) - a * (y1 * cos - x1 * sin)
            crossing = weighted / np.where(a == b, 1, b - a)
            total += value * crossing * ((a > 0) * 1.0 - (b > 0))
    return total


def ellipse_spectra(ellipses: Ellipses, angles: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Return the Fourier transform of each projection at the positive frequencies `omega`."""
    spectra = np.zeros((len(angles), len(omega)), complex)
    for value, a, b, x, y, degrees in ellipses:
        turned = angles - np.deg2rad(degrees)
        radius = np.outer(np.hypot(a * np.cos(turned), b * np.sin(turned)), omega)
        shift = np.outer(x * np.cos(angles) + y * np.sin(angles), omega)
        spectra += 2 * np.pi * value * a * b * j1(radius) / radius * np.exp(-1j * shift)
    return spectra


def low_passed(
    spectra: Callable[[np.ndarray, np.ndarray], np.ndarray],
    angles: np.ndarray,
    nodes: np.ndarray,
    bandwidth: float,
) -> np.ndarray:
    """Return projections behind an ideal low-pass filter, up to a constant factor.

    `spectra(angles, omega)` gives their Fourier transforms, for an object in the unit disc.
    """
    count = int(NODES_PER_RADIAN * bandwidth * (nodes[-1] + 1)) + SPARE_NODES
    roots, weights = roots_legendre(count)
    omega = (roots + 1) * bandwidth / 2
    weighted, phase = spectra(angles, omega) * weights, np.outer(omega, nodes)
    return weighted.real @ np.cos(phase) - weighted.imag @ np.sin(phase)

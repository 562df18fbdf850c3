"""Random objects in the unit disc, made of ellipses or of polygons.

The order of the random draws defines the seeded cases, so changing it changes every figure.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Rng: TypeAlias = np.random.Generator
#: A row for each ellipse: its value, two semi-axes, its centre, and its rotation in degrees.
Ellipses: TypeAlias = np.ndarray
#: A value, and the corners in anticlockwise order.
Polygon: TypeAlias = tuple[float, np.ndarray]
Parts: TypeAlias = Ellipses | list[Polygon]

SHEPP_LOGAN = np.array(
    [
        (1.0, 0.69, 0.92, 0, 0, 0),
        (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
        (-0.2, 0.11, 0.31, 0.22, 0, -18),
        (-0.2, 0.16, 0.41, -0.22, 0, 18),
        (0.1, 0.21, 0.25, 0, 0.35, 0),
        (0.1, 0.046, 0.046, 0, 0.1, 0),
        (0.1, 0.046, 0.046, 0, -0.1, 0),
        (0.1, 0.046, 0.023, -0.08, -0.605, 0),
        (0.1, 0.023, 0.023, 0, -0.606, 0),
        (0.1, 0.023, 0.046, 0.06, -0.605, 0),
    ]
)


def log_uniform(rng: Rng, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniformly distributed."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_head(rng: Rng) -> Ellipses:
    """Return a bright shell around eight random ellipses."""
    a, b = rng.uniform(0.6, 0.88, 2)
    x, y = rng.uniform(-0.05, 0.05, 2)
    turn = rng.uniform(0, 180)
    shell = [(1, a, b, x, y, turn), (-0.75, a - 0.04, b - 0.04, x, y, turn)]
    low, high = (-0.1, 0.03, 0.03, -0.25, -0.25, 0), (0.25, 0.2, 0.2, 0.25, 0.25, 180)
    return np.vstack([shell, rng.uniform(low, high, (8, 6))])


def _disc(value: float, radius: float, x: float = 0.0, y: float = 0.0) -> Ellipses:
    return np.array([(value, radius, radius, x, y, 0.0)])


def _scattered_discs(
    rng: Rng, count: int, values: tuple[float, float], radii: tuple[float, float], spread: float
) -> Ellipses:
    discs = [
        _disc(rng.uniform(*values), rng.uniform(*radii), *rng.uniform(-spread, spread, 2))
        for _ in range(count)
    ]
    return np.vstack(discs)


def _ring(rng: Rng) -> Ellipses:
    radius, x = rng.uniform(0.4, 0.85), rng.uniform(-0.02, 0.02)
    return np.vstack([_disc(1, radius, x), _disc(-1, radius - rng.uniform(0.03, 0.2), x)])


def _pins(rng: Rng) -> Ellipses:
    body = (0.2, rng.uniform(0.6, 0.85), 0.55, 0, 0, rng.uniform(0, 180))
    pins = _scattered_discs(rng, int(rng.integers(1, 5)), (2, 8), (0.015, 0.05), 0.3)
    return np.vstack([body, pins])


def _plate(rng: Rng) -> Ellipses:
    return rng.uniform((1, 0.5, 0.02, 0, -0.1, 0), (1, 0.85, 0.1, 0, 0.1, 180), (1, 6))


ELLIPSE_OBJECTS: dict[str, Callable[[Rng], Ellipses]] = {
    "head": random_head,
    "disc": lambda rng: _disc(1, rng.uniform(0.2, 0.85)),
    "ring": _ring,
    "pins": _pins,
    "grains": lambda rng: _scattered_discs(rng, 40, (0.3, 1), (0.02, 0.08), 0.55),
    "wires": lambda rng: _scattered_discs(rng, 5, (1, 1), (0.01, 0.04), 0.5),
    "plate": _plate,
}


def _polygon(value: float, corners: ArrayLike, turn: float = 0.0, shift: ArrayLike = 0) -> Polygon:
    cos, sin = np.cos(turn), np.sin(turn)
    return value, np.asarray(corners, float) @ np.array([[cos, sin], [-sin, cos]]) + shift


def _box(a: float, b: float) -> np.ndarray:
    return np.array([(a, b), (-a, b), (-a, -b), (a, -b)])


def _star(radii: np.ndarray) -> np.ndarray:
    angles = np.arange(len(radii)) * 2 * np.pi / len(radii)
    return np.c_[radii * np.cos(angles), radii * np.sin(angles)]


def _gear(rng: Rng) -> list[Polygon]:
    radii = np.tile([0.7, 0.7, 0.55, 0.55], rng.integers(6, 16))
    return [_polygon(1, _star(radii), rng.uniform(0, 6)), _polygon(-1, _star(np.full(6, 0.2)))]


def _brick(rng: Rng) -> list[Polygon]:
    corners = _box(*rng.uniform(0.15, 0.55, 2))
    return [_polygon(1, corners, rng.uniform(0, 6), rng.uniform(-0.05, 0.05, 2))]


def _tube(rng: Rng) -> list[Polygon]:
    outer, turn = rng.uniform(0.3, 0.55), rng.uniform(0, 6)
    inner = outer - rng.uniform(0.04, 0.2)
    return [_polygon(1, _box(outer, outer), turn), _polygon(-1, _box(inner, inner), turn)]


def _bracket(rng: Rng) -> list[Polygon]:
    inner, turn = rng.uniform(0.08, 0.25) - 0.5, rng.uniform(0, 6)
    corners = (-0.5, -0.5), (0.5, -0.5), (0.5, inner), (inner, inner), (inner, 0.5), (-0.5, 0.5)
    return [_polygon(1, corners, turn)]


POLYGON_OBJECTS: dict[str, Callable[[Rng], list[Polygon]]] = {
    "gear": _gear,
    "brick": _brick,
    "tube": _tube,
    "bracket": _bracket,
}

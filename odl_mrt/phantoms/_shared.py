"""The arithmetic, sampling and arguments that all phantoms have in common."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import odl

from odl_mrt._basics.checks import Array, Values, integer, real_array
from odl_mrt._basics.operators import Element, Space, describe


class Algebra(ABC):
    """Derives the other arithmetic operators from `__add__` and `__mul__` by a number."""

    __array_ufunc__ = None  # So that a NumPy scalar on the left defers to `__rmul__`.

    @abstractmethod
    def __add__(self, other: Any) -> Any: ...

    @abstractmethod
    def __mul__(self, factor: float) -> Any: ...

    def __radd__(self, other: int) -> Self:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # For `sum`.

    def __rmul__(self, factor: float) -> Self:
        return self.__mul__(factor)

    def __truediv__(self, divisor: float) -> Self:
        return self * (1 / divisor)

    def __neg__(self) -> Self:
        return self * -1.0

    def __sub__(self, other: Self) -> Self:
        return self + -other


def cell_averages(function: Values, space: Space, ndim: int, oversampling: int) -> Element:
    """Return a function's values at the nodes, or its means on ``oversampling**ndim`` points."""
    if not isinstance(space, odl.DiscretizedSpace) or space.ndim != ndim:
        raise TypeError(f"`space` must be a {ndim}-D discretised space, got {describe(space)}")
    count = integer("oversampling", oversampling)
    if count == 1:
        return space.element(function(*space.meshgrid).astype(space.dtype))
    fractions = (np.arange(count)[:, None] + 0.5) / count
    axes = (e[:-1] + fractions * np.diff(e) for e in space.partition.cell_boundary_vecs)
    total = sum(function(*np.ix_(*nodes)) for nodes in itertools.product(*axes))
    return space.element(np.asarray(total / count**ndim, dtype=space.dtype))


def per_axis(name: str, values: Values, ndim: int) -> tuple[float, ...]:
    """Return one finite number for each axis."""
    array = real_array(name, values)
    if array.shape != (ndim,):
        count = "two" if ndim == 2 else "three"
        raise ValueError(f"`{name}` must be {count} numbers, got {values!r}")
    return tuple(array.tolist())


def stretches(factor: float | Sequence[float], ndim: int) -> tuple[float, ...]:
    """Return the factor by which each axis is stretched."""
    factors = per_axis("factor", [factor] * ndim if np.ndim(factor) == 0 else factor, ndim)
    if 0 in factors:
        raise ValueError(f"`factor` must not be zero, got {factor!r}")
    return factors


def turned(x: Array, y: Array, angle: float) -> tuple[Array, Array]:
    """Return points turned anticlockwise about the origin."""
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def coordinates(first: Values, *others: Values) -> tuple[Values, ...]:
    """Return the coordinates given as ``f(x, y)``, or as ODL's ``f((x, y))``."""
    if any(other is not None for other in others):
        return first, *others
    point = tuple(first) if np.iterable(first) else (first,)
    if len(point) != 1 + len(others):
        raise TypeError(
            f"a phantom is called with {1 + len(others)} coordinates; for an image use its "
            "`sample`, and for data its `sinogram`"
        )
    return point

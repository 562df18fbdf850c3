"""What all operators share: strict input, `out=`, pickling and `repr`."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import odl
from odl.core.set.space import LinearSpaceElement
from odl.core.space.base_tensors import TensorSpace

from odl_mrt._basics.axis_labels import is_sinogram
from odl_mrt._basics.checks import Array, Values, real_array
from odl_mrt._basics.pickling import Stateless

Space: TypeAlias = Any
Element: TypeAlias = Any


def real_space(name: str, space: Space) -> Space:
    """Return `space` if its elements are float32 or float64 NumPy arrays."""
    if not isinstance(space, TensorSpace):
        raise TypeError(f"`{name}` must be an ODL space of arrays, got {type(space).__name__}")
    if space.impl != "numpy" or space.dtype not in (np.float32, np.float64):
        raise ValueError(
            f"`{name}` must hold float32 or float64 NumPy arrays, got {describe(space)}"
        )
    return space


def describe(space: Space) -> str:
    """Return the shape, dtype and extent of a space on one line."""
    if not isinstance(space, TensorSpace):
        return repr(space)
    text = f"{space.dtype}{list(space.shape)}"
    if isinstance(space, odl.DiscretizedSpace):
        sides = zip(space.min_pt, space.max_pt, strict=True)
        text += " on " + " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in sides)
    return f"<{text}>"


def same_grid(first: odl.RectPartition, second: odl.RectPartition) -> bool:
    """Whether two partitions have the same nodes, up to rounding."""
    return first.shape == second.shape and all(
        np.allclose(ours, theirs, rtol=0, atol=1e-10 * extent)
        for ours, theirs, extent in zip(
            first.coord_vectors, second.coord_vectors, first.extent, strict=True
        )
    )


def array_in(space: Space, values: Values, name: str = "x") -> Array:
    """Return an array, or an element of `space`, as a read-only array of the space's dtype.

    Elements of other spaces are refused. ODL would accept any of the right shape, although one
    with another grid spacing gives a wrong result.
    """
    if isinstance(values, LinearSpaceElement) and values not in space:
        other = values.space
        gridded = all(isinstance(s, odl.DiscretizedSpace) for s in (space, other))
        if not (
            gridded and other.dtype == space.dtype and same_grid(space.partition, other.partition)
        ):
            raise odl.OpDomainError(
                f"`{name}` is an element of the space {describe(other)}, not of the domain "
                f"{describe(space)}; to use its values anyway, pass its `.data`"
            )
    elif callable(values):
        if hasattr(values, "sinogram") and is_sinogram(space):
            raise TypeError(f"`{name}` is a phantom, but data are expected; pass its `sinogram`")
        values = space.element(values)
    array = real_array(name, values)
    if array.shape != space.shape:
        raise ShapeError(f"`{name}` has shape {array.shape}, but the domain has {space.shape}")
    if array.dtype != space.dtype:
        with np.errstate(over="ignore"):  # Reported as infinite by the check.
            return real_array(name, array.astype(space.dtype))
    return array


class ShapeError(odl.OpDomainError, ValueError):
    """An array has the wrong shape for an operator. It is both ODL's error and NumPy's for that."""


def inner_product_weights(space: Space) -> Array:
    """Return `w`, broadcastable to the space, with ``x.inner(y) == sum(w * x * y)``."""
    weighting = space.weighting
    if not (hasattr(weighting, "const") or hasattr(weighting, "array")):
        raise ValueError(
            f"this needs a space with an L² inner product, got one with {weighting!r}; build the "
            "operator on the plain space, or use ODL's solvers"
        )
    weights = np.asarray(weighting.const if hasattr(weighting, "const") else weighting.array)
    gridded = isinstance(space, odl.DiscretizedSpace)
    if gridded and space.is_uniform and not space.is_uniformly_weighted:
        for axis, (first, last) in enumerate(space.partition.boundary_cell_fractions):
            fractions = np.ones(space.shape[axis])
            fractions[0] *= first
            fractions[-1] *= last
            weights = weights * fractions.reshape(-1, *[1] * (space.ndim - axis - 1))
    return weights


def weighted_transpose(
    transpose: Callable[[Array], Array], source: Space, target: Space, values: Array
) -> Array:
    """Apply the adjoint, from `source` to `target`, of the matrix that has this transpose."""
    if any(hasattr(space.weighting, "gram") for space in (source, target)):
        weighted = real_array("x", _gram(source, values).astype(values.dtype))
        return _solve_gram(target, transpose(weighted))
    before, after = inner_product_weights(source), inner_product_weights(target)
    if before.ndim == 0:
        after = after / before
    else:
        values = real_array("x", (values * before).astype(values.dtype))
    result = transpose(values)
    result /= after.astype(result.dtype)
    return result


def _gram(space: Space, values: Array) -> Array:
    """Apply the Gram matrix of the inner product, which is diagonal except in a Sobolev space."""
    if hasattr(space.weighting, "gram"):
        return space.weighting.gram(values)
    return values * inner_product_weights(space)


def _solve_gram(space: Space, values: Array) -> Array:
    if hasattr(space.weighting, "gram"):
        return space.weighting.solve_gram(values).astype(values.dtype)
    return (values / inner_product_weights(space)).astype(values.dtype)


class StrictOperator(Stateless, odl.Operator):
    """An operator that refuses non-finite input and elements of other spaces."""

    def __init_subclass__(cls) -> None:
        # ODL's `__new__` would make `help` and Jupyter show only ``(*args, **kwargs)``.
        parameters = list(inspect.signature(cls.__init__).parameters.values())
        cls.__signature__ = inspect.Signature(parameters[1:])

    def __call__(self, x: Values, out: Element = None, **kwargs: Any) -> Element:
        if isinstance(self.domain, TensorSpace):
            array = array_in(self.domain, x)
            if x not in self.domain:
                x = self.domain.element(array)
        return super().__call__(x, out, **kwargs)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, odl.Operator):
            return Composition(self, other)
        return super().__mul__(other)


class Composition(StrictOperator, odl.OperatorComp):
    """``left * right``, as strict about its input as our operators are."""

    def __repr__(self) -> str:
        return f"{self.left!r} * {self.right!r}"


class ArrayOperator(StrictOperator):
    """An operator given by a function on arrays.

    Subclasses define `_apply`, and name the properties that `repr` shows in `_shown`.
    """

    _shown: tuple[str, ...] = ()

    def __init__(self, domain: Space, range: Space = None, *, linear: bool = False) -> None:
        real_space("space", domain)
        super().__init__(domain, domain if range is None else real_space("range", range), linear)

    def _apply(self, values: Array) -> Array:
        """Return a new array for the range, given a read-only one from the domain."""
        raise NotImplementedError

    def _call(self, x: Element, out: Element = None) -> Element:
        result = self._apply(real_array("x", x, check_finite=False))
        if out is None:
            return self.range.element(np.ascontiguousarray(result, dtype=self.range.dtype))
        out.data[...] = result
        return None

    def __repr__(self) -> str:
        spaces = describe(self.domain)
        if self.range != self.domain:
            spaces += f" -> {describe(self.range)}"
        settings = "".join(f", {name}={getattr(self, name)!r}" for name in self._shown)
        return f"{type(self).__name__}({spaces}{settings})"


class LinearArrayOperator(ArrayOperator):
    """A linear `ArrayOperator`; its adjoint follows from `_transpose` and the spaces' weights."""

    def __init__(self, domain: Space, range: Space = None) -> None:
        super().__init__(domain, range, linear=True)

    def _transpose(self, values: Array) -> Array:
        """Apply the transposed matrix, returning a new array."""
        raise NotImplementedError

    @property
    def adjoint(self) -> "Adjoint":
        """The exact adjoint in the inner products of the two spaces."""
        return Adjoint(self)


class Adjoint(ArrayOperator):
    """The adjoint of a linear operator that has a `_transpose` method."""

    def __init__(self, operator: odl.Operator) -> None:
        super().__init__(operator.range, operator.domain, linear=True)
        self._operator = operator

    @property
    def adjoint(self) -> odl.Operator:
        """The operator of which this is the adjoint."""
        return self._operator

    def _apply(self, values: Array) -> Array:
        return weighted_transpose(self._operator._transpose, self.domain, self.range, values)

    def __repr__(self) -> str:
        return f"{self._operator!r}.adjoint"

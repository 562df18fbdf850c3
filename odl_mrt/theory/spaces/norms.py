"""Sobolev and Lebesgue norms, as ODL spaces."""

import math
from functools import cached_property, reduce

import numpy as np
import odl
import scipy.fft
from odl.core.space.weightings.weighting import Weighting
from scipy.special import erfc

from odl_mrt._basics.checks import Array, finite, real_array
from odl_mrt._basics.operators import Element, Space, Stateless, describe, real_space
from odl_mrt.geometry import pixel_sizes

# Frequencies up to this number over the grid's length are integrated by Gauss's rule, not the FFT.
_LOW_BAND = 36.0
_LOW_NODES = 40
# The relative error, in the H^α norm, to which an adjoint is found, and the steps allowed for it.
_SOLVED, _MOST_STEPS = 1e-10, 2000


def gridded(name: str, space: Space) -> Space:
    """Return `space` if it is a discretised space of real arrays."""
    if not isinstance(space, odl.DiscretizedSpace):
        raise TypeError(
            f"`{name}` must come with a grid, as from `odl.uniform_discr`; got {describe(space)}"
        )
    return real_space(name, space)


def samples_of(element: Element) -> tuple[Space, Array]:
    """Return the space and the finite float64 values of an element of a discretised space."""
    if not hasattr(element, "space"):
        raise TypeError(
            f"`element` must be an ODL element, which knows its grid; got "
            f"{type(element).__name__}. Use `space.element(array)` or `phantom.sample(space)`"
        )
    return gridded("element", element.space), real_array("element", element).astype(float)


class SobolevWeighting(Stateless, Weighting):
    """The H^α inner product of the band-limited functions through the samples, zero off the grid.

    An FFT's frequencies are too far apart to resolve ``(1 + |ξ|²)^α`` near the origin. So a smooth
    partition of unity splits the integral, and its low-frequency part is taken by a Gauss rule
    whose nodes crowd towards zero.
    """

    def __init__(self, shape: tuple[int, ...], spacings: tuple[float, ...], order: float) -> None:
        super().__init__(impl="numpy", device="cpu")
        self._shape, self._spacings, self.order = shape, spacings, order
        if order * math.log10(1 + sum((math.pi / h) ** 2 for h in spacings)) > 250:
            raise ValueError(f"`order` {order:g} overflows on this grid")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the arrays that it measures."""
        return self._shape

    @cached_property
    def _rules(self) -> tuple[Array, Array, list[Array]]:
        """The weights of the FFT's nodes and the Gauss nodes, and DFT matrices for the latter."""
        roots, gauss = np.polynomial.legendre.leggauss(_LOW_NODES)
        high, low, high_shares, low_weights, matrices = [], [], [], [], []
        for size, step in zip(self._shape, self._spacings, strict=True):
            extent = size * step
            high.append(2 * np.pi * scipy.fft.fftfreq(scipy.fft.next_fast_len(2 * size), step))
            high_shares.append(_low_share(high[-1] * extent, size))
            top = math.asinh(4 * min(_LOW_BAND, np.pi * size))
            stretched = top * np.concatenate([roots - 1, roots + 1]) / 2
            low.append(np.sinh(stretched) / (4 * extent))
            widths = np.tile(gauss, 2) * top * np.cosh(stretched) / (8 * extent)
            low_weights.append(widths * _low_share(low[-1] * extent, size) * step**2 / (2 * np.pi))
            matrices.append(np.exp(-1j * np.outer(step * np.arange(size), low[-1])))

        def symbol(axes: list[Array]) -> Array:
            return (1 + reduce(np.add.outer, [axis**2 for axis in axes])) ** self.order

        rest = symbol(high) * (1 - reduce(np.multiply.outer, high_shares))
        rest *= math.prod(self._spacings) / rest.size
        return rest, symbol(low) * reduce(np.multiply.outer, low_weights), matrices

    def _spectra(self, values: Array) -> tuple[Array, Array]:
        high, _, matrices = self._rules
        low = values = real_array("element", values).astype(float)
        for matrix in matrices:  # Each turn moves the transformed axis to the end.
            low = np.tensordot(low, matrix, (0, 0))
        return scipy.fft.fftn(values, high.shape), low

    def inner(self, x1: Array, x2: Array) -> float:
        """Return the inner product of two arrays."""
        first = self._spectra(x1)
        second = first if x2 is x1 else self._spectra(x2)
        parts = zip(self._rules[:2], first, second, strict=True)
        return float(sum(np.vdot(b, weights * a).real for weights, a, b in parts))

    def gram(self, values: Array) -> Array:
        """Return G times `values`, for the matrix G with ``inner(x, y) == sum(G(x) * y)``."""
        high_weights, low_weights, matrices = self._rules
        high, low = self._spectra(values)
        low = low_weights * low
        for matrix in matrices:
            low = np.tensordot(low, matrix.conj(), (0, 1))
        padded = scipy.fft.ifftn(high_weights * high, norm="forward")
        return (padded[tuple(map(slice, self._shape))] + low).real

    def solve_gram(self, values: Array) -> Array:
        """Return the x with ``gram(x) == values``, by preconditioned conjugate gradients."""
        residual = np.array(values, float)
        solution, direction = np.zeros(self._shape), self._nearly_solve_gram(residual)
        size = first = np.vdot(residual, direction)
        for _ in range(_MOST_STEPS):
            # This estimates the squared H^α norm of the error; the residual's L² norm would not.
            if size <= _SOLVED**2 * first:
                return solution
            image = self.gram(direction)
            step = size / np.vdot(direction, image)
            solution += step * direction
            residual -= step * image
            descent = self._nearly_solve_gram(residual)
            before, size = size, np.vdot(residual, descent)
            direction = descent + size / before * direction
        raise ValueError(
            f"float64 cannot find the adjoint in H^α of `order` {self.order:g} on a grid of shape "
            f"{self._shape}; lower the order, or take fewer samples"
        )

    def _nearly_solve_gram(self, values: Array) -> Array:
        """Precondition: divide by (1 + |ξ|²)^α in the sine basis, which is G⁻¹ but at the edges."""
        sides = zip(self._shape, self._spacings, strict=True)
        squares = [(np.pi * np.arange(1, size + 1) / (size * step)) ** 2 for size, step in sides]
        symbol = (1 + reduce(np.add.outer, squares)) ** self.order
        return scipy.fft.idstn(scipy.fft.dstn(values) / symbol)

    def _key(self) -> tuple[object, ...]:
        return self._shape, self._spacings, self.order

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SobolevWeighting) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"SobolevWeighting{self._key()}"


def _low_share(phase: Array, size: int) -> Array:
    if np.pi * size < _LOW_BAND:  # So short an axis has only low frequencies.
        return np.ones_like(phase)
    return erfc(6 * np.abs(phase) / _LOW_BAND - 3) / 2


class _SobolevSpace(odl.DiscretizedSpace):
    def __repr__(self) -> str:  # ODL's own fails on any weighting but a constant.
        return f"sobolev_space({describe(self)}, order={getattr(self.weighting, 'order', None)})"


def sobolev_space(space: Space, order: float) -> Space:
    r"""Return H^α on the grid of `space`: an ODL space whose `norm` and `inner` are the paper's.

    Parameters
    ----------
    space
        An evenly discretised real space, of any dimension d.
    order
        α, any real number.

    Notes
    -----
    .. math:: \|f\|_\alpha^2 = (2\pi)^{-d} \int (1 + |\xi|^2)^\alpha |\hat f(\xi)|^2 \, d\xi

    Functions count as zero beyond the grid, and the integral ends at its Nyquist frequency.
    This library's operators on the result have the H^α adjoint, so ODL's solvers regularise in
    that norm. ODL's own operators, such as `odl.Gradient`, assume L² in their adjoints.

    Examples
    --------
    >>> space = sobolev_space(odl.uniform_discr([-6, -6], [6, 6], (48, 48)), order=1)
    >>> gaussian = space.element(lambda x: np.exp(-(x[0] ** 2 + x[1] ** 2) / 2))
    >>> round(gaussian.norm() ** 2 / np.pi, 4)
    2.0
    """
    spacings = tuple(pixel_sizes(gridded("space", space), "the grid").tolist())
    if not np.allclose(space.partition.boundary_cell_fractions, 1):
        raise ValueError("`space` must have whole cells at its edges; drop `nodes_on_bdry`")
    weighting = SobolevWeighting(space.shape, spacings, finite("order", order))
    arrays = odl.rn(space.shape, dtype=space.dtype, weighting=weighting)
    return _SobolevSpace(space.partition, arrays, axis_labels=space.axis_labels)


def lebesgue_space(space: Space, exponent: float) -> Space:
    """Return L^p on the grid of `space`, for an `exponent` p from 1 to ``math.inf``.

    Examples
    --------
    >>> lebesgue_space(odl.uniform_discr(0, 3, 6), 1).one().norm()
    3.0
    """
    partition = gridded("space", space).partition
    if exponent != math.inf and finite("exponent", exponent) < 1:
        raise ValueError(f"`exponent` must be at least 1, got {exponent}")
    spacing = float(pixel_sizes(space, "the grid").prod())
    weight = 1.0 if exponent == math.inf else spacing
    arrays = odl.rn(space.shape, dtype=space.dtype, weighting=weight, exponent=float(exponent))
    return odl.DiscretizedSpace(partition, arrays, axis_labels=space.axis_labels)


def lebesgue_norm(element: Element, exponent: float = 2) -> float:
    """Return the L^p norm of an image, a signal or a sinogram.

    Examples
    --------
    >>> ramp = odl.uniform_discr(0, 2, 4).element([0, 1, -2, 3])
    >>> lebesgue_norm(ramp, 1), lebesgue_norm(ramp, math.inf)
    (3.0, 3.0)
    """
    space, values = samples_of(element)
    return float(lebesgue_space(space.astype("float64"), exponent).element(values).norm())

"""A circulant preconditioner: a convolution that bounds a fit's normal operator, inverted by FFT.

A ray transform followed by its adjoint is nearly a convolution, and so is the Laplacian. With the
inverse of their sum as preconditioner, all frequencies of the image converge at about equal rates.
A symbol is the frequency response of such a convolution.
"""

from collections.abc import Callable

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import get_num_threads

# Lanczos's estimate approaches the largest eigenvalue from below. After this many steps it is
# within this factor.
_LANCZOS_STEPS, _MARGIN = 12, 1.05
# A residual this small against the eigenvalue shows that the Krylov space is exhausted.
_EXHAUSTED = 1e-5


class Preconditioner:
    """A symmetric, positive definite filter for images of some `shape`."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._shape, self._dtype = shape, dtype
        self._padded = [scipy.fft.next_fast_len(size, real=True) for size in shape]
        self._response: Array = np.ones(1, dtype)

    def __call__(self, image: Array) -> Array:
        workers = get_num_threads()
        spectrum = scipy.fft.rfftn(image, self._padded, workers=workers)
        spectrum *= self._response
        filtered = scipy.fft.irfftn(spectrum, self._padded, overwrite_x=True, workers=workers)
        return filtered[tuple(map(slice, self._shape))]

    def symbol(self, operator: Callable[[Array], Array]) -> Array:
        """Return the frequency response of an operator at the middle of the image."""
        point = np.zeros(self._shape, self._dtype)
        point[tuple(size // 2 for size in self._shape)] = 1
        return np.abs(scipy.fft.rfftn(operator(point).astype(float), self._padded))

    def isotropic(self, symbol: Array) -> Array:
        """Return a symbol that depends only on the frequency's size in the first two axes.

        With few views the response has radial spokes, whose directions vary over the image. So
        each ring of frequencies gets the mean ``sum(s²) / sum(s)``, near the height of the spokes.
        """
        grids = np.ix_(*map(scipy.fft.fftfreq, self._padded[:2]))
        radii = np.sqrt(sum(grid**2 for grid in grids))[tuple(map(slice, symbol.shape[:2]))]
        rings = np.rint(radii * min(self._padded[:2])).astype(int)
        rings = np.broadcast_to(rings.reshape(rings.shape + (1,) * (symbol.ndim - 2)), symbol.shape)
        sums, squares = (np.bincount(rings.ravel(), symbol.ravel() ** power) for power in (1, 2))
        return (squares / np.where(sums > 0, sums, 1))[rings]

    def invert(self, symbol: Array, operator: Callable[[Array], Array]) -> None:
        """Set the filter to the inverse of the least multiple of `symbol` above `operator`."""
        self._response = (1 / symbol).astype(self._dtype)
        self._response /= _MARGIN * self._largest_eigenvalue(operator)

    def _largest_eigenvalue(self, operator: Callable[[Array], Array]) -> float:
        """Return the largest eigenvalue of this filter times a symmetric operator, by Lanczos."""
        residual = np.random.default_rng(0).standard_normal(self._shape).astype(self._dtype)
        diagonal: list[float] = []
        lengths, previous = [], np.zeros_like(residual)
        for _ in range(_LANCZOS_STEPS):
            filtered = self(residual)
            length = max(float(np.sum(residual * filtered, dtype=float)), 0) ** 0.5
            if diagonal and length < _EXHAUSTED * max(diagonal):
                break
            direction, current = filtered / length, residual / length
            residual = operator(direction) - length * previous
            diagonal.append(float(np.sum(residual * direction, dtype=float)))
            residual -= diagonal[-1] * current
            lengths.append(length)
            previous = current
        return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, lengths[1:])[-1])

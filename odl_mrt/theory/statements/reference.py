"""The paper's formulas, written out plainly.

They deliberately share no code with the operators, so they can serve as the reference for those,
and for a check's numerical error.
"""

from collections.abc import Callable

import numpy as np
from finufft import nufft1d2, nufft2d1

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt._numerics.quadrature import NUFFT, frequency_rule

# The quadrature is built for Ω·|t| of at least this, which gives 16 panels: enough for the kinks
# of a window.
_LEAST_PHASE = 700.0
_IMAGE_NUFFT: dict = NUFFT | {"eps": 1e-12}


def fold(values: Array, threshold: float) -> Array:
    """Return M_λ of the values."""
    return values - 2 * threshold * np.floor((values + threshold) / (2 * threshold))


def folded_distance(first: Array, second: Array, threshold: float) -> float:
    """Return the largest distance between readings on the circle, where -λ and λ are one point."""
    return float(np.abs(fold(first.astype(float) - second, threshold)).max())


def low_pass(rows: Array, spacing: float, bandwidth: float) -> Array:
    """Return the rows' convolution with the sampled ideal filter."""
    rate, nodes = spacing * bandwidth / np.pi, np.arange(rows.shape[1])
    return rows @ (rate * np.sinc(rate * np.subtract.outer(nodes, nodes)))


class Fbp:
    """The discrete FBP formula for rows at the angles mπ/M, sampled at ``(k - left) * spacing``."""

    def __init__(
        self,
        space: Space,
        rows: Array,
        spacing: float,
        left: int,
        bandwidth: float,
        window: Callable[[Array], Array],
    ) -> None:
        self._space, self._spacing = space, spacing
        self._angles = np.pi / len(rows) * np.arange(len(rows))[:, None]
        self._radius = float(np.hypot(*space.meshgrid).max()) + spacing
        size = rows.shape[1]
        distance = self._radius + spacing * max(left, size - left)
        self._omega, weights = frequency_rule(bandwidth, max(distance, _LEAST_PHASE / bandwidth))
        phases = self._omega * spacing
        sums = nufft1d2(phases, np.ascontiguousarray(rows, complex), isign=-1, **NUFFT)
        spectra = spacing * sums * np.exp(-1j * phases * (size // 2 - left))
        ramp = weights * self._omega * window(self._omega / bandwidth)
        #: View m adds ``Re sum(terms[m] * exp(i ω t))`` to the image, at t = <x, θ_m>.
        self._terms = spectra * ramp / (2 * np.pi * len(rows))

    def exact(self) -> Array:
        """Return the image, with each filtered projection evaluated where a pixel meets it."""
        xi, eta = ((side(self._angles) * self._omega).ravel() for side in (np.cos, np.sin))
        x, y = (nodes[len(nodes) // 2] for nodes in self._space.grid.coord_vectors)
        terms = self._terms.ravel() * np.exp(1j * (xi * x + eta * y))
        dx, dy = self._space.cell_sides
        return nufft2d1(xi * dx, eta * dy, terms, self._space.shape, isign=1, **_IMAGE_NUFFT).real

    def linear(self) -> Array:
        """Return Algorithm 3's image, with straight lines between the filtered samples."""
        last = int(self._radius / self._spacing) + 1
        nodes = self._spacing * np.arange(-last, last + 1)
        filtered = (self._terms @ np.exp(1j * np.outer(self._omega, nodes))).real
        x, y = self._space.meshgrid
        views = zip(self._angles, filtered, strict=True)
        return np.sum([np.interp(x * np.cos(a) + y * np.sin(a), nodes, h) for a, h in views], 0)

    def interpolation_bound(self) -> float:
        """Return a bound on ``|linear - exact|``: T²/8 times a bound on the second derivative."""
        return float(self._spacing**2 / 8 * (np.abs(self._terms) @ self._omega**2).sum())

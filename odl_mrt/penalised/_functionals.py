"""The terms of a penalised fit that ODL lacks, as functionals."""

from collections.abc import Callable
from functools import partial

import numpy as np
import odl
from odl import functionals

from odl_mrt._basics.checks import Array, positive
from odl_mrt._basics.operators import ArrayOperator, Element, Space, inner_product_weights


def huber_loss(residuals: Array, threshold: Array) -> Array:
    """Return half the square of each residual, continued linearly beyond the `threshold`."""
    sizes = np.abs(residuals)
    capped = np.minimum(sizes, threshold)
    return capped * (sizes - capped / 2)


def pixel_costs(image: Array, above: Array, below: Array) -> Array:
    """Return each pixel's size times the weight for its sign."""
    # A pixel of zero costs nothing, even where a weight is infinite.
    return np.abs(image) * np.where(image < 0, below, np.where(image > 0, above, 0))


class HuberMisfit(functionals.Functional):
    """The integral of ``weights * huber_loss(y - data, threshold)`` over the space."""

    def __init__(self, space: Space, data: Array, weights: Array, threshold: Array) -> None:
        super().__init__(space, grad_lipschitz=float(np.max(weights)))
        self._data, self._weights, self._threshold = data, weights, threshold

    def _call(self, x: Element) -> float:
        losses = self._weights * huber_loss(x.data - self._data, self._threshold)
        return float(np.sum(losses * inner_product_weights(self.domain), dtype=float))

    @property
    def gradient(self) -> odl.Operator:
        """The weighted residual, clipped at the threshold."""
        return _Pointwise(self.domain, partial(self._gradient_after_step, 0.0))

    @property
    def proximal(self) -> Callable[[float], odl.Operator]:
        """The function that gives the proximal operator for a step size."""
        return lambda sigma: _Pointwise(self.domain, partial(self._step, positive("sigma", sigma)))

    def _gradient_after_step(self, sigma: float, values: Array) -> Array:
        """Return the gradient at the point to which a proximal step of size `sigma` leads."""
        residuals = (values - self._data) / (1 + sigma * self._weights)
        return self._weights * np.clip(residuals, -self._threshold, self._threshold)

    def _step(self, sigma: float, values: Array) -> Array:
        return values - sigma * self._gradient_after_step(sigma, values)


class PixelCosts(functionals.Functional):
    """The integral of each pixel's size, weighted by `above` or `below` according to its sign.

    An infinite weight forbids that sign.
    """

    def __init__(self, space: Space, above: Array, below: Array) -> None:
        super().__init__(space)
        self._above, self._below = above, below

    def _call(self, x: Element) -> float:
        costs = pixel_costs(x.data, self._above, self._below)
        return float(np.sum(costs * inner_product_weights(self.domain), dtype=float))

    @property
    def proximal(self) -> Callable[[float], odl.Operator]:
        """The function that gives the proximal operator, a soft threshold, for a step size."""
        return lambda sigma: _Pointwise(self.domain, partial(self._step, positive("sigma", sigma)))

    def _step(self, sigma: float, values: Array) -> Array:
        return values - np.clip(values, -sigma * self._below, sigma * self._above)


class _Pointwise(ArrayOperator):
    def __init__(self, space: Space, function: Callable[[Array], Array]) -> None:
        super().__init__(space)
        self._function = function

    def _apply(self, values: Array) -> Array:
        return self._function(values)

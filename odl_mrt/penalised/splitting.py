"""The solver of a penalised fit: a primal-dual method with a circulant preconditioner.

This is near-circulant splitting (Ryu, Ko and Won), with over-relaxation. Each of the three terms
(misfit, penalty and pixel costs) has a dual variable, so the primal step is a single convolution.
Each iteration costs one projection and one adjoint.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.penalised._functionals import huber_loss, pixel_costs
from odl_mrt.penalised._preconditioner import Preconditioner
from odl_mrt.penalised.matrices import GradientMatrix, OperatorMatrix

# Any value below 2 converges. This one, and the ratios below, affect only the speed; they were
# found by trial on sharp and smooth phantoms, and a factor of two in any of them costs little.
_RELAXATION = 1.7
# The penalty's dual step is this multiple of its weight, divided by the image's contrast.
_PENALTY_STEP = 5.0
# The other two dual steps are set so that the pixel costs and the misfit contribute these
# fractions of the penalty's mean contribution to the preconditioner's inverse.
_CONSTRAINT_SHARE, _MISFIT_SHARE = 0.2, 0.25


class Terms(NamedTuple):
    """The objective as sums over arrays, where A is the forward matrix and W the penalty's.

    ``sum(weights * huber(A x - data)) + sum(alpha * |W x|) + sum(pixel_costs(x))``
    """

    forward: OperatorMatrix
    penalty: OperatorMatrix | GradientMatrix
    data: Array
    weights: Array
    huber: Array
    alpha: Array
    above: Array
    below: Array

    def cost(self, image: Array, projections: Array) -> float:
        """Return the objective, given ``A x`` too."""
        parts = (
            self.weights * huber_loss(projections - self.data, self.huber),
            self.alpha * self.penalty.magnitudes(self.penalty.forward(image)),
            pixel_costs(image, self.above, self.below),
        )
        return sum(float(part.sum(dtype=float)) for part in parts)


class Splitting:
    """The solver's state. It starts from zero, and can continue after data or weights change.

    `contrast` is the rough size of the image's values, if it is known.
    """

    def __init__(self, terms: Terms, shape: tuple[int, ...], contrast: float | None = None) -> None:
        #: The current image. It obeys the constraint only in the limit.
        self.image = np.zeros(shape, terms.data.dtype)
        self._duals = np.zeros_like(terms.data), terms.penalty.forward(self.image), self.image
        self._contrast = contrast or rough_contrast(terms)
        self.adapt(terms)

    def adapt(self, terms: Terms) -> None:
        """Choose the step sizes for these terms. They stay safe for a smaller forward matrix."""
        forward, penalty = terms.forward, terms.penalty
        self._filter = Preconditioner(self.image.shape, self.image.dtype)
        of_misfit = self._filter.symbol(lambda x: forward.transpose(forward.forward(x)))
        of_misfit = self._filter.isotropic(of_misfit)
        of_penalty = self._filter.symbol(lambda x: penalty.transpose(penalty.forward(x)))
        typical = float(of_penalty.mean()) or 1.0
        penalty_step = _PENALTY_STEP * float(terms.alpha.mean()) / self._contrast / typical**0.5
        misfit_step = _MISFIT_SHARE * penalty_step * typical / (float(of_misfit.mean()) or 1.0)
        misfit_step = min(misfit_step, float(terms.weights.max()) or misfit_step)
        pixel_step = _CONSTRAINT_SHARE * penalty_step * typical
        self._steps = misfit_step, penalty_step, pixel_step

        def normal(image: Array) -> Array:
            misfit = forward.transpose(misfit_step * forward.forward(image))
            edges = penalty.transpose(penalty_step * penalty.forward(image))
            return misfit + edges + pixel_step * image

        symbol = misfit_step * of_misfit + penalty_step * of_penalty + pixel_step
        self._filter.invert(symbol, normal)

    def rescale(self, terms: Terms, factor: float) -> None:
        """Make the dual steps about `factor` times as long, and the primal step shorter to suit."""
        self._contrast /= factor
        self.adapt(terms)

    def lengths(self, terms: Terms, origin: "Splitting | None" = None) -> tuple[float, float]:
        """Return the distances of the image and of the dual variables from `origin`, or zero.

        Each is weighted by its own step size, so that the two have the same unit.
        """
        image, duals = self.image, list(self._duals)
        if origin is not None:
            image = image - origin.image
            duals = [now - then for now, then in zip(duals, origin._duals, strict=True)]
        products = terms.forward.forward(image), terms.penalty.forward(image), image
        roots = np.sqrt(self._steps)
        return (
            math.hypot(*(roots * [norm(product) for product in products])),
            math.hypot(*([norm(dual) for dual in duals] / roots)),
        )

    def branch(self) -> "Splitting":
        """Return a copy of the state that can be continued independently."""
        return copy.copy(self)  # No array is ever changed in place.

    def run(self, terms: Terms, iterations: int) -> None:
        """Take some steps towards the minimum of `terms`."""
        forward, penalty = terms.forward, terms.penalty
        misfit_step, penalty_step, pixel_step = self._steps
        shrinkage = terms.weights / (terms.weights + misfit_step)
        limit, floor = terms.weights * terms.huber, -terms.below
        for _ in range(iterations):
            of_data, of_penalty, of_pixels = self._duals
            move = forward.transpose(of_data) + penalty.transpose(of_penalty) + of_pixels
            move = self._filter(move)
            extrapolated = self.image - 2 * move
            residual = forward.forward(extrapolated) - terms.data
            misfit = (of_data + misfit_step * residual) * shrinkage
            edges = of_penalty + penalty_step * penalty.forward(extrapolated)
            edges /= np.maximum(penalty.magnitudes(edges / terms.alpha), 1)
            pixels = np.maximum(of_pixels + pixel_step * extrapolated, floor)
            pixels = np.minimum(pixels, terms.above)
            self._duals = (
                _relaxed(of_data, np.minimum(np.maximum(misfit, -limit), limit)),
                _relaxed(of_penalty, edges),
                _relaxed(of_pixels, pixels),
            )
            self.image = self.image - _RELAXATION * move


def norm(values: Array) -> float:
    """Return the Euclidean norm, whose square may be out of the range of single precision."""
    return float(np.linalg.norm(values.astype(float, copy=False)))


def _relaxed(old: Array, new: Array) -> Array:
    """Over-relax: overwrite `new` with ``old + _RELAXATION * (new - old)``."""
    new -= old
    new *= _RELAXATION
    new += old
    return new


def rough_contrast(terms: Terms) -> float:
    """Return the peak of the image after one step of steepest descent on the misfit."""
    data = terms.data * (terms.weights > 0)
    direction = terms.forward.transpose(data)
    if not (peak := float(np.abs(direction).max())):
        return 1.0
    projections = terms.forward.forward(direction / peak).astype(float)
    return float(np.sum(projections * data) / np.sum(projections**2))

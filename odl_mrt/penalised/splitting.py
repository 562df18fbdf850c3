"""The solver of a penalised fit: primal-dual steps in the metric of a convolution.

This is near-circulant splitting (Ryu, Ko and Won), with over-relaxation. Every term has a dual
variable, the costs of the pixels too, so that the primal step is one filter. Each iteration costs
one projection and one adjoint.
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
# The dual step of the penalty is this multiple of its weight over the image's contrast.
_PENALTY_STEP = 5.0
# The curvatures that stand for the constraint and the misfit, over the penalty's typical one.
_CONSTRAINT_SHARE, _MISFIT_SHARE = 0.2, 0.25


class Terms(NamedTuple):
    """The objective in plain sums, where A is the forward matrix and W the penalty's.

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
    """A run from a zero image, which can go on after the data or the weights have changed.

    `contrast` is the rough size of the image's values, if it is known.
    """

    def __init__(self, terms: Terms, shape: tuple[int, ...], contrast: float | None = None) -> None:
        #: The current image. It obeys the constraint only in the limit.
        self.image = np.zeros(shape, terms.data.dtype)
        self._duals = np.zeros_like(terms.data), terms.penalty.forward(self.image), self.image
        self._contrast = contrast or rough_contrast(terms)
        self.adapt(terms)

    def adapt(self, terms: Terms) -> None:
        """Choose the steps for these terms. They stay safe for any smaller forward matrix."""
        forward, penalty = terms.forward, terms.penalty
        self._filter = Preconditioner(self.image.shape, self.image.dtype)
        of_misfit = self._filter.symbol(lambda x: forward.transpose(forward.forward(x)))
        of_misfit = self._filter.isotropic(of_misfit)
        of_penalty = self._filter.symbol(lambda x: penalty.transpose(penalty.forward(x)))
        typical = float(of_penalty.mean()) or 1.0
        second = _PENALTY_STEP * float(terms.alpha.mean()) / self._contrast / typical**0.5
        first = _MISFIT_SHARE * second * typical / (float(of_misfit.mean()) or 1.0)
        first = min(first, float(terms.weights.max()) or first)
        third = _CONSTRAINT_SHARE * second * typical
        self._steps = first, second, third

        def normal(image: Array) -> Array:
            misfit = forward.transpose(first * forward.forward(image))
            return misfit + penalty.transpose(second * penalty.forward(image)) + third * image

        self._filter.invert(first * of_misfit + second * of_penalty + third, normal)

    def rescale(self, terms: Terms, factor: float) -> None:
        """Make the dual steps about `factor` times as long, and the primal step shorter to suit."""
        self._contrast /= factor
        self.adapt(terms)

    def lengths(self, terms: Terms, origin: "Splitting | None" = None) -> tuple[float, float]:
        """Return the norms of the image and of the dual variables, less those of an `origin`.

        Each is taken in the metric of its own step, so that the two have the same unit.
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
        """Return a run that goes on from here by itself."""
        return copy.copy(self)  # No array is ever changed in place.

    def run(self, terms: Terms, iterations: int) -> None:
        """Take some steps towards the minimum of `terms`."""
        forward, penalty = terms.forward, terms.penalty
        first, second, third = self._steps
        shrinkage, pull = terms.weights / (terms.weights + first), terms.weights * terms.huber
        floor = -terms.below
        for _ in range(iterations):
            of_data, of_penalty, of_pixels = self._duals
            move = forward.transpose(of_data) + penalty.transpose(of_penalty) + of_pixels
            move = self._filter(move)
            ahead = self.image - 2 * move
            misfit = (of_data + first * (forward.forward(ahead) - terms.data)) * shrinkage
            edges = of_penalty + second * penalty.forward(ahead)
            edges /= np.maximum(penalty.magnitudes(edges / terms.alpha), 1)
            pixels = np.minimum(np.maximum(of_pixels + third * ahead, floor), terms.above)
            self._duals = (
                _relaxed(of_data, np.minimum(np.maximum(misfit, -pull), pull)),
                _relaxed(of_penalty, edges),
                _relaxed(of_pixels, pixels),
            )
            self.image = self.image - _RELAXATION * move


def norm(values: Array) -> float:
    """Return the Euclidean norm, whose square may be out of the range of single precision."""
    return float(np.linalg.norm(values.astype(float, copy=False)))


def _relaxed(old: Array, new: Array) -> Array:
    """Overwrite `new` with a point beyond it, as seen from `old`."""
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

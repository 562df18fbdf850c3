"""The misfit to folded readings, as an ODL functional."""

from collections.abc import Callable
from functools import partial

import numpy as np
import odl
from odl import functionals

from odl_mrt._basics.checks import Array, Values, positive
from odl_mrt._basics.operators import (
    ArrayOperator,
    Element,
    Space,
    StrictOperator,
    array_in,
    describe,
    real_space,
)
from odl_mrt.detector.modulo import fold


class FoldedDataTerm(StrictOperator, functionals.Functional):
    r"""Half the squared distance to the nearest sinogram that folds to the readings.

    Multiply it by a linear operator on the right to have a functional of the image.

    Parameters
    ----------
    space
        The space of the unfolded data.
    threshold
        λ, half the width of the folded range.
    readings
        The folded data y.

    Notes
    -----
    .. math:: F(p) = \tfrac12 \|M_\lambda(p - y)\|^2
        = \min_{k \text{ integer}} \tfrac12 \|p - y - 2\lambda k\|^2

    The gradient is :math:`M_\lambda(p - y)` wherever no sample lies exactly between two fold
    counts, and the proximal is the exact global minimiser. F is not convex: it has a local minimum
    for every choice of fold counts, so a solver needs a start whose projections are within
    about λ of the true ones.

    Examples
    --------
    >>> term = FoldedDataTerm(odl.rn(2), threshold=1, readings=[0.5, -0.5])
    >>> term([4.5, 1.0]), term.gradient([4.5, 1.0]).data.tolist()
    (0.125, [0.0, -0.5])
    >>> term.proximal(1.0)([4.5, 1.0]).data.tolist(), term.nearest([4.5, 1.0]).data.tolist()
    ([4.5, 1.25], [4.5, 1.5])
    """

    def __init__(self, space: Space, threshold: float, readings: Values) -> None:
        functionals.Functional.__init__(self, real_space("space", space))
        self._threshold = positive("threshold", threshold)
        self._readings = array_in(space, readings, "readings").copy()

    @property
    def threshold(self) -> float:
        """λ, half the width of the folded range."""
        return self._threshold

    @property
    def readings(self) -> Element:
        """A copy of y."""
        return self.domain.element(self._readings.copy())

    @property
    def gradient(self) -> odl.Operator:
        """The folded residual, as an operator."""
        return _FoldedStep(self, kept=0.0, step=1.0)

    @property
    def proximal(self) -> Callable[[float], odl.Operator]:
        """The function that gives the proximal operator for a step size."""
        return partial(_proximal, self)

    @property
    def nearest(self) -> odl.Operator:
        """The operator that maps data to the nearest data that fold to the readings."""
        return _FoldedStep(self, kept=1.0, step=-1.0)

    def _residual(self, values: Array) -> Array:
        return fold(np.subtract(values, self._readings, dtype=float), self.threshold)

    def _call(self, x: Element) -> float:
        residual = self.domain.element(self._residual(x.data).astype(self.domain.dtype))
        return 0.5 * float(residual.inner(residual))

    # A functional's product is again a functional, with a gradient.
    __mul__ = functionals.Functional.__mul__

    def __repr__(self) -> str:
        return f"FoldedDataTerm({describe(self.domain)}, threshold={self.threshold!r})"


def _proximal(term: FoldedDataTerm, sigma: float) -> odl.Operator:
    sigma = positive("sigma", sigma)
    return _FoldedStep(term, kept=1.0, step=-sigma / (1 + sigma))


class _FoldedStep(ArrayOperator):
    """``p -> kept * p + step * M(p - y)``."""

    _shown = ("kept", "step")

    def __init__(self, term: FoldedDataTerm, kept: float, step: float) -> None:
        super().__init__(term.domain)
        self._term, self.kept, self.step = term, kept, step

    def derivative(self, point: Element) -> odl.Operator:
        """Return the derivative everywhere but half-way between two fold counts."""
        array_in(self.domain, point, "point")
        return odl.ScalingOperator(self.domain, self.kept + self.step)

    def _apply(self, values: Array) -> Array:
        return self.kept * values + self.step * self._term._residual(values)

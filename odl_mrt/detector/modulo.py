"""The centred modulo, and the modulo decomposition."""

import numpy as np
import odl

from odl_mrt._basics.checks import Array, Values, positive, real_array
from odl_mrt._basics.operators import ArrayOperator, Element, Space, array_in
from odl_mrt._execution.threads import for_blocks


def _fold(values: Array, threshold: float, low: float, high: float, out: Array) -> None:
    """Fold `values` into `out`. It uses NumPy, as loading Numba takes longer than most folds."""
    period, folded = 2 * threshold, values.astype(np.float64)
    counts = folded + threshold
    counts /= period
    folded -= np.multiply(np.floor(counts, out=counts), period, out=counts)
    # Rounding can give a value just outside the half-open range, on either side.
    if folded.min() < low or folded.max() > high:
        folded[folded < -threshold] += period
        folded[folded >= threshold] -= period
        np.clip(folded, low, high, out=folded)
    out[...] = folded


def fold(values: Values, threshold: float) -> Array:
    """Fold values into ``[-threshold, threshold)``: the paper's M_λ, on arrays.

    Examples
    --------
    >>> fold([0.25, 1.0, 2.5, -1.0], threshold=1).tolist()
    [0.25, -1.0, 0.5, -1.0]
    """
    threshold, array = positive("threshold", threshold), real_array("values", values)
    flat, folded = array.reshape(-1), np.empty(array.size, array.dtype)
    peak = float(max(flat.max(initial=0), -flat.min(initial=0)))
    if peak * float(np.finfo(array.dtype).eps) > threshold:
        raise ValueError(
            f"`threshold` {threshold:g} is below the rounding error of {array.dtype} values as "
            f"large as {peak:g}, so their folded values would mean nothing"
        )
    # Use limits that the dtype holds exactly, so that storing a value cannot round it out of range.
    edge = array.dtype.type(threshold)
    inside = float(np.nextafter(edge, array.dtype.type(0)))
    low = -float(edge) if float(edge) <= threshold else -inside
    for_blocks(flat.size, 1, lambda part: _fold(flat[part], threshold, low, inside, folded[part]))
    return folded.reshape(array.shape)


class _Pointwise(ArrayOperator):
    _shown = ("threshold",)

    def __init__(self, space: Space, threshold: float) -> None:
        super().__init__(space)
        self._threshold = positive("threshold", threshold)

    @property
    def threshold(self) -> float:
        """λ, half the width of the folded range."""
        return self._threshold


class Modulo(_Pointwise):
    r"""The pointwise fold into ``[-threshold, threshold)``.

    Parameters
    ----------
    space
        Domain and range.
    threshold
        λ, half the width of the folded range.

    Notes
    -----
    .. math:: M_\lambda(t) = t - 2\lambda \left\lfloor \frac{t + \lambda}{2\lambda} \right\rfloor

    Examples
    --------
    >>> modulo = Modulo(odl.rn(3), threshold=1)
    >>> modulo([0.5, 1.5, -4.25]).data.tolist()
    [0.5, -0.5, -0.25]
    >>> modulo.residual([0.5, 1.5, -4.25]).data.tolist()
    [0.0, 2.0, -4.0]
    """

    @property
    def residual(self) -> odl.Operator:
        """The operator ε with ``x = modulo(x) + ε(x)``; its values are multiples of 2λ."""
        return ModuloResidual(self.domain, self.threshold)

    def derivative(self, point: Element) -> odl.Operator:
        """Return the identity, which is the derivative everywhere but on the folds."""
        array_in(self.domain, point, "point")
        return odl.IdentityOperator(self.domain)

    def _apply(self, values: Array) -> Array:
        return fold(values, self.threshold)


class ModuloResidual(_Pointwise):
    """The multiple of 2λ that the fold subtracts from each value: ``x - modulo(x)``."""

    def derivative(self, point: Element) -> odl.Operator:
        """Return zero, which is the derivative everywhere but on the folds."""
        array_in(self.domain, point, "point")
        return odl.ZeroOperator(self.domain)

    def _apply(self, values: Array) -> Array:
        period = 2 * self.threshold
        return period * np.rint((values.astype(float) - fold(values, self.threshold)) / period)

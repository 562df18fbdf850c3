"""The Modulo Radon Transform."""

from functools import cached_property

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Array, Values
from odl_mrt._basics.operators import ArrayOperator, Composition, Element, array_in
from odl_mrt.detector.low_pass import LowPass
from odl_mrt.detector.modulo import Modulo, fold
from odl_mrt.reconstruction.us_fbp import us_fbp
from odl_mrt.tomography.foreign import faithful_ray_transform


class ModuloRadonTransform(ArrayOperator):
    r"""The nonlinear operator ``Modulo * LowPass * RayTransform``.

    Parameters
    ----------
    ray_transform
        Any ODL `RayTransform`. One whose back end would ignore part of its geometry is refused.
    threshold
        λ. Readings lie in ``[-threshold, threshold)``.
    bandwidth
        Ω of the ideal low-pass filter before the fold; None for no filter.

    Notes
    -----
    .. math:: \mathscr R^\lambda f = M_\lambda(\Phi_\Omega * \mathcal R f)

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> space = odl.uniform_discr([-1, -1], [1, 1], (64, 64))
    >>> ray = mrt.ray_transform(space, mrt.parallel_geometry(90, spacing=0.005, right=220))
    >>> transform = ModuloRadonTransform(ray, threshold=0.01, bandwidth=60)
    >>> image = mrt.phantoms.Gaussian(0.15).sample(space)
    >>> (transform.inverse(transform(image)) - image).norm() < 1e-6
    True
    """

    _shown = ("threshold", "bandwidth")

    def __init__(
        self, ray_transform: tomo.RayTransform, threshold: float, bandwidth: float | None = None
    ) -> None:
        self._ray = ray = faithful_ray_transform(ray_transform)
        super().__init__(ray.domain, ray.range)
        self._modulo = Modulo(ray.range, threshold)
        self._low_pass = None if bandwidth is None else LowPass(ray.range, bandwidth)

    @property
    def ray_transform(self) -> tomo.RayTransform:
        """The ray transform, which is the first stage."""
        return self._ray

    @property
    def low_pass(self) -> LowPass | None:
        """The low-pass filter, which is the second stage, or None."""
        return self._low_pass

    @property
    def modulo(self) -> Modulo:
        """The fold, which is the last stage."""
        return self._modulo

    @property
    def geometry(self) -> tomo.Geometry:
        """The ray transform's geometry."""
        return self._ray.geometry

    @property
    def threshold(self) -> float:
        """λ, half the width of the folded range."""
        return self._modulo.threshold

    @property
    def bandwidth(self) -> float | None:
        """The low-pass filter's cut-off Ω, or None if there is no filter."""
        return None if self._low_pass is None else self._low_pass.bandwidth

    @property
    def linear_part(self) -> odl.Operator:
        """Everything before the fold."""
        return self._ray if self._low_pass is None else Composition(self._low_pass, self._ray)

    @property
    def residual(self) -> odl.Operator:
        """The operator ε with ``linear_part = self + ε``; its values are multiples of 2λ."""
        return self._modulo.residual * self.linear_part

    @cached_property
    def inverse(self) -> odl.Operator:
        """`us_fbp` with its defaults, for a standard scan. It warns if unfolding may be wrong."""
        return us_fbp(self._ray, self.threshold, self.bandwidth)

    def folded_residual(self, readings: Values) -> odl.Operator:
        r"""Return the operator :math:`f \mapsto M_\lambda(\Phi_\Omega * \mathcal R f - y)`.

        ``self(f) - readings`` jumps by 2λ wherever the two fold differently, however close f is.
        This does not, while the projections of f stay within λ of the true ones. Find its zero
        with a solver such as `landweber` or `gauss_newton`. Its derivative is `linear_part`.
        """
        return _FoldedResidual(self, readings)

    def derivative(self, point: Element) -> odl.Operator:
        """Return `linear_part`, the derivative wherever no sample lies exactly on a fold.

        It ignores the jumps at the folds, so give solvers `folded_residual` instead.
        """
        array_in(self.domain, point, "point")
        return self.linear_part

    def _apply(self, values: Array) -> Array:
        # A copy, as other back ends may need writable memory.
        return self._modulo(self.linear_part(values.copy())).data


class _FoldedResidual(ArrayOperator):
    def __init__(self, transform: ModuloRadonTransform, readings: Values) -> None:
        super().__init__(transform.domain, transform.range)
        self._transform = transform
        self._readings = array_in(transform.range, readings, "readings").copy()

    def derivative(self, point: Element) -> odl.Operator:
        """Return the transform's `linear_part`."""
        return self._transform.derivative(point)

    def _apply(self, values: Array) -> Array:
        projections = self._transform.linear_part(values.copy()).data
        return fold(
            np.subtract(projections, self._readings, dtype=float), self._transform.threshold
        )

    def __repr__(self) -> str:
        return f"{self._transform!r}.folded_residual(readings)"

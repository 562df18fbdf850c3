"""The penalised fit, as ODL operators and functionals and with a solver of its own."""

import numpy as np
import odl
from odl import functionals

from odl_mrt._basics.checks import Array, Values, integer, positive, real_array
from odl_mrt._basics.operators import (
    Element,
    Space,
    array_in,
    describe,
    inner_product_weights,
    real_space,
)
from odl_mrt._basics.pickling import Stateless
from odl_mrt._basics.warnings import ConvergenceWarning, warn_caller
from odl_mrt.geometry import pixel_sizes
from odl_mrt.penalised._convergence import minimise
from odl_mrt.penalised._functionals import HuberMisfit, PixelCosts
from odl_mrt.penalised.matrices import GradientMatrix, OperatorMatrix
from odl_mrt.penalised.splitting import Terms


class PenalisedFit(Stateless):
    r"""The convex problem of fitting an image to data, under a penalty.

    The penalised reconstructions and the image-guided unfolding all solve this problem. Call
    `solve`, or hand `constraint`, `functional` and `operator` to a solver of ODL's, such as `pdhg`.

    Parameters
    ----------
    forward
        Any linear operator with an adjoint, on a discretised space of images.
    data
        The measurements, an element of the range of `forward` or an array of its shape.
    alpha
        The weight of the penalty.
    analysis
        A linear operator whose result is penalised in the L¹ norm. The default is the gradient,
        with its length in each pixel, which gives the isotropic total variation.
    weights
        A weight of at least zero for each sample of the data, or one for all.
    huber
        The size of a residual beyond which its loss grows only linearly, for each sample or for
        all. The default keeps the loss quadratic.
    positive_cost, negative_cost
        The weights c₊ and c₋ on the positive and negative parts of the image, for each pixel or
        for all. They are at least zero. By default c₋ is infinite, which forbids negative pixels.

    Notes
    -----
    With A for `forward`, p for `data`, W for `analysis`, w for `weights` and Huber's loss H, the
    problem is

    .. math:: \min_f \int w\, H(A f - p) + \alpha \int |W f| + \int (c_+ f_+ + c_- f_-) .

    H(r) is :math:`r^2 / 2` up to the size `huber`, and goes on with the slope that it has there.
    Each integral uses its ODL space's weights. The last term is `constraint`, and the others are
    ``functional * operator``.

    Examples
    --------
    >>> import odl, odl_mrt as mrt
    >>> space = odl.uniform_discr([-1, -1], [1, 1], (32, 32))
    >>> ray = mrt.ray_transform(space, mrt.parallel_geometry(12, spacing=0.05, right=22))
    >>> data = mrt.phantoms.disc(0.6).sinogram(ray.geometry).data
    >>> data[3, 20] += 5  # An outlier.
    >>> fit = PenalisedFit(ray, data, alpha=1e-3, huber=0.02)
    >>> round(float(fit.solve(tolerance=0.01)[16, 16]), 1)
    1.0
    """

    def __init__(
        self,
        forward: odl.Operator,
        data: Values,
        alpha: float,
        *,
        analysis: odl.Operator | None = None,
        weights: Values = 1.0,
        huber: Values = np.inf,
        positive_cost: Values = 0.0,
        negative_cost: Values = np.inf,
    ) -> None:
        self._forward, images = forward_model("forward", forward), forward.domain
        if analysis is not None and forward_model("analysis", analysis).domain != images:
            raise ValueError(
                f"`analysis` works on {describe(analysis.domain)}, `forward` on {describe(images)}"
            )
        if analysis is None:
            pixel_sizes(images)  # The gradient needs an even grid.
        for space in (images, forward.range, *([] if analysis is None else [analysis.range])):
            inner_product_weights(space)  # The proximals hold only in an L² inner product.
        self._analysis, self._alpha = analysis, positive("alpha", alpha)
        self._data = array_in(forward.range, data, "data").copy()
        self._weights = _per_entry("weights", weights, forward.range)
        self._huber = _per_entry("huber", huber, forward.range, infinite=True)
        self._above = _per_entry("positive_cost", positive_cost, images, infinite=True)
        self._below = _per_entry("negative_cost", negative_cost, images, infinite=True)

    @property
    def operator(self) -> odl.Operator:
        """The operator that maps an image f to the pair (A f, W f)."""
        return odl.BroadcastOperator(self._forward, self._penalised)

    @property
    def functional(self) -> functionals.Functional:
        """The sum of the misfit and the penalty, on the range of `operator`."""
        misfit = HuberMisfit(self._forward.range, self._data, self._weights, self._huber)
        norm = functionals.GroupL1Norm if self._analysis is None else functionals.L1Norm
        return functionals.SeparableSum(misfit, self._alpha * norm(self._penalised.range))

    @property
    def constraint(self) -> functionals.Functional:
        """The costs of the pixels: by default zero, or infinite if any is negative."""
        return PixelCosts(self._forward.domain, self._above, self._below)

    @property
    def _penalised(self) -> odl.Operator:
        if self._analysis is not None:
            return self._analysis
        return odl.Gradient(self._forward.domain, pad_mode="symmetric")

    def _terms(self) -> Terms:
        """Return the objective as sums over arrays, divided by the mean weight of a sample."""
        images, forward = self._forward.domain, OperatorMatrix(self._forward)
        analysis = self._analysis
        penalty = GradientMatrix(images) if analysis is None else OperatorMatrix(analysis)
        unit, pixel = forward.weights.mean(), inner_product_weights(images)
        weights = np.asarray(self._weights * forward.weights / unit, images.dtype)
        arrays = (
            self._data,
            weights,
            np.where(weights > 0, self._huber, 0),  # Their product must not be zero times infinity.
            self._alpha * penalty.weights / unit,
            self._above * pixel / unit,
            self._below * pixel / unit,
        )
        return Terms(forward, penalty, *(np.asarray(each, images.dtype) for each in arrays))

    def solve(self, tolerance: float = 2e-3, max_iterations: int = 1000) -> Element:
        """Return the image, once 20 steps change it by less than `tolerance` of its norm.

        The solver is a primal-dual one with an FFT preconditioner, and needs no step sizes. It
        also waits for its dual variables to converge, and warns with `ConvergenceWarning` if
        it stops at `max_iterations`.
        """
        tolerance = positive("tolerance", tolerance)
        max_iterations = integer("max_iterations", max_iterations)
        images = self._forward.domain
        image, converged = minimise(self._terms(), images.shape, tolerance, max_iterations)
        if not converged:
            message = f"the image was still changing after {max_iterations} iterations"
            warn_caller(f"{message}; raise `max_iterations`", ConvergenceWarning)
        forbidden = np.isinf(np.where(image < 0, self._below, self._above))
        return images.element(np.where(forbidden, 0, image))

    def __repr__(self) -> str:
        return f"PenalisedFit({self._forward!r}, data, alpha={self._alpha!r})"


def forward_model(name: str, operator: odl.Operator) -> odl.Operator:
    """Return `operator` if it is linear, has an adjoint, and takes images to arrays."""
    if not isinstance(operator, odl.Operator):
        raise TypeError(f"`{name}` must be an ODL operator, got {type(operator).__name__}")
    if not operator.is_linear:
        raise TypeError(
            f"`{name}` must be linear, got {type(operator).__name__}; of a ModuloRadonTransform, "
            "pass the `linear_part`"
        )
    if not isinstance(real_space(f"{name}.domain", operator.domain), odl.DiscretizedSpace):
        raise TypeError(
            f"`{name}` must act on a discretised space, got {describe(operator.domain)}"
        )
    real_space(f"{name}.range", operator.range)
    try:
        _ = operator.adjoint
    except NotImplementedError as error:
        raise TypeError(f"`{name}` must have an `adjoint`: {error}") from error
    return operator


def _per_entry(name: str, values: Values, space: Space, *, infinite: bool = False) -> Array:
    """Return a copy of numbers of at least zero that broadcast to a space's shape."""
    array = real_array(name, values, check_finite=not infinite).copy()
    sizes = zip(array.shape[::-1], space.shape[::-1], strict=False)
    if array.ndim > space.ndim or any(size not in (1, full) for size, full in sizes):
        raise ValueError(f"`{name}` has shape {array.shape}, which does not fit {space.shape}")
    if not array.min() >= 0:
        raise ValueError(f"`{name}` must be at least zero, got {array.min():g}")
    return array

"""Reconstruction from unfolded data with a total-variation or wavelet penalty."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Array, Values, integer, not_negative, positive
from odl_mrt._basics.operators import ArrayOperator, Composition, array_in, inner_product_weights
from odl_mrt.detector.low_pass import LowPass
from odl_mrt.penalised.fit import PenalisedFit, forward_model
from odl_mrt.penalised.matrices import noise_gain
from odl_mrt.reconstruction._noise import noise_level, pixel_detail
from odl_mrt.reconstruction._wavelets import WaveletDetails
from odl_mrt.tomography.foreign import faithful_ray_transform

# The penalty's weight is set to suppress the back projection of three things, added in quadrature.
# The first is noise, up to this many standard deviations.
_NOISE_FACTOR = 2.5
# The second is this fraction of the detail on the scale of a pixel, which no image fits exactly.
_DETAIL_FACTOR = 0.4
# The third is this fraction of the peak, as few views do not determine even a smooth, exact image.
_LEAST_LEVEL = 1e-3
# An edge has many more wavelet coefficients than differences, so each must cost less.
_WAVELET_WEIGHT = 0.25


class RegularisedReconstruction(ArrayOperator):
    """What the penalised reconstructions share; a subclass defines `_penalty`."""

    _shown: tuple[str, ...] = ("bandwidth", "strength", "noise", "nonnegative")

    def __init__(
        self,
        ray_transform: odl.Operator,
        bandwidth: float | None = None,
        *,
        strength: float = 1.0,
        noise: float | None = None,
        nonnegative: bool = True,
        tolerance: float = 2e-3,
        max_iterations: int = 1000,
    ) -> None:
        self._ray = ray = forward_model("ray_transform", ray_transform)
        for part in _ray_transforms_in(ray):
            faithful_ray_transform(part)
        super().__init__(ray.range, ray.domain)
        self._low_pass = None if bandwidth is None else LowPass(ray.range, bandwidth)
        self._strength = positive("strength", strength)
        self._noise = None if noise is None else not_negative("noise", noise)
        self._nonnegative = bool(nonnegative)
        self._tolerance = positive("tolerance", tolerance)
        self._max_iterations = integer("max_iterations", max_iterations)

    @property
    def ray_transform(self) -> odl.Operator:
        """The operator that is inverted, as it was given."""
        return self._ray

    @property
    def bandwidth(self) -> float | None:
        """The low-pass filter's cut-off Ω, or None if there is no filter."""
        return None if self._low_pass is None else self._low_pass.bandwidth

    @property
    def strength(self) -> float:
        """The factor on the default weight of the penalty."""
        return self._strength

    @property
    def noise(self) -> float | None:
        """The standard deviation of a sample's noise, if it was given."""
        return self._noise

    @property
    def nonnegative(self) -> bool:
        """Whether the image is kept from being negative."""
        return self._nonnegative

    @property
    def tolerance(self) -> float:
        """The relative change of the image at which the iteration ends."""
        return self._tolerance

    @property
    def max_iterations(self) -> int:
        """The largest number of iterations."""
        return self._max_iterations

    def estimate_noise(self, data: Values) -> float:
        """Return the `noise` that is assumed for these unfolded data if none was given."""
        return noise_level(self.domain, self.bandwidth, array_in(self.domain, data, "data"))

    def fit(self, data: Values) -> PenalisedFit:
        """Return the problem that this operator solves for these unfolded data."""
        data = array_in(self.domain, data, "data")
        noise = self.estimate_noise(data) if self.noise is None else self.noise
        detail = pixel_detail(self._ray, next(_ray_transforms_in(self._ray), None), data)
        least = _LEAST_LEVEL * (float(np.abs(data).max()) or 1.0)
        level = self.strength * math.hypot(_NOISE_FACTOR * noise, _DETAIL_FACTOR * detail, least)
        analysis, weight = self._penalty
        alpha = level * self._noise_gain * weight
        forbidden = np.inf if self.nonnegative else 0.0
        return PenalisedFit(self._forward, data, alpha, analysis=analysis, negative_cost=forbidden)

    @property
    def _penalty(self) -> tuple[odl.Operator | None, float]:
        """The `analysis` of the fit, and the weight that suppresses a back projection of size 1."""
        raise NotImplementedError

    @property
    def _forward(self) -> odl.Operator:
        return self._ray if self._low_pass is None else Composition(self._low_pass, self._ray)

    @cached_property
    def _noise_gain(self) -> float:
        if not (gain := noise_gain(self._forward)):
            raise ValueError("no ray of `ray_transform` meets its image")
        return gain

    def _apply(self, values: Array) -> Array:
        return self.fit(values).solve(self.tolerance, self.max_iterations).data


def _ray_transforms_in(operator: odl.Operator) -> Iterator[tomo.RayTransform]:
    """Yield the ray transforms of which an operator is a sum, a multiple or a composition."""
    if isinstance(operator, tomo.RayTransform):
        yield operator
    for name in ("right", "left", "operator"):
        if isinstance(part := getattr(operator, name, None), odl.Operator):
            yield from _ray_transforms_in(part)


class TotalVariationReconstruction(RegularisedReconstruction):
    r"""The image of small total variation that fits unfolded data.

    Compose it with an unfolding, in the place of `FilteredBackProjection`.

    Parameters
    ----------
    ray_transform
        Any ODL `RayTransform`, or any other linear operator with an adjoint that takes an image
        to the data, such as ``blur * ray``.
    bandwidth
        Ω of the low-pass filter that the data went through, if any.
    strength
        A factor on the penalty's weight, which follows from the noise and the geometry. It has
        no unit; raise it for a flatter image.
    noise
        The standard deviation of a sample's noise; for noise that went through the filter, what
        it was before. The default is estimated from the data.
    nonnegative
        Keep the image from being negative.
    tolerance, max_iterations
        The iteration ends once 20 steps change the image by less than `tolerance` of its norm.

    Warns
    -----
    ConvergenceWarning
        If that takes more than `max_iterations` steps.

    Notes
    -----
    .. math:: \min_{f \ge 0} \tfrac12 \|\Phi_\Omega * \mathcal R f - p\|^2 + \alpha \int |\nabla f|

    `fit` returns this problem as a `PenalisedFit`. A change in the unit of length or of the data
    only rescales the result.

    Examples
    --------
    >>> import odl, odl_mrt as mrt
    >>> space = odl.uniform_discr([-1, -1], [1, 1], (32, 32))
    >>> ray = mrt.ray_transform(space, mrt.parallel_geometry(8, spacing=0.01, right=100))
    >>> folded = mrt.fold(mrt.phantoms.disc(0.6).sinogram(ray.geometry), threshold=0.5)
    >>> tv = TotalVariationReconstruction(ray, tolerance=0.02)
    >>> image = (tv * mrt.AutoUnfolding(ray.range, threshold=0.5))(folded)
    >>> round(float(image[16, 16]), 1)
    1.0
    """

    @property
    def _penalty(self) -> tuple[None, float]:
        return None, 0.5 / float(np.linalg.norm(1 / self.range.cell_sides))  # 1 / ‖gradient‖


class WaveletReconstruction(RegularisedReconstruction):
    """The image with sparse wavelet coefficients that fits unfolded data.

    Parameters
    ----------
    ray_transform, bandwidth
        As for `TotalVariationReconstruction`.
    wavelet
        The name of an orthogonal wavelet in PyWavelets.
    levels
        The number of levels. The default is 3, or as many as a small image has.
    **settings
        `strength`, `noise`, `nonnegative`, `tolerance` and `max_iterations`, as for
        `TotalVariationReconstruction`.

    Notes
    -----
    The penalty sums the magnitudes of the detail coefficients over four diagonal shifts of the
    image, with half the weight at each coarser level. It leaves no staircase on smooth objects,
    and softer edges than total variation.
    """

    _shown = ("wavelet", "levels", *RegularisedReconstruction._shown)

    def __init__(
        self,
        ray_transform: odl.Operator,
        bandwidth: float | None = None,
        *,
        wavelet: str = "db2",
        levels: int | None = None,
        **settings: Any,
    ) -> None:
        import pywt

        super().__init__(ray_transform, bandwidth, **settings)
        known = wavelet in pywt.wavelist(kind="discrete") and wavelet != "dmey"  # Only nearly so.
        if not (known and pywt.Wavelet(wavelet).orthogonal):
            raise ValueError(
                f"`wavelet` must name an orthogonal wavelet, such as 'haar', 'db2' or 'sym4'; "
                f"got {wavelet!r}"
            )
        most = pywt.dwtn_max_level(self.range.shape, wavelet)
        self._wavelet = wavelet
        self._levels = max(1, min(3, most)) if levels is None else integer("levels", levels)
        if self._levels > most:
            raise ValueError(
                f"an image of shape {self.range.shape} has room for {most} `levels` of "
                f"{wavelet!r}, not {self._levels}"
            )

    @property
    def wavelet(self) -> str:
        """The wavelet's name."""
        return self._wavelet

    @property
    def levels(self) -> int:
        """The number of levels."""
        return self._levels

    @cached_property
    def _penalty(self) -> tuple[odl.Operator, float]:
        pixel = float(inner_product_weights(self.range).mean())
        return WaveletDetails(self.range, self.wavelet, self.levels), _WAVELET_WEIGHT * pixel

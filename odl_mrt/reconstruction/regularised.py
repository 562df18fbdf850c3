"""Reconstruction from unfolded data with a total-variation or wavelet penalty."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from odl.applications import tomo

from odl_mrt._checks import Array, Values, integer, not_negative, positive
from odl_mrt._operator import ArrayOperator, Composition, Space, array_in
from odl_mrt._warnings import ConvergenceWarning, warn_caller
from odl_mrt.detector.low_pass import LowPass
from odl_mrt.reconstruction._noise import noise_level, pixel_detail
from odl_mrt.reconstruction._penalties import total_variation, wavelet_sparsity
from odl_mrt.reconstruction._primal_dual import PenalisedFit, Penalty, ScaledForward
from odl_mrt.tomography.foreign import faithful_ray_transform

# The penalty holds off back-projected noise up to this many standard deviations,
_NOISE_FACTOR = 2.5
# and this share of the detail at the pixels' own scale, which no pixel image fits exactly.
_DETAIL_FACTOR = 0.4
# Smooth, exact data have neither, but a few views still leave the image open.
_LEAST_LEVEL = 1e-3


class RegularisedReconstruction(ArrayOperator):
    """What the penalised reconstructions share; a subclass defines `_penalty`."""

    _shown: tuple[str, ...] = ("bandwidth", "strength", "noise", "nonnegative")

    def __init__(
        self,
        ray_transform: tomo.RayTransform,
        bandwidth: float | None = None,
        *,
        strength: float = 1.0,
        noise: float | None = None,
        nonnegative: bool = True,
        tolerance: float = 2e-3,
        max_iterations: int = 1000,
    ) -> None:
        self._ray = ray = faithful_ray_transform(ray_transform)
        super().__init__(ray.range, ray.domain)
        self._low_pass = None if bandwidth is None else LowPass(ray.range, bandwidth)
        self._strength = positive("strength", strength)
        self._noise = None if noise is None else not_negative("noise", noise)
        self._nonnegative = bool(nonnegative)
        self._tolerance = positive("tolerance", tolerance)
        self._max_iterations = integer("max_iterations", max_iterations)

    @property
    def ray_transform(self) -> tomo.RayTransform:
        """The transform that is inverted."""
        return self._ray

    @property
    def bandwidth(self) -> float | None:
        """Ω, or None."""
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
        """The most steps that are taken."""
        return self._max_iterations

    def estimate_noise(self, data: Values) -> float:
        """Return the `noise` that is assumed for these unfolded data if none was given."""
        return noise_level(self._ray, self.bandwidth, array_in(self.domain, data, "data"))

    def _penalty(self, space: Space) -> Penalty:
        raise NotImplementedError

    @cached_property
    def _parts(self) -> tuple[ScaledForward, Penalty]:
        ray, low_pass = self._ray, self._low_pass
        forward = ScaledForward(ray if low_pass is None else Composition(low_pass, ray))
        return forward, self._penalty(forward.domain)

    def _start(self, unit: float) -> PenalisedFit:
        return PenalisedFit(*self._parts, unit, nonnegative=self.nonnegative)

    def _level(self, data: Array, unit: float) -> float:
        """Return the spread of the white noise that the penalty is to balance."""
        noise = noise_level(self._ray, self.bandwidth, data) if self.noise is None else self.noise
        detail = pixel_detail(self._ray, data)
        parts = _NOISE_FACTOR * noise, _DETAIL_FACTOR * detail, _LEAST_LEVEL * unit
        return self.strength * math.hypot(*parts)

    def _apply(self, values: Array) -> Array:
        peak = float(np.abs(values).max())
        if peak == 0:
            return np.zeros(self.range.shape)
        fit = self._start(peak)
        if not fit.run(values, self._level(values, peak), self.tolerance, self.max_iterations):
            message = f"the image was still changing after {self._max_iterations} iterations"
            warn_caller(f"{message}; raise `max_iterations`", ConvergenceWarning)
        return fit.image


class TotalVariationReconstruction(RegularisedReconstruction):
    r"""The image of small total variation that fits unfolded data.

    Compose it with an unfolding, in the place of `FilteredBackProjection`.

    Parameters
    ----------
    ray_transform
        Any ODL `RayTransform`.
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

    The solver is ODL's `pdhg`, with steps that meet its condition for convergence. A change in
    the unit of length or of the data only rescales the result.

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

    def _penalty(self, space: Space) -> Penalty:
        return total_variation(space)


class WaveletReconstruction(RegularisedReconstruction):
    """The image with sparse wavelet coefficients that fits unfolded data.

    Parameters
    ----------
    ray_transform, bandwidth
        As for `TotalVariationReconstruction`.
    wavelet
        The name of an orthogonal wavelet in PyWavelets.
    levels
        Of the transform. The default is 3, or as many as a small image has.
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
        ray_transform: tomo.RayTransform,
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

    def _penalty(self, space: Space) -> Penalty:
        return wavelet_sparsity(space, self.wavelet, self.levels)

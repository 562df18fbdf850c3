"""Phantoms for the checks: from the user's functions, band-limited, or invisible once folded."""

import math
from typing import Any, TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array, positive
from odl_mrt._numerics.quadrature import low_passed
from odl_mrt.phantoms import Bernstein, Phantom
from odl_mrt.phantoms.base import building_blocks
from odl_mrt.phantoms.images import FromSpectrum, ImageSpline
from odl_mrt.theory.spaces.stand_ins import Spline, StandIn

#: A `Phantom`, an ODL image, or a callable ``f(x, y)``.
Function: TypeAlias = Any

_Spline = _StandIn = Spline  # Older pickles have these names.


def as_phantom(function: Function) -> Phantom:
    """Return the phantom that the checks use for a function on the plane.

    Parameters
    ----------
    function
        A `Phantom` is returned as it is. An ODL image is replaced by the cubic spline through its
        pixels, which is zero outside. A callable ``f(x, y)``, or ODL's ``f(x)``, has to be zero
        outside the square [-16, 16]². Each separate part of its support is replaced by the spline
        through 256² to 1024² samples; for another grid, sample it yourself and pass the image.

    Warns
    -----
    SamplingWarning
        If a callable is unbounded, or has a part that is too narrow for those samples. The parts
        are searched for at points 1/64 apart, so one that is zero at all of them can be missed.

    Examples
    --------
    >>> bump = as_phantom(lambda x, y: np.exp(-np.pi * (x**2 + y**2)))
    >>> round(float(bump.radon(angle=0.3, offset=0)), 5)
    1.0
    """
    if isinstance(function, Phantom):
        return function
    if hasattr(function, "space"):
        return Spline(function, "function")
    if not callable(function):
        raise TypeError(
            "`function` must be a Phantom, an ODL image or a callable f(x, y), got "
            f"{type(function).__name__}; wrap an array with `space.element`"
        )
    return StandIn(function)


def is_known(phantom: Phantom) -> bool:
    """Whether a phantom's band limit and smoothness follow from the library's own formulas.

    For a user's subclass they are only declared, and for a spline they are estimated.
    """
    return all(
        type(block).__module__.startswith("odl_mrt.")
        and not isinstance(block, ImageSpline | StandIn)
        for block in building_blocks(phantom)
    )


def projection_peak(phantom: Phantom) -> tuple[float, float]:
    """Return roughly the largest |Rf|, and a radius beyond which 1% of that is not reached."""
    angles, level, peak = np.pi / 8 * np.arange(8)[:, None], 1.0, 0.0
    while level > 1e-300:
        radius = phantom.reach(level)
        if not math.isfinite(radius):
            raise ValueError(f"the projections of {phantom!r} must vanish at infinity")
        peak = float(np.abs(phantom.radon(angles, radius * np.linspace(-1, 1, 513))).max())
        if level <= peak / 100:
            return peak, phantom.reach(peak / 100)
        level = peak / 200 if peak else level * 1e-30
    raise ValueError(f"{phantom!r} is zero, so there is nothing to measure")


def low_passed_projections(
    phantom: Phantom, angles: Array, bandwidth: float, radius: float, offsets: Array
) -> Array:
    """Return the projections after the ideal low-pass filter, by the Fourier slice theorem.

    `angles` is a column, and the phantom has to be negligible beyond `radius`.
    """
    return low_passed(
        lambda omega: phantom.fourier(np.cos(angles) * omega, np.sin(angles) * omega),
        min(bandwidth, phantom.band_limit),
        radius,
        offsets,
    )


class _BandLimited(FromSpectrum):
    @property
    def band_limit(self) -> float:
        return self._cutoff

    @property
    def smoothness(self) -> float:
        return math.inf


class _Smoothed(_BandLimited):
    def __init__(self, phantom: Phantom, bandwidth: float) -> None:
        self._phantom, self._cutoff = phantom, bandwidth
        peak, _ = projection_peak(phantom)
        self._radius = phantom.reach(1e-6 * peak)
        self._mass_bound = 2 * self._radius * peak
        kernel = Bernstein(bandwidth, order=5)
        self._kernel = kernel / float(kernel.fourier(0, 0).real)

    def reach(self, level: float = 0.0) -> float:
        return self._radius + self._kernel.reach(level / self._mass_bound)

    def _fourier(self, xi: Array, eta: Array) -> Array:
        return self._phantom.fourier(xi, eta) * self._kernel.fourier(xi, eta)

    def __repr__(self) -> str:
        return f"band_limited({self._phantom!r}, {self._cutoff:g})"


def band_limited(function: Function, bandwidth: float) -> Phantom:
    """Return a Bernstein function, which is band-limited and integrable, made from any other.

    The Fourier transform is multiplied by ``(1 - |ξ|² / Ω²)^4`` on the disc of radius Ω. A sharp
    cut would leave a function that is not integrable.

    Examples
    --------
    >>> from odl_mrt.phantoms import shepp_logan
    >>> band_limited(shepp_logan(), bandwidth=40).band_limit
    40.0
    """
    return _Smoothed(as_phantom(function), positive("bandwidth", bandwidth))


class _Ghost(_BandLimited):
    def __init__(self, threshold: float, bandwidth: float) -> None:
        self._period, self._cutoff, self._radius = 2 * threshold, bandwidth, np.pi / bandwidth

    def reach(self, level: float = 0.0) -> float:
        if level <= 0:
            return math.inf
        return self._radius * (1 + (2 * self._period / (np.pi * level)) ** (1 / 3))

    def _radon(self, angle: Array, offset: Array) -> Array:
        k = offset / self._radius
        return self._period * (np.sinc(k - 1) + 2 * np.sinc(k) + np.sinc(k + 1))

    def _fourier(self, xi: Array, eta: Array) -> Array:
        phase = np.minimum(np.hypot(xi, eta) * self._radius, np.pi)
        return 2 * self._period * self._radius * (1 + np.cos(phase))

    def __repr__(self) -> str:
        return f"nyquist_ghost({self._period / 2:g}, {self._cutoff:g})"


def nyquist_ghost(threshold: float, bandwidth: float) -> Phantom:
    """Return a band-limited, integrable function whose folded samples at T = π/Ω are all zero.

    Its projections interpolate the samples 2λ, 4λ, 2λ. The plainer ``2λ sinc(Ωt)`` also folds to
    zero, but is not the projection of an integrable function.

    Examples
    --------
    >>> ghost = nyquist_ghost(threshold=0.5, bandwidth=np.pi)
    >>> ghost.radon(angle=0, offset=[0, 1, 2]).round(12).tolist()
    [2.0, 1.0, 0.0]
    """
    return _Ghost(positive("threshold", threshold), positive("bandwidth", bandwidth))

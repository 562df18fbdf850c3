"""Integrals of a phantom's power spectrum over the whole plane, and its Sobolev norms."""

import math
from collections.abc import Callable

import numpy as np

from odl_mrt._basics.checks import Array, finite
from odl_mrt._basics.warnings import SamplingWarning, warn_caller
from odl_mrt.phantoms import Phantom
from odl_mrt.theory.spaces.functions import Function, as_phantom, projection_peak
from odl_mrt.theory.spaces.norms import samples_of, sobolev_space
from odl_mrt.theory.spaces.stand_ins import pole_order, why_not_in_sobolev_space

_NUM_POINTS = 2**16
# The highest frequency sampled, times the phantom's radius: at first, and at the least.
_TOP, _LOWEST_TOP = 8192.0, 256.0
_WIDENINGS = (1, 32, 1024)  # Factors on _TOP, tried in turn until the spectrum decays there.
_GOLDEN_ANGLE = np.pi * (math.sqrt(5) - 1) / 2
# A tail that shrinks by less over two octaves cannot be told from one that diverges.
_SLOWEST_DECAY = 0.95
# As shares of the total: the energy of rounding errors, and a tail too small to extrapolate.
_ROUNDING_ENERGY, _NO_TAIL = 1e-28, 1e-20
# An octave is undersampled if the means of so many interleaved subsets scatter by this share.
_SUBSETS, _MOST_SCATTER = 7, 0.2
_TOLERATED_ERROR = 0.01  # A norm with a larger relative error comes with a warning.


class Spectrum:
    """A quadrature rule for integrals of |Ff|² times a radial weight over the frequency plane.

    The nodes lie on a golden-angle spiral up to the frequency `top`, equally many in each octave.
    The rest of the integral is extrapolated from the decay of the last four octaves.
    """

    _radii: Array
    _energies: Array

    def __init__(self, phantom: Phantom) -> None:
        _, radius = projection_peak(phantom)
        limit, self._pole_order = phantom.band_limit, pole_order(phantom)
        if math.isfinite(limit):
            self._sample(phantom, radius, 16 * limit)
        else:  # A narrow part of the function can lie far above the rest of the spectrum.
            for widening in _WIDENINGS:
                self._sample(phantom, radius, widening * _TOP / radius)
                if self._falls_before(self.top):
                    break
        while (
            self.top * radius > _LOWEST_TOP
            and self._is_undersampled()
            and self._falls_before(self.top / 2)
        ):
            self.top /= 2
            kept = self._radii <= self.top
            self._radii, self._energies = self._radii[kept], self._energies[kept]

    def _sample(self, phantom: Phantom, radius: float, top: float) -> None:
        step = math.asinh(top * radius) / _NUM_POINTS
        turns = np.arange(_NUM_POINTS) + 0.5
        self.top, self._radii = top, np.sinh(step * turns) / radius
        angles = _GOLDEN_ANGLE * turns
        values = phantom.fourier(self._radii * np.cos(angles), self._radii * np.sin(angles))
        areas = self._radii * np.cosh(step * turns) * step / radius
        self._energies = np.abs(values) ** 2 * areas / (2 * np.pi)

    def _falls_before(self, top: float) -> bool:
        """Whether the energy per octave is decaying at `top`, and also an octave below it."""
        return all(_tail(self._energies, self._radii, end) < math.inf for end in (top, top / 2))

    def _is_undersampled(self) -> bool:
        """Whether the last octave has too few nodes, as for the ridges of straight edges."""
        octave = self._energies[self._radii > self.top / 2]
        parts = [octave[first::_SUBSETS].mean() for first in range(_SUBSETS)]
        has_energy = octave.sum() > _ROUNDING_ENERGY * self._energies.sum()
        return has_energy and np.std(parts) > _MOST_SCATTER * octave.mean()

    def sobolev_norm(self, order: float) -> tuple[float, float]:
        """Return the H^α norm and its estimated error."""
        if order >= self._pole_order:
            return math.inf, 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            terms = np.where(self._energies > 0, self._energies * (1 + self._radii**2) ** order, 0)
        whole = math.sqrt(_extrapolated(terms, self._radii, self.top))
        if math.isinf(whole):
            return whole, 0.0
        thinned = 2 * _extrapolated(terms[::2], self._radii[::2], self.top)
        shorter = _extrapolated(terms, self._radii, self.top / 2)
        return whole, max(abs(math.sqrt(other) - whole) for other in (thinned, shorter))

    def high_pass_norm(self, multiplier: Callable[[Array], Array]) -> float:
        """Return the L² norm of f filtered by a radial multiplier that is 1 beyond `top`."""
        beyond = _tail(self._energies, self._radii, self.top)
        return math.sqrt(self._energies @ multiplier(self._radii) ** 2 + beyond)

    @property
    def smoothness(self) -> float:
        """The Sobolev order that the decay of the highest frequencies implies."""
        before, last = _last_bands(self._energies, self._radii, self.top)
        if last <= _ROUNDING_ENERGY * self._energies.sum():
            return math.inf
        return math.log2(before / last) / 4 if before > last else 0.0


def _extrapolated(terms: Array, radii: Array, top: float) -> float:
    return float(terms[radii <= top].sum() + _tail(terms, radii, top))


def _tail(terms: Array, radii: Array, top: float) -> float:
    """Return the sum beyond `top`, by continuing the last bands as a geometric series."""
    before, last = _last_bands(terms, radii, top)
    if last < _SLOWEST_DECAY * before:
        return last * (last / (before - last))
    return 0.0 if last <= _NO_TAIL * terms.sum() < math.inf else math.inf


def _last_bands(terms: Array, radii: Array, top: float) -> tuple[float, float]:
    first, middle, end = np.searchsorted(radii, [top / 16, top / 4, top], "right")
    return terms[first:middle].sum(), terms[middle:end].sum()


def sobolev_norm(function: Function, order: float) -> float:
    """Return the paper's ‖f‖_α.

    Parameters
    ----------
    function
        An ODL element is measured in `sobolev_space`, up to its grid's Nyquist frequency. A
        phantom is measured over all frequencies, from its Fourier transform; its norm is infinite
        if it is not in H^α, or within about 0.02 of that order. A callable is measured in the same
        way through its spline (see `as_phantom`); its norm is also infinite if it has a
        singularity that is too strong for H^α.
    order
        α.

    Warns
    -----
    SamplingWarning
        If the estimated error of a norm over all frequencies is above 1%, or if a callable is
        too rough to be in H^α.

    Examples
    --------
    >>> from odl_mrt.phantoms import disc
    >>> round(sobolev_norm(disc(), 0) ** 2, 3), sobolev_norm(disc(), 0.5)
    (3.142, inf)
    """
    if hasattr(function, "space"):
        space, values = samples_of(function)
        return float(sobolev_space(space.astype("float64"), order).element(values).norm())
    order, phantom = finite("order", order), as_phantom(function)
    norm, error = Spectrum(phantom).sobolev_norm(order)
    if math.isfinite(norm) and (too_rough := why_not_in_sobolev_space(phantom, order)):
        warn_caller(f"`function` is not in H^α: {too_rough}", SamplingWarning)
    elif error > _TOLERATED_ERROR * norm:
        message = (
            f"`order` is near the function's limit: the norm {norm:.4g} may be off by {error:.2g}"
        )
        warn_caller(message, SamplingWarning)
    return norm

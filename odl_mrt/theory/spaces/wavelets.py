"""Smoothness by wavelets: random functions of a set order, and an estimate of the order."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import odl

from odl_mrt._basics.checks import Array, positive
from odl_mrt._basics.operators import Element, Space
from odl_mrt.geometry import pixel_sizes
from odl_mrt.theory.spaces.norms import gridded, samples_of

# A series is no smoother than its wavelet, and this one is in H^5.
_SYNTHESIS_WAVELET, _HIGHEST_ORDER = "db20", 5.0
_FITTED_LEVELS = 3
_SATURATED = 0.25  # A rate this near the number of vanishing moments is the wavelet's own limit.


@contextmanager
def _periodic_transform(shape: tuple[int, ...], wavelet: str) -> Iterator[odl.Operator]:
    """Yield the transform that leaves 4 to 8 coarse coefficients on the shortest axis."""
    space = odl.uniform_discr([0] * len(shape), shape, shape)
    with warnings.catch_warnings():
        # PyWavelets warns of boundary effects, which periodic wavelets do not have.
        warnings.filterwarnings("ignore", "Level value")
        yield odl.trafos.WaveletTransform(space, wavelet, _num_levels(shape), "pywt_periodic")


def _num_levels(shape: tuple[int, ...]) -> int:
    return int(math.log2(min(shape))) - 2


def _check_size(space: Space, least: int) -> None:
    pixel_sizes(space, "the grid")
    if min(space.shape) < least:
        raise ValueError(f"the grid needs {least} samples on each axis, got shape {space.shape}")


def _vanishing_moments(wavelet: str) -> int:
    import pywt

    name = str(getattr(wavelet, "name", wavelet)).lower()
    if name in pywt.wavelist(kind="discrete"):
        known = pywt.Wavelet(name)
        if known.orthogonal and known.vanishing_moments_psi:  # "dmey" has none, as it is cut off.
            return known.vanishing_moments_psi
    raise ValueError(
        "`wavelet` must be orthogonal and have vanishing moments, as haar, db, sym and coif do; "
        f"got {name!r}"
    )


def random_function(
    space: Space, order: float, seed: int | np.random.Generator | None = None
) -> Element:
    """Return a random function that is in H^α for α < `order`, and no smoother.

    Parameters
    ----------
    space
        An evenly discretised space. The function has peak 1 and is zero outside the largest ball
        that fits into it.
    order
        Above 0 and at most 5.
    seed
        The seed of the random numbers.

    Notes
    -----
    The wavelet coefficients of level j are independent normal numbers of size
    ``2^(-j (order + d/2))``, in dimension d. The series is then faded out by ``(1 - |x|⁴)^8``.

    Examples
    --------
    >>> space = odl.uniform_discr([-1, -1], [1, 1], (256, 256))
    >>> round(estimate_smoothness(random_function(space, order=1.5, seed=0)).order * 2) / 2
    1.5
    """
    _check_size(gridded("space", space), 16)
    if positive("order", order) > _HIGHEST_ORDER:
        raise ValueError(f"`order` must be at most {_HIGHEST_ORDER:g}, got {order}")
    # A level of odd length would leave a jump in the series, so it is built larger and cut.
    block = 2 ** _num_levels(space.shape)
    shape = tuple(block * math.ceil(size / block) for size in space.shape)
    with _periodic_transform(shape, _SYNTHESIS_WAVELET) as transform:
        sizes = 2.0 ** (-(order + space.ndim / 2) * np.maximum(transform.scales().data, 1))
        series = transform.inverse(sizes * np.random.default_rng(seed).normal(size=sizes.shape))
    sides = zip(space.meshgrid, space.domain.mid_pt, space.domain.extent, strict=True)
    squared = sum((2 * (x - middle) / extent) ** 2 for x, middle, extent in sides)
    values = series.data[tuple(map(slice, space.shape))] * np.maximum(1 - squared**2, 0) ** 8
    return space.element((values / np.abs(values).max()).astype(space.dtype))


@dataclass(frozen=True, eq=False)
class Smoothness:
    """An estimate of the order up to which a function is in H^α.

    Attributes
    ----------
    order
        The rate at which `norms` fall. It is infinite if they sink to the rounding error, or
        fall as fast as the wavelet can show.
    error
        How far the rates between neighbouring levels stray from `order`.
    norms
        The L² norm of each level of detail, from coarse to fine.
    """

    order: float
    error: float
    norms: Array

    def __float__(self) -> float:
        return self.order

    def __repr__(self) -> str:
        return f"Smoothness(order={self.order:.3g}, error={self.error:.2g})"


def estimate_smoothness(element: Element, wavelet: str = "db8") -> Smoothness:
    """Estimate a function's Sobolev order from the decay of its wavelet coefficients.

    Parameters
    ----------
    element
        A function with at least 64 samples on each axis. It is continued periodically, so one that
        does not vanish towards the edges has a jump there.
    wavelet
        A wavelet of PyWavelets from the families haar, db, sym or coif, with more
        vanishing moments than the order.

    Notes
    -----
    The norm of level j, averaged over shifts, falls like ``2^(-j order)``. Aliasing spoils the
    finest level, so the fit takes the three before it: it describes features of 4 to 16 samples.

    Examples
    --------
    >>> from odl_mrt.phantoms import disc
    >>> image = disc(0.7).sample(odl.uniform_discr([-1, -1], [1, 1], (512, 512)))
    >>> round(estimate_smoothness(image).order, 1)
    0.5
    """
    space, values = samples_of(element)
    _check_size(space, 64)
    moments = _vanishing_moments(wavelet)
    with _periodic_transform(space.shape, wavelet) as transform:
        levels, axes = transform.scales().data.astype(int), tuple(range(space.ndim))
        # The coefficients of a straight edge depend on where it meets the dyadic grid.
        shifts = range(2 ** (_FITTED_LEVELS + 1))
        power = sum(transform(np.roll(values, shift, axes)).data ** 2 for shift in shifts)
    norms = np.sqrt(np.bincount(levels, power) * space.cell_volume / len(shifts))
    fitted = norms[-1 - _FITTED_LEVELS : -1]
    if fitted.min() <= 10 * np.finfo(space.dtype).eps * np.linalg.norm(norms):
        return Smoothness(math.inf, 0.0, norms[1:])
    rates = -np.diff(np.log2(fitted))
    order = float(rates.mean())
    if order > moments - _SATURATED:
        return Smoothness(math.inf, 0.0, norms[1:])
    return Smoothness(order, float(np.abs(rates - order).max()), norms[1:])

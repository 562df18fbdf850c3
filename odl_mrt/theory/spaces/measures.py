"""The bandwidth and the λ-exceedance of sampled functions."""

import math
from functools import reduce

import numpy as np
import scipy.fft

from odl_mrt._basics.axis_labels import is_sinogram
from odl_mrt._basics.checks import positive
from odl_mrt._basics.operators import Element
from odl_mrt._numerics.projection_sizes import exceedance_of
from odl_mrt.geometry import detector_axis, node_spacing
from odl_mrt.theory.spaces.norms import samples_of

#: The Kaiser taper raises a measured bandwidth by at most this number over the grid's length.
TAPER_WIDENING = 40.0


def measure_bandwidth(element: Element, tolerance: float = 1e-3, *, taper: bool = False) -> float:
    """Return the least Ω beyond which lies at most `tolerance` of a function's L² norm.

    Parameters
    ----------
    element
        A signal, a sinogram (measured along its detector) or an image (measured radially).
    tolerance
        A share of the norm, not of its square.
    taper
        Fade the function out towards the ends of the grid, by a Kaiser window. Use it where the
        grid cuts the function off, since a jump is not band-limited. It raises the result by
        at most 40 over the length of the grid.

    Examples
    --------
    >>> import odl
    >>> signal = odl.uniform_discr(-200, 200, 8000).element(lambda t: np.sinc(t / np.pi) ** 3)
    >>> round(measure_bandwidth(signal, 1e-5), 1)
    3.0
    """
    space, values = samples_of(element)
    if positive("tolerance", tolerance) >= 1:
        raise ValueError(f"`tolerance` must be below 1, got {tolerance}")
    axes = [detector_axis(space)] if is_sinogram(space) else list(range(space.ndim))
    values = np.moveaxis(values, axes, range(-len(axes), 0))
    if taper:
        windows = [np.kaiser(space.shape[axis], 0.95 * TAPER_WIDENING / 2) for axis in axes]
        values = values * reduce(np.multiply.outer, windows)

    lengths = [scipy.fft.next_fast_len(2 * space.shape[axis]) for axis in axes]
    squares = [
        (2 * np.pi * scipy.fft.fftfreq(length, node_spacing(space.partition, axis))) ** 2
        for axis, length in zip(axes, lengths, strict=True)
    ]
    radii = np.sqrt(reduce(np.add.outer, squares)).ravel()
    power = (np.abs(scipy.fft.fftn(values, lengths)) ** 2).reshape(-1, radii.size).sum(axis=0)
    inwards = np.argsort(-radii)
    beyond = np.cumsum(power[inwards])
    return float(radii[inwards][beyond > tolerance**2 * beyond[-1]].max(initial=0))


def measure_exceedance(element: Element, threshold: float) -> float:
    """Return ρ of Definition 3.4: the largest ``|t|`` at which a signal or sinogram reaches λ.

    It is zero if no sample does, and infinite if one at an end of the detector does, as the
    samples then set no limit.

    Examples
    --------
    >>> import odl
    >>> tent = odl.uniform_discr(-4.5, 4.5, 9).element(lambda t: 4 - abs(t))
    >>> measure_exceedance(tent, threshold=1.5)
    2.0
    """
    space, values = samples_of(element)
    threshold, axis = positive("threshold", threshold), detector_axis(space)
    if space.ndim > 1 and not is_sinogram(space):
        raise ValueError(
            "`element` must be a signal or a sinogram, not an image; project it, or put an array "
            "of projections in `sinogram_space(geometry)`"
        )
    rows = np.moveaxis(values, axis, -1)
    if np.abs(rows[..., [0, -1]]).max() >= threshold:
        return math.inf
    return exceedance_of(rows, space.grid.coord_vectors[axis], threshold)

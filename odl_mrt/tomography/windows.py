"""Windows of the reconstruction filter, and the filter's kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from finufft import nufft1d1

from odl_mrt._basics.checks import Array, choice, positive, real_array

#: The paper's W: a function of S = frequency / bandwidth, called on arrays in [0, 1].
Window: TypeAlias = Callable[[Array], Array]


def _ram_lak(frequency: Array) -> Array:
    return np.ones_like(frequency)


def _shepp_logan(frequency: Array) -> Array:
    return np.sinc(frequency / 2)


def _cosine(frequency: Array) -> Array:
    return np.cos(np.pi * frequency / 2)


def _hamming(frequency: Array) -> Array:
    return 0.54 + 0.46 * np.cos(np.pi * frequency)


def _hann(frequency: Array) -> Array:
    return 0.5 + 0.5 * np.cos(np.pi * frequency)


@dataclass(frozen=True)
class FlatTopWindow:
    """A window that is 1 up to `plateau`, then falls to 0 as a raised cosine.

    Parameters
    ----------
    plateau
        The paper's c_W: the fraction of the band that is passed unchanged, in (0, 1].
        At 1 this is the Ram-Lak window.

    Examples
    --------
    >>> FlatTopWindow(0.5)(np.array([0.25, 0.75, 1.0])).round(6).tolist()
    [1.0, 0.5, 0.0]
    """

    plateau: float = 0.5

    def __post_init__(self) -> None:
        if positive("plateau", self.plateau) > 1:
            raise ValueError(f"`plateau` must be at most 1, got {self.plateau}")

    def __call__(self, frequency: Array) -> Array:
        beyond = np.maximum(np.abs(frequency) - self.plateau, 0)
        return _hann(np.minimum(beyond / max(1 - self.plateau, 1e-300), 1))


WINDOWS: dict[str, Window] = {
    "ram-lak": _ram_lak,
    "shepp-logan": _shepp_logan,
    "cosine": _cosine,
    "hamming": _hamming,
    "hann": _hann,
    "flat-top": FlatTopWindow(),
}


def window_values(window: str | Window, frequency: Array) -> Array:
    """Return W at normalised frequencies; it is even, and zero beyond 1."""
    function = window if callable(window) else WINDOWS[choice("window", window, WINDOWS)]
    magnitude = np.abs(frequency)
    inside = np.minimum(magnitude, 1.0)
    try:
        values = function(inside)
    except (TypeError, ValueError):  # Written for one number at a time, with `math` or `if`.
        values = np.vectorize(function, otypes=[float])(inside)
    values = real_array("window", values)
    if values.shape not in ((), inside.shape):
        raise ValueError(f"`window` must return one value per frequency, got {values.shape}")
    return np.where(magnitude <= 1, values, 0.0)


def filter_kernel(window: str | Window, bandwidth: float, spacing: float, lags: Array) -> Array:
    """Return the reconstruction filter's kernel F_Ω at ``lags * spacing``, for integer `lags`.

    Integrating ``|S| W(S / Ω)`` gives the true kernel. Sampling the ramp on an FFT grid instead
    would repeat the kernel's tails, and shift the whole image by a constant.
    """
    farthest = int(np.abs(lags).max())
    # Composite Gauss quadrature. Each panel holds at most one oscillation, and there are so many
    # that a kink in the window causes little error.
    panels = 1000 * (1 + int(bandwidth * spacing * farthest / (2000 * np.pi)))
    roots, weights = np.polynomial.legendre.leggauss(12)
    frequency = ((np.arange(panels)[:, None] + (roots + 1) / 2) / panels).ravel()
    terms = np.tile(weights, panels) / (2 * panels) * frequency * window_values(window, frequency)
    sums = nufft1d1(
        bandwidth * spacing * frequency,
        terms.astype(complex),
        2 * farthest + 2,
        eps=1e-14,
        modeord=1,
        nthreads=1,
        allow_tol_too_small=1,
        showwarn=0,
    )
    return bandwidth**2 / np.pi * sums.real[np.abs(lags)]

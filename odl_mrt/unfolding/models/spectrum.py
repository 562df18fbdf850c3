"""Rows as a stationary Gaussian process in white noise, and the filters that whiten them.

The process is that of a row's first differences, so adding a constant changes nothing.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import roots_legendre

from odl_mrt._basics.checks import Array

# Below this frequency a falling spectrum levels off, so that its power is finite.
_KNEE = 0.08
# Filters shorter than this waste noise margin, and longer ones gain little for their time.
_FEWEST_TAPS, _MOST_TAPS = 32, 128
# Without a band's edge to resolve, a filter need only reach across a run of dead readings.
_TAPS_WITHOUT_A_BAND = 16


@dataclass(frozen=True)
class Spectrum:
    """The differences' power, ``ω**tilt * exp(-(blur * ω)**2)`` up to the `cutoff` Ω·T.

    `tilt` is 2 for a signal that is flat in its band, 0 for one made of steps, and -1 for the
    square-root edges that smooth objects project to. `blur` is a Gaussian's width, in samples.
    """

    cutoff: float = np.pi
    tilt: float = 0.0
    blur: float = 0.0

    @property
    def band(self) -> float | None:
        """The cutoff, if it leaves some frequencies empty."""
        return self.cutoff if self.cutoff < np.pi else None

    def quadrature(self, taps: int) -> tuple[Array, Array]:
        """Return frequencies that suffice for lags up to `taps`, and the power's share at each."""
        roots, weights = _legendre(int(0.35 * self.cutoff * taps) + (64 if self.tilt < 0 else 24))
        frequency = (roots + 1) * self.cutoff / 2
        size = np.hypot(2 * np.sin(frequency / 2), _KNEE if self.tilt < 0 else 0)
        power = weights * size**self.tilt * np.exp(-((self.blur * frequency) ** 2))
        return frequency, power / power.sum()

    def taps(self, size: int) -> int:
        """Return enough taps to resolve the band's edge from either side, in rows of `size`."""
        rate = self.cutoff / np.pi
        wanted: float = _TAPS_WITHOUT_A_BAND
        if rate < 1:
            wanted = min(
                max(min(2 / rate, _MOST_TAPS / 2), 24 / (1 - rate), _FEWEST_TAPS), _MOST_TAPS
            )
        return max(1, min(16 * round(wanted / 16), size // 2))


_legendre = lru_cache(roots_legendre)


@lru_cache(maxsize=512)
def whitening(spectrum: Spectrum, taps: int, snr: float) -> Array:
    """Return the matrix that turns ``taps + 1`` samples into white noise of unit variance.

    The noise has the standard deviation 1, and the signal's differences have `snr`. Row n of the
    matrix involves only the first n + 2 samples, so it gives the error in predicting the last of
    those.

    A QR factorisation of the covariance's square root stays accurate up to an `snr` of 1e14,
    whereas the normal equations lose all digits above 1e7.
    """
    frequency, power = spectrum.quadrature(taps)
    waves = snr * np.sqrt(power)[:, None] * np.exp(1j * np.outer(frequency, np.arange(taps)))
    noise = np.diff(np.eye(taps + 1), axis=1)
    factor = np.linalg.qr(np.vstack([waves.real, waves.imag, noise]), mode="r")
    of_differences = solve_triangular(factor, np.eye(taps), check_finite=False).T
    return -np.diff(of_differences, axis=1, prepend=0, append=0)

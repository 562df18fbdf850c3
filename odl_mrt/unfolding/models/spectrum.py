"""Linear predictors for a band-limited signal in white noise.

They act on first differences, so adding a constant to a row changes nothing. The model has no
unit: its only parameters are the cutoff Ω·T, the noise floor and the spectrum's tilt.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import roots_legendre

from odl_mrt._checks import Array

#: Noise power over the power of the signal's differences, from very noisy to float64 rounding.
FLOORS = tuple(10.0**-e for e in (-2, -1, 0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 21, 24))


@dataclass(frozen=True, eq=False)
class Predictor:
    """Prediction of a sample from the n before it, for each n up to `taps`."""

    #: Lower triangular; turns a row's first `taps` differences into white noise.
    whitening: Array

    @property
    def taps(self) -> int:
        return len(self.whitening)

    @cached_property
    def weights(self) -> Array:
        """Row n - 1 weighs the n samples before the predicted one, oldest first."""
        error = self.whitening / np.diag(self.whitening)[:, None]
        return np.tril(np.diff(error, axis=1, prepend=0.0))

    @cached_property
    def spreads(self) -> Array:
        """The error's deviation with n - 1 samples to go on, over that with all the taps."""
        diagonal = np.abs(np.diag(self.whitening))
        return diagonal[-1] / diagonal


def taps_for(cutoff: float, size: int) -> int:
    """Return enough taps to resolve the band's edge, from either side."""
    rate = cutoff / np.pi
    wanted = np.clip(max(5 / rate, 32 / (1 - rate)), 48, 128)
    return max(1, min(8 * int(wanted / 8), size // 2))


def band_quadrature(cutoff: float, taps: int, tilt: int) -> tuple[Array, Array]:
    """Return frequencies, and the share of the differences' power at each.

    The signal's own spectrum is flat for `tilt` 2, and falls as 1/ω², like an edge's, for 0.
    """
    roots, weights = roots_legendre(int(0.35 * cutoff * taps) + 24)
    frequency = (roots + 1) * cutoff / 2
    power = weights * np.sin(frequency / 2) ** tilt
    return frequency, power / power.sum()


@lru_cache(maxsize=128)
def design(cutoff: float, taps: int, floor: float, tilt: int = 0) -> Predictor:
    """Return the Wiener predictor.

    A QR factorisation of the covariance's square root keeps floors down to 1e-24 accurate; the
    normal equations would lose everything below 1e-14.
    """
    frequency, power = band_quadrature(cutoff, taps, tilt)
    waves = np.sqrt(power)[:, None] * np.exp(1j * np.outer(frequency, np.arange(taps)))
    noise = np.sqrt(floor) * np.diff(np.eye(taps + 1), axis=1)
    factor = np.linalg.qr(np.vstack([waves.real, waves.imag, noise]), mode="r")
    return Predictor(np.ascontiguousarray(solve_triangular(factor, np.eye(taps)).T))

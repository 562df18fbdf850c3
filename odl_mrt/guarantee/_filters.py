"""The design of the prediction filter with the smallest worst-case error.

For a filter h with ``h[0] = 1``, the prediction error is at most
``signal * band_gain(h) + noise * sum|h|``. `FilterDesign` defines `signal` and `noise`.
"""

import math
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from functools import cached_property

import numpy as np
import scipy

from odl_mrt._basics.checks import Array

# The terms of the sum in `band_gain` reach 1e32 and cancel down to 1e-32; 16 digits must remain.
_DIGITS = 100
_TAYLOR_TERMS = 60  # The last is below 1e-130 for angles up to π.
# The iteration stops once a step lowers the error by less than this fraction. The error is then
# within 1% of its minimum.
_CONVERGED = 1e-4
_MOST_STEPS = 200


def band_gain(weights: Array, cutoff: float) -> float:
    """Return ``sqrt(∫ |H(w)|² dw / 2π)`` over ``|w| < cutoff``, without cancellation.

    H is the filter's frequency response. The integral has a closed form in the filter's
    autocorrelation, which is summed in high-precision decimal arithmetic.
    """
    with localcontext(Context(prec=_DIGITS)):
        taps, angle = [Decimal(weight) for weight in weights.tolist()], Decimal(cutoff)
        energy = angle * sum(tap * tap for tap in taps)
        for lag, sine in enumerate(_sines_of_multiples(angle, len(taps) - 1), 1):
            correlation = sum(a * b for a, b in zip(taps, taps[lag:], strict=False))
            energy += 2 * correlation * sine / lag
    return math.sqrt(max(float(energy), 0) / math.pi)


def _sines_of_multiples(angle: Decimal, count: int) -> list[Decimal]:
    series = [(-angle * angle) ** n / math.factorial(2 * n) for n in range(_TAYLOR_TERMS)]
    cosine = sum(series)
    sines = [Decimal(0), angle * sum(term / (2 * n + 1) for n, term in enumerate(series))]
    while len(sines) <= count:
        sines.append(2 * cosine * sines[-1] - sines[-2])
    return sines[1 : count + 1]


def _triangular(*blocks: Array) -> Array:
    """Return R of the QR decomposition of the stacked blocks."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


@dataclass(frozen=True)
class FilterDesign:
    """The convex problem of choosing at most `taps` weights.

    `cutoff` is the bandwidth times the spacing, `signal` bounds the Euclidean norm of the samples,
    and `noise` bounds each sample's error.
    """

    cutoff: float
    signal: float
    noise: float
    taps: int

    def worst_error(self, weights: Array) -> float:
        """Return the bound on the error of prediction."""
        in_band = self.signal * band_gain(weights, self.cutoff)
        return in_band + self.noise * math.fsum(np.abs(weights))

    @cached_property
    def _response(self) -> Array:
        """A matrix R with ``|R h| = band_gain(h)``, from Gauss quadrature over the band."""
        roots, shares = scipy.special.roots_legendre(2 * self.taps + 16)
        phases = np.outer(self.cutoff * (roots + 1) / 2, np.arange(self.taps))
        scale = np.sqrt(shares * self.cutoff / (2 * np.pi))[:, None]
        return _triangular(scale * np.cos(phases), scale * np.sin(phases))

    def best(self, taps: int) -> Array:
        """Return the best filter of this length, by iteratively reweighted least squares.

        Each step majorises both norms by quadratics that touch them at the last filter, so the
        error never rises. It is solved by QR, as the normal equations would lose half the digits.
        """
        weights = np.ones(taps)
        if taps == 1:
            return weights
        response, ratio = self._response[:taps, :taps], self.noise / self.signal
        gain, error = ratio, math.inf
        for _ in range(_MOST_STEPS):
            sizes = np.sqrt(np.abs(weights[1:]))
            fit = np.column_stack([response[:, 1:] * sizes, -response[:, 0]])
            penalty = math.sqrt(ratio * gain) * np.eye(taps - 1, taps)
            factor = _triangular(fit, penalty)
            weights[1:] = sizes * scipy.linalg.solve_triangular(factor[:-1, :-1], factor[:-1, -1])
            gain = float(np.linalg.norm(response @ weights))
            before, error = error, gain + ratio * np.abs(weights).sum()
            if error > before * (1 - _CONVERGED):
                break
        return weights

    def shortest_within(self, error: float, known: Array) -> Array:
        """Return the shortest filter with a bound of at most `error`; `known` is one such."""
        too_short = 0
        while len(known) - too_short > 1:
            trial = self.best((too_short + len(known)) // 2)
            if self.worst_error(trial) <= error:
                known = trial
            else:
                too_short = len(trial)
        return known

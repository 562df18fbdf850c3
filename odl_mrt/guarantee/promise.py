"""The guarantee of recovery at any spacing below Nyquist's, under bounded noise."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array, integer, not_negative, positive
from odl_mrt._execution.threads import serial_blas
from odl_mrt.guarantee._filters import FilterDesign

#: The default length of the filter. Twice as many taps allow a spacing about 4% coarser.
TAPS = 64
_MOST_TAPS = 256  # Rounding leaves nothing to gain from more, and the design's cost is cubic.
# A shorter filter needs fewer samples that do not fold. For that, the error bound may grow by up to
# this fraction of λ.
_MARGIN_FOR_BREVITY = 0.01
# The bound is multiplied by this, to cover the rounding errors of evaluating it.
_ROUNDED_UP = 1 + 1e-12
# The lowest supported rate T·Ω/π, and the relative accuracy of the search for the highest one.
_LOWEST_RATE, _RATE_RESOLUTION = 1e-6, 1e-3


@dataclass(frozen=True, eq=False)
class RecoveryGuarantee:
    """Whether prediction provably unfolds a class of signals. `recovery_guarantee` makes one.

    Attributes
    ----------
    bandwidth, threshold, spacing, norm, noise
        Ω, λ, T, E and η, as for `recovery_guarantee`.
    dtype, taps
        As they were given.
    rounding
        What is added to η for floating-point arithmetic.
    error_bound
        An upper bound on the error of each prediction.
    weights
        The filter h, with ``weights[0] == 1``. Sample k is predicted as
        ``-sum(weights[j] * x[k - j] for j >= 1)``.
    """

    bandwidth: float
    threshold: float
    spacing: float
    norm: float
    noise: float
    dtype: np.dtype
    taps: int
    rounding: float
    error_bound: float
    weights: Array = field(repr=False)

    @property
    def margin(self) -> float:
        """``threshold - error_bound``."""
        return self.threshold - self.error_bound

    @property
    def holds(self) -> bool:
        """Whether the margin is positive, which proves recovery. ``bool(self)`` is the same."""
        return self.margin > 0

    @property
    def quiet_samples(self) -> int:
        """N, the number of samples at the start of each projection that must not fold."""
        return len(self.weights) - 1

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        share = self.error_bound / self.threshold
        # A plan's bound is just under λ, and must not be rounded up to it.
        shown = next((text for n in range(3, 18) if (text := f"{share:.{n}g}") != "1"), "1")
        return (
            f"{'Proven' if self.holds else 'No proof'} at T·Ω/π = "
            f"{self.spacing * self.bandwidth / math.pi:.4g}: predictions err by at most "
            f"{shown} λ, if {stated_hypotheses(self)}."
        )


def recovery_guarantee(
    bandwidth: float,
    threshold: float,
    spacing: float,
    norm: float,
    noise: float = 0.0,
    *,
    dtype: Any = "float64",
    taps: int = TAPS,
) -> RecoveryGuarantee:
    r"""Design the predictor for a detector, and tell whether it provably unfolds.

    Parameters
    ----------
    bandwidth, threshold, spacing
        The projections' band limit Ω, the fold threshold λ and the sample spacing T.
    norm
        E, a bound on each projection's L² norm. If the object lies within the radius r and its
        projections are at most β, ``E = β sqrt(2r)`` holds before and after the low-pass filter.
    noise
        η, a bound on each sample's error, before or after the fold. Rounding to b bits adds
        ``threshold / 2**b``.
    dtype
        The readings' dtype, float32 or float64. Its rounding is counted as further noise.
    taps
        The largest number of filter weights. The result has the shortest filter whose error bound
        is within 0.01 λ of the best one.

    Notes
    -----
    A filter h with h[0] = 1 and the frequency response H predicts each sample to within

    .. math:: \frac{E}{\sqrt T} \Bigl(\frac{1}{2\pi} \int_{|w| < \Omega T} |H(w)|^2 \, dw
        \Bigr)^{1/2} + \eta \sum_j |h_j| .

    If that is below λ and the first ``len(h) - 1`` samples do not fold, every fold count follows.
    The bound is convex in h, and is minimised. :doc:`/guarantee` has the proof and its sources.

    Examples
    --------
    >>> spacing = 0.35 * np.pi / 300
    >>> recovery_guarantee(300, 0.05, spacing, norm=2**0.5, noise=0.05 / 2**8).holds
    True
    >>> recovery_guarantee(300, 0.05, spacing, norm=2**0.5, noise=0.05 / 2**4).holds
    False
    """
    bandwidth, threshold = positive("bandwidth", bandwidth), positive("threshold", threshold)
    spacing, norm = positive("spacing", spacing), positive("norm", norm)
    if spacing < _LOWEST_RATE * (math.pi / bandwidth):
        raise ValueError(
            f"`spacing` {spacing:g} is under a millionth of the Nyquist spacing for `bandwidth` "
            f"{bandwidth:g}; are they in the same unit?"
        )
    if integer("taps", taps) > _MOST_TAPS:
        raise ValueError(f"`taps` must be at most {_MOST_TAPS}, got {taps}")
    noise, dtype = not_negative("noise", noise), float_type(dtype)
    return _designed(bandwidth, threshold, spacing, norm, noise, dtype, int(taps), shorten=True)


def coarsest_spacing(
    bandwidth: float, threshold: float, norm: float, noise: float, dtype: np.dtype
) -> float:
    """Return the largest spacing below Nyquist's at which the guarantee holds."""
    nyquist = math.pi / bandwidth

    def holds(rate: float) -> bool:
        return _designed(bandwidth, threshold, rate * nyquist, norm, noise, dtype, TAPS).holds

    proven, beyond = _LOWEST_RATE, 1.0
    if not holds(proven):
        raise ValueError(
            f"no spacing has a proof for noise of {noise / threshold:.3g} λ and a norm of "
            f"{norm / threshold:.3g} λ in {dtype}; noise and rounding must stay well below λ/2, "
            "so lower `noise`, or raise `bits` or `threshold`"
        )
    while beyond > proven * (1 + _RATE_RESOLUTION):
        rate = math.sqrt(proven * beyond)
        proven, beyond = (rate, beyond) if holds(rate) else (proven, rate)
    return proven * nyquist


@lru_cache(maxsize=64)
def _designed(
    bandwidth: float,
    threshold: float,
    spacing: float,
    norm: float,
    noise: float,
    dtype: np.dtype,
    taps: int,
    shorten: bool = False,
) -> RecoveryGuarantee:
    peak = peak_bound(norm, bandwidth)
    rounding = rounding_bound(peak + noise + threshold, dtype)
    weights, error = np.ones(1), peak + noise + rounding
    if spacing * bandwidth < math.pi and noise + rounding < peak:  # Otherwise no filter helps.
        cutoff, signal = spacing * bandwidth * _ROUNDED_UP, norm / math.sqrt(spacing)
        design = FilterDesign(cutoff, signal, noise + rounding, taps)
        with serial_blas:
            weights = design.best(taps)
            least = design.worst_error(weights)
            if shorten and least < threshold:
                given_up = min(_MARGIN_FOR_BREVITY * threshold, (threshold - least) / 2)
                weights = design.shortest_within(least + given_up, weights)
        error = design.worst_error(weights)
    weights.flags.writeable = False
    known = bandwidth, threshold, spacing, norm, noise, dtype, taps
    return RecoveryGuarantee(*known, rounding, error * _ROUNDED_UP, weights)


def peak_bound(norm: float, bandwidth: float) -> float:
    """Return the largest value of a band-limited function with this L² norm."""
    return norm * math.sqrt(bandwidth / math.pi)


def rounding_bound(size: float, dtype: np.dtype) -> float:
    """Return what floating point may add to the error of a sample of at most this size.

    Storing and folding it take up to four roundings in `dtype`, each of eps/2. The bound allows
    16 more in float64: six for the prediction, and ten for computing the signal, as by an FFT.
    """
    return size * (2 * float(np.finfo(dtype).eps) + 8 * float(np.finfo(float).eps))


def stated_hypotheses(promise: RecoveryGuarantee) -> str:
    """Return what the guarantee assumes, as a clause."""
    signal = (
        f"each projection is band-limited to {promise.bandwidth:.6g} with an L² norm of at most "
        f"{promise.norm:.6g} over the whole line"
    )
    known = promise.threshold, promise.spacing, promise.noise, promise.dtype
    return all_hypotheses(signal, quiet_start(promise.quiet_samples), *known)


def quiet_start(count: int) -> str:
    """Return the clause that the first `count` samples do not fold, or "" for none."""
    if count == 1:
        return "its first sample does not fold"
    return f"its first {count} samples do not fold" if count else ""


def all_hypotheses(
    signal: str, quiet: str, threshold: float, spacing: float | None, noise: float, dtype: np.dtype
) -> str:
    """Join a theorem's own clauses to those on the detector, which every proof needs."""
    amount = f"its noise is at most {noise:.6g}" if noise else "it is free of noise"
    clauses = [
        signal,
        f"its samples are {spacing:.6g} apart" if spacing else "",
        f"{amount} but for the rounding of {dtype}",
        quiet,
        f"and the detector folds it ideally at λ = {threshold:.6g}, with no unstated offset",
    ]
    return "; ".join(filter(None, clauses))


def float_type(dtype: Any) -> np.dtype:
    """Return `dtype` if it is float32 or float64."""
    for known in map(np.dtype, ("float32", "float64")):
        if known == dtype:
            return known
    raise ValueError(f"`dtype` must be float32 or float64, got {dtype!r}")

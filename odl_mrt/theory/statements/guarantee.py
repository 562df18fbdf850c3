"""The check of `recovery_guarantee`, by default on the worst input, which attains its bound."""

import math
from functools import partial

import numpy as np

from odl_mrt._basics.checks import Array, positive
from odl_mrt._numerics.sinc import ideal_low_pass
from odl_mrt.detector.modulo import Modulo
from odl_mrt.geometry import parallel_geometry, sinogram_space
from odl_mrt.guarantee.promise import RecoveryGuarantee
from odl_mrt.theory.result import Check, Claim, Hypothesis, describe
from odl_mrt.theory.spaces.functions import Function
from odl_mrt.theory.statements._scan import NOTHING_FOLDS, measure_extent
from odl_mrt.theory.statements._signals import band_limited_signals
from odl_mrt.theory.statements.stages import Stage, rounding_of, run_stage
from odl_mrt.unfolding.operators import GuaranteedUnfolding

# The samples on each side of the worst signal's peak. The least number leaves out 0.1% of its
# energy. Its tails fall like 1/t, so a high compression needs more before the start stops folding.
_LEAST_SAMPLES, _MOST_SAMPLES = 2**14, 2**21
_SAMPLES_AFTER = 512  # The detector ends soon after the peak, since only its start must not fold.


def check_recovery_guarantee(
    guarantee: RecoveryGuarantee,
    function: Function = None,
    *,
    overload: float = 1.0,
    unfolding: Stage | None = None,
    num_angles: int = 8,
) -> Check:
    """Check that the prediction error stays within a guarantee's bound B, and unfolding is exact.

    The guaranteed method predicts each sample from the N before it. The noise here is ±η, with the
    signs that add most to the largest prediction error.

    Parameters
    ----------
    guarantee
        From `recovery_guarantee`, or a `sampling_plan`.
    function, num_angles
        p, as for `check_difference_lemma`. The default is the signal that attains the bound.
    overload
        A factor on the signal and the noise, to see what happens beyond the hypotheses.
    unfolding
        As for `check_exact_recovery`, but not a name. The default is `GuaranteedUnfolding`.

    Examples
    --------
    >>> from odl_mrt import recovery_guarantee
    >>> promise = recovery_guarantee(300, 0.05, spacing=0.0036, norm=1.5, noise=0.05 / 2**8)
    >>> check = check_recovery_guarantee(promise)
    >>> print(check.outcome, round(check.left / check.right, 2))
    holds 1.0
    """
    if not isinstance(guarantee, RecoveryGuarantee):
        raise TypeError(f"`guarantee` must come from `recovery_guarantee`, got {guarantee!r}")
    overload, threshold = positive("overload", overload), guarantee.threshold
    weights, order = guarantee.weights, guarantee.quiet_samples
    if function is None:
        name, clean, hypotheses = "the worst signal", _worst_signal(guarantee, overload), []
    else:
        signals = band_limited_signals(function, num_angles, guarantee.bandwidth)
        level = max(threshold - overload * guarantee.noise, threshold / 2) / overload
        folding = measure_extent(signals, level).safe_radius
        last = math.ceil(
            max(signals.radius, folding if folding < math.inf else 0) / guarantee.spacing
        )
        name, clean = signals.name, overload * signals.sample(guarantee.spacing, last + order).data
        hypotheses = [signals.band_hypothesis(), *signals.assumptions]

    noisy = clean + overload * guarantee.noise * _worst_signs(clean, weights)
    norm = math.sqrt(guarantee.spacing * (clean**2).sum(axis=1).max())
    start = np.abs(noisy[:, :order]).max(initial=0)
    hypotheses += [
        Hypothesis("B < λ", guarantee.holds, f"B = {guarantee.error_bound / threshold:.4g} λ"),
        Hypothesis(
            "‖p‖₂ ≤ E",
            norm <= guarantee.norm * (1 + 1e-12),
            f"{norm:.6g} on the detector",
            assumed=function is not None,
        ),
        Hypothesis("|noise| ≤ η", overload <= 1 or not guarantee.noise),
        Hypothesis("the first N samples do not fold", start < threshold, f"N = {order}"),
    ]

    peak = float(np.abs(noisy).max())
    rounding = len(weights) * np.finfo(float).eps * np.abs(weights).sum() * peak
    error = np.abs(_prediction_errors(noisy, weights)).max()
    geometry = parallel_geometry(len(noisy), guarantee.spacing, 0, noisy.shape[1] - 1)
    readings = Modulo(sinogram_space(geometry, guarantee.dtype), threshold)(noisy)
    known = {key: getattr(guarantee, key) for key in ("bandwidth", "norm", "noise", "taps")}
    stage = unfolding or partial(GuaranteedUnfolding, **known)
    unfolded = run_stage("unfolding", stage, readings, threshold)
    miss = np.abs(unfolded - noisy).max()
    return Check(
        "Guarantee, recovery near Nyquist",
        describe(name, λ=threshold, Ω=guarantee.bandwidth, T=guarantee.spacing, η=guarantee.noise),
        hypotheses,
        [
            Claim("max |error of prediction| ≤ B", error, guarantee.error_bound, rounding),
            Claim("max |unfolded − noisy samples| = 0", miss, 0, rounding_of(unfolded, peak)),
        ],
        [NOTHING_FOLDS] if peak < threshold else [],
    )


def _prediction_errors(rows: Array, weights: Array) -> Array:
    return np.array([np.convolve(row, weights, "valid") for row in rows])


def _worst_signal(guarantee: RecoveryGuarantee, overload: float) -> Array:
    """Return the band-limited row of norm E with the largest prediction error.

    By Cauchy-Schwarz, its spectrum on the band is the conjugate of the prediction filter's.
    """
    cutoff, last = min(guarantee.spacing * guarantee.bandwidth, np.pi), _LEAST_SAMPLES
    quiet = guarantee.threshold - overload * guarantee.noise
    while True:
        pulse = np.sinc(cutoff / np.pi * np.arange(-last, last + 1))
        shape = np.correlate(pulse, guarantee.weights, "valid")
        shape *= overload * guarantee.norm / math.sqrt(guarantee.spacing * (shape @ shape))
        # That sum cancels many digits. Filtering it again restores the band, and adds no energy.
        row = ideal_low_pass(len(shape), cutoff)(shape[None])
        if np.abs(row[0, : len(guarantee.weights)]).max() < quiet or last >= _MOST_SAMPLES:
            return row[:, : last + _SAMPLES_AFTER]
        last *= 2


def _worst_signs(clean: Array, weights: Array) -> Array:
    """Return the noise's signs: the filter's at each row's largest error, else alternating."""
    signs = np.tile((-1.0) ** np.arange(clean.shape[1]), (len(clean), 1))
    for row, errors in zip(signs, _prediction_errors(clean, weights), strict=True):
        first = np.abs(errors).argmax()
        row[first : first + len(weights)] = np.sign(errors[first] * weights[::-1])
    return signs

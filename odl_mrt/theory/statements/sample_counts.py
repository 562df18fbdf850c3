"""The check of how many samples Algorithms 1 and 2 need as the bandwidth grows."""

import math
from collections.abc import Sequence

import numpy as np

from odl_mrt._basics.checks import optional_positive, positive
from odl_mrt._numerics.quadrature import ROUNDING
from odl_mrt.theory.result import Check, Claim, Hypothesis, describe
from odl_mrt.theory.spaces.functions import Function, as_phantom, is_known, projection_peak
from odl_mrt.theory.spaces.spectrum import Spectrum
from odl_mrt.theory.spaces.stand_ins import spline_hypotheses
from odl_mrt.theory.statements._rates import bandwidth_series, slope
from odl_mrt.theory.statements._scan import measure_extent, plan_for, run_scan
from odl_mrt.theory.statements._signals import projections
from odl_mrt.theory.statements.stages import Stage


def check_sample_counts(
    function: Function,
    order: float,
    *,
    bandwidths: Sequence[float] | None = None,
    threshold: float | None = None,
    rate: float = 1.0,
    tolerance: float = 0.15,
    unfolding: str | Stage = "algorithm-2",
    num_angles: int = 4,
) -> Check:
    """Check that with λ ~ Ω^(−α), Algorithm 1 needs Ω^α samples per view and Algorithm 2 only Ω.

    This is the comparison that ends Section 3. β and ρ are measured at each bandwidth, and the
    unfolding has to succeed with Algorithm 2's number of samples.

    Parameters
    ----------
    function
        f, of compact support: a `Phantom`, an ODL image or a callable; see `as_phantom`.
    order
        α, above 1 and up to the function's smoothness.
    bandwidths
        Increasing values of Ω. The default is 64, 128, 256 and 512 over the function's radius r.
    threshold
        λ at the first bandwidth. The default is the peak of the projections times (Ω r)^(−α).
    rate
        The exponent claimed for Algorithm 2.
    tolerance
        By how much a slope at finite bandwidths may miss its limit.
    unfolding, num_angles
        As for `check_exceedance_theorem`.

    Examples
    --------
    >>> from odl_mrt.phantoms import Sobolev
    >>> check = check_sample_counts(Sobolev(2), order=2)
    >>> print(check.outcome, [round(claim.margin, 1) + 0 for claim in check.claims[:2]])
    holds [0.0, 0.0]
    """
    phantom, order = as_phantom(function), positive("order", order)
    rate, tolerance = positive("rate", rate), positive("tolerance", tolerance)
    peak, radius = projection_peak(phantom)
    omegas = bandwidth_series(bandwidths, 64 / radius)
    first = optional_positive("threshold", threshold) or peak * (omegas[0] * radius) ** -order
    thresholds = first * (omegas / omegas[0]) ** -order
    smoothness = phantom.smoothness or Spectrum(phantom).smoothness
    unknown = not is_known(phantom)

    if thresholds[-1] < 100 * ROUNDING * peak:
        raise ValueError(
            f"λ would fall to {thresholds[-1]:.2g}, the rounding error of the projections; lower "
            "`order` or `bandwidths`, or raise `threshold`"
        )

    plans, exactness = [], []
    for omega, level in zip(omegas, thresholds, strict=True):
        signals = projections(phantom, num_angles, omega)
        extent = measure_extent(signals, level)
        plans.append(plan := plan_for(signals, level, extent))
        scan = run_scan(signals, plan, extent, unfolding)
        if all(hypothesis.met for hypothesis in scan.hypotheses):
            exactness += scan.exactness()
    windows = np.array([plan.window_length + (plan.order or 0) for plan in plans])
    counts = np.array([plan.algorithm_2_samples or math.nan for plan in plans])
    unfolded = f"The unfolding is tested at the {len(exactness)} bandwidths where float64 suffices."
    return Check(
        "Section 3.2, sample counts",
        describe(phantom, α=order, unfolding=unfolding),
        [
            Hypothesis("α > 1", order > 1),
            Hypothesis(
                "f is smooth up to order α", order <= smoothness, f"up to {smoothness:.4g}", unknown
            ),
            Hypothesis("f has compact support", math.isfinite(phantom.reach()), assumed=unknown),
            Hypothesis(
                "the projections stay below λ far out", np.isfinite(counts).all(), assumed=True
            ),
            *spline_hypotheses(phantom),
        ],
        [
            Claim(
                f"exponent of Algorithm 2's samples ≤ {rate:g}",
                slope(omegas, counts),
                rate,
                tolerance,
            ),
            Claim("α ≤ exponent of Algorithm 1's J + N", order, slope(omegas, windows), tolerance),
            *sorted(exactness, key=lambda claim: claim.margin + claim.error)[:1],
        ],
        notes=[unfolded],
        data={
            "bandwidth": omegas,
            "threshold": thresholds,
            "exceedance radius": np.array([plan.exceedance_radius or math.nan for plan in plans]),
            "Algorithm 1": np.array([plan.algorithm_1_samples for plan in plans]),
            "Algorithm 2": counts,
        },
    )

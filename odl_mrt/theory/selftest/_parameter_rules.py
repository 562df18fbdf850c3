"""The check of the sampling plan against the paper's numbers and rules."""

import itertools
import math
from typing import Any

import numpy as np
import odl

from odl_mrt._basics.operators import Space
from odl_mrt._numerics import orders
from odl_mrt.phantoms import Gaussian, shepp_logan
from odl_mrt.theory._agreement import SUM_ERROR, agreement
from odl_mrt.theory.result import Check, Claim, describe
from odl_mrt.theory.statements.stages import Stage
from odl_mrt.unfolding.operators import DifferenceUnfolding, UnlimitedSamplingUnfolding


def check_parameter_rules(sampling_plan: Stage) -> Check:
    """Compare the plan and the operators with the paper's numbers, and with its rules."""
    plan = sampling_plan(300, 0.00025, shepp_logan())
    printed = {
        "M": (plan.num_angles, 300),
        "K": (plan.right, 1631),
        "K'": (plan.left, 3793),
        "N": (plan.order, 12),
        "J": (plan.window_length, 13320),
        "Algorithm 1's samples": (plan.algorithm_1_samples, 13332),
        "Algorithm 2's samples": (plan.algorithm_2_samples, 5425),
    }
    claims = [
        agreement(f"for Shepp-Logan, {name} = {number}", found, number, 0)
        for name, (found, number) in printed.items()
    ]
    misses: dict[str, int] = {}
    for periods, product in itertools.product((5, 23, 160), (0.11, 0.47, 0.8)):
        for rule, (found, expected) in _rules(sampling_plan, periods, product).items():
            misses[rule] = max(misses.get(rule, 0), abs(found - expected))
    claims += [Claim(rule, miss, 0, 0) for rule, miss in misses.items()]
    # Here (2 sin(TΩ/2))³ β is exactly λ, which folds.
    tie = sampling_plan(1, 1, bound=8, spacing=2 * math.asin(1 / 4)).sharp_order
    guarantee = sampling_plan(1, 1, bound=3, radius=2, noise=0.01, bits=8, spacing=0.1).guarantee
    longer = orders.sufficient_window(8, 1, 12)
    claims += [
        agreement("the sharp rule is strict", tie, 4, 0),
        Claim("2β/λ + 2^(N−1) < the lengthened J", 16 + 2**11, longer, 0, strict=True),
        agreement("b bits add λ/2^b to the noise", guarantee.noise, 0.01 + 2**-8, SUM_ERROR),
        agreement("E = β sqrt(2r)", guarantee.norm, 6, SUM_ERROR),
        *_conditions(sampling_plan),
    ]
    return Check("Section 3, parameter rules", "Section 4's numbers, and other plans", [], claims)


def check_guaranteed_plan(sampling_plan: Stage) -> Check:
    """Compare a plan for noisy readings of a Gaussian with what the guarantee's proof needs."""
    width, bandwidth, threshold, noise = 0.2, 60.0, 0.01, 0.002  # Ω covers its whole spectrum.
    gaussian, peak = Gaussian(width), width * math.sqrt(2 * math.pi)

    def planned(phantom: Gaussian | None = gaussian, **known: float) -> Any:
        return sampling_plan(bandwidth, threshold, phantom, noise=noise, radius=width, **known)

    plan = planned()
    spacing, guarantee = plan.spacing, plan.guarantee
    # N, the first samples that must not fold, is taken from the filter and not from the plan.
    quiet = len(guarantee.weights) - 1
    reach = width * math.sqrt(2 * math.log(peak / (threshold - noise)))
    last_folding = math.floor(reach / spacing)  # The farthest sample that noise can make fold.
    without_phantom = planned(None, bound=peak, norm=guarantee.norm)
    met = [
        condition.met
        for left in (last_folding + quiet, last_folding + quiet - 1)
        for condition in planned(left=left).conditions
        if condition.statement == "K' ≥ ρ/T + N"
    ]
    start = np.abs(gaussian.sinogram(plan.geometry()).data[:, :quiet]).max() + noise
    norm = peak * math.sqrt(width * math.sqrt(math.pi))
    claims = [
        Claim("the first N samples, with noise, < λ", start, threshold, 0, strict=True),
        Claim("‖p‖₂ ≤ E", norm, guarantee.norm, 0),
        Claim("B < λ", guarantee.error_bound, threshold, 0, strict=True),
        agreement("N is the filter's length less one", guarantee.quiet_samples, quiet, 0),
        agreement("the quiet margin is N·T", plan.quiet_margin, quiet * spacing, SUM_ERROR),
        agreement(
            "ρ is where |p| + η last reaches λ",
            plan.exceedance_radius,
            last_folding * spacing,
            SUM_ERROR,
        ),
        agreement("K' = ρ/T + N", plan.left, last_folding + quiet, 0),
        agreement(
            "K' = K + N if ρ is unknown", without_phantom.left, without_phantom.right + quiet, 0
        ),
        Claim("a plan reports whether K' ≥ ρ/T + N", met != [True, False], 0, 0),
    ]
    subject = describe(gaussian, λ=threshold, Ω=bandwidth, η=noise, N=quiet)
    return Check("Guarantee, the plan of a scan", subject, [], claims)


def _conditions(sampling_plan: Stage) -> list[Claim]:
    """Return the claims that each of a plan's conditions changes just where it should."""
    base = {"bound": 4, "exceedance_radius": 3, "spacing": 0.125}  # Then J = 24 and N = 2.
    sides: dict[str, tuple[str, float, float, dict]] = {
        "T < π/Ω": ("spacing", 0.9999 * math.pi, math.pi, {}),
        "T < π/(3Ω)": ("spacing", 0.9999 * math.pi / 3, math.pi / 3, {}),
        "T < 1/(Ωe)": ("spacing", 0.9999 / math.e, 1 / math.e, {}),
        "2^(N-1) ≤ β/λ": ("spacing", 0.62 / math.e, 0.64 / math.e, {}),
        "K + K' + 1 ≥ J + N": ("left", 17, 16, {"right": 8}),
        "K' ≥ max(K, ρ/T + N)": ("left", 26, 25, {}),
        "K·T ≥ radius": ("right", 8, 7, {}),
        "M ≥ Ω·radius": ("num_angles", 5, 4, {"radius": 5}),
    }
    claims = []
    for statement, (name, *values, others) in sides.items():
        plans = [sampling_plan(1, 1, **base | others | {name: value}) for value in values]
        met = [c.met for plan in plans for c in plan.conditions if c.statement == statement]
        claims.append(Claim(f"a plan reports whether {statement}", met != [True, False], 0, 0))
    return claims


def _rules(sampling_plan: Stage, periods: int, product: float) -> dict[str, tuple[int, int]]:
    """Return each rule's actual and expected value, for β just under `periods` · 2λ.

    `product` is T·Ω·e.
    """
    threshold, bandwidth = 0.3, 5.0
    spacing, bound = product / (bandwidth * math.e), 2 * threshold * periods
    plan = sampling_plan(bandwidth, threshold, bound=0.999 * bound, spacing=spacing)
    paper, sharp = (
        next(order for order in itertools.count() if factor**order * bound < threshold)
        for factor in (product, 2 * math.sin(spacing * bandwidth / 2))
    )
    known: dict = {"bound": bound, "bandwidth": bandwidth}

    def line(size: int) -> Space:
        return odl.uniform_discr(0, size * spacing, size)

    def takes(size: int) -> bool:
        try:
            UnlimitedSamplingUnfolding(line(size), threshold, "paper", **known)
        except ValueError:
            return False
        return True

    least = 12 * periods + paper
    return {
        "N is the least with (TΩe)^N β ≤ λ": (plan.order, paper),
        "Algorithm 2 takes that N": (
            DifferenceUnfolding(line(99), threshold, "paper", **known).order or 0,
            paper,
        ),
        "the sharp N is the least with (2 sin(TΩ/2))^N β < λ": (plan.sharp_order, sharp),
        "Algorithm 2 takes that by default": (
            DifferenceUnfolding(line(99), threshold, **known).order or 0,
            sharp,
        ),
        "J = 6β/λ": (plan.window_length, 12 * periods),
        "Algorithm 1 needs J + N samples": (takes(least) - takes(least - 1), 1),
    }

"""Checks of the difference lemma and of the two theorems on exact recovery."""

import math

import numpy as np
import odl

from odl_mrt._basics.checks import choice, integer, positive
from odl_mrt._numerics import orders
from odl_mrt.theory.result import Check, Claim, Hypothesis, describe, resolution
from odl_mrt.theory.spaces.functions import Function, as_phantom, projection_peak
from odl_mrt.theory.statements._scan import (
    PEAK_SLACK,
    magnified_rounding,
    measure_extent,
    plan_for,
    run_scan,
    semi_discrete_scan,
)
from odl_mrt.theory.statements._signals import BAND_RESOLUTION, band_limited_signals, projections
from odl_mrt.theory.statements.stages import Stage, back_project, reference_fbp
from odl_mrt.theory.statements.uniqueness import bernstein_hypothesis, own_bandwidth
from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.tomography.windows import Window, window_values

_PEAK_STEP = 0.05  # T·Ω of the search for a signal's peak, which it misses by under 0.04%.


def check_difference_lemma(
    function: Function,
    spacing: float,
    order: int,
    *,
    bandwidth: float | None = None,
    factor: str | float = "paper",
    num_angles: int = 8,
) -> Check:
    """Check ``‖Δ^N γ‖∞ ≤ factor^N ‖φ‖∞`` for the samples γ of a band-limited φ (Lemma 3.2).

    Parameters
    ----------
    function
        φ: a callable of one variable, whose bandwidth is then measured, or a 1-D element. For a
        function on the plane, φ is each of `num_angles` projections. Elements and projections
        pass the ideal filter first.
    spacing, order
        T and N.
    bandwidth
        Ω. The default is the function's `band_limit`.
    factor
        ``"paper"`` for T·Ω·e, ``"sharp"`` for 2 sin(T·Ω/2), or a number of your own.

    Examples
    --------
    >>> check = check_difference_lemma(np.cos, spacing=0.5, order=3, bandwidth=1, factor="sharp")
    >>> print(check.outcome, check.undecided, round(check.left / check.right, 3))
    holds True 1.0
    """
    signals = band_limited_signals(function, num_angles, bandwidth)
    spacing, order = positive("spacing", spacing), integer("order", order)
    bandwidth, hypotheses = signals.bandwidth, [signals.band_hypothesis()]
    if isinstance(factor, str):
        size = orders.contraction(choice("factor", factor, orders.RULES), spacing, bandwidth)
        symbol = "(T·Ω·e)" if factor == "paper" else "(2 sin(T·Ω/2))"
    else:
        size, symbol = positive("factor", factor), f"{factor:.6g}"
    if factor == "sharp":
        rate = spacing * bandwidth / np.pi
        hypotheses.append(Hypothesis("T ≤ π/Ω", rate <= 1 + 1e-12, f"T·Ω/π = {rate:.6g}"))
    if order * math.log10(max(size, 2)) > 250:
        raise ValueError(f"`order` {order} overflows double precision")

    last = math.ceil((signals.radius + 10 / bandwidth) / spacing) + order
    left = np.abs(np.diff(signals.sample(spacing, last).data, order)).max(axis=1)
    fine = _PEAK_STEP / bandwidth
    dense = signals.sample(fine, math.ceil(1.5 * last * spacing / fine)).data
    peaks = np.abs(dense).max(axis=1)
    right = size**order * peaks
    slack = _PEAK_STEP**2 / 7 + (0 if signals.band_source else order * BAND_RESOLUTION)
    errors = slack * right + magnified_rounding(dense, order)
    row = np.argmax(left / (right + errors + np.finfo(float).tiny))
    statement, trivial = f"‖Δ^N γ‖∞ ≤ {symbol}^N ‖φ‖∞", 2.0**order * peaks[row]
    claim = Claim(statement, left[row], right[row], errors[row], trivial=trivial)
    return Check(
        "Lemma 3.2, differences" + (" (sharp form)" if factor == "sharp" else ""),
        describe(signals.name, Ω=bandwidth, T=spacing, N=order),
        [*hypotheses, resolution(claim, scale=claim.right), *signals.assumptions],
        [claim],
    )


def check_exceedance_theorem(
    function: Function,
    threshold: float,
    *,
    bandwidth: float | None = None,
    spacing: float | None = None,
    bound: float | None = None,
    exceedance_radius: float | None = None,
    right: int | None = None,
    left: int | None = None,
    unfolding: str | Stage = "algorithm-2",
    num_angles: int = 8,
) -> Check:
    """Check that Algorithm 2 recovers a signal of compact λ-exceedance (Theorem 3.5).

    Such a signal stays below λ outside some radius ρ.

    Parameters
    ----------
    function, bandwidth, num_angles
        g and Ω, as for `check_difference_lemma`.
    threshold
        λ.
    spacing, bound, exceedance_radius, right, left
        The spacing T, the bound β on the signal, ρ, and the numbers K and K' of samples right and
        left of the origin, as for `sampling_plan`. By default β and ρ are measured, and K·T covers
        the function.
    unfolding
        As for `check_exact_recovery`. Where T is too large for the paper's order, Algorithm 2
        takes the order from the sharp factor 2 sin(T·Ω/2), or failing that from the data.

    Examples
    --------
    >>> pulse = lambda t: 20 * np.sinc(t / np.pi) ** 2
    >>> print(check_exceedance_theorem(pulse, threshold=0.1, bandwidth=2).outcome)
    holds
    >>> print(check_exceedance_theorem(pulse, 0.1, bandwidth=2, right=20, left=20).outcome)
    hypotheses not met
    """
    signals = band_limited_signals(function, num_angles, bandwidth)
    threshold = positive("threshold", threshold)
    extent = measure_extent(signals, threshold)
    given = {"bound": bound, "exceedance_radius": exceedance_radius, "right": right, "left": left}
    plan = plan_for(signals, threshold, extent, spacing=spacing, **given)
    scan = run_scan(signals, plan, extent, unfolding)
    start = next(c for c in plan.conditions if c.purpose == "Algorithm 2")
    quiet = [] if start.met is None else [Hypothesis(start.statement, start.met, start.detail)]

    claims = scan.exactness()
    if plan.order is not None and plan.order < scan.truth.shape[1]:
        rounding = magnified_rounding(scan.truth.data, plan.order)
        if rounding < PEAK_SLACK * threshold:
            largest = np.abs(np.diff(scan.truth.data, plan.order)).max()
            claims.append(Claim("‖Δ^N γ‖∞ ≤ λ", largest, threshold, rounding))
    return Check(
        "Theorem 3.5, compact λ-exceedance",
        describe(signals.name, λ=threshold, Ω=plan.bandwidth, T=plan.spacing, unfolding=unfolding),
        [signals.band_hypothesis(), *scan.hypotheses, *quiet],
        claims,
        scan.notes,
    )


def check_exact_recovery(
    function: Function,
    threshold: float,
    *,
    bandwidth: float | None = None,
    spacing: float | None = None,
    bound: float | None = None,
    window: str | Window = "ram-lak",
    unfolding: str | Stage = "algorithm-1",
    fbp: Stage = FilteredBackProjection,
) -> Check:
    """Check that US-FBP recovers a band-limited, integrable function exactly (Theorem 3.1).

    Parameters
    ----------
    function
        f, with a `band_limit`; `band_limited` makes such a function from any other.
    threshold
        λ.
    bandwidth, spacing, bound
        Ω, T and β. They default to f's `band_limit`, 1/(2Ωe) and the measured peak.
    window
        W, as for `FilteredBackProjection`.
    unfolding
        ``"algorithm-1"`` (with the sharp order), ``"algorithm-1-as-printed"``, ``"algorithm-2"``,
        a factory ``unfolding(space, threshold)`` of operators, such as a subclass of `Unfolding`,
        or a function ``unfolding(array, threshold)``.
    fbp
        A factory of reconstruction operators, called as ``fbp(ray_transform, bandwidth, window)``.
        The discretisation error is estimated by evaluating the FBP formula again with half the
        views, half the detector and half the sampling rate. An `fbp` of your own is also allowed
        the error of Algorithm 3's linear interpolation.

    Examples
    --------
    >>> from odl_mrt.phantoms import Bernstein
    >>> check = check_exact_recovery(Bernstein(20).shifted((0.1, 0)), threshold=0.01)
    >>> print(check.outcome, check.left < 1e-6)
    holds True
    """
    phantom = as_phantom(function)
    bandwidth, (peak, radius) = own_bandwidth(phantom, bandwidth), projection_peak(phantom)
    flatness = np.abs(window_values(window, np.linspace(0, 1, 1025)) - 1).max()
    signals = projections(phantom, 2 * math.ceil(1.25 * bandwidth * radius) + 16, bandwidth)
    reach = np.clip(phantom.reach(1e-7 * peak), 4 * radius, 4 * radius + 400 / bandwidth)
    scan = semi_discrete_scan(signals, threshold, unfolding, spacing, float(reach), bound)
    plan, claims = scan.plan, scan.exactness()
    hypotheses = [
        bernstein_hypothesis("f", phantom, bandwidth),
        Hypothesis("W is the Ram-Lak window", flatness < 1e-12, f"‖1 − W‖∞ = {flatness:.3g}"),
        *scan.hypotheses,
    ]

    if scan.unfolded is not None and plan.spacing * bandwidth <= np.pi:
        size = max(64, math.ceil(bandwidth * radius))
        space = odl.uniform_discr([-radius] * 2, [radius] * 2, (size, size))
        truth = phantom.sample(space).data

        stride = 2 if 2 * plan.spacing * bandwidth < np.pi else 1
        kept = plan.right + stride * np.arange(-(half := plan.right // (2 * stride)), half + 1)
        fine, coarse = (
            reference_fbp(space, rows, step * plan.spacing, bandwidth, window)
            for rows, step in ((scan.truth.data, 1), (scan.truth.data[::2, kept], stride))
        )
        height = np.abs(truth).max()
        error = 2 * np.abs(fine.exact() - coarse.exact()).max() + 1e-7 * height
        if fbp is not FilteredBackProjection:
            error += fine.interpolation_bound()
        image = back_project(fbp, space, scan.unfolded, plan.spacing, bandwidth, window)
        miss = np.abs(image.data - truth).max()
        claims.insert(0, Claim("max |f − US-FBP(R^λf)| = 0", miss, 0, error))
        hypotheses.append(resolution(claims[0], scale=height))
    return Check(
        "Theorem 3.1, exact recovery",
        describe(phantom, λ=plan.threshold, Ω=bandwidth, T=plan.spacing, unfolding=unfolding),
        hypotheses,
        claims,
        scan.notes,
    )

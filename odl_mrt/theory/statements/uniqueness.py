"""Checks that folded data determine a function."""

import math

import numpy as np

from odl_mrt._basics.checks import Array, optional_positive, positive
from odl_mrt._basics.operators import Element
from odl_mrt._numerics.quadrature import ROUNDING
from odl_mrt.detector.modulo import Modulo
from odl_mrt.phantoms import Phantom
from odl_mrt.theory.result import Check, Claim, Hypothesis, describe
from odl_mrt.theory.spaces.functions import (
    Function,
    as_phantom,
    is_known,
    nyquist_ghost,
    projection_peak,
)
from odl_mrt.theory.spaces.stand_ins import spline_hypotheses
from odl_mrt.theory.statements._signals import projections
from odl_mrt.theory.statements.reference import folded_distance
from odl_mrt.theory.statements.stages import Stage, rounding_of, run_stage

_MOST_SAMPLES = 2**21


def _by_continuity(readings: Array, threshold: float) -> Array:
    return np.unwrap(readings, period=2 * threshold)


def _recovery(unfolding: Stage, truth: Element, folded: Array, threshold: float) -> Claim:
    readings = truth.space.element(folded.astype(float))
    unfolded = run_stage("unfolding", unfolding, readings, threshold)
    size = max(np.abs(truth.data).max(), threshold)
    rounding = max(rounding_of(values, size) for values in (folded, unfolded))
    return Claim("max |unfolded R^λf − Rf| = 0", np.abs(unfolded - truth.data).max(), 0, rounding)


def _largest_step(values: Array) -> float:
    return float(np.abs(np.diff(values)).max())


def check_injectivity(
    function: Function,
    threshold: float,
    other: Function = None,
    *,
    modulo: Stage = Modulo,
    unfolding: Stage = _by_continuity,
    num_angles: int = 4,
) -> Check:
    """Check that the MRT determines f (Proposition 2.4, Corollaries 2.5 and 2.6).

    The sampling is refined until neighbouring samples differ by less than λ, so that unwrapping
    has to recover Rf. Also, Rf − Rg takes every value between zero and its peak, so the folded
    projections of f and g have to differ by ``min(λ, max |Rf − Rg|)`` somewhere.

    Parameters
    ----------
    function, threshold, modulo, num_angles
        As for `check_range_and_evenness`.
    other
        g. The default is zero.
    unfolding
        The method that recovers Rf, as a factory or a function like `modulo`. The default is
        `numpy.unwrap`.

    Examples
    --------
    >>> from odl_mrt.phantoms import Sobolev
    >>> print(check_injectivity(Sobolev(1.5), threshold=0.1, other=Sobolev(2.5)).outcome)
    holds
    """
    phantom, threshold = as_phantom(function), positive("threshold", threshold)
    phantoms = [phantom] if other is None else [phantom, as_phantom(other)]
    signals = [projections(each, num_angles) for each in phantoms]
    edge = 1.1 * max(max(each.reach(threshold / 8) for each in phantoms), signals[0].radius)
    hypotheses = [
        each.continuity(name, edge) for name, each in zip(("Rf", "Rg"), signals, strict=False)
    ]

    last, refinable = 2048, all(hypothesis.met for hypothesis in hypotheses)
    while True:
        samples = [each.sample(edge / last, last) for each in signals]
        step = max(_largest_step(each.data) for each in samples)
        if step < threshold / 2 or not refinable or 8 * last * num_angles > _MOST_SAMPLES:
            break
        last *= 4
    ends = max(np.abs(each.data[:, [0, -1]]).max() for each in samples)
    hypotheses += [
        Hypothesis(
            "the projections vanish at infinity",
            ends < threshold / 4,
            f"{ends:.3g} far out",
            assumed=not all(map(is_known, phantoms)),
        ),
        Hypothesis("numerical: samples differ by less than λ", step < threshold, f"{step:.3g}"),
        *spline_hypotheses(*phantoms),
    ]

    first, second = samples if other is not None else (samples[0], samples[0].space.zero())
    folded, other_folded = (
        run_stage("modulo", modulo, each, threshold) for each in (first, second)
    )
    gap = first.data - second.data
    separation = Claim(
        "min(λ, max |Rf − Rg|) ≤ max |R^λf − R^λg|",
        min(threshold, np.abs(gap).max()),
        folded_distance(folded, other_folded, threshold),
        _largest_step(gap) / 2 + rounding_of(folded, np.abs(first.data).max()),
    )
    return Check(
        "Proposition 2.4, injectivity",
        describe(phantom, λ=threshold, g=0 if other is None else describe(phantoms[1])),
        hypotheses,
        [_recovery(unfolding, first, folded, threshold), separation],
    )


def bernstein_hypothesis(name: str, phantom: Phantom, bandwidth: float) -> Hypothesis:
    """Return whether a phantom is band-limited to Ω, by its own `band_limit`."""
    limit = phantom.band_limit
    advice = "; `band_limited` makes a function that is" if math.isinf(limit) else ""
    met = limit <= bandwidth * (1 + 1e-12)
    detail = f"its limit is {limit:.6g}{advice}"
    return Hypothesis(f"{name} is band-limited to Ω", met, detail, assumed=not is_known(phantom))


def own_bandwidth(phantom: Phantom, bandwidth: float | None) -> float:
    """Return `bandwidth`, or else the phantom's."""
    bandwidth = optional_positive("bandwidth", bandwidth) or phantom.band_limit
    if math.isinf(bandwidth):
        raise ValueError(
            "`bandwidth` is needed, as the function has no `band_limit` of its own; "
            "`band_limited(function, bandwidth)` makes one that has"
        )
    return bandwidth


def check_identifiability(
    function: Function,
    threshold: float,
    spacing: float,
    other: Function = None,
    *,
    bandwidth: float | None = None,
    modulo: Stage = Modulo,
    unfolding: Stage | None = None,
    num_angles: int = 8,
) -> Check:
    """Check that folded samples at T < π/Ω determine a Bernstein function (Theorem 2.7).

    The folded samples of f have to differ from those of g. Besides, each sample of Rf has to follow
    from the earlier ones to within λ, which leaves it only one fold count; that claim is left out
    where double precision cannot evaluate it, from about 0.6 to 0.8 of the Nyquist spacing up.

    Parameters
    ----------
    function, threshold, modulo, num_angles
        As for `check_range_and_evenness`.
    spacing
        T.
    other
        g. The default is f plus `nyquist_ghost`, which is the counterexample for T ≥ π/Ω.
    bandwidth
        Ω. The default is the function's `band_limit`.
    unfolding
        If given, it also has to recover Rf from the folded samples.

    Examples
    --------
    >>> from odl_mrt.phantoms import Bernstein
    >>> check = check_identifiability(Bernstein(np.pi), threshold=0.1, spacing=1)
    >>> print(check.outcome, check.conclusion_fails)
    hypotheses not met True
    """
    phantom, threshold = as_phantom(function), positive("threshold", threshold)
    spacing, bandwidth = positive("spacing", spacing), own_bandwidth(phantom, bandwidth)
    ghost = nyquist_ghost(threshold, min(bandwidth, np.pi / spacing))
    second_phantom = phantom + ghost if other is None else as_phantom(other)
    peak, rate = projection_peak(phantom)[0], spacing * bandwidth / np.pi
    half_order = _predictor_half_order(rate, peak, threshold)

    reach = max(each.reach(min(threshold, peak) / 100) for each in (phantom, second_phantom))
    last = math.ceil(reach / spacing) + 2 * (half_order or 0) + 16
    signals = [projections(each, num_angles) for each in (phantom, second_phantom)]
    first, second = (each.sample(spacing, last) for each in signals)
    folded, other_folded = (run_stage("modulo", modulo, x, threshold) for x in (first, second))
    rounding = rounding_of(folded, max(peak, threshold))
    between = spacing * (np.arange(-last, last) + 0.382)
    gap = max(
        np.abs(first.data - second.data).max(),
        np.abs(signals[0].at(between) - signals[1].at(between)).max(),
    )

    distance = folded_distance(folded, other_folded, threshold)
    claims = [Claim("0 < max |R^λf(kT) − R^λg(kT)|", 0, distance, rounding, strict=True)]
    if half_order is not None:
        claims.append(_predictability(first.data, rate, half_order, threshold))
    if unfolding is not None:
        claims.append(_recovery(unfolding, first, folded, threshold))
    return Check(
        "Theorem 2.7, identifiability",
        describe(phantom, λ=threshold, Ω=bandwidth, T=spacing, g=describe(second_phantom)),
        [
            bernstein_hypothesis("f", phantom, bandwidth),
            bernstein_hypothesis("g", second_phantom, bandwidth),
            Hypothesis("f ≠ g", gap > 100 * rounding, f"max |Rf − Rg| = {gap:.3g}"),
            Hypothesis("T < π/Ω", rate < 1 - 1e-9, f"T·Ω/π = {rate:.6g}"),
        ],
        claims,
        [] if half_order else ["At this spacing only the pair f, g is compared."],
    )


def _predictor_half_order(rate: float, peak: float, threshold: float) -> int | None:
    """Return K for a predictor of order 2K that errs by under λ/2, if float64 suffices for it."""
    if rate > 0.99:
        return None
    shrinkage = 2 * math.log(math.sin(np.pi * rate / 2))
    half_order = max(1, math.ceil(math.log(threshold / (4 * peak)) / shrinkage))
    precise_enough = _log_gain(rate, half_order) < math.log(threshold / (4 * ROUNDING * peak))
    return half_order if precise_enough else None


def _log_gain(rate: float, half_order: int) -> float:
    return 2 * half_order * math.log(1 + math.cos(np.pi * rate / 2))


def _predictability(samples: Array, rate: float, half_order: int, threshold: float) -> Claim:
    """Return the claim that each sample follows from the 2K before it, to within λ.

    The prediction error filter is the one with leading coefficient 1 that is smallest on the band.
    It is a Chebyshev polynomial in the shift operator.
    """
    width = math.sin(np.pi * rate / 2) ** 2

    def centred(rows: Array) -> Array:
        return rows[:, 2:] + rows[:, :-2] - 2 * (1 - width) * rows[:, 1:-1]

    previous, current = 2 * samples, centred(samples)
    for _ in range(half_order - 1):
        previous, current = current, centred(current) - width**2 * previous[:, 2:-2]
    rounding = ROUNDING * np.abs(samples).max() * math.exp(_log_gain(rate, half_order))
    statement = f"error of predicting Rf(kT) from {2 * half_order} earlier samples ≤ λ"
    return Claim(statement, np.abs(current).max(), threshold, rounding)

"""Checks of Theorem 3.3: two bounds on the error of US-FBP, and its rate."""

import math
from collections.abc import Sequence

import numpy as np

from odl_mrt._basics.checks import optional_positive, positive
from odl_mrt.phantoms import Phantom
from odl_mrt.theory.result import Check, Claim, Hypothesis, describe, resolution
from odl_mrt.theory.spaces.functions import Function, as_phantom, is_known, projection_peak
from odl_mrt.theory.spaces.spectrum import Spectrum
from odl_mrt.theory.spaces.stand_ins import why_not_in_sobolev_space
from odl_mrt.theory.statements._fbp_error import formula_error, simulated_error
from odl_mrt.theory.statements._rates import bandwidth_series, slope
from odl_mrt.theory.statements.stages import Stage
from odl_mrt.theory.statements.windows import (
    FREQUENCIES,
    defect,
    is_built_in,
    plateau,
    window_continuity,
    window_order,
)
from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.tomography.windows import Window

# At higher orders the error falls to the level of rounding before its rate can be measured.
_HIGHEST_ORDER = 6.0


def check_flat_window_bound(
    function: Function,
    threshold: float,
    bandwidth: float,
    order: float,
    window: str | Window = "ram-lak",
    *,
    constant: float | None = None,
    spacing: float | None = None,
    unfolding: str | Stage = "algorithm-1",
    fbp: Stage = FilteredBackProjection,
) -> Check:
    r"""Check the first bound of Theorem 3.3, for windows that are 1 on [-c_W, c_W].

    Parameters
    ----------
    function
        f: a `Phantom`, an ODL image or a callable; see `as_phantom`.
    threshold, bandwidth, order
        λ, Ω, and the Sobolev order α.
    window
        W, as for `FilteredBackProjection`. c_W is measured.
    constant
        A constant of your own, in place of the factor in brackets below.
    spacing, unfolding, fbp
        As for `check_exact_recovery`.

    Notes
    -----
    .. math:: \|f - f_\Omega^\lambda\|_2 \le
        (c_W^{-\alpha} \|1 - W\|_\infty + 1) \, \Omega^{-\alpha} \|f\|_\alpha

    The left side comes from a simulated scan, and its error from comparing a scan without folds
    with Parseval's identity. A bound of ‖f‖₂ or more is vacuous, as an image of zeros meets it.

    Examples
    --------
    >>> from odl_mrt.phantoms import Sobolev
    >>> print(check_flat_window_bound(Sobolev(1.5), 0.05, bandwidth=20, order=1).outcome)
    holds
    """
    bandwidth, order = positive("bandwidth", bandwidth), positive("order", order)
    flat = plateau(window)
    if optional_positive("constant", constant) is None:
        constant = defect(window, FREQUENCIES).max() / flat**order + 1 if flat else math.inf
    return _check_bounds(
        "Theorem 3.3, bound for flat windows",
        Hypothesis("W = 1 on [−c_W, c_W]", flat > 0, f"c_W = {flat:.4g}", not is_built_in(window)),
        {f"{constant:.4g} Ω^(−α)": constant * bandwidth**-order},
        *(as_phantom(function), threshold, bandwidth, order, window, spacing, unfolding, fbp),
    )


def check_smooth_window_bound(
    function: Function,
    threshold: float,
    bandwidth: float,
    order: float,
    window: str | Window = "cosine",
    *,
    constant: float | None = None,
    spacing: float | None = None,
    unfolding: str | Stage = "algorithm-1",
    fbp: Stage = FilteredBackProjection,
) -> Check:
    r"""Check the second bound of Theorem 3.3, for windows with ``1 − W(S) = O(|S|^k)``.

    The parameters are those of `check_flat_window_bound`; k is measured by `window_order`.

    Notes
    -----
    .. math:: \|f - f_\Omega^\lambda\|_2 \le c \, \Omega^{-\gamma} \|f\|_\alpha,
        \qquad \gamma = \min(k, \alpha)

    The paper does not state c. By Parseval's identity the squared error is at most
    :math:`(\sup_S (1 - W(S))^2 / (1 + \Omega^2 S^2)^\alpha + \Omega^{-2\alpha}) \|f\|_\alpha^2`,
    which is the second claim. For Ω ≥ 1 it gives :math:`c = \sup_S |1 - W(S)| / |S|^\gamma + 1`.

    Examples
    --------
    >>> from odl_mrt.phantoms import Sobolev
    >>> print(check_smooth_window_bound(Sobolev(3.5), 0.05, bandwidth=20, order=3).outcome)
    holds
    """
    bandwidth, order = positive("bandwidth", bandwidth), positive("order", order)
    vanishing = window_order(window)
    rate, defects = min(vanishing, order), defect(window, FREQUENCIES)
    if optional_positive("constant", constant) is None:
        clear = defects > 1e-12  # Dividing would magnify the rounding of W.
        ratios = defects[clear] / FREQUENCIES[clear] ** rate
        constant = ratios.max(initial=0) + max(1, bandwidth ** (rate - order))
    in_band = (defects * (1 + (bandwidth * FREQUENCIES) ** 2) ** (-order / 2)).max()
    parseval = math.hypot(in_band, bandwidth**-order)
    return _check_bounds(
        "Theorem 3.3, bound for smooth windows",
        _vanishing(window),
        {
            f"{constant:.4g} Ω^(−{rate:g})": constant * bandwidth**-rate,
            f"{parseval:.4g} (by Parseval)": parseval,
        },
        *(as_phantom(function), threshold, bandwidth, order, window, spacing, unfolding, fbp),
    )


def _vanishing(window: str | Window) -> Hypothesis:
    order, assumed = window_order(window), not is_built_in(window)
    return Hypothesis("1 − W(S) = O(|S|^k) with k > 0", order > 0, f"k = {order:g}", assumed)


def _check_bounds(
    title: str,
    window_hypothesis: Hypothesis,
    factors: dict[str, float],
    phantom: Phantom,
    threshold: float,
    bandwidth: float,
    order: float,
    window: str | Window,
    spacing: float | None,
    unfolding: str | Stage,
    fbp: Stage,
) -> Check:
    threshold, spectrum = positive("threshold", threshold), Spectrum(phantom)
    (norm, norm_error), size = spectrum.sobolev_norm(order), spectrum.sobolev_norm(0)[0]
    found = simulated_error(
        phantom, spectrum, threshold, bandwidth, window, spacing, unfolding, fbp
    )
    claims = [
        Claim(
            f"‖f − f_Ω^λ‖₂ ≤ {name} ‖f‖_α",
            found.value,
            c * norm,
            found.error + c * norm_error,
            trivial=size,
        )
        for name, c in factors.items()
        if math.isfinite(found.value + c * norm)
    ]
    too_rough = why_not_in_sobolev_space(phantom, order)
    hypotheses = [
        Hypothesis(
            "f is in H^α",
            math.isfinite(norm) and not too_rough,
            too_rough or f"‖f‖_α = {norm:.5g}",
            assumed=not is_known(phantom),
        ),
        window_continuity(window),
        window_hypothesis,
        *found.scan.hypotheses,
    ]
    if claims:
        hypotheses.append(resolution(*claims, scale=max(claim.right for claim in claims)))
    subject = describe(phantom, λ=threshold, Ω=bandwidth, α=order, W=window, unfolding=unfolding)
    return Check(title, subject, hypotheses, claims, found.scan.notes)


def check_error_rate(
    function: Function,
    threshold: float,
    window: str | Window = "ram-lak",
    *,
    bandwidths: Sequence[float] | None = None,
    rate: float | None = None,
    tolerance: float = 0.15,
    unfolding: str | Stage = "algorithm-1",
    fbp: Stage = FilteredBackProjection,
) -> Check:
    """Check that the error of US-FBP falls at least like Ω^(−min(k, α)) (Theorem 3.3).

    `left` is the predicted rate and `right` the measured one. k is the `window_order`. α is the
    function's `smoothness`, at most 6; if it declares none, the decay of its Fourier transform
    gives it.

    Parameters
    ----------
    function, threshold, window, unfolding, fbp
        As for `check_flat_window_bound`.
    bandwidths
        Increasing values of Ω. The default is 16, 32, 64 and 128 over the function's radius.
    rate
        A conjectured rate, in place of min(k, α).
    tolerance
        The check's `error`: by how much a slope at finite bandwidths may fall short of its limit.
        Two rates that are closer than this leave the check `undecided`.

    Examples
    --------
    >>> from odl_mrt.phantoms import Sobolev
    >>> check = check_error_rate(Sobolev(3.5), 0.05, "cosine", bandwidths=[15, 30])
    >>> print(check.outcome, check.undecided, check.left, round(check.right, 1))
    holds True 2.0 2.0
    """
    phantom, threshold = as_phantom(function), positive("threshold", threshold)
    tolerance, rate = positive("tolerance", tolerance), optional_positive("rate", rate)
    omegas = bandwidth_series(bandwidths, 16 / projection_peak(phantom)[1])
    spectrum, vanishing = Spectrum(phantom), window_order(window)
    order = min(phantom.smoothness or spectrum.smoothness, _HIGHEST_ORDER)
    predicted = rate or min(order, vanishing)
    runs = [
        simulated_error(phantom, spectrum, threshold, omega, window, None, unfolding, fbp)
        for omega in omegas
    ]
    errors, references, exact = np.array([(r.value, r.reference, r.exact) for r in runs]).T
    near = -slope(omegas, references)
    far = _limiting_rate(spectrum, window)
    scanned = [run.scan.hypotheses for run in runs]
    worst = max(runs, key=lambda run: run.error / run.reference)
    hypotheses = [
        Hypothesis(
            "f is in H^α for some α > 0", order > 0, f"for α < {order:.4g}", not is_known(phantom)
        ),
        window_continuity(window),
        _vanishing(window),
        *next((each for each in scanned if not all(h.met for h in each)), scanned[-1]),
        Hypothesis(
            "numerical: the simulation resolves the errors",
            worst.error < 0.25 * worst.exact,
            f"at worst it gives {worst.reference:.3g} for Parseval's {worst.exact:.3g}",
        ),
        Hypothesis(
            "numerical: the bandwidths are high enough to show the rate",
            # A rate at low bandwidths can flatter a conjecture as well as contradict it.
            (near < predicted - tolerance) == (far < predicted - tolerance),
            f"without folds the rate is {near:.3g} here, and {far:.3g} at far higher bandwidths",
        ),
    ]
    statement = f"{'min(k, α)' if rate is None else 'the given rate'} ≤ the measured rate"
    claim = Claim(statement, predicted, -slope(omegas, errors), tolerance)
    return Check(
        "Theorem 3.3, error rate",
        describe(phantom, λ=threshold, W=window, unfolding=unfolding),
        hypotheses,
        [claim] if np.isfinite(errors).all() else [],
        data={"bandwidth": omegas, "error": errors, "error by Parseval": exact},
    )


def _limiting_rate(spectrum: Spectrum, window: str | Window) -> float:
    """Return the rate of the continuous formula at the highest bandwidths that are known."""
    bandwidths = bandwidth_series(None, spectrum.top / 16)
    errors = np.array([formula_error(spectrum, window, omega) for omega in bandwidths])
    vanished = errors[-1] <= 1e-14 * spectrum.sobolev_norm(0)[0]
    return math.inf if vanished else -slope(bandwidths, errors)

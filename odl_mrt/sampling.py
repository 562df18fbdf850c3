"""Sampling plans: a scan's parameters, and which conditions for recovery they meet."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import integer, not_negative, optional_positive, positive
from odl_mrt._numerics import orders as _orders
from odl_mrt._numerics.projection_sizes import Projected, largest_norm, peak_and_exceedance
from odl_mrt.geometry import parallel_geometry
from odl_mrt.guarantee.promise import (
    RecoveryGuarantee,
    coarsest_spacing,
    float_type,
    recovery_guarantee,
)

# A product or a quotient of a few floats is within this fraction of its exact value.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Condition:
    """A condition for recovery; `met` is None if the plan lacks the values to decide it."""

    purpose: str
    statement: str
    met: bool | None
    detail: str

    def __str__(self) -> str:
        verdict = {True: "met", False: "BROKEN", None: "unknown"}[self.met]
        return f"{verdict:8}{self.statement:22}{self.purpose}: {self.detail}"


@dataclass(frozen=True)
class SamplingPlan:
    """The parameters of a parallel-beam modulo scan. `sampling_plan` makes one.

    Attributes
    ----------
    bandwidth, threshold, spacing
        The band limit Ω, the fold threshold λ and the sample spacing T.
    num_angles, right, left
        The number of angles M, and K and K': the detector samples ``k * T`` for -K' ≤ k ≤ K.
    bound
        β, a multiple of 2λ that no projection exceeds; or the peak itself, if nothing folds.
    exceedance_radius
        ρ: beyond it all projections stay below λ, noise included. None if unknown.
    radius
        The radius of the disc to be reconstructed.
    guarantee
        The `RecoveryGuarantee` at this spacing, if the plan was made for `noise` or `bits`.
    """

    bandwidth: float
    threshold: float
    spacing: float
    num_angles: int
    right: int
    left: int
    bound: float
    exceedance_radius: float | None
    radius: float
    guarantee: RecoveryGuarantee | None = None

    @property
    def quiet_margin(self) -> float | None:
        """The length N·T of detector, beyond ρ, that the `guarantee` needs free of folds."""
        return None if self.guarantee is None else self.guarantee.quiet_samples * self.spacing

    @property
    def order(self) -> int | None:
        """The order of differences N by the paper's rule; None unless T·Ω·e < 1."""
        return _order("paper", self.threshold, self.bound, self.spacing, self.bandwidth)

    @property
    def sharp_order(self) -> int | None:
        """The order N by the sharp bound on differences; None unless T·Ω < π/3."""
        return _order("sharp", self.threshold, self.bound, self.spacing, self.bandwidth)

    @property
    def window_length(self) -> int:
        """J, the number of samples over which Algorithm 1 finds its constants."""
        return _orders.printed_window(self.bound, self.threshold)

    @property
    def algorithm_1_samples(self) -> int | None:
        """The samples per angle that Algorithm 1 needs, ``max(2K + 1, J + N)``."""
        if self.order is None:
            return None
        return max(2 * self.right + 1, self.window_length + self.order)

    @property
    def algorithm_2_samples(self) -> int | None:
        """The samples per angle that Algorithm 2 needs, ``K + 1 + max(K, ρ/T + N)``."""
        needed = _quiet_start(self.exceedance_radius, self.spacing, self.order)
        return None if needed is None else self.right + 1 + max(self.right, needed)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """The paper's conditions and the guarantee's, each with its purpose and state."""
        product, order = self.spacing * self.bandwidth, self.order
        rate, paper_rate = f"T·Ω/π = {product / math.pi:.4g}", f"T·Ω·e = {product * math.e:.4g}"
        start = _quiet_start(self.exceedance_radius, self.spacing, order)
        count, window = self.left + self.right + 1, self.window_length
        covered = min(self.left, self.right) * self.spacing
        paper, sharp = (_orders.contracts(r, self.spacing, self.bandwidth) for r in _orders.RULES)
        rows = [
            ("unique solution", "T < π/Ω", product < math.pi * (1 - _ROUNDING), rate),
            ("sharp order", "T < π/(3Ω)", sharp, rate),
            ("Algorithms 1 and 2", "T < 1/(Ωe)", paper, paper_rate),
            (
                "Algorithm 1 as printed",
                "2^(N-1) ≤ β/λ",
                None if order is None else order == 0 or order - 1 <= math.log2(window / 6),
                f"N = {order}, β/λ = {self.bound / self.threshold:.6g}",
            ),
            (
                "Algorithm 1",
                "K + K' + 1 ≥ J + N",
                None if order is None else order == 0 or count >= window + order,
                f"{count} samples, J = {window}, N = {order}",
            ),
            (
                "Algorithm 2",
                "K' ≥ max(K, ρ/T + N)",
                None if start is None else self.left >= max(self.right, start),
                f"K' = {self.left}, K = {self.right}, ρ/T + N = {start}",
            ),
            (
                "FBP",
                "K·T ≥ radius",
                covered >= self.radius * (1 - _orders.SLACK),
                f"the detector reaches {covered:.6g} of {self.radius:.6g}",
            ),
            (
                "FBP",
                "M ≥ Ω·radius",
                self.num_angles >= _ceil(self.bandwidth * self.radius),
                f"M = {self.num_angles}, Ω·radius = {self.bandwidth * self.radius:.6g}",
            ),
        ]
        return (*self._guarantee_conditions(), *(Condition(*row) for row in rows))

    def _guarantee_conditions(self) -> list[Condition]:
        if (promise := self.guarantee) is None:
            return []
        start = _quiet_start(self.exceedance_radius, self.spacing, promise.quiet_samples)
        error = (
            f"at most {promise.error_bound / self.threshold:.4g} λ for E = {promise.norm:.6g}, "
            f"η = {promise.noise:.6g}"
        )
        margin = (
            f"K' = {self.left}, a quiet margin of N = {promise.quiet_samples} samples, "
            f"ρ/T + N = {start}"
        )
        quiet = None if start is None else self.left >= start
        return [
            Condition("guarantee", "prediction error < λ", promise.holds, error),
            Condition("guarantee", "K' ≥ ρ/T + N", quiet, margin),
        ]

    def geometry(self) -> tomo.Parallel2dGeometry:
        """Return the plan's ODL geometry."""
        return parallel_geometry(self.num_angles, self.spacing, self.right, self.left)

    def __str__(self) -> str:
        radius = "unknown" if self.exceedance_radius is None else f"{self.exceedance_radius:.6g}"
        return "\n".join(
            [
                f"Ω = {self.bandwidth:.6g}, λ = {self.threshold:.6g}, T = {self.spacing:.6g}, "
                f"M = {self.num_angles}, K = {self.right}, K' = {self.left}",
                f"β = {self.bound:.6g}, ρ = {radius}, N = {self.order} "
                f"(sharp: {self.sharp_order}), J = {self.window_length}",
                f"samples per angle: {self.algorithm_1_samples} for Algorithm 1, "
                f"{self.algorithm_2_samples} for Algorithm 2",
                *map(str, self.conditions),
            ]
        )


def sampling_plan(
    bandwidth: float,
    threshold: float,
    phantom: Projected | None = None,
    *,
    bound: float | None = None,
    exceedance_radius: float | None = None,
    radius: float = 1.0,
    spacing: float | None = None,
    num_angles: int | None = None,
    right: int | None = None,
    left: int | None = None,
    noise: float | None = None,
    bits: int | None = None,
    norm: float | None = None,
    dtype: Any = "float64",
) -> SamplingPlan:
    """Choose the parameters of a scan, or check given ones against the conditions for recovery.

    The plan follows the paper's rules, or `recovery_guarantee` if `noise` or `bits` is given.
    Whatever is given is kept, even where it breaks a condition; print the plan to see which.

    Parameters
    ----------
    bandwidth, threshold
        The band limit Ω, an angular frequency, and the fold threshold λ.
    phantom
        The object. If it is given, `bound` and `exceedance_radius` are measured on its low-passed
        projections, at the plan's angles.
    bound, exceedance_radius
        A bound β on the projections, and the radius ρ beyond which they stay below λ. Without a
        phantom `bound` is needed, and Algorithm 2's condition can be checked only if ρ is given.
    radius
        The radius of the disc to be reconstructed; the paper's is 1.
    spacing, num_angles, right, left
        T, M, K and K', as in `parallel_geometry`. With N for the order of differences, they
        default to ``1 / (2eΩ)``, ``Ω · radius``, ``radius / T`` and
        ``max(K, ρ/T + N)``, rounded up. With `noise` or `bits`, T is the coarsest spacing with a
        proof, and N is the guarantee's; an unknown ρ is then taken as K·T to choose K'.
    noise, bits
        A bound on each sample's error, which may be 0, and the converter's bits, which add
        ``threshold / 2**bits`` to it.
    norm, dtype
        As for `recovery_guarantee`. The norm is measured on the phantom, or else taken as
        ``bound * sqrt(2 * radius)``, which holds if `bound` does before the low-pass filter.

    Examples
    --------
    >>> from odl_mrt.phantoms import shepp_logan
    >>> plan = sampling_plan(bandwidth=300, threshold=0.00025, phantom=shepp_logan())
    >>> plan.right, plan.left, plan.order, plan.window_length
    (1631, 3793, 12, 13320)
    >>> plan = sampling_plan(bandwidth=300, threshold=0.05, bound=1, bits=8)
    >>> round(plan.spacing * 300 / math.pi, 2), plan.guarantee.holds
    (0.37, True)
    """
    bandwidth, threshold = positive("bandwidth", bandwidth), positive("threshold", threshold)
    radius, dtype = positive("radius", radius), float_type(dtype)
    spacing, bound = optional_positive("spacing", spacing), optional_positive("bound", bound)
    angles = integer("num_angles", _ceil(bandwidth * radius) if num_angles is None else num_angles)
    if exceedance_radius is not None:
        exceedance_radius = not_negative("exceedance_radius", exceedance_radius)
    if phantom is None and bound is None:
        raise ValueError("a plan needs a `phantom`, or a `bound` on the projections")

    guarantee, error = None, _sample_error(threshold, noise, bits)
    if error is not None:
        if norm is None and phantom is not None:
            norm = largest_norm(phantom, bandwidth, angles)
        elif norm is None and bound is not None:
            norm = bound * math.sqrt(2 * radius)
        norm = positive("norm", norm)
        spacing = spacing or coarsest_spacing(bandwidth, threshold, norm, error, dtype)
        guarantee = recovery_guarantee(bandwidth, threshold, spacing, norm, error, dtype=dtype)
    elif norm is not None or dtype != np.float64:
        name = "dtype" if norm is None else "norm"
        raise ValueError(f"`{name}` is for the guarantee; give `noise` or `bits` too, or `noise=0`")
    spacing = spacing or 1 / (2 * math.e * bandwidth)
    right = _ceil(radius / spacing) if right is None else integer("right", right, 0)

    if phantom is not None and (bound is None or exceedance_radius is None):
        level = threshold - (error or 0)
        peak, farthest = peak_and_exceedance(phantom, bandwidth, level, spacing, angles)
        bound = max(peak, np.finfo(float).tiny) if bound is None else bound
        exceedance_radius = farthest if exceedance_radius is None else exceedance_radius
    bound = positive("bound", bound)
    if bound > threshold:
        bound = 2 * threshold * _orders.whole_periods(bound, threshold)

    if left is None and guarantee is not None:
        folding = right if exceedance_radius is None else _ceil(exceedance_radius / spacing)
        left = max(right, folding + guarantee.quiet_samples)
    elif left is None:
        orders = [_order(rule, threshold, bound, spacing, bandwidth) for rule in _orders.RULES]
        order = next((order for order in orders if order is not None), 0)
        left = max(right, _quiet_start(exceedance_radius, spacing, order) or 0)
    grid = spacing, angles, right, integer("left", left, 0)
    return SamplingPlan(bandwidth, threshold, *grid, bound, exceedance_radius, radius, guarantee)


def _sample_error(threshold: float, noise: float | None, bits: int | None) -> float | None:
    """Return the bound η on a sample's error, or None for a plan by the paper's rules."""
    if noise is None and bits is None:
        return None
    half_step = 0.0 if bits is None else math.ldexp(threshold, -integer("bits", bits))
    error = half_step + (0.0 if noise is None else not_negative("noise", noise))
    if error >= threshold:
        raise ValueError(f"`noise` and `bits` allow an error of {error:g}, which reaches λ")
    return error


def _ceil(value: float) -> int:
    return math.ceil(value * (1 - _ROUNDING))


def _order(rule: str, threshold: float, bound: float, spacing: float, omega: float) -> int | None:
    try:
        return _orders.rule_order(rule, threshold, bound, spacing, omega)
    except ValueError:
        return None


def _quiet_start(exceedance_radius: float | None, spacing: float, order: int | None) -> int | None:
    if exceedance_radius is None or order is None:
        return None
    return _ceil(exceedance_radius / spacing) + order

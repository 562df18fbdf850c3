"""Sampling, folding and unfolding band-limited signals by the paper's rules."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from odl_mrt._basics.checks import Array, choice, optional_positive, positive
from odl_mrt._basics.operators import Element
from odl_mrt._numerics import orders
from odl_mrt._numerics.projection_sizes import LONGEST_SEARCH, exceedance_of
from odl_mrt._numerics.quadrature import ROUNDING
from odl_mrt.detector.modulo import Modulo
from odl_mrt.sampling import SamplingPlan, sampling_plan
from odl_mrt.theory.result import Claim, Hypothesis
from odl_mrt.theory.spaces.measures import measure_exceedance
from odl_mrt.theory.statements._signals import Signals
from odl_mrt.theory.statements.stages import Stage, check_factory, rounding_of, run_stage
from odl_mrt.unfolding.operators import DifferenceUnfolding, UnlimitedSamplingUnfolding

ALGORITHMS = ("algorithm-1", "algorithm-1-as-printed", "algorithm-2")
NOTHING_FOLDS = "No sample reaches λ, so there was nothing to unfold."

#: Samples with T·Ω = `SEARCH_STEP` miss a peak by at most `PEAK_SLACK` of it, by Bernstein's
#: inequality.
SEARCH_STEP = 0.25
PEAK_SLACK = 0.01
# Differences of this order leave nothing of an oversampled signal but its rounding errors.
_PROBING_ORDER = 64


@dataclass(frozen=True)
class Extent:
    """The peak of some signals, and the largest |t| at which they reach λ; it may be infinite."""

    peak: float
    exceedance_radius: float
    #: A slightly larger radius, which also holds between the samples.
    safe_radius: float


def measure_extent(signals: Signals, threshold: float) -> Extent:
    """Measure the signals on an interval that is widened until its outer third stays below λ."""
    # The search of `peak_and_exceedance` would not do. It measures one scan's discretely filtered
    # samples, whereas the theorems speak of the continuous signal, which need not be a projection.
    step = SEARCH_STEP / signals.bandwidth
    last = math.ceil(1.6 * signals.radius / step) + 64
    while True:
        samples = signals.sample(step, last)
        peak = float(np.abs(samples.data).max())
        safe = measure_exceedance(samples, threshold * (1 - PEAK_SLACK)) + step
        if safe <= last * step / 1.5:
            return Extent(peak, measure_exceedance(samples, threshold), safe)
        if last * signals.num_rows > LONGEST_SEARCH:
            return Extent(peak, math.inf, math.inf)
        last *= 2


def plan_for(
    signals: Signals, threshold: float, extent: Extent, **given: float | None
) -> SamplingPlan:
    """Return the paper's plan, with measured values for those that are not `given`."""
    measured = {
        "bound": max(extent.peak * (1 + PEAK_SLACK), np.finfo(float).tiny),
        "exceedance_radius": extent.safe_radius if extent.safe_radius < math.inf else None,
        "radius": signals.radius,
        "num_angles": signals.num_rows,
    }
    known: dict = measured | {name: value for name, value in given.items() if value is not None}
    return sampling_plan(signals.bandwidth, threshold, **known)


@dataclass(frozen=True, eq=False)
class Scan:
    """The true samples, and their values after folding and unfolding; None if that was refused."""

    plan: SamplingPlan
    truth: Element
    unfolded: Array | None
    hypotheses: list[Hypothesis]
    notes: list[str]

    def exactness(self) -> list[Claim]:
        """Return the claim that the samples from -K to K are recovered, if there is a result."""
        if self.unfolded is None:
            return []
        first = max(self.plan.left - self.plan.right, 0)
        error = np.abs(self.unfolded - self.truth.data)[:, first:].max()
        rounding = rounding_of(self.unfolded, self.plan.bound)
        return [Claim("max |unfolded − true samples| = 0", error, 0, rounding)]


def semi_discrete_scan(
    signals: Signals,
    threshold: float,
    unfolding: str | Stage,
    spacing: float | None,
    reach: float,
    bound: float | None = None,
) -> Scan:
    """Imitate sampling on the whole line: the ends do not fold, and Algorithm 1's window J fits."""
    threshold, bound = positive("threshold", threshold), optional_positive("bound", bound)
    extent = measure_extent(signals, threshold)
    plan = plan_for(signals, threshold, extent, spacing=spacing, radius=reach, bound=bound)
    last = plan.left
    if unfolding != "algorithm-2":
        window = orders.sufficient_window(plan.bound, threshold, min(plan.sharp_order or 0, 16))
        last = max(last, window + (plan.order or plan.sharp_order or 0))
    return run_scan(signals, replace(plan, right=last, left=last), extent, unfolding)


def run_scan(signals: Signals, plan: SamplingPlan, extent: Extent, unfolding: str | Stage) -> Scan:
    """Sample, fold and unfold, and judge the hypotheses that Theorems 3.1, 3.3 and 3.5 share."""
    truth = signals.sample(plan.spacing, plan.right, plan.left)
    hypotheses = [*_hypotheses(plan, extent, truth), *signals.assumptions]
    stage = unfolding
    if isinstance(stage, str):
        stage, order = _algorithm(choice("unfolding", stage, ALGORITHMS), plan)
        hypotheses += [_precision(truth.data, plan.threshold, order)] if order else []
    check_factory("unfolding", stage)

    folded = Modulo(truth.space, plan.threshold)(truth)
    notes = [
        f"The paper's rules give N = {plan.order} and J = {plan.window_length}; the scan has "
        f"K = {plan.right} and K' = {plan.left}."
    ]
    try:
        unfolded = run_stage("unfolding", stage, folded, plan.threshold)
    except ValueError as refusal:
        if all(hypothesis.met for hypothesis in hypotheses):
            raise
        return Scan(plan, truth, None, hypotheses, [f"The unfolding refused: {refusal}."])
    wrong = np.abs(unfolded - truth.data).max(axis=1) > plan.threshold
    if wrong.any():
        notes.append(f"{wrong.sum()} of {len(wrong)} projections have wrong folds.")
    if np.array_equal(folded.data, truth.data):
        notes.append(NOTHING_FOLDS)
    return Scan(plan, truth, unfolded, hypotheses, notes)


def _hypotheses(plan: SamplingPlan, extent: Extent, truth: Element) -> list[Hypothesis]:
    # The scan's own samples count too, as they fall between those of the search.
    peak, offsets = max(extent.peak, np.abs(truth.data).max()), truth.space.grid.coord_vectors[1]
    farthest = exceedance_of(truth.data, offsets, plan.threshold, extent.exceedance_radius)
    product, radius = plan.spacing * plan.bandwidth * math.e, plan.exceedance_radius
    return [
        Hypothesis(
            "T < 1/(Ωe)",
            orders.contracts("paper", plan.spacing, plan.bandwidth),
            f"T·Ω·e = {product:.4g}",
        ),
        Hypothesis(
            "no sample exceeds β",
            peak <= plan.bound * (1 + 1e-12),
            f"β = {plan.bound:.6g}, peak {peak:.6g}",
        ),
        Hypothesis(
            "below λ beyond ρ",
            radius is not None and farthest <= radius * (1 + 1e-12),
            f"λ is last reached at |t| = {farthest:.6g}",
            assumed=True,
        ),
    ]


def magnified_rounding(samples: Array, order: int) -> float:
    """Return what rounding can add to the differences of rows that are oversampled threefold."""
    # Each difference doubles the rounding errors, so dividing by 2^order gives their size.
    residue = np.diff(samples[:: 1 + len(samples) // 8], _PROBING_ORDER)
    measured = 4 * np.abs(residue).max(initial=0) / 2.0**_PROBING_ORDER
    return max(measured, ROUNDING * np.abs(samples).max()) * 2.0 ** min(order, 900)


def _precision(samples: Array, threshold: float, order: int) -> Hypothesis:
    rounding = magnified_rounding(samples, order)
    detail = f"rounding in the differences of order {order} is up to {rounding:.2g}"
    return Hypothesis(
        "numerical: float64 is precise enough for the order", rounding < threshold / 2, detail
    )


def _algorithm(name: str, plan: SamplingPlan) -> tuple[Stage, int | None]:
    """Return one of the paper's algorithms, and the order N of its differences.

    Where T is too large for the paper's rule for N, Algorithm 2 takes the sharp rule.
    """
    known: dict = {"bound": plan.bound, "bandwidth": min(plan.bandwidth, np.pi / plan.spacing)}
    if name == "algorithm-1":
        return partial(UnlimitedSamplingUnfolding, **known), plan.sharp_order
    if name == "algorithm-1-as-printed":
        return partial(UnlimitedSamplingUnfolding, order="paper", **known), plan.order
    order = plan.sharp_order if plan.order is None else plan.order
    return partial(DifferenceUnfolding, order=order, **known), order

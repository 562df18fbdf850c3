"""The paper's Algorithms 1 and 2: unfolding by higher-order differences."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from odl_mrt._basics.checks import Array, choice, integer, optional_positive
from odl_mrt._execution.threads import for_blocks
from odl_mrt._numerics import orders
from odl_mrt.guarantee.premises import difference_premises
from odl_mrt.unfolding.methods.difference_kernels import unfold_rows
from odl_mrt.unfolding.models.differences import rows_within, smoothest_order
from odl_mrt.unfolding.problem import Problem, Proof, Proposal, spread_rows

# Differences that reach the first size, in periods, have folded; those below the second have not.
_FAILED, _SAFE = 0.49, 0.25
# Rounding is to blame for a failure within this many orders of where it reaches the threshold.
_ROUNDING_MARGIN = 3


@dataclass(frozen=True)
class Differences:
    """Algorithm 2. See `DifferenceUnfolding` for the options."""

    order: int | str | None = None
    bound: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.order, str):
            choice("order", self.order, (*orders.RULES, "data"))
        elif self.order is not None:
            integer("order", self.order, 0)
        if optional_positive("bound", self.bound) is None and self.order in orders.RULES:
            raise ValueError(f"order={self.order!r} needs a `bound` on the unfolded values")

    def fixed_order(self, problem: Problem) -> int | None:
        """Return the order, unless it is to come from the data; refuse one that cannot work."""
        order, spacing, bandwidth = self.order, problem.spacing, problem.bandwidth
        if order is None:
            contracts = (problem.cutoff or np.pi) < np.pi / 3 * (1 - 1e-6)
            order = "sharp" if contracts and self.bound is not None else "data"
        problem.refuse_dead("differences")
        if order == "data":
            _check_length(problem, 1)
            return None
        if isinstance(order, str):
            if spacing is None or bandwidth is None or self.bound is None:
                raise ValueError(f"order={order!r} needs the `bandwidth` and the `spacing`")
            order = orders.rule_order(order, problem.threshold, self.bound, spacing, bandwidth)
        check_precision(problem, int(order), (self.bound or 0) / (2 * problem.threshold))
        _check_length(problem, int(order))
        return int(order)

    def __call__(self, problem: Problem) -> Iterator[Proposal]:
        order = self.fixed_order(problem)
        proposal = by_differences(problem, _or_from_data(order, problem))
        if order:
            _refuse_rounding_failure(problem, proposal.counts, order)
        yield self._with_proof(problem, proposal)

    def _with_proof(self, problem: Problem, proposal: Proposal, window: int = 0) -> Proposal:
        if self.bound is None or problem.beam is not None:
            return proposal
        known = problem.threshold, problem.dtype, problem.spacing, problem.bandwidth, self.bound
        premises = difference_premises(problem.readings, *known, proposal.order or 0, window)
        if premises is None:
            return proposal
        return replace(
            proposal, proof=Proof(premises.sentence, premises.contradiction, premises.conclusive)
        )


@dataclass(frozen=True)
class UnlimitedSampling(Differences):
    """Algorithm 1 on a finite window. See `UnlimitedSamplingUnfolding` for the options."""

    window_length: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bound is None:
            raise ValueError("Algorithm 1 needs a `bound` on the unfolded values")
        if self.window_length is not None:
            integer("window_length", self.window_length)

    def fixed_order(self, problem: Problem) -> int | None:
        order = super().fixed_order(problem)
        if order is not None:
            self._window(problem, order)
        return order

    def _window(self, problem: Problem, order: int) -> int:
        assert self.bound is not None
        room = problem.readings.shape[1] - order
        if order < 2:  # There is no constant to find.
            return room
        window = self.window_length or orders.printed_window(self.bound, problem.threshold)
        if window > room:
            raise ValueError(
                f"too few samples: Algorithm 1 needs J + N = {window} + {order} in each "
                f"projection, got {room + order}; Algorithm 2 needs fewer"
            )
        if self.window_length or self.order == "paper":
            return int(window)
        return min(room, orders.sufficient_window(self.bound, problem.threshold, order))

    def __call__(self, problem: Problem) -> Iterator[Proposal]:
        order = _or_from_data(self.fixed_order(problem), problem)
        window = self._window(problem, order)
        yield self._with_proof(problem, by_differences(problem, order, window), window)


def _or_from_data(order: int | None, problem: Problem) -> int:
    return smoothest_order(problem)[0] if order is None else order


def by_differences(problem: Problem, order: int, window: int = 0) -> Proposal:
    """Run Algorithm 2, or Algorithm 1 if it is given a window."""
    readings, method = problem.readings, "unlimited-sampling" if window else "differences"
    if order == 0:
        return Proposal(method, np.zeros(readings.shape, np.int64), order=0, fixes_level=True)
    counts, overflowed = np.empty(readings.shape, np.int64), np.empty(len(readings), bool)
    # The paper's window starts at t = 0; on a short detector it moves left to fit.
    origin = int(np.clip(round(problem.origin), 0, readings.shape[1] - order - window))

    def unfold(rows: slice) -> None:
        unfold_rows(readings[rows], order, origin, window, counts[rows], overflowed[rows])

    for_blocks(len(readings), readings.shape[1], unfold)
    return Proposal(method, counts, overflowed, order, fixes_level=True)


def check_precision(problem: Problem, order: int, peak: float, margin: int = 0) -> None:
    """Refuse an order that magnifies the rounding of values up to `peak` periods beyond λ."""
    rounding = max(peak, 0.5) * float(np.finfo(problem.dtype).eps) / 2
    highest = int(np.floor(-np.log2(rounding)))
    if order > highest - margin:
        size = 2 * problem.threshold * max(peak, 0.5)
        advice = "lower it" + (" or use float64" if problem.dtype == np.float32 else "")
        raise ValueError(
            f"order {order} is more than {problem.dtype} can carry: rounding grows as 2^order, "
            f"and for values up to {size:.3g} it reaches the threshold near order {highest}; "
            f"{advice}"
        )


def _refuse_rounding_failure(problem: Problem, counts: Array, order: int) -> None:
    """Refuse a failed order if a lower one shows the values to be too large for it."""
    rows = spread_rows(len(counts), 8)
    sample = replace(problem, readings=problem.readings[rows])
    if rows_within(sample.readings, counts[rows], order, _FAILED).all():
        return
    lower = smoothest_order(problem)[0]
    found = by_differences(sample, lower).counts
    if rows_within(sample.readings, found, lower, _SAFE).all():
        check_precision(problem, order, float(np.abs(found).max()), _ROUNDING_MARGIN)


def _check_length(problem: Problem, order: int) -> None:
    size = problem.readings.shape[1]
    if size <= order:
        raise ValueError(
            f"too few samples: order {order} needs at least {order + 1} in each projection, "
            f"got {size}"
        )

"""The paper's Algorithms 1 and 2: unfolding by higher-order differences."""

from dataclasses import dataclass

import numpy as np

from odl_mrt import _orders
from odl_mrt._checks import Array, choice, integer, optional_positive
from odl_mrt._threads import for_blocks
from odl_mrt.unfolding.methods._difference_kernels import folded_moments, unfold_rows
from odl_mrt.unfolding.problem import Attempt, Problem, spread_rows

_HIGHEST_SEARCHED = 24
# The eighth-power mean, in periods, at which even a rare peak is far from a toss-up.
_COMFORTABLE = 0.03


@dataclass(frozen=True)
class Differences:
    """Algorithm 2. See `DifferenceUnfolding` for the options."""

    order: int | str | None = None
    bound: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.order, str):
            choice("order", self.order, (*_orders.RULES, "data"))
        elif self.order is not None:
            integer("order", self.order, 0)
        if optional_positive("bound", self.bound) is None and self.order in _orders.RULES:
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
            order = _orders.rule_order(order, problem.threshold, self.bound, spacing, bandwidth)
        check_precision(problem, int(order), (self.bound or 0) / (2 * problem.threshold))
        _check_length(problem, int(order))
        return int(order)

    def __call__(self, problem: Problem) -> Attempt:
        order = self.fixed_order(problem)
        if order is None:
            return by_differences(problem, order_from_data(problem.readings))
        attempt = by_differences(problem, order)
        _blame_rounding(problem, attempt, order)
        return attempt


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
        window = self.window_length or _orders.printed_window(self.bound, problem.threshold)
        if window > room:
            raise ValueError(
                f"too few samples: Algorithm 1 needs J + N = {window} + {order} in each "
                f"projection, got {room + order}; Algorithm 2 needs fewer"
            )
        if self.window_length or self.order == "paper":
            return int(window)
        return min(room, _orders.sufficient_window(self.bound, problem.threshold, order))

    def __call__(self, problem: Problem) -> Attempt:
        order = self.fixed_order(problem)
        if order is None:
            order = order_from_data(problem.readings)
        return by_differences(problem, order, self._window(problem, order))


def by_differences(problem: Problem, order: int, window: int = 0) -> Attempt:
    """Run Algorithm 2, or Algorithm 1 if it is given a window."""
    readings, method = problem.readings, "unlimited-sampling" if window else "differences"
    if order == 0:
        return Attempt(method, np.zeros(readings.shape, np.int64), order=0, fixes_level=True)
    counts = np.empty(readings.shape, np.int64)
    strain, overflowed = np.empty(len(counts)), np.empty(len(counts), bool)

    # The paper's window starts at t = 0; on a short detector it moves left to fit.
    origin = int(np.clip(round(problem.origin), 0, readings.shape[1] - order - window))

    def unfold(rows: slice) -> None:
        outputs = counts[rows], strain[rows], overflowed[rows]
        unfold_rows(readings[rows], order, origin, window, *outputs)

    for_blocks(len(readings), readings.shape[1], unfold)
    return Attempt(method, counts, strain, overflowed, order, fixes_level=True)


def folded_spread(readings: Array) -> Array:
    """Return how far the folded differences of orders 1, 2, ... stray from zero, in periods.

    An eighth-power mean heeds the rare large steps at edges, which are what break an order.
    """
    highest = max(1, min(_HIGHEST_SEARCHED, readings.shape[1] // 4))
    sample = readings[spread_rows(len(readings), 32)]
    moments = np.empty((len(sample), highest))
    for_blocks(
        len(sample), sample.shape[1], lambda rows: folded_moments(sample[rows], moments[rows])
    )
    return moments.mean(axis=0) ** (1 / 8)


def order_from_data(readings: Array) -> int:
    """Return the lowest order with room to spare, or else the one with most room.

    A lower order needs fewer quiet samples at the start.
    """
    spread = folded_spread(readings)
    return 1 + int(np.argmax(spread <= max(_COMFORTABLE, spread.min())))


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


def _blame_rounding(problem: Problem, attempt: Attempt, order: int) -> None:
    """Refuse a failed order if a lower one shows the values to be too large for it."""
    if attempt.strain is None or attempt.strain.max() < 0.49:
        return
    sample = problem.rows(spread_rows(len(problem.readings), 8))
    lower = by_differences(sample, order_from_data(sample.readings))
    if lower.strain is not None and lower.strain.max() < 0.25:
        check_precision(problem, order, float(np.abs(lower.counts).max()), margin=3)


def _check_length(problem: Problem, order: int) -> None:
    size = problem.readings.shape[1]
    if size <= order:
        raise ValueError(
            f"too few samples: order {order} needs at least {order + 1} in each projection, "
            f"got {size}"
        )

"""Smoothness in the paper's sense: the differences of some order stay within half a period."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled, compiled_reordering
from odl_mrt._execution.threads import for_blocks
from odl_mrt.unfolding.problem import Problem, spread_rows

_HIGHEST_SEARCHED, _ROWS = 24, 32
# At this spread of the differences, in periods, even a rare peak stays far from half a period.
_COMFORTABLE = 0.03


def smoothest_order(problem: Problem) -> tuple[int, float]:
    """Return the lowest order whose spread is small, or else the smallest, and that spread.

    The spread is the eighth-power mean of the folded differences, which stresses the rare large
    ones at edges. A low order is preferred because it needs fewer unfolded samples at the start.
    """
    if "order" not in problem.memo:
        count, size = problem.readings.shape
        sample = problem.readings[spread_rows(count, _ROWS)]
        moments = np.empty((len(sample), max(1, min(_HIGHEST_SEARCHED, size // 4))))
        for_blocks(len(sample), size, lambda rows: _moments(sample[rows], moments[rows]))
        spreads = moments.mean(axis=0) ** (1 / 8)
        best = int(np.argmax(spreads <= max(_COMFORTABLE, spreads.min())))
        problem.memo["order"] = best + 1, float(spreads[best])
    return problem.memo["order"]


def rows_within(readings: Array, counts: Array, order: int, limit: float) -> Array:
    """Return the unfolded rows whose differences of an order all stay within a limit."""
    within = np.empty(len(counts), bool)

    def check(rows: slice) -> None:
        _within(readings[rows], counts[rows], order, limit, within[rows])

    for_blocks(len(counts), counts.shape[1], check)
    return within


@compiled
def differences(source: Array, spare: Array, order: int) -> Array:
    """Return a view of the differences of an order; both arrays are overwritten."""
    size = len(source)
    while order and size:
        step = 4 if order >= 4 else 1  # Four at a time, as each pass over the memory counts.
        order, size = order - step, max(size - step, 0)
        _difference(source, step, spare[:size])
        source, spare = spare, source
    return source[:size]


# A pass is a kernel of its own: written out beside the swap of its arrays, it is not vectorised.
@compiled
def _difference(source: Array, order: int, out: Array) -> None:
    """Store the differences of order 1 or 4."""
    if order == 1:
        for k in range(len(out)):
            out[k] = source[k + 1] - source[k]
        return
    for k in range(len(out)):
        outer, inner = source[k] + source[k + 4], source[k + 1] + source[k + 3]
        out[k] = outer + (6 * source[k + 2] - 4 * inner)


@compiled
def _within(readings: Array, counts: Array, order: int, limit: float, within: Array) -> None:
    source, spare = np.empty(readings.shape[1]), np.empty(readings.shape[1])
    for row in range(len(readings)):
        for k in range(len(source)):
            source[k] = readings[row, k] + counts[row, k]
        steps, outside = differences(source, spare, order), False
        for k in range(len(steps)):
            outside |= abs(steps[k]) >= limit
        within[row] = len(steps) > 0 and not outside


@compiled_reordering
def _moments(readings: Array, moments: Array) -> None:
    """Set ``moments[row, n - 1]`` to the mean eighth power of the folded n-th differences."""
    size = readings.shape[1]
    source, target = np.empty(size), np.empty(size)
    for row in range(len(readings)):
        for k in range(size):
            source[k] = readings[row, k]
        for level in range(1, moments.shape[1] + 1):
            moments[row, level - 1] = _folded_difference(source, target[: size - level])
            source, target = target, source


@compiled_reordering
def _folded_difference(source: Array, out: Array) -> float:
    """Store the folded first differences, and return their mean eighth power."""
    total = 0.0
    for k in range(len(out)):
        step = source[k + 1] - source[k]
        out[k] = step = step - np.floor(step + 0.5)
        square = step * step
        total += (square * square) * (square * square)
    return total / len(out)

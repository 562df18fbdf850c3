"""Compiled loops of Algorithms 1 and 2."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled, compiled_step
from odl_mrt.unfolding.models.differences import differences


@compiled
def _fold_differences(steps: Array, jumps: Array) -> None:
    """Store the periods that fold each difference."""
    for k in range(len(jumps)):
        nearest = np.floor(steps[k] + 0.5)
        # In two halves, as processors before AVX-512 convert only to int32 in vectors.
        high = np.floor(nearest * 2.0**-30)
        jumps[k] = -(np.int64(np.int32(high)) << 30) - np.int32(nearest - high * 2.0**30)


@compiled_step
def _add(counts: Array, constant: int) -> None:
    for k in range(len(counts)):
        counts[k] += constant


@compiled_step
def _accumulate(counts: Array) -> None:
    # Unsigned, because only then is wrapping around defined.
    total = np.uint64(0)
    for k in range(len(counts)):
        total += np.uint64(counts[k])
        counts[k] = np.int64(total)


@compiled_step
def _accumulate_four_times(counts: Array) -> None:
    first = second = third = fourth = np.uint64(0)
    for k in range(len(counts)):
        first += np.uint64(counts[k])
        second += first
        third += second
        fourth += third
        counts[k] = np.int64(fourth)


@compiled
def unfold_rows(
    readings: Array, order: int, origin: int, window: int, counts: Array, overflowed: Array
) -> None:
    """Find the fold counts from differences: Algorithm 1 over a `window`, or 2 if it is zero.

    Sums wrap modulo 2^64, so the counts are right modulo 2^64. If they also end up below
    2^(62 - order), their differences fit an int64, and then they are right as integers.
    """
    size = readings.shape[1]
    source, spare = np.empty(size), np.empty(size)
    limit = 1 << min(52, 62 - order)
    for row in range(len(readings)):
        for k in range(size):
            source[k] = readings[row, k]

        # The differences of order n sit in the row from index n on.
        steps = counts[row]
        steps[:order] = 0
        _fold_differences(differences(source, spare, order), steps[order:])

        passes = 0 if window else order // 4
        for _ in range(passes):
            _accumulate_four_times(steps)
        for level in range(order - 4 * passes - 1, -1, -1):
            _accumulate(steps[level:])
            if window and level:
                total = 0
                for k in range(level + origin + 1, min(level + origin + window + 1, size)):
                    total += steps[k]
                _add(steps[level:], (window - 2 * total) // (2 * window))  # The paper's κ.
        if window:
            _add(steps, -steps[-1])  # The last sample stands in for the limit at infinity.

        outside = False
        for k in range(size):
            outside |= (steps[k] >= limit) | (steps[k] <= -limit)
        overflowed[row] = outside
        if outside:
            steps[:] = 0

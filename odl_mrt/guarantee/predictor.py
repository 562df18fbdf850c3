"""Unfolding by linear prediction: the algorithm to which the guarantee applies."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled
from odl_mrt._execution.threads import for_blocks

_LANES = 32  # Rows that advance together, so that the inner loop vectorises.
_LARGEST_COUNT = 2.0**52


def predicted_counts(readings: Array, weights: Array) -> tuple[Array, Array]:
    """Return the fold counts that put each sample nearest to its prediction, and the lost rows.

    The rows of `readings` are in units of the period 2λ. Their first ``len(weights) - 1`` counts
    are zero. If the hypotheses fail, the recursion can diverge. Such a row is marked as lost, and
    its counts are zero.
    """
    counts, lost = np.empty(readings.shape, np.int64), np.empty(len(readings), bool)

    def unfold(block: slice) -> None:
        for first in range(block.start, block.stop, _LANES):
            rows = slice(first, min(first + _LANES, block.stop))
            values = np.array(readings[rows].T, float, order="C")
            _unfold_columns(values, weights)
            lost[rows] = ~(np.abs(values).max(axis=0) < _LARGEST_COUNT)
            counts[rows] = np.where(lost[rows, None], 0, np.rint(values.T - readings[rows]))

    for_blocks(len(readings), readings.shape[1], unfold)
    return counts, lost


@compiled
def _unfold_columns(values: Array, weights: Array) -> None:
    """Unfold each column in place.

    The weights reach 1e12, so the sums are compensated (Knuth's two-sum): a prediction then
    carries only the roundings of its products, however long the filter is.
    """
    lanes = values.shape[1]
    total, carry = np.empty(lanes), np.empty(lanes)
    for k in range(len(weights) - 1, len(values)):
        for lane in range(lanes):
            total[lane], carry[lane] = values[k, lane], 0.0
        for lag in range(1, len(weights)):
            weight, earlier = weights[lag], values[k - lag]
            for lane in range(lanes):
                before, term = total[lane], weight * earlier[lane]
                after = before + term
                added = after - before
                carry[lane] += (before - (after - added)) + (term - added)
                total[lane] = after
        for lane in range(lanes):
            values[k, lane] -= np.rint(total[lane] + carry[lane])

"""The recursion that the guarantee is about."""

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._compile import compiled
from odl_mrt._threads import for_blocks

_LANES = 32  # Rows that advance together, so that the inner loop vectorises.
_LARGEST_COUNT = 2.0**52


def predicted_counts(readings: Array, weights: Array) -> Array:
    """Return the fold counts that put each sample nearest to its prediction.

    The rows of `readings` are in periods. Their first ``len(weights) - 1`` counts are zero.
    """
    counts = np.empty(readings.shape, np.int64)

    def unfold(block: slice) -> None:
        for first in range(block.start, block.stop, _LANES):
            rows = slice(first, min(first + _LANES, block.stop))
            values = np.array(readings[rows].T, float, order="C")
            _advance(values, weights)
            counts[rows] = np.rint(values.T - readings[rows])

    for_blocks(len(readings), readings.shape[1], unfold)
    return counts


@compiled
def _advance(values: Array, weights: Array) -> None:
    """Unfold each column in place.

    The weights reach 1e12, so the sums are compensated (Knuth's two-sum): a prediction then
    carries only the roundings of its products, however long the filter is.
    """
    lanes = values.shape[1]
    total, lost = np.empty(lanes), np.empty(lanes)
    for k in range(len(weights) - 1, len(values)):
        for lane in range(lanes):
            total[lane], lost[lane] = values[k, lane], 0.0
        for lag in range(1, len(weights)):
            weight, earlier = weights[lag], values[k - lag]
            for lane in range(lanes):
                before, term = total[lane], weight * earlier[lane]
                after = before + term
                added = after - before
                lost[lane] += (before - (after - added)) + (term - added)
                total[lane] = after
        for lane in range(lanes):
            count = -np.rint(total[lane] + lost[lane])
            # Outside the hypotheses the recursion can diverge; it must not overflow.
            values[k, lane] += count if abs(count) < _LARGEST_COUNT else 0.0

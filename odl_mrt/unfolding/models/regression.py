"""The estimate of one sample from those around it, when some of them are missing (NaN)."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled_reordering

#: Keeps what must be positive from underflowing to zero.
TINY = 1e-100


@compiled_reordering
def regress(whitening: Array, window: Array, target: int, weights: Array) -> float:
    """Set the `weights` that best give sample `target` of a window from those that are not NaN.

    Returns the precision of that estimate, as 1 / deviation. By least squares, it is the part of
    the target's column that the columns of the other unknown samples cannot account for.
    """
    size = len(window) - 1
    unknown, count = np.empty(size + 1, np.int64), 0
    for k in range(size + 1):
        unknown[count], weights[k] = k, 0.0
        count += np.isnan(window[k]) and k != target
    if count == size:  # Only differences are modelled, so it takes one known sample.
        return TINY
    unknown[count] = target
    columns, length = np.empty((count + 1, size)), 0.0
    for i in range(count + 1):
        for row in range(size):
            columns[i, row] = whitening[row, unknown[i]]
        for j in range(i):  # Modified Gram-Schmidt.
            overlap = 0.0
            for row in range(size):
                overlap += columns[j, row] * columns[i, row]
            for row in range(size):
                columns[i, row] -= overlap * columns[j, row]
        length = TINY
        for row in range(size):
            length += columns[i, row] ** 2
        length = np.sqrt(length)
        for row in range(size):
            columns[i, row] *= 1 / length
    for row in range(size):
        share = columns[count, row] / length
        for k in range(size + 1):
            weights[k] -= share * whitening[row, k]
    for i in range(count + 1):
        weights[unknown[i]] = 0.0
    return length


@compiled_reordering
def fill(rows: Array, bank: Array, deviations: Array) -> None:
    """Replace each NaN by its estimate from the samples on both sides, where any are in reach.

    Of the whitening matrices in the `bank`, it uses the first whose standard deviation exceeds that
    of the differences around the gap.
    """
    taps, size = bank.shape[1], rows.shape[1]
    weights, window, source = np.empty(taps + 1), np.empty(taps + 1), np.empty(size)
    for row in range(len(rows)):
        for t in range(size):
            source[t] = rows[row, t]
        for t in range(size):
            if not np.isnan(source[t]):
                continue
            first, power, pairs = min(max(t - taps // 2, 0), size - taps - 1), 0.0, 0
            for k in range(taps + 1):
                window[k] = source[first + k]
                if k and not np.isnan(window[k] - window[k - 1]):
                    power, pairs = power + (window[k] - window[k - 1]) ** 2, pairs + 1
            level = 0
            while level < len(bank) - 1 and pairs * deviations[level] ** 2 <= power:
                level += 1
            if regress(bank[level], window, t - first, weights) > TINY:
                rows[row, t] = 0.0
                for k in range(taps + 1):
                    rows[row, t] += 0.0 if np.isnan(window[k]) else weights[k] * window[k]


@compiled_reordering
def largest_errors(rows: Array, weights: Array, errors: Array) -> None:
    """Set the largest size of each row's correlation with the weights, reversed at its start."""
    size, taps = rows.shape[1], len(weights) - 1
    for row in range(len(rows)):
        errors[row] = 0.0
        for t in range(size - taps):
            onwards = backwards = 0.0
            window = rows[row, t : t + taps + 1]
            for k in range(taps + 1):
                onwards += weights[k] * window[k]
            for k in range(taps + 1 if t < taps else 0):
                backwards += weights[taps - k] * window[k]
            errors[row] = max(errors[row], abs(onwards), abs(backwards))

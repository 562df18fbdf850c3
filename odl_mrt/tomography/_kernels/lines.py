"""Linear interpolation along `padded_rows`, a vector at a time, and its transpose.

The positions in a vector are stored as one integer index plus small offsets from it, so float32
loses no accuracy on long rows. A cell is the index of the sample just below a position.

The offsets span some number of windows (see `vectors`). Callers pass the usual numbers, 1 and 2,
as constants, so that the compiler makes a specialised loop for each.
"""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.tomography._kernels.vectors import (
    BITS,
    MARGIN,
    ONE,
    Vector,
    by_sign,
    fixed,
    gather,
    inlined,
    lanes,
    load,
    merge,
    permute,
    permute_pair,
    positive_part,
    ramp,
    split,
    split_fixed,
    store,
    summed,
    zeros,
)

#: A safety margin in samples, so that rounding to float32 never moves an offset out of its windows.
SLACK = 1e-4
# For longer steps `add_spread` scatters: most cells would gather nothing, and rounding errors in
# the others grow with the step.
_LONGEST_STEP = 32
# Close to the source a step can be arbitrarily short, and 1 / step must still fit an integer.
_LEAST_STEP = 1e-14


@inlined
def within(low: float, high: float, count: int) -> tuple[int, int]:
    """Return the start and stop of the integers in ``range(count)`` that lie in [low, high]."""
    return int(np.ceil(min(max(low, 0.0), count))), int(min(max(high + 1, 0.0), count))


@inlined
def windows_for(reach: float, row: Array) -> int:
    """Return the number of windows that hold offsets up to `reach`."""
    return int((reach + SLACK) / lanes(row)) + 1


@inlined
def _too_many(windows: int, row: Array) -> bool:
    """Whether loading each lane by itself is faster; a window costs about as much as two lanes."""
    return windows > max(2, lanes(row) // 2)


@inlined
def _window_starts(row: Array, first: int, windows: int) -> range:
    """Return the starts, relative to `first`, of the windows that overlap the row's data."""
    width = lanes(row)
    return range(max(-first, 0) & -width, min(windows * width, len(row) - MARGIN - first), width)


@inlined
def _take(row: Array, first: int, cells: Vector, windows: int) -> Vector:
    """Return ``row[first + cells]``, or zero outside the row.

    If there are one or two `windows`, they must begin within `MARGIN` of the data.
    """
    if windows == 1:
        return permute(load(row, first), cells)
    if windows == 2:
        return permute_pair(load(row, first), load(row, first + lanes(row)), cells)
    if _too_many(windows, row):
        return gather(row, cells + first)
    values = zeros(row)
    for start in _window_starts(row, first, windows):
        values = merge(load(row, first + start), cells - start, values)
    return values


@inlined
def interpolate(row: Array, first: int, offsets: Vector, windows: int) -> Vector:
    """Interpolate a row at ``first + offsets``, with `windows` as for `_take`."""
    cells, fractions = split(offsets)
    left, right = _take(row, first, cells, windows), _take(row, first + 1, cells, windows)
    return left + fractions * (right - left)


@inlined
def add_resampled(
    near: Array, far: Array, weights: tuple[float, float], start: float, step: float, out: Array
) -> None:
    """Add to ``out[k]`` the weighted sum of two rows, interpolated at ``start + k * step``.

    `step` must be positive.
    """
    width, size, first, stop = lanes(out), len(near) - MARGIN, 0, len(out) - MARGIN
    if start < 0 or start + stop * step > size:
        density = 1 / step
        first, stop = within((-1 - start) * density, (size - start) * density, stop)
        if stop <= first:
            return
    aligned, reach = first & -width, (width - 1) * step + SLACK
    line = start + aligned * step, step, aligned, stop
    if reach < width - 2:
        _resample(near, far, weights, line, 1, out)
    elif reach < 2 * (width - 2):
        _resample_from_two_windows(near, far, weights, line, out)
    elif not _too_many(windows_for(reach + 2, out), out):
        _resample(near, far, weights, line, windows_for(reach + 2, out), out)
    else:
        for k in range(first, stop):
            position = start + k * step
            cell = int(np.floor(position))  # Cell -1 is the row's last, and zero as well.
            left = weights[0] * near[cell] + weights[1] * far[cell]
            right = weights[0] * near[cell + 1] + weights[1] * far[cell + 1]
            out[k] += left + (position - cell) * (right - left)


@inlined
def _resample(
    near: Array, far: Array, weights: tuple[float, float], line: tuple, windows: int, out: Array
) -> None:
    start, step, first, stop = line
    width, steps = lanes(out), fixed(ramp(out) * step)
    position, advance = int(start * ONE), int(width * step * ONE)
    for k in range(first, stop, width):
        cell, (cells, fractions) = position >> BITS, split_fixed(steps, position)
        # The rows are summed once per window, which gives both the left and the right neighbours.
        if windows <= 2:
            window = weights[0] * load(near, cell) + weights[1] * load(far, cell)
            left, right = permute(window, cells), permute(window, cells + 1)
            others = range(width, windows * width, width)
        else:
            left, right, others = zeros(out), zeros(out), _window_starts(near, cell, windows)
        for at in others:
            window = weights[0] * load(near, cell + at) + weights[1] * load(far, cell + at)
            left, right = merge(window, cells - at, left), merge(window, cells - (at - 1), right)
        store(out, k, load(out, k) + left - fractions * left + fractions * right)
        position += advance


@inlined
def _resample_from_two_windows(
    near: Array, far: Array, weights: tuple[float, float], line: tuple, out: Array
) -> None:
    """Resample from two overlapping windows, so that each lane always reads the same one."""
    start, step, first, stop = line
    width, gap = lanes(out), lanes(out) - 2
    beyond = ramp(out) * step - gap
    steps = fixed(by_sign(beyond, ramp(out) * step, beyond))
    position, advance = int(start * ONE), int(width * step * ONE)
    for k in range(first, stop, width):
        cell, (cells, fractions) = position >> BITS, split_fixed(steps, position)
        low = weights[0] * load(near, cell) + weights[1] * load(far, cell)
        high = weights[0] * load(near, cell + gap) + weights[1] * load(far, cell + gap)
        left = by_sign(beyond, permute(low, cells), permute(high, cells))
        right = by_sign(beyond, permute(low, cells + 1), permute(high, cells + 1))
        store(out, k, load(out, k) + left - fractions * left + fractions * right)
        position += advance


@inlined
def add_spread(
    near: Array, far: Array, weights: tuple[float, float], start: float, step: float, values: Array
) -> None:
    """Apply the transpose of `add_resampled`: add `values` to the two rows.

    A scatter does not vectorise. So each cell i instead gathers its taps, which are the values k
    with ``|start + k * step - i| < 1``. There are ``density = 1 / step`` values per cell.
    """
    step = max(step, _LEAST_STEP)
    width, density, count = lanes(near), 1 / step, len(values) - MARGIN
    first, stop = within(start - 1, start + (count - 1) * step + 1, len(near) - MARGIN)
    if stop <= first:
        return
    aligned, windows = first & -width, windows_for(1 + (width - 1) * density, near)
    line = (aligned - start) * density, density, step, aligned, stop
    taps = int(np.ceil(2 * density))
    if step > _LONGEST_STEP:
        _scatter(near, far, weights, start, step, values)
    elif taps <= 2 and windows == 1:
        _gather_taps(near, far, weights, line, 2, 1, values)
    elif taps <= 3:
        _gather_taps(near, far, weights, line, 3, 2, values)
    elif windows <= 2 and (width + 1) * density < MARGIN - 1:
        _gather_taps(near, far, weights, line, taps, 2, values)
    elif not _too_many(max(windows, 3), near) and 2 * taps <= width:
        _gather_taps(near, far, weights, line, taps, max(windows, 3), values)
    else:
        line = (first - start) * density, density, step, first, stop
        _gather_cell_by_cell(near, far, weights, line, values)


@inlined
def _scatter(
    near: Array, far: Array, weights: tuple[float, float], start: float, step: float, values: Array
) -> None:
    size = len(near) - MARGIN
    first, stop = within((-1 - start) / step, (size - start) / step, len(values) - MARGIN)
    for k in range(first, stop):
        position = start + k * step
        cell = int(np.floor(position))
        for i in range(max(cell, 0), min(cell + 2, size)):
            value = (1 - abs(position - i)) * values[k]
            near[i] += weights[0] * value
            far[i] += weights[1] * value


@inlined
def _gather_cell_by_cell(
    near: Array, far: Array, weights: tuple[float, float], line: tuple, values: Array
) -> None:
    """Gather for one cell at a time, when each has enough taps to fill vectors."""
    origin, density, step, first, stop = line
    steps = ramp(values) * step
    for i in range(first, stop):
        centre, sums = origin + (i - first) * density, zeros(values)
        low, high = int(centre - density), min(int(centre + density) + 1, len(values) - MARGIN)
        for k in range(max(low, 0), high, lanes(values)):
            sums += positive_part(1 - abs(steps + (k - centre) * step)) * load(values, k)
        near[i] += weights[0] * summed(sums)
        far[i] += weights[1] * summed(sums)


@inlined
def _tap(values: Array, first: int, cells: Vector, tap: int, taps: int, windows: int) -> Vector:
    """Return ``values[first + cells + tap]``."""
    # Three taps mean a density up to 3/2, so with four or more lanes they all lie in the same two
    # windows. Those are then loaded only once.
    if taps == 3 and windows == 2 and lanes(values) >= 4:
        return _take(values, first, cells + tap, 2)
    return _take(values, first + tap, cells, windows)


@inlined
def _gather_taps(
    near: Array,
    far: Array,
    weights: tuple[float, float],
    line: tuple,
    taps: int,
    windows: int,
    values: Array,
) -> None:
    """Gather for a vector of cells. Cell i lies at the value ``origin + (i - first) * density``."""
    origin, density, step, first, stop = line
    width, steps, lead = lanes(near), fixed(ramp(near) * density), (1 - taps / 2) * step
    position, advance = int((origin + 1 - taps / 2) * ONE), int(width * density * ONE)
    falling = zeros(near) - step  # Negated here, so that the loop can use fused multiply-adds.
    for i in range(first, stop, width):
        cell, (cells, fractions) = position >> BITS, split_fixed(steps, position)
        # The first tap lies before the cell and the last after it, so neither needs an `abs`.
        weight = positive_part((1 + lead) + fractions * falling)
        total = weight * _tap(values, cell, cells, 0, taps, windows)
        for tap in range(1, taps - 1):
            weight = 1 - abs((lead + tap * step) + fractions * falling)
            if taps != 3:  # The middle one of three taps never has a negative weight.
                weight = positive_part(weight)
            total += weight * _tap(values, cell, cells, tap, taps, windows)
        weight = positive_part((1 + lead - step) + fractions * step)
        total += weight * _tap(values, cell, cells, taps - 1, taps, windows)
        store(near, i, load(near, i) + weights[0] * total)
        store(far, i, load(far, i) + weights[1] * total)
        position += advance

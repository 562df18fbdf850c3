"""Linear interpolation along `padded_rows`, a vector at a time, and its transpose.

A vector's positions are a cell and small offsets from it, so float32 loses nothing on long rows.
The offsets reach over a number of windows, each a vector long. Callers give the usual numbers,
1 and 2, as constants, so that each gets a loop of its own.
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
    ramp,
    split,
    split_fixed,
    store,
    summed,
    zeros,
)

#: Rounding to float32 must not carry an offset out of its windows, so leave it this much room.
SLACK = 1e-4
# Beyond this step most cells collect nothing, and the others round as much more.
_LONGEST_STEP = 32
# A step next to a source can be any size; counts of samples per cell must not overflow.
_LEAST_STEP = 1e-14


@inlined
def within(low: float, high: float, count: int) -> tuple[int, int]:
    """Return the first and the end of the integers in ``range(count)`` from `low` to `high`."""
    return int(np.ceil(min(max(low, 0.0), count))), int(min(max(high + 1, 0.0), count))


@inlined
def windows_for(reach: float, row: Array) -> int:
    """Return the number of windows that hold offsets up to `reach`."""
    return int((reach + SLACK) / lanes(row)) + 1


@inlined
def _too_many(windows: int, row: Array) -> bool:
    """Whether it is quicker to load each lane by itself; a window costs about as much as two."""
    return windows > max(2, lanes(row) // 2)


@inlined
def _inside(row: Array, first: int, windows: int) -> range:
    """Return where those of the windows begin, counted from `first`, that meet a row's data."""
    width = lanes(row)
    return range(max(-first, 0) & -width, min(windows * width, len(row) - MARGIN - first), width)


@inlined
def _take(row: Array, first: int, cells: Vector, windows: int) -> Vector:
    """Return ``row[first + cells]``; zero lies beyond.

    One or two `windows` must begin within `MARGIN` of the data. Any more may lie anywhere.
    """
    if windows <= 2:
        values, width = permute(load(row, first), cells), lanes(row)
        return values if windows == 1 else merge(load(row, first + width), cells - width, values)
    if _too_many(windows, row):
        return gather(row, cells + first)
    values = zeros(row)
    for start in _inside(row, first, windows):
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
    """Blend two rows, and add that at ``start + k * step`` to ``out[k]``. `step` is positive."""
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
        _resample_twice(near, far, weights, line, out)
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
        # Blending costs, so each window serves both neighbours.
        if windows <= 2:
            window = weights[0] * load(near, cell) + weights[1] * load(far, cell)
            left, right = permute(window, cells), permute(window, cells + 1)
            others = range(width, windows * width, width)
        else:
            left, right, others = zeros(out), zeros(out), _inside(near, cell, windows)
        for at in others:
            window = weights[0] * load(near, cell + at) + weights[1] * load(far, cell + at)
            left, right = merge(window, cells - at, left), merge(window, cells - (at - 1), right)
        store(out, k, load(out, k) + left - fractions * left + fractions * right)
        position += advance


@inlined
def _resample_twice(
    near: Array, far: Array, weights: tuple[float, float], line: tuple, out: Array
) -> None:
    """Use two windows that overlap enough for each lane to keep to one, which saves its tests."""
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
    """Transpose `add_resampled`, from `values` into the two rows.

    A scatter does not vectorise, so each cell collects the values that lie within 1 of it.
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
        _collect(near, far, weights, line, 2, 1, values)
    elif taps <= 3:
        _collect(near, far, weights, line, 3, 2, values)
    elif windows <= 2 and (width + 1) * density < MARGIN - 1:
        _collect(near, far, weights, line, taps, 2, values)
    elif not _too_many(max(windows, 3), near) and 2 * taps <= width:
        _collect(near, far, weights, line, taps, max(windows, 3), values)
    else:
        line = (first - start) * density, density, step, first, stop
        _collect_each(near, far, weights, line, values)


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
def _collect_each(
    near: Array, far: Array, weights: tuple[float, float], line: tuple, values: Array
) -> None:
    """Where values lie close, those around a single cell fill vectors."""
    origin, density, step, first, stop = line
    steps = ramp(values) * step
    for i in range(first, stop):
        centre, sums = origin + (i - first) * density, zeros(values)
        low, high = int(centre - density), min(int(centre + density) + 1, len(values) - MARGIN)
        for k in range(max(low, 0), high, lanes(values)):
            sums += max(1 - abs(steps + (k - centre) * step), 0) * load(values, k)
        near[i] += weights[0] * summed(sums)
        far[i] += weights[1] * summed(sums)


@inlined
def _collect(
    near: Array,
    far: Array,
    weights: tuple[float, float],
    line: tuple,
    taps: int,
    windows: int,
    values: Array,
) -> None:
    """Cell i lies at ``origin + (i - first) * density`` among the values, amid `taps` of them."""
    origin, density, step, first, stop = line
    width, steps, lead = lanes(near), fixed(ramp(near) * density), (1 - taps / 2) * step
    position, advance = int((origin + 1 - taps / 2) * ONE), int(width * density * ONE)
    falling = zeros(near) - step  # As a product of its own, it fuses with its sum.
    for i in range(first, stop, width):
        cell, (cells, fractions) = position >> BITS, split_fixed(steps, position)
        # The first tap lies behind the cell and the last ahead of it, which spares their `abs`.
        total = max((1 + lead) + fractions * falling, 0) * _take(values, cell, cells, windows)
        for tap in range(1, taps - 1):
            weight = 1 - abs((lead + tap * step) + fractions * falling)
            weight = weight if taps == 3 else max(weight, 0)  # The middle one of three is near.
            total += weight * _take(values, cell + tap, cells, windows)
        weight = max((1 + lead - step) + fractions * step, 0)
        total += weight * _take(values, cell + taps - 1, cells, windows)
        store(near, i, load(near, i) + weights[0] * total)
        store(far, i, load(far, i) + weights[1] * total)
        position += advance

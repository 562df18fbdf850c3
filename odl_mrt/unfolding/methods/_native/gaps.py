"""Stand-ins for dead samples, before and after unfolding."""

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.unfolding.methods._native.steps import wrap


def _live_neighbours(live: Array) -> tuple[Array, Array, Array, Array]:
    """Return the row and column of each dead sample, and the live columns on either side.

    Beyond the last live sample of a row, both neighbours are that sample. In a dead row they are
    dead themselves.
    """
    width = live.shape[1]
    columns = np.arange(width)
    before = np.maximum.accumulate(np.where(live, columns, -1), axis=1)[~live]
    after = np.minimum.accumulate(np.where(live, columns, width)[:, ::-1], axis=1)[:, ::-1][~live]
    before = np.where(before < 0, np.minimum(after, width - 1), before)
    after = np.where(after == width, before, after)
    row, column = np.nonzero(~live)
    return row, column, before, after


def bridge_readings(readings: Array, live: Array) -> Array:
    """Fill gaps along the detector with readings that keep up the slope on either side."""
    if live.all():
        return readings
    row, column, before, after = _live_neighbours(live)
    bridged = np.where(live, readings, 0.0)
    turns = np.exp(2j * np.pi * np.diff(bridged)) * (live[:, 1:] & live[:, :-1])
    turns = np.pad(turns, ((0, 0), (1, 1)))
    slope = np.angle(turns[row, before] + turns[row, after + 1]) / (2 * np.pi)
    span = after - before
    rise = span * slope + wrap(bridged[row, after] - bridged[row, before] - span * slope)
    bridged[row, column] = wrap(
        bridged[row, before] + rise * (column - before) / np.maximum(span, 1)
    )
    return bridged


def interpolate(values: Array, live: Array) -> Array:
    """Fill gaps linearly, mostly along the axis on which the gap is shorter."""
    if live.all():
        return values
    values = np.where(live, values, 0.0)
    total, weights = np.zeros_like(values), np.zeros_like(values)
    for lines, alive, sums, shares in (
        (values, live, total, weights),
        (values.T, live.T, total.T, weights.T),
    ):
        row, column, before, after = _live_neighbours(alive)
        span = after - before
        part = (column - before) / np.maximum(span, 1)
        # Holding a value beyond the last live sample is worse than bridging a gap as long.
        reach = np.where(span > 0, span, 4 * np.abs(column - before) + 1)
        weight = alive[row, before] / reach.astype(float) ** 2
        sums[row, column] += weight * ((1 - part) * lines[row, before] + part * lines[row, after])
        shares[row, column] += weight
    reached = weights > 0
    values[reached] = total[reached] / weights[reached]
    # Where a dead row crosses a dead column, only a second round has anything to go by.
    return interpolate(values, live | reached) if reached.any() else values


def gap_spans(live: Array) -> Array:
    """Return, at each dead sample, the distance between the live ones on either side in its row."""
    row, column, before, after = _live_neighbours(live)
    spans = np.zeros(live.shape)
    spans[row, column] = after - before
    return spans

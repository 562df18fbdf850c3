"""The compiled loop of prediction across angles. Everything is in periods."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled, compiled_step
from odl_mrt.unfolding.models.bow_tie import DEPTH, REACH, ROWS

# The order of `bow_tie_weights`.
_ALONE, _UPWARDS, _DOWNWARDS, _BETWEEN = range(4)
# Rows predicted before the sweep proper, so that its first one has neighbours to go on.
_RUN_UP = 2 * REACH
# The weight of the newest column in a row's running variance, and in its slower alarm.
_MEMORY, _ALARM_MEMORY = 1 / 8, 1 / 24
# An error counts for no more than so many variances, which start at this and stay above that.
_CAPPED, _FIRST_VARIANCE, _LEAST_VARIANCE = 9, 0.01, 1e-6
# An error is a close call from this size on, or from so many deviations.
_CLOSE_CALL, _CLOSE_DEVIATIONS = 0.25, 2.5
# A row is lost when its mean square error is this much above the others', or nears chance's 1/12.
_ALARM, _NEARLY_CHANCE = 0.045, 0.078
# It takes so many rows to tell that a whole column has slipped; a value this large has run away.
_FEWEST_PROBES, _RUNAWAY = 8, 1e12
# Log odds beyond which the less likely reading of a sample is ignored.
_NEGLIGIBLE = 14.0


@compiled_step
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(second)):
        total += first[k] * second[k]
    return total


@compiled
def _soft_decision(error: float, variance: float, outliers: float) -> float:
    """Return the mean of the true prediction error: it may be a fold further off, or an outlier."""
    if outliers == 0 and 1 - 2 * abs(error) > 2 * _NEGLIGIBLE * variance:
        return error
    other = error - np.sign(error)
    far = np.exp((error**2 - other**2) / (2 * variance))
    surprise = min(error**2 / (2 * variance), 4 * _NEGLIGIBLE)
    wild = outliers * np.sqrt(2 * np.pi * variance) * np.exp(surprise)
    return (error + far * other) / (1 + far + wild)


@compiled_step
def _store(window: Array, row: int, count: int, step: float) -> None:
    """Set a row's current difference, and its copy past the other end, for scans that close."""
    window[(row + REACH + 1) * DEPTH - 1] = step
    if row < REACH:
        window[(row + count + REACH + 1) * DEPTH - 1] = step
    if row >= count - REACH:
        window[(row - count + REACH + 1) * DEPTH - 1] = step


@compiled_step
def _calmest(surprises: Array, active: Array) -> int:
    """Return the row after which the past alone has lately predicted best."""
    first, calmest = 0, np.inf
    for row in range(0, len(active) - _RUN_UP, _RUN_UP):
        unrest = surprises[row] + surprises[row + _RUN_UP]
        if unrest < calmest and active[row] and active[row + _RUN_UP]:
            first, calmest = row, unrest
    return first


@compiled_step
def _itinerary(visit: int, first: int, count: int, closed: bool) -> tuple[int, int]:
    """Return a column's next row and sweep: a run-up, outwards from it, then close calls again."""
    if visit < REACH:
        return first + visit, _ALONE
    if visit >= count + _RUN_UP:
        return visit - count - _RUN_UP, _BETWEEN
    if closed or first + visit < count:
        return (first + visit) % count, _UPWARDS
    return count + _RUN_UP - 1 - visit, _DOWNWARDS


@compiled
def march(
    readings: Array,
    dead: Array,
    weights: Array,
    kinds: Array,
    active: Array,
    closed: bool,
    outliers: float,
    start: int,
    values: Array,
    errors: Array,
) -> tuple[int, int]:
    """Unfold the `active` rows column by column from `start`; arrays are (samples, rows).

    Row r is predicted by ``weights[kinds[r]]``. Returns the column and row at which a row was
    lost, or the number of columns and -1.

    The differences lie in one line of memory, `DEPTH` to a row, so that a neighbourhood is one
    contiguous run. Moving on by one place turns each row's oldest into the previous row's newest.
    """
    size, count = readings.shape
    span = (count + 2 * REACH) * DEPTH
    history = np.zeros(span + size)
    levels, alarms, surprises = np.zeros(count), np.zeros(count), np.zeros(count)
    variance = _FIRST_VARIANCE
    for t in range(max(1, start - DEPTH), size):
        window = history[t : t + span]
        for row in range(count):
            known = t < start or not active[row]
            _store(window, row, count, values[t, row] - values[t - 1, row] if known else 0.0)
        if t < start:
            continue

        first = _calmest(surprises, active)
        for visit in range(2 * count + _RUN_UP):
            row, sweep = _itinerary(visit, first, count, closed)
            if not active[row]:
                continue
            close_call = min(_CLOSE_CALL, _CLOSE_DEVIATIONS * np.sqrt(variance))
            if sweep == _BETWEEN and abs(errors[t, row]) < close_call:
                continue
            around = window[row * DEPTH : (row + ROWS) * DEPTH]
            predicted = values[t - 1, row] + _dot(weights[kinds[row], sweep], around)
            error = 0.0 if dead[t, row] else readings[t, row] - predicted
            error -= np.rint(error)
            local = max(variance, levels[row]) if outliers else variance
            values[t, row] = predicted + _soft_decision(error, local, outliers)
            errors[t, row] = error
            if not abs(values[t, row]) < _RUNAWAY:
                return t, row
            _store(window, row, count, values[t, row] - values[t - 1, row])

        # A sweep can carry one wrong fold through the whole column; the past alone shows that.
        slip, probes = 0.0, 0
        for row in range(0, count, _RUN_UP):
            if active[row]:
                around = window[row * DEPTH : (row + ROWS) * DEPTH]
                miss = (
                    values[t, row] - values[t - 1, row] - _dot(weights[kinds[row], _ALONE], around)
                )
                surprises[row] += 2 * _MEMORY * (miss**2 - surprises[row])
                slip, probes = slip + miss, probes + 1
        slip = np.rint(slip / probes) if probes >= _FEWEST_PROBES else 0.0

        total, worst, num_active = 0.0, 0, 0
        for row in range(count):
            if not active[row]:
                continue
            if slip:
                values[t, row] -= slip
                _store(window, row, count, values[t, row] - values[t - 1, row])
            square, num_active = errors[t, row] ** 2, num_active + 1
            total, worst = total + min(square, _CAPPED * variance), worst if active[worst] else row
            capped = min(square, _CAPPED * max(variance, levels[row]))
            levels[row] += _MEMORY * (capped - levels[row])
            alarms[row] += _ALARM_MEMORY * (square - alarms[row])
            worst = row if alarms[row] > alarms[worst] else worst
        variance = max(_LEAST_VARIANCE, variance + (total / num_active - variance) / 2)
        if alarms[worst] > min(_ALARM + variance, _NEARLY_CHANCE):
            return t, worst
    return size, -1

"""The likeliest steps between adjacent samples, and the cost of changing each by a period.

The readings fix a step up to a whole number of periods. Steps change slowly even where they are
large, so along a line those whole numbers form a hidden Markov chain.
"""

from typing import NamedTuple

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled_in_caller, compiled_reordering
from odl_mrt._execution.threads import for_blocks
from odl_mrt.unfolding.problem import wrap

# A step is taken to hide at most this many periods, either way.
_REACH = 3
_CHOICES = 2 * _REACH + 1
# Small steps are preferred only faintly: any more, and a long steep edge is flattened.
_TYPICAL_STEP = np.float32(5)
# Large steps change by more than small ones, in about this ratio of squares.
_RELATIVE_SPREAD = np.float32(0.1)
# No choice is ruled out for good, and products of odds stay normal in float32.
_LEAST_ODDS = np.float32(1e-12)
_ONE = np.float32(1)
# A step's weight falls with the mean squared second difference over this many samples, which counts
# as at least the second figure. Beside a dead sample it is multiplied by the third. All three were
# found by trial.
_BENDS_OVER, _LEAST_BENDS, _BESIDE_THE_DEAD = 7, 0.005, 0.05
# The change from one step to the next has Student's distribution. Its variance is estimated from
# the circular mean of the folded changes over this many samples, taken as at least the second
# figure. Its squared width is the third figure times that variance, plus the fourth.
_COHERENCE_OVER, _LEAST_COHERENCE, _WIDTH_PER_VARIANCE, _LEAST_WIDTH = 5, 0.05, 4, 0.01


class Steps(NamedTuple):
    """Per pair of neighbours: the change in fold count, and the cost of one more or one less."""

    folds: Array
    raising: Array
    lowering: Array

    def transposed(self) -> "Steps":
        return Steps(*(field.T for field in self))


def bridge_readings(readings: Array, live: Array) -> Array:
    """Fill gaps along the detector with readings that keep up the slope on either side."""
    if live.all():
        return readings
    width, (row, column) = live.shape[1], np.nonzero(~live)
    columns = np.arange(width)
    before = np.maximum.accumulate(np.where(live, columns, -1), axis=1)[~live]
    after = np.minimum.accumulate(np.where(live, columns, width)[:, ::-1], axis=1)[:, ::-1][~live]
    # Beyond the last live sample of a row, both neighbours are that sample.
    before = np.where(before < 0, after, before)
    after = np.where(after == width, before, after)

    bridged = np.where(live, readings, 0.0)
    turns = np.exp(2j * np.pi * np.diff(bridged)) * (live[:, 1:] & live[:, :-1])
    turns = np.pad(turns, ((0, 0), (1, 1)))
    slope = np.angle(turns[row, before] + turns[row, after + 1]) / (2 * np.pi)
    span, first = after - before, bridged[row, before]
    rise = span * slope + wrap(bridged[row, after] - first - span * slope)
    bridged[row, column] = wrap(first + rise * (column - before) / np.maximum(span, 1))
    return bridged


def guess_steps(readings: Array, live: Array) -> Steps:
    """Return the likeliest steps along the first axis, cheap to change at dead samples."""
    differences = np.ascontiguousarray(np.diff(readings, axis=0), dtype=np.float32)
    wrapped = wrap(differences)
    spread = _spread(wrapped)
    hidden, raising, lowering = np.empty((3, *wrapped.shape), np.float32)

    def decode(lines: slice) -> None:
        steps = wrapped[:, lines].copy()
        # Made here, because a kernel takes a fifth of a second to compile each kind of array.
        odds = np.ones((len(steps), _CHOICES, steps.shape[1]), np.float32)
        beliefs = np.empty((2, _CHOICES, steps.shape[1]), np.float32)
        total, best = np.empty(steps.shape[1], np.float32), np.empty((3, *steps.shape), np.float32)
        _chain_odds(steps, spread[:, lines].copy(), odds, beliefs, total)
        _best_choices(odds, best)
        hidden[:, lines], raising[:, lines], lowering[:, lines] = best

    for_blocks(wrapped.shape[1], len(wrapped), decode)
    # Where steps change fast, neighbouring lines make the same mistake, so their votes are not
    # independent. A few smooth crossings must be able to outvote a long rough edge.
    bends = scipy.ndimage.uniform_filter(_squared_bends(wrapped + hidden), _BENDS_OVER)
    weight = 1 / (_LEAST_BENDS + bends) ** 2
    weight[~(live[1:] & live[:-1])] *= _BESIDE_THE_DEAD
    folds = (hidden - np.rint(differences)).astype(np.int32)
    return Steps(folds, weight * raising, weight * lowering)


def _squared_bends(steps: Array) -> Array:
    """Return each step's mean squared difference from its neighbours along the first axis."""
    if len(steps) < 2:
        return steps**2
    squares = np.pad(np.diff(steps, axis=0) ** 2, ((1, 1), (0, 0)), mode="edge")
    return (squares[1:] + squares[:-1]) / 2


def _spread(wrapped: Array) -> Array:
    """Return the squared width of the distribution of a step's change, from the readings."""
    agreement = np.cos(2 * np.pi * np.diff(wrapped, axis=0))
    coherence = scipy.ndimage.uniform_filter(agreement, _COHERENCE_OVER)
    variance = -np.log(np.maximum(coherence, _LEAST_COHERENCE)) / (2 * np.pi**2)
    return _WIDTH_PER_VARIANCE * variance + _LEAST_WIDTH


@compiled_reordering
def _chain_odds(wrapped: Array, spread: Array, odds: Array, beliefs: Array, total: Array) -> None:
    """Multiply `odds` by those of each number of hidden periods, as (step, choice, line).

    This is the forward-backward algorithm. Lines are the inner loop, so that it vectorises.
    `beliefs` and `total` are work arrays.
    """
    length, lines = wrapped.shape
    belief, carried = beliefs[0], beliefs[1]
    for direction in range(1, -2, -2):
        for choice in range(_CHOICES):
            for line in range(lines):
                belief[choice, line] = _ONE
        for count in range(length):
            here = count if direction == 1 else length - 1 - count
            if count:
                last = here - direction
                widths = spread[min(here, last)]
                _advance(belief, wrapped[last], wrapped[here], widths, carried, total)
            for choice in range(_CHOICES):
                periods = np.float32(choice - _REACH)
                for line in range(lines):
                    prior = _ONE / (_ONE + abs(wrapped[here, line] + periods) / _TYPICAL_STEP)
                    odds[here, choice, line] *= belief[choice, line] * np.sqrt(prior)
                    belief[choice, line] *= prior


@compiled_in_caller
def _advance(
    belief: Array, before: Array, after: Array, spread: Array, carried: Array, total: Array
) -> None:
    """Carry `belief` to the next step by Student's distribution, whose tails allow for edges."""
    lines = len(before)
    for line in range(lines):
        total[line] = 0
    for new in range(_CHOICES):
        for line in range(lines):
            carried[new, line] = 0
        for old in range(_CHOICES):
            for line in range(lines):
                first = before[line] + np.float32(old - _REACH)
                second = after[line] + np.float32(new - _REACH)
                width = spread[line] + _RELATIVE_SPREAD * (first * first + second * second)
                tail = width + (second - first) * (second - first)
                density = width * width * np.sqrt(width) / (tail * tail * tail)
                carried[new, line] += belief[old, line] * density
        for line in range(lines):
            total[line] += carried[new, line]
    for new in range(_CHOICES):
        for line in range(lines):
            belief[new, line] = carried[new, line] / total[line] + _LEAST_ODDS


@compiled_reordering
def _best_choices(odds: Array, result: Array) -> None:
    """Store the likeliest hidden numbers, and their log odds against one more and one less."""
    length, _, lines = odds.shape
    for step in range(length):
        for line in range(lines):
            best = _REACH
            for choice in range(_CHOICES):
                if odds[step, choice, line] > odds[step, best, line]:
                    best = choice
            most = odds[step, best, line]
            above = odds[step, best + 1, line] if best + 1 < _CHOICES else most * _LEAST_ODDS
            below = odds[step, best - 1, line] if best else most * _LEAST_ODDS
            result[0, step, line] = best - _REACH
            result[1, step, line] = np.log(most / above)
            result[2, step, line] = np.log(most / below)

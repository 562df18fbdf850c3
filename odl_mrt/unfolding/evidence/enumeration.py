"""The likeliest alternative unfoldings of one row, and their posterior probabilities.

A beam search under the model of a row lists paths: sequences of values that fold to the readings.
One path is the answer under test. The likelihoods of the others, relative to it, are their odds.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from odl_mrt._basics.checks import Array, Values
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.consistency import Condition
from odl_mrt.unfolding.evidence.harm import TOLERATED, energy, typical_energy
from odl_mrt.unfolding.models.decoding import ASTRAY
from odl_mrt.unfolding.models.rows import Guide, RowModel
from odl_mrt.unfolding.models.starts import known_start
from odl_mrt.unfolding.problem import LARGEST_COUNT

#: The width of the beam search, and the odds below which it drops a path. At such odds even an
#: error five times as large as the answer would add a tolerable expected harm.
EFFORT = 32, (TOLERATED / 5) ** 2
# The penalty, in log-likelihood, for a path that does not return to the level of air at which it
# started. It is spread over this many last samples.
_OPEN_PULL, _LAST_SAMPLES = 14.0, 2
# The search cannot recognise an outlier among this many first samples, so it may start after them.
# The search from the other end covers those samples.
_BLIND_START = 4
# Band-limited data have no spikes. If an alternative differs in one isolated sample, noise has put
# that sample near a fold, and both values are about equally far from the truth. Such a difference
# counts as harm only if the alternative has at least these odds.
_DECISIVE_ODDS = 1000.0
# A sample is marked as suspect if the wrong alternatives that change it hold this share of their
# total probability.
_MARKED = 0.25


class Alternatives(NamedTuple):
    """What the list of a row's unfoldings says about the answer, which is one of them.

    For several rows, each field is stacked along a first axis.
    """

    #: The probability that the answer is wrong, and the expected squared harm.
    chance: Values
    risk: Values
    #: Signs that the search has failed, as defined in `Paths`.
    surprise: Values
    pruned: Values
    lost: Values
    #: The most by which the answer trailed the best path during the search, in log odds.
    lag: Values
    #: The total odds of the pruned paths against the answer, before the moments are considered.
    unlisted: Values
    #: A mask of the suspect samples, and what the likeliest unfolding adds to each count.
    marked: Array
    likeliest: Array


def list_alternatives(
    answer: Answer,
    row: int,
    guide: Guide | None = None,
    conditions: Sequence[Condition] = (),
    effort: tuple[int, float] = EFFORT,
    *,
    model: RowModel | None = None,
    shared: bool = False,
) -> Alternatives:
    """Search one row from an end that lies in air, or from both ends if neither does.

    The other views enter only through the `guide` and the `conditions` on their moments. The harm
    is that of an error in this row alone, or in all rows alike if `shared` is true.
    """
    if answer.model.spectrum.band:  # Without edges fewer paths arise, and each costs more.
        effort = effort[0] // 2, effort[1]
    model, quiet, values = model or answer.model, answer.ends.quiet[row], answer.values[row]
    readings = answer.problem.live_readings(np.array([row]))[0]
    guide = guide or Guide(values, np.zeros(len(values)))
    changes, odds, searches = [], [], []
    for step in [1] if quiet[0] else [-1] if quiet[1] else [1, -1]:
        anchored = _with_ends(answer, row, step, guide[::step])
        paths = model.decode(readings[::step], anchored, *effort, values[::step])
        if paths.lost and model.outliers and not quiet.any():
            late = np.where(np.arange(len(values)) < _BLIND_START, np.nan, readings[::step])
            paths = model.decode(late, anchored, *effort, values[::step])
        searches.append((paths.surprise, paths.pruned, paths.lost, paths.lag))
        changes.append(model.filled(paths.values)[:, ::step] - values)
        odds.append(paths.odds)
    change = np.concatenate(changes)
    surprise, pruned, lost, lag = np.max(searches, axis=0)
    weights, leverage = np.concatenate(odds), answer.image_data[1][row]
    search = surprise, pruned, lost, lag, pruned * weights.sum()
    # An outlier or a dead sample counts as right if it is within about half a period of the truth.
    astray = (change > ASTRAY) | (change < -ASTRAY)
    lone = _lone(astray) if model.spectrum.band else np.zeros_like(astray)
    astray &= ~lone | (weights >= 1)[:, None]
    if not (wrong := (astray & ~np.isnan(readings)).any(axis=1)).any():
        return Alternatives(0.0, 0.0, *search, np.zeros(len(values), bool), np.zeros(len(values)))
    counted = np.where(astray & wrong[:, None], np.rint(change), 0)
    counted = counted.clip(-LARGEST_COUNT, LARGEST_COUNT)
    harmful = np.where(lone & (weights < _DECISIVE_ODDS)[:, None], 0, counted)
    summed = leverage * np.where(np.isnan(readings), change, counted)
    for condition in conditions:
        weights *= condition.density(row, summed)
    chances = weights / weights.sum()
    chance = chances @ wrong
    whole = typical_energy(answer) * (1 if shared else len(answer.counts))
    harms = energy(leverage * harmful[wrong], answer.is_scan) / whole
    risk = chances[wrong] @ np.minimum(harms, 1)  # A harm is capped at 100%.
    marked = chances @ (counted != 0) > _MARKED * chance
    return Alternatives(chance, risk, *search, marked, counted[chances.argmax()])


def _lone(samples: Array) -> Array:
    """Return those of the marked samples in each row that have no marked neighbour."""
    lone = samples.copy()
    lone[:, 1:] &= ~samples[:, :-1]
    lone[:, :-1] &= ~samples[:, 1:]
    return lone


def _with_ends(answer: Answer, row: int, step: int, guide: Guide) -> Guide:
    """Extend a guide, so that a path starts as the answer does and returns to the same air."""
    values, air = answer.values[row, ::step], answer.ends.levels[row, ::step][0]
    quiet, length = answer.ends.quiet[row, ::step], answer.model.taps // 2
    if quiet[0] and (outside_air := np.abs(values[: 2 * length] - air) > 0.5).any():
        # The last samples that look like air may be the folded edge of the object.
        length = int(outside_air.argmax()) // 2
    start = known_start(values[: max(2, length)], len(values))
    known, pull = np.where(start.pull > 0, values, guide.values), np.maximum(start.pull, guide.pull)
    if quiet[0] and answer.must_close[row]:
        known[-_LAST_SAMPLES:], pull[-_LAST_SAMPLES:] = air, _OPEN_PULL / _LAST_SAMPLES
    return replace(guide, values=known, pull=pull)

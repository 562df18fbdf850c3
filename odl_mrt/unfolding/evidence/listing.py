"""The likeliest other unfoldings of one row of an answer, and how probable each is."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from odl_mrt._basics.checks import Array, Values
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.harm import TOLERATED, energy, typical_energy
from odl_mrt.unfolding.evidence.laws import Law
from odl_mrt.unfolding.models.decoding import ASTRAY
from odl_mrt.unfolding.models.rows import Guide, RowModel
from odl_mrt.unfolding.models.starts import known_start
from odl_mrt.unfolding.problem import LARGEST_COUNT

#: The paths that are followed, and the least odds; at those, even a rival that is five times as
#: wrong as the answer is large would be tolerable.
EFFORT = 32, (TOLERATED / 5) ** 2
# The cost of ending in another period than the air at the start, spread over the last samples.
_OPEN_PULL, _LAST_SAMPLES = 14.0, 2
# A search cannot tell an outlier among its first so many samples, so it may set out after them.
# The search from the other end covers those.
_BLIND_START = 4
# A band has no spikes, so each lone sample in which a rival differs is noise near the fold. Both
# values are then about as far from the truth, so it does no harm unless the rival is this likely.
_TOSS_UP = 1000.0
# A sample is marked if it is wrong in this share of the ways in which its row may be.
_MARKED = 0.25


class Rivals(NamedTuple):
    """What the list of a row's unfoldings says of the answer, which is among them.

    For several rows, each field is stacked.
    """

    #: The chance that it is wrong, and the expected squared harm, relative to the image.
    chance: Values
    risk: Values
    #: As for `Paths`.
    surprise: Values
    crowded_out: Values
    lost: Values
    #: How far the answer fell behind the best path on the way, in log odds.
    lag: Values
    #: The odds of all that was crowded out against the answer, before the laws have their say.
    unlisted: Values
    #: The samples in question, and what the likeliest unfolding adds to each count.
    marked: Array
    likeliest: Array


def list_rivals(
    answer: Answer,
    row: int,
    guide: Guide | None = None,
    laws: Sequence[Law] = (),
    effort: tuple[int, float] = EFFORT,
    *,
    model: RowModel | None = None,
    shared: bool = False,
) -> Rivals:
    """Search a row from an end in air, or else from both ends.

    The other views count only through their `guide` and the `laws` of their moments. The risk is
    this row's own, or that of an error which is `shared` by all.
    """
    if answer.model.spectrum.band:  # With no edges, fewer paths branch off, and each costs more.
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
        searches.append((paths.surprise, paths.crowded_out, paths.lost, paths.lag))
        changes.append(model.filled(paths.values)[:, ::step] - values)
        odds.append(paths.odds)
    change = np.concatenate(changes)
    surprise, crowded_out, lost, lag = np.max(searches, axis=0)
    weights, leverage = np.concatenate(odds), answer.image_data[1][row]
    search = surprise, crowded_out, lost, lag, crowded_out * weights.sum()
    # An outlier is right if it is unfolded to the value nearest the truth, and so is a dead sample.
    astray = (change > ASTRAY) | (change < -ASTRAY)
    lone = _lone(astray) if model.spectrum.band else np.zeros_like(astray)
    astray &= ~lone | (weights >= 1)[:, None]
    if not (wrong := (astray & ~np.isnan(readings)).any(axis=1)).any():
        return Rivals(0.0, 0.0, *search, np.zeros(len(values), bool), np.zeros(len(values)))
    counted = np.where(astray & wrong[:, None], np.rint(change), 0)
    counted = counted.clip(-LARGEST_COUNT, LARGEST_COUNT)
    harmful = np.where(lone & (weights < _TOSS_UP)[:, None], 0, counted)
    summed = leverage * np.where(np.isnan(readings), change, counted)
    for law in laws:
        weights *= law.density(row, summed)
    chances = weights / weights.sum()
    chance = chances @ wrong
    whole = typical_energy(answer) * (1 if shared else len(answer.counts))
    harms = energy(leverage * harmful[wrong], answer.is_scan) / whole
    risk = chances[wrong] @ np.minimum(harms, 1)  # No image is more than wholly wrong.
    marked = chances @ (counted != 0) > _MARKED * chance
    return Rivals(chance, risk, *search, marked, counted[chances.argmax()])


def _lone(samples: Array) -> Array:
    """Return those of the marked samples in each row that have no marked neighbour."""
    lone = samples.copy()
    lone[:, 1:] &= ~samples[:, :-1]
    lone[:, :-1] &= ~samples[:, 1:]
    return lone


def _with_ends(answer: Answer, row: int, step: int, guide: Guide) -> Guide:
    """Add to a guide that a row starts as the answer does, and ends in the air it started in."""
    values, air = answer.values[row, ::step], answer.ends.levels[row, ::step][0]
    quiet, length = answer.ends.quiet[row, ::step], answer.model.taps // 2
    if quiet[0] and (loud := np.abs(values[: 2 * length] - air) > 0.5).any():
        # What seems the last of the air may be the object, folded.
        length = int(loud.argmax()) // 2
    start = known_start(values[: max(2, length)], len(values))
    known, pull = np.where(start.pull > 0, values, guide.values), np.maximum(start.pull, guide.pull)
    if quiet[0] and answer.must_close[row]:
        known[-_LAST_SAMPLES:], pull[-_LAST_SAMPLES:] = air, _OPEN_PULL / _LAST_SAMPLES
    return replace(guide, values=known, pull=pull)

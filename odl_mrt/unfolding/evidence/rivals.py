"""Does the answer fit the model of a row, and do other fold counts fit nearly as well?

A search lists the likeliest unfoldings of each row's readings. By Bayes' rule their likelihoods
are the odds that each is the true one, and so they give the expected harm.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._threads import map_on_threads
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.harm import typical_energy
from odl_mrt.unfolding.evidence.listing import (
    EFFORT,
    GREATER_EFFORT,
    list_rivals,
    ties_to_neighbours,
)
from odl_mrt.unfolding.evidence.moments import laws, vouched_for
from odl_mrt.unfolding.models._decoding import CROWDED
from odl_mrt.unfolding.problem import Doubt, spread_rows

# If so many rows, evenly spread, all fit no model, the others are doubted without a search.
_SCOUTS = 12
# Rows that break a law, or whose search crowded out so much probability, are solved again, unless
# they are more than that share.
_CRAMPED, _FEW = 0.5, 0.15
# The model is only roughly true, so its surprises count for this much less.
_OVERCONFIDENCE = 2.0
# The share of wrong unfoldings that return to air and obey the laws all the same. An answer that
# is a poor fit by itself may be one of those.
_OBEYS_BY_CHANCE = 0.003
# A sample is marked if it is wrong in this share of the ways in which its row may be.
_MARKED = 0.25


def rivals_of_one_view(answer: Answer) -> Iterator[Doubt]:
    """Weigh each row against its rivals, supposing that the other views are right.

    Two tests of fit come with the search. By Ville's inequality, a stretch of readings that follow
    the model loses h in log-likelihood against chance with probability below exp(-h). And a list
    that has dropped more probability than it holds says nothing, unless the moments vouch for it.
    """
    rows, (count, size) = answer.rough_rows, answer.counts.shape
    if len(rows) == 0 or size < FEWEST_SAMPLES:
        return
    known, ties, unvouched = laws(answer), ties_to_neighbours(answer, rows), ~vouched_for(answer)
    chance, risk, surprise, crowded_out, unlisted = np.zeros((5, count))
    samples, repair = np.zeros((count, size), bool), answer.counts.copy()

    def weigh(effort: tuple[int, float], index: int) -> None:
        rivals = list_rivals(answer, row := rows[index], ties[index], known, effort)
        surprise[row], crowded_out[row] = rivals.surprise, rivals.crowded_out
        unlisted[row] = rivals.unlisted
        chance[row], risk[row] = rivals.chance_wrong, rivals.expected_energy(answer.is_scan)
        samples[row] = rivals.chances @ (rivals.changes != 0) > _MARKED * chance[row]
        if rivals.crowded_out < CROWDED:
            repair[row] = answer.counts[row] + rivals.changes[rivals.chances.argmax()]

    def failures() -> tuple[Array, Array]:
        unfit = surprise > _OVERCONFIDENCE * np.log(count * size / FALSE_ALARM)
        return unfit & unvouched, ((crowded_out > 1) & unvouched) | (
            unlisted * _OBEYS_BY_CHANCE > 1
        )

    scouts = spread_rows(len(rows), _SCOUTS)
    map_on_threads(partial(weigh, EFFORT), scouts.tolist())
    if len(rows) > _SCOUTS and np.any(failures(), axis=0)[rows[scouts]].all():
        crowded_out[np.delete(rows, scouts)] = CROWDED
        unvouched[:] = True
    else:
        map_on_threads(partial(weigh, EFFORT), np.delete(np.arange(len(rows)), scouts).tolist())
        need = crowded_out * unvouched + CROWDED * sum(law.broken for law in known)
        if len(again := np.flatnonzero(need[rows] > _CRAMPED)) <= max(_SCOUTS, _FEW * len(rows)):
            map_on_threads(partial(weigh, GREATER_EFFORT), again.tolist())

    (unfit, crowded), refuted = failures(), chance > 1 - FALSE_ALARM / count
    if not answer.model.spectrum.band and unvouched.all() and crowded.mean() > _FEW:
        repair = answer.counts  # Neither the model nor the moments can tell a better answer.
    risk /= count * typical_energy(answer)
    yield Doubt("other fold counts fit far better", 1.0 * refuted, None, samples, repair)
    yield Doubt("the readings stop following any prediction", 1.0 * unfit)
    yield Doubt("too many other fold counts fit", 1.0 * crowded)
    yield Doubt("other fold counts fit about as well", chance * ~refuted, risk, samples, repair)

"""Does the answer fit the model of a row, and do other fold counts fit nearly as well?

A search lists the likeliest unfoldings of each row's readings. By Bayes' rule their likelihoods
are the odds that each is the true one, and so they give the expected harm.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import map_on_threads
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.listing import EFFORT, Rivals, list_rivals
from odl_mrt.unfolding.evidence.moments import broken_laws, laws, vouched_for
from odl_mrt.unfolding.evidence.neighbours import guide_from_neighbours
from odl_mrt.unfolding.models.decoding import CROWDED
from odl_mrt.unfolding.models.rows import Guide
from odl_mrt.unfolding.problem import FEW, Doubt, spread_rows

# If so many rows, evenly spread, all fit no model, the others are doubted without a search.
_SCOUTS = 12
# Rows that break a law, or whose search crowded out so much probability, are searched again with
# greater effort, if they are few. With much more, some wrong unfolding would obey the laws.
_CRAMPED, _GREATER_EFFORT = 0.5, (96, EFFORT[1] / 100)
# An answer that is this far behind, in log odds, has thousands of paths ahead of it, so a list has
# no room for those as good as it.
_FAR_BEHIND = 9.0
# A path that strays from the answer at this cost a sample soon falls behind, unless it fits far
# better.
_CLOSE_PULL = 2.0
# The model is only roughly true, so its surprises count for this much less.
_OVERCONFIDENCE = 2.0
# The share of wrong unfoldings that return to air and obey the laws all the same. An answer that
# is a poor fit by itself may be one of those.
_OBEYS_BY_CHANCE = 0.003


def rivals_of_one_view(answer: Answer) -> Iterator[Doubt]:
    """Weigh each row against its rivals, supposing that the other views are right."""
    count, size = answer.counts.shape
    if len(answer.rough_rows) == 0 or size < FEWEST_SAMPLES:
        return
    found, unsearched = _searched(answer)
    (unfit, crowded), refuted = _failures(answer, found), found.chance > 1 - FALSE_ALARM / count
    repair = answer.counts + found.likeliest * (found.crowded_out < CROWDED)[:, None]
    if not answer.model.spectrum.band and not vouched_for(answer).any() and crowded.mean() > FEW:
        repair = answer.counts  # Neither the model nor the moments can tell a better answer.
    where = found.marked, repair
    yield Doubt("other fold counts fit far better", 1.0 * refuted, None, *where)
    yield Doubt("the readings stop following any prediction", 1.0 * unfit)
    yield Doubt("too many other fold counts fit", 1.0 * (crowded | unsearched))
    yield Doubt("other fold counts fit about as well", found.chance * ~refuted, found.risk, *where)


def _failures(answer: Answer, found: Rivals) -> tuple[Array, Array]:
    """Return the rows that do not fit, and those whose list of rivals says nothing.

    By Ville's inequality, a stretch of readings that follow the model loses h in log-likelihood
    against chance with probability below exp(-h). A list says nothing if it has dropped more
    probability than it holds. Moments that vouch for a row excuse it from both.
    """
    unvouched = ~vouched_for(answer)
    unfit = found.surprise > _OVERCONFIDENCE * np.log(answer.counts.size / FALSE_ALARM)
    crowded = ((found.crowded_out > 1) & unvouched) | (found.unlisted * _OBEYS_BY_CHANCE > 1)
    return unfit & unvouched, crowded


def _near_rivals(answer: Answer, row: int, mean: Array | None) -> Rivals:
    """Search again, close to the answer.

    Where the answer falls far behind, its near rivals are dropped for paths that later run away.
    Such a row may be sharper than the others, so it is granted no blur. These rivals serve as no
    repair, which would only smooth over what is wrong.
    """
    sharp = replace(answer.model, spectrum=replace(answer.model.spectrum, blur=0.0))
    close = Guide(answer.values[row], np.full(answer.counts.shape[1], _CLOSE_PULL), mean)
    return list_rivals(answer, row, close, laws(answer), _GREATER_EFFORT, model=sharp)


def _searched(answer: Answer) -> tuple[Rivals, Array]:
    """Return the findings, with each field stacked over all rows, and the rows given up unseen."""
    rows, (count, size), known = answer.rough_rows, answer.counts.shape, laws(answer)
    guide, unsearched = guide_from_neighbours(answer, rows), np.zeros(count, bool)
    marked, likeliest = np.zeros((count, size), bool), np.zeros_like(answer.counts)
    found = Rivals._make([*np.zeros((7, count)), marked, likeliest])

    @cache  # A row that is searched with greater effort has the same near rivals.
    def near_rivals(index: int) -> Rivals:
        return _near_rivals(answer, rows[index], guide[index].mean)

    def search(indices: Array, effort: tuple[int, float]) -> None:
        def one(index: int) -> None:
            rivals = list_rivals(answer, row := rows[index], guide[index], known, effort)
            lags = rivals.lag > _FAR_BEHIND and rivals.chance < 0.5
            if lags and not (near := near_rivals(index)).risk <= rivals.risk:
                rivals = rivals._replace(chance=near.chance, risk=near.risk, marked=near.marked)
            for field, value in zip(found, rivals, strict=True):
                field[row] = value

        map_on_threads(one, indices.tolist())

    scouts = spread_rows(len(rows), _SCOUTS)
    others = np.delete(np.arange(len(rows)), scouts)
    search(scouts, EFFORT)
    if len(others) and np.any(_failures(answer, found), axis=0)[rows[scouts]].all():
        unsearched[rows[others]] = True
        return found, unsearched
    search(others, EFFORT)
    # The moments may have picked the answer themselves, so at best they spare a row this search.
    cramped, broken = found.crowded_out > _CRAMPED, broken_laws(answer)
    for again in (broken | cramped, broken | (cramped & ~vouched_for(answer))):
        if again[rows].sum() <= max(_SCOUTS, FEW * count):
            search(np.flatnonzero(again[rows]), _GREATER_EFFORT)
            break
    return found, unsearched

"""Whether each row fits the model of a row, and whether other fold counts fit nearly as well.

A beam search lists the likeliest unfoldings of the row's readings. By Bayes' rule their likelihoods
give the probability that each is the true one, and so the expected harm.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import map_on_threads
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.enumeration import EFFORT, Alternatives, list_alternatives
from odl_mrt.unfolding.evidence.moments import conditions, confirmed_by_moments, inconsistent_views
from odl_mrt.unfolding.evidence.neighbours import guide_from_neighbours
from odl_mrt.unfolding.models.decoding import CROWDED
from odl_mrt.unfolding.models.rows import Guide
from odl_mrt.unfolding.problem import FEW, Doubt, spread_rows

# This many evenly spread rows are searched first. If all of them fail, the others are rejected
# without a search.
_TRIAL_ROWS = 12
# A row is searched again with a wider beam if it violates a consistency condition, or if its search
# pruned this much probability; but only if such rows are few. A still wider beam would find a wrong
# unfolding that satisfies the conditions by chance.
_HEAVILY_PRUNED, _GREATER_EFFORT = 0.5, (96, EFFORT[1] / 100)
# An answer that trails the best path by this many log odds has thousands of paths ahead of it, so
# the beam has no room for the alternatives that are close to it.
_FAR_BEHIND = 9.0
# The penalty per sample for leaving the answer, in a search for close alternatives. A path that
# leaves it soon falls behind, unless it fits far better.
_CLOSE_PULL = 2.0
# The model is only approximate, so the cut-off on its log-likelihood is raised by this factor.
_OVERCONFIDENCE = 2.0
# The share of wrong unfoldings that still return to air and satisfy the consistency conditions. An
# answer that fits the model poorly may be one of them.
_CONSISTENT_BY_CHANCE = 0.003


def alternatives_of_each_view(answer: Answer) -> Iterator[Doubt]:
    """Weigh each row against its alternatives, assuming that the other views are right.

    The statistic is the posterior probability that the row is wrong. Above ``1 - FALSE_ALARM /
    rows`` the row is rejected, and below that it carries its expected harm. Rows for which the
    search itself is not valid are rejected too; see `_failures`.
    """
    count, size = answer.counts.shape
    if len(answer.rough_rows) == 0 or size < FEWEST_SAMPLES:
        return
    found, unsearched = _searched(answer)
    (unfit, crowded), refuted = _failures(answer, found), found.chance > 1 - FALSE_ALARM / count
    repair = answer.counts + found.likeliest * (found.pruned < CROWDED)[:, None]
    if (
        not answer.model.spectrum.band
        and not confirmed_by_moments(answer).any()
        and crowded.mean() > FEW
    ):
        repair = answer.counts  # Neither the model nor the moments can tell a better answer.
    where = found.marked, repair
    yield Doubt("other fold counts fit the readings far better", 1.0 * refuted, None, *where)
    yield Doubt("the readings cannot be predicted from their neighbours", 1.0 * unfit)
    yield Doubt("too many different fold counts fit the readings", 1.0 * (crowded | unsearched))
    yield Doubt(
        "other fold counts fit the readings about as well",
        found.chance * ~refuted,
        found.risk,
        *where,
    )


def _failures(answer: Answer, found: Alternatives) -> tuple[Array, Array]:
    """Return masks of the rows that do not fit the model, and of those with an incomplete list.

    The statistic for the fit is the largest log-likelihood h that any stretch of the readings loses
    against uniform noise. Under the model it exceeds h with a probability below ``exp(-h)``, by
    Ville's inequality, which gives the cut-off. A list is incomplete if the search pruned more
    probability than it kept. A row that the moments confirm is exempt from both tests.
    """
    unconfirmed = ~confirmed_by_moments(answer)
    unfit = found.surprise > _OVERCONFIDENCE * np.log(answer.counts.size / FALSE_ALARM)
    crowded = ((found.pruned > 1) & unconfirmed) | (found.unlisted * _CONSISTENT_BY_CHANCE > 1)
    return unfit & unconfirmed, crowded


def _near_alternatives(answer: Answer, row: int, mean: Array | None) -> Alternatives:
    """Search again, with the paths held close to the answer.

    Where the answer trails far behind, its close alternatives are pruned in favour of paths that
    diverge later. Such a row may be sharper than the others, so the model is given no blur. These
    alternatives are not used as repairs, which would only smooth the error over.
    """
    sharp = replace(answer.model, spectrum=replace(answer.model.spectrum, blur=0.0))
    close = Guide(answer.values[row], np.full(answer.counts.shape[1], _CLOSE_PULL), mean)
    return list_alternatives(answer, row, close, conditions(answer), _GREATER_EFFORT, model=sharp)


def _searched(answer: Answer) -> tuple[Alternatives, Array]:
    """Return the findings for all rows, and a mask of the rows that were rejected unsearched."""
    rows, (count, size), known = answer.rough_rows, answer.counts.shape, conditions(answer)
    guide, unsearched = guide_from_neighbours(answer, rows), np.zeros(count, bool)
    marked, likeliest = np.zeros((count, size), bool), np.zeros_like(answer.counts)
    found = Alternatives._make([*np.zeros((7, count)), marked, likeliest])

    @cache  # A row that is searched with greater effort has the same near alternatives.
    def near_alternatives(index: int) -> Alternatives:
        return _near_alternatives(answer, rows[index], guide[index].mean)

    def search(indices: Array, effort: tuple[int, float]) -> None:
        def one(index: int) -> None:
            alternatives = list_alternatives(
                answer, row := rows[index], guide[index], known, effort
            )
            lags = alternatives.lag > _FAR_BEHIND and alternatives.chance < 0.5
            if lags and not (near := near_alternatives(index)).risk <= alternatives.risk:
                alternatives = alternatives._replace(
                    chance=near.chance, risk=near.risk, marked=near.marked
                )
            for field, value in zip(found, alternatives, strict=True):
                field[row] = value

        map_on_threads(one, indices.tolist())

    trial_rows = spread_rows(len(rows), _TRIAL_ROWS)
    others = np.delete(np.arange(len(rows)), trial_rows)
    search(trial_rows, EFFORT)
    if len(others) and np.any(_failures(answer, found), axis=0)[rows[trial_rows]].all():
        unsearched[rows[others]] = True
        return found, unsearched
    search(others, EFFORT)
    # The moments may have chosen the answer, so they exempt a row only if there are too many.
    heavily_pruned, violated = found.pruned > _HEAVILY_PRUNED, inconsistent_views(answer)
    for again in (
        violated | heavily_pruned,
        violated | (heavily_pruned & ~confirmed_by_moments(answer)),
    ):
        if again[rows].sum() <= max(_TRIAL_ROWS, FEW * count):
            search(np.flatnonzero(again[rows]), _GREATER_EFFORT)
            break
    return found, unsearched

"""Could all views be wrong alike? Then they agree with each other, as those of a ring do.

So here no view takes another on trust. The answer passes if a fair share of them stand on their
own, or their mean does, for the moments and the neighbours then carry the rest.
"""

from collections.abc import Iterator

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import map_on_threads
from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.gaps import may_hide_a_fold
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.evidence.listing import list_rivals
from odl_mrt.unfolding.evidence.moments import laws, unseen_spread
from odl_mrt.unfolding.evidence.pooling import settled_by_the_mean
from odl_mrt.unfolding.problem import Doubt, spread_rows

# The views that are searched, and the share of them that must stand on their own.
_VIEWS, FAIR_SHARE = 16, 0.25
# The closest third of a sinusoid's values spans this share of their standard deviation.
_THIRD_OF_A_WAVE = 0.7


def errors_in_all_views(answer: Answer) -> Iterator[Doubt]:
    """Test that enough views, or their mean, have no harmful rival."""
    if len(rows := views_to_check(answer)) == 0:
        return
    round_, count = is_round(answer), len(answer.counts)

    def risk(row: int) -> float:
        rivals = list_rivals(answer, row, shared=True)
        # Unless the object is round, sharp edges are excused for crowding the search.
        return 1.0 if rivals.lost and (round_ or answer.model.spectrum.band) else rivals.risk

    # The views of a round object differ by little but noise, so the best are only lucky.
    usual = np.quantile(map_on_threads(risk, rows.tolist()), 0.5 if round_ else FAIR_SHARE)
    if usual > TOLERATED**2 and not settled_by_the_mean(answer):
        yield Doubt("no view settles its fold counts, so all may be wrong alike", np.ones(count))


def gaps_in_all_views(answer: Answer) -> Iterator[Doubt]:
    """Test that dead readings cannot hide the same error in most views."""
    if answer.problem.dead is None or len(rows := views_to_check(answer)) == 0:
        return
    if may_hide_a_fold(answer, rows, is_round(answer)):
        meaning = "dead readings lie over edges or follow a part, and can hide a fold in every view"
        yield Doubt(meaning, np.ones(len(answer.counts)), samples=answer.problem.dead)


def views_to_check(answer: Answer) -> Array:
    """Return some of a scan's views, or none if enough of them are effortless."""
    if not answer.is_scan or answer.counts.shape[1] < FEWEST_SAMPLES or answer.effortless.all():
        return np.zeros(0, int)
    # The moments tie together only those views that see the whole object.
    rows = np.flatnonzero(answer.ends.closed | (not laws(answer)))
    settled = answer.effortless[rows].mean() >= FAIR_SHARE
    return rows[spread_rows(len(rows), 0 if settled else _VIEWS)]


def is_round(answer: Answer) -> bool:
    """Whether the sums could hide a period that is missed right across the object in every view.

    They do if its width hardly varies, or if they rise or fall with it by about a period a sample.
    """
    if np.isinf(unseen := unseen_spread(answer)):
        return True
    widths = answer.extent[1] - answer.extent[0]
    # Noise and wrong folds move the outline by jumps, so what counts is the closest third.
    ranked, third = np.sort(widths), len(widths) // 3
    if np.min(ranked[third:] - ranked[:-third]) < _THIRD_OF_A_WAVE * unseen:
        return True
    return bool(abs(np.polyfit(widths, laws(answer)[0].fitted, 1)[0]) > 0.5)

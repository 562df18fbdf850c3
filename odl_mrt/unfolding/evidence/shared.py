"""Whether all views could have the same error, as those of a ring can.

Such views agree with each other, so these tests do not use one view as evidence for another. The
answer passes if enough views are unambiguous by themselves, or if their mean is. The moments and
the neighbouring views then confirm the rest.
"""

from collections.abc import Iterator

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import map_on_threads
from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.enumeration import list_alternatives
from odl_mrt.unfolding.evidence.gaps import may_hide_a_fold
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.evidence.mean_view import confirmed_by_the_mean
from odl_mrt.unfolding.evidence.moments import conditions, undetected_spread
from odl_mrt.unfolding.problem import Doubt, spread_rows

# The number of views that are searched, and the share of them that must pass by themselves.
_VIEWS, FAIR_SHARE = 16, 0.25
# The closest third of a sinusoid's values spans this share of their standard deviation.
_THIRD_OF_A_WAVE = 0.7


def errors_in_all_views(answer: Answer) -> Iterator[Doubt]:
    """Test that enough views, or their mean, have no alternative that would do harm.

    The statistic is the lower quartile of the views' expected squared harms, each taken as if all
    views shared its error. For a round object it is the median. The cut-off is ``TOLERATED**2``.
    """
    if len(rows := views_to_check(answer)) == 0:
        return
    round_, count = is_round(answer), len(answer.counts)

    def risk(row: int) -> float:
        alternatives = list_alternatives(answer, row, shared=True)
        # Sharp edges overflow any beam, so that counts against a view only if the object is round.
        return (
            1.0
            if alternatives.lost and (round_ or answer.model.spectrum.band)
            else alternatives.risk
        )

    # The views of a round object differ only by noise, so the best of them pass by luck.
    usual = np.quantile(map_on_threads(risk, rows.tolist()), 0.5 if round_ else FAIR_SHARE)
    if usual > TOLERATED**2 and not confirmed_by_the_mean(answer):
        meaning = "no projection unfolds unambiguously, so they may all share the same error"
        yield Doubt(meaning, np.ones(count))


def gaps_in_all_views(answer: Answer) -> Iterator[Doubt]:
    """Reject all views if dead readings could hide the same error in most of them."""
    if answer.problem.dead is None or len(rows := views_to_check(answer)) == 0:
        return
    if may_hide_a_fold(answer, rows, is_round(answer)):
        meaning = "dead readings cover edges or follow a feature, and may hide a fold throughout"
        yield Doubt(meaning, np.ones(len(answer.counts)), samples=answer.problem.dead)


def views_to_check(answer: Answer) -> Array:
    """Return a sample of a scan's views, or none if enough of them are unambiguous."""
    if not answer.is_scan or answer.counts.shape[1] < FEWEST_SAMPLES or answer.unambiguous.all():
        return np.zeros(0, int)
    # The consistency conditions link only those views that see the whole object.
    rows = np.flatnonzero(answer.ends.closed | (not conditions(answer)))
    settled = answer.unambiguous[rows].mean() >= FAIR_SHARE
    return rows[spread_rows(len(rows), 0 if settled else _VIEWS)]


def is_round(answer: Answer) -> bool:
    """Whether the sums could hide a period that every view lacks across the whole object.

    They could if the object's width hardly varies with the angle, or if the sums change with that
    width by about one period per sample.
    """
    if np.isinf(unseen := undetected_spread(answer)):
        return True
    widths = answer.extent[1] - answer.extent[0]
    # Noise and wrong folds make the outline jump, so the closest third of the widths is used.
    ranked, third = np.sort(widths), len(widths) // 3
    if np.min(ranked[third:] - ranked[:-third]) < _THIRD_OF_A_WAVE * unseen:
        return True
    return bool(abs(np.polyfit(widths, conditions(answer)[0].fitted, 1)[0]) > 0.5)

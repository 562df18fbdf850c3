"""Could all views be wrong alike? Then they agree with each other, as those of a ring do.

So here no view takes another on trust. The answer passes if a fair share of them stand on their
own, for the moments and the neighbours then carry the rest.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from odl_mrt._checks import Array
from odl_mrt._threads import map_on_threads
from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.gaps import may_hide_a_fold
from odl_mrt.unfolding.evidence.harm import TOLERATED, typical_energy
from odl_mrt.unfolding.evidence.listing import list_rivals
from odl_mrt.unfolding.evidence.moments import laws, unseen_spread, vouched_for
from odl_mrt.unfolding.problem import Doubt, spread_rows

# The views that are searched, and the share of them that must stand on their own.
_VIEWS, FAIR_SHARE = 16, 0.25
#: A sample is in the object if it is this far from air, in periods, and at this share of the peak.
IN_THE_OBJECT, _SHARE_OF_PEAK = 0.3, 0.1
# The closest third of a sinusoid's values spans this share of their standard deviation.
_THIRD_OF_A_WAVE = 0.7
# A right view is one of at most 16 paths in a crowded list, so it seldom has under 1% of the odds.
_REFUTED = 0.99
# As many views are averaged as prediction across angles looks at.
_POOLED = 9


def errors_in_all_views(answer: Answer) -> Iterator[Doubt]:
    """Test that enough views have no harmful rival, and no gaps that could hide one.

    In a band, no feature is so narrow that it loses the same sum from every angle. There the
    moments vouch for an object that is not round, and a view counts only if rivals refute it.
    """
    if len(rows := views_to_check(answer)) == 0:
        return
    round_, cutoff = is_round(answer), answer.problem.cutoff
    vouched = cutoff and not round_ and vouched_for(answer).mean() > 1 - FAIR_SHARE
    count, whole = len(answer.counts), typical_energy(answer)

    def risk(judged: Answer, row: int) -> float:
        rivals = list_rivals(judged, row)
        harm = min(rivals.energy / whole, rivals.chance)
        if vouched:
            return harm * (rivals.chance > _REFUTED)
        # Sharp edges crowd the search even where the answer is right.
        return 1.0 if rivals.lost and (round_ or answer.model.spectrum.band) else harm

    def settles(judged: Answer) -> bool:
        # The views of a round object differ by little but noise, so the best are only lucky.
        risks = map_on_threads(partial(risk, judged), rows.tolist())
        return bool(np.quantile(risks, 0.5 if round_ else FAIR_SHARE) <= TOLERATED**2)

    if not (settles(answer) or ((vouched or _may_be_pooled(answer)) and settles(_pooled(answer)))):
        yield Doubt("no view settles its fold counts, so all may be wrong alike", np.ones(count))
    if may_hide_a_fold(answer, rows):
        meaning = "dead readings lie over edges, where they can hide a fold in every view"
        yield Doubt(meaning, np.ones(count), samples=answer.problem.dead)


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
    widths = np.diff(extent(answer), axis=0)[0]
    # Noise and wrong folds move the outline by jumps, so what counts is the closest third.
    ranked, third = np.sort(widths), len(widths) // 3
    if np.min(ranked[third:] - ranked[:-third]) < _THIRD_OF_A_WAVE * unseen:
        return True
    return bool(abs(np.polyfit(widths, laws(answer)[0].fitted, 1)[0]) > 0.5)


def extent(answer: Answer) -> tuple[Array, Array]:
    """Return each view's first and last sample in the object."""
    sizes = np.abs(answer.heights)
    level = max(IN_THE_OBJECT + answer.model.noise, _SHARE_OF_PEAK * np.median(sizes.max(axis=1)))
    inside = np.minimum(sizes[:, :-1], sizes[:, 1:]) > level  # A lone sample may be noise.
    return inside.argmax(axis=1), inside.shape[1] - inside[:, ::-1].argmax(axis=1)


def _may_be_pooled(answer: Answer) -> bool:
    """Whether the outline moves by under half a Nyquist interval among neighbouring views.

    Otherwise their mean would smear a missed period into something that lies in the band.
    """
    if (cutoff := answer.problem.cutoff) is None or len(answer.counts) < _POOLED:
        return False
    edges = np.array(extent(answer))
    moves = np.abs(edges[:, _POOLED - 1 :] - edges[:, : 1 - _POOLED]).max(axis=0)
    return bool(np.median(moves) <= np.pi / cutoff / 2)


def _pooled(answer: Answer) -> Answer:
    """Average neighbouring views, which keeps their band and shared errors but less noise."""
    model, means = answer.model, scipy.ndimage.uniform_filter1d(answer.heights, _POOLED, axis=0)
    problem = replace(answer.problem, readings=means - answer.counts, memo={})
    return Answer(problem, answer.counts, None, replace(model, noise=model.noise / _POOLED**0.5))

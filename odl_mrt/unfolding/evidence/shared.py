"""Could all views be wrong alike? Then they agree with each other, as those of a ring do.

So here no view takes another on trust. The answer passes if a fair share of them stand on their
own, for the moments and the neighbours then carry the rest.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from odl_mrt._checks import Array
from odl_mrt._threads import map_on_threads
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.gaps import may_hide_a_fold
from odl_mrt.unfolding.evidence.harm import TOLERATED, typical_energy
from odl_mrt.unfolding.evidence.listing import CLOSING_PULL, list_rivals
from odl_mrt.unfolding.evidence.moments import laws, unseen_spread, vouched_for
from odl_mrt.unfolding.models.rows import Guide
from odl_mrt.unfolding.problem import Doubt, spread_rows

# The views that are searched, and the share of them that must stand on their own.
_VIEWS, FAIR_SHARE = 16, 0.25
#: A sample is in the object if it is this far from air, in periods, and at this share of the peak.
IN_THE_OBJECT, _SHARE_OF_PEAK = 0.3, 0.1
# Widths that vary by chance alone spread by less than this multiple of their second differences.
_JITTER = 1.5
# What lies this share of the width inside the outline is past the rim, and outside most cores.
_PAST_THE_RIM = 1 / 6
# As many views are averaged as prediction across angles looks at.
_POOLED = 9


def errors_in_all_views(answer: Answer) -> Iterator[Doubt]:
    """Test that enough views have no harmful rival, and no gaps that could hide one.

    Rivals that reach right across the object would upset the sums, unless it is round. In a
    band, no feature is so narrow that it loses the same sum from every angle, so there all rivals
    would; then only those count that refute a view.
    """
    if len(rows := views_to_check(answer)) == 0:
        return
    round_, cutoff = is_round(answer), answer.problem.cutoff
    vouched = cutoff and not round_ and vouched_for(answer).mean() > 1 - FAIR_SHARE
    (count, size), whole = answer.counts.shape, typical_energy(answer)
    no_outliers = answer.model.outliers * _POOLED * size < 1
    judged, (first, last) = _pooled(answer) if cutoff and no_outliers else answer, extent(answer)

    def risk(row: int) -> float:
        pull, depth = np.zeros(size), int(_PAST_THE_RIM * (last[row] - first[row]))
        pull[[first[row] + depth, last[row] - depth]] = 0.0 if round_ else CLOSING_PULL / 2
        rivals = list_rivals(judged, row, Guide(judged.values[row], pull))
        if vouched and rivals.chance < 1 - FALSE_ALARM:
            return 0.0
        return 1.0 if round_ and rivals.lost else min(rivals.energy / whole, rivals.chance)

    if np.quantile(map_on_threads(risk, rows.tolist()), FAIR_SHARE) > TOLERATED**2:
        yield Doubt("no view settles its fold counts, so all may be wrong alike", np.ones(count))
    if may_hide_a_fold(answer, rows):
        meaning = "dead readings lie over edges, where they can hide a fold in every view"
        yield Doubt(meaning, np.ones(count), samples=answer.problem.dead)


def views_to_check(answer: Answer) -> Array:
    """Return some of a scan's views, or none if enough of them are effortless."""
    count, size = answer.counts.shape
    settled = not answer.is_scan or size < FEWEST_SAMPLES or answer.effortless.mean() >= FAIR_SHARE
    return spread_rows(count, 0 if settled else _VIEWS)


def is_round(answer: Answer) -> bool:
    """Whether the sums could hide a period that is missed right across the object in every view.

    They do if its width hardly varies, or if they rise or fall with it by about a period a sample.
    """
    if np.isinf(unseen := unseen_spread(answer)):
        return True
    widths = np.diff(extent(answer), axis=0)[0]
    spread, jitter = np.ptp(np.quantile(widths, [0.25, 0.75])), np.abs(np.diff(widths, 2)).mean()
    if spread < 2 * unseen + _JITTER * jitter:
        return True
    return bool(abs(np.polyfit(widths, laws(answer)[0].fitted, 1)[0]) > 0.5)


def extent(answer: Answer) -> tuple[Array, Array]:
    """Return each view's first and last sample in the object."""
    sizes = np.abs(answer.heights)
    inside = sizes > max(IN_THE_OBJECT, _SHARE_OF_PEAK * np.median(sizes.max(axis=1)))
    return inside.argmax(axis=1), inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)


def _pooled(answer: Answer) -> Answer:
    """Average each view with those around it: the band and what they share stay, the noise falls."""
    means = scipy.ndimage.uniform_filter1d(answer.heights, _POOLED, axis=0)
    quieter = replace(answer.model, noise=answer.model.noise / np.sqrt(_POOLED))
    return Answer(
        replace(answer.problem, readings=means - answer.counts), answer.counts, None, quieter
    )

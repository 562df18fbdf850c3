"""Could all views be wrong alike? Then they agree with each other, as those of a ring do.

So here no view takes another on trust. The answer passes if a fair share of them stand on their
own, for the moments and the ties then carry the rest.
"""

from collections.abc import Iterator

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._threads import map_on_threads
from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.gaps import may_hide_a_fold
from odl_mrt.unfolding.evidence.harm import TOLERATED, typical_energy
from odl_mrt.unfolding.evidence.listing import list_rivals
from odl_mrt.unfolding.evidence.moments import laws, vouched_for
from odl_mrt.unfolding.problem import Doubt, spread_rows

# The views that are searched, and the share of them that must stand on their own.
_VIEWS, FAIR_SHARE = 16, 0.25
#: A sample is in the object if it is this far from air, in periods, and at this share of the peak.
IN_THE_OBJECT, _SHARE_OF_PEAK = 0.3, 0.1


def is_round(answer: Answer) -> bool:
    """Whether the views' widths vary too little for their sums to show a period missed in all."""
    sizes = np.abs(answer.heights)
    level = max(IN_THE_OBJECT, _SHARE_OF_PEAK * np.median(sizes.max(axis=1)))
    inside = sizes > level
    spread = np.std(inside.argmax(axis=1) + inside[:, ::-1].argmax(axis=1))
    return not (known := laws(answer)) or spread < 1 + np.median(known[0].deviations)


def views_to_check(answer: Answer) -> Array:
    """Return some of a scan's views, or none if enough of them are effortless."""
    count, size = answer.counts.shape
    settled = not answer.is_scan or size < FEWEST_SAMPLES or answer.effortless.mean() >= FAIR_SHARE
    return spread_rows(count, 0 if settled else _VIEWS)


def errors_in_all_views(answer: Answer) -> Iterator[Doubt]:
    """Test that enough views have no harmful rival, and no gaps that could hide one."""
    if len(rows := views_to_check(answer)) == 0:
        return
    round_ = is_round(answer)
    # In a band no feature is so narrow that it loses the same sum from every angle.
    if answer.problem.cutoff and not round_ and vouched_for(answer).mean() > 1 - FAIR_SHARE:
        return

    def risk(row: int) -> float:
        rivals = list_rivals(answer, row)
        return whole if round_ and rivals.lost else rivals.expected_energy(True)

    count, whole = len(answer.counts), typical_energy(answer)
    if np.quantile(map_on_threads(risk, rows.tolist()), FAIR_SHARE) > TOLERATED**2 * whole:
        yield Doubt("no view settles its fold counts, so all may be wrong alike", np.ones(count))
    if np.mean(may_hide_a_fold(answer, rows)) > 0.5:
        meaning = "dead readings lie over edges, where they can hide a fold in every view"
        yield Doubt(meaning, np.ones(count), samples=answer.problem.dead)

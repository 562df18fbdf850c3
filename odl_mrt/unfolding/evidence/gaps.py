"""Whether a gap, which is a run of dead readings, can hide a fold."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.moments import conditions, undetected_spread
from odl_mrt.unfolding.problem import Doubt

# A gap wider than this share of a row can hide a whole feature.
_WIDEST_GAP = 1 / 4
# Band-limited data can be interpolated across one wavelength of the cut-off, and at least across
# this many samples.
_WAVE = 4
# A slope is measured over this many steps. Only what exceeds this many standard deviations of its
# noise is counted.
_SLOPE_STEPS, _DEVIATIONS = 3, 2.0
# A square-root edge rises by twice its width times its final slope. It thus exceeds a straight line
# by one period when that product is 1. Thin objects can hide a fold from the first of these values
# on, and a smooth stretch stays below the second.
_HIDES_A_FOLD, _CALM = 0.35, 0.1
# The significance level for deciding that gaps follow the object. It is high because the trace of a
# feature near the axis moves in only a few views.
_BY_CHANCE = 0.01


def unfillable_gaps(answer: Answer) -> Iterator[Doubt]:
    """Reject rows with a gap that cannot be interpolated.

    A gap fails if it spans over a quarter of the row. It also fails if it is wider than the
    predictor's reach, and the height that it may hide (see `_gaps`) exceeds `_HIDES_A_FOLD`.
    """
    if (dead := answer.problem.dead) is None:
        return
    band, rows = answer.model.spectrum.band, np.arange(len(dead))
    reach = min(answer.model.taps, max(_WAVE, 2 * np.pi / band)) if band else answer.model.taps
    spans, hidden = _gaps(answer, rows)
    unfillable = (spans > _WIDEST_GAP * dead.shape[1] + 1) | (
        (spans > reach) & (hidden > _HIDES_A_FOLD)
    )
    meaning = "a run of dead readings is too long to be interpolated reliably"
    yield Doubt(meaning, unfillable.any(axis=1).astype(float), samples=dead)


def may_hide_a_fold(answer: Answer, rows: Array, round_: bool) -> bool:
    """Whether the gaps of most of the `rows` could each hide the same deficit in the row's sum.

    If a count is lost in one gap and regained in another, the sum falls by the distance between
    them. The test of the sums detects that, unless this distance is about the same in most views.
    Single dead samples are too numerous to be considered, except as a place to regain a count on
    the far side of a round object.

    Dead readings that follow a feature, such as metal, can hide a fold even where the neighbouring
    samples are smooth. A run of them inside the object's outline may cover a whole feature.
    """
    if answer.problem.dead is None or answer.model.spectrum.band:
        return False
    spans, hidden = _gaps(answer, rows)
    places, run = np.arange(spans.shape[1]), spans > 2
    if _follows_the_object(answer.problem.dead):
        first, last = answer.extent[:, rows, None]
        hides = regains = spans > 0
        covers = (run & (places > first + 1) & (places + spans < last)).any(axis=1)
    else:
        hides, regains = run & (hidden > _HIDES_A_FOLD), (run | round_) & (hidden > _CALM)
        covers = np.zeros(len(rows), bool)
    leeway = undetected_spread(answer) + sum(
        np.ptp(condition.fitted) for condition in conditions(answer)[:1]
    )

    def possible_losses(row: int) -> Array:
        if hides[row].any() and not answer.ends.closed[rows[row]]:  # It need not be regained.
            return np.ones(len(places), bool)
        middles = places + spans[row] / 2
        distances = np.abs(middles[hides[row], None] - middles[regains[row]])
        between_gaps = (np.abs(distances[distances > 0, None] - places) <= leeway).any(axis=0)
        return between_gaps | (covers[row] & (places <= leeway))

    return bool(np.mean([possible_losses(row) for row in range(len(rows))], axis=0).max() > 0.5)


def _follows_the_object(dead: Array) -> bool:
    """Whether the gaps move with the object, as those behind metal do.

    The hypothesis is that they are faults of the detector, which fall anywhere or stay in place. A
    view's gaps are then no nearer to those of the next view than to those of a distant one. It is
    rejected by a sign test over the views, at the level `_BY_CHANCE`.
    """
    row, first, after = _runs(dead)
    middles = np.split((first + after) / 2, np.searchsorted(row, np.arange(1, len(dead))))
    votes = np.zeros(len(dead))
    for view, here in enumerate(middles[:-1]):
        others = middles[view + 1], middles[(view + len(dead) // 2) % len(dead)]
        if all(map(len, others)):
            near, far = (np.abs(here[:, None] - there).min(axis=1) for there in others)
            votes[view] = np.sign(far - near)[(near > 0) & (far > 0)].sum()
    return bool(bdtrc(np.sum(votes > 0) - 1, np.count_nonzero(votes), 0.5) < _BY_CHANCE)


def _runs(dead: Array) -> tuple[Array, Array, Array]:
    """Return each gap's row, its first sample, and the sample after its last."""
    changes = np.diff(dead.astype(int), prepend=0, append=0)
    row, first = np.nonzero(changes == 1)
    return row, first, np.nonzero(changes == -1)[1]


def _gaps(answer: Answer, rows: Array) -> tuple[Array, Array]:
    """Return each gap's width and the height that it may hide, both stored at its first sample.

    The height is the larger of two signs of an edge: the change of slope across the gap times its
    width, and the change of level that the two slopes do not explain. Readings tend to die where
    they are extreme, so smoothness beside a gap is no evidence by itself.
    """
    assert answer.problem.dead is not None
    values = answer.values[rows]
    row, first, after = _runs(answer.problem.dead[rows])

    def slope(start: Array) -> Array:
        ends = np.clip([start, start + _SLOPE_STEPS], 0, values.shape[1] - 1)
        return (values[row, ends[1]] - values[row, ends[0]]) / _SLOPE_STEPS

    before, beyond, span = slope(first - 1 - _SLOPE_STEPS), slope(after), after - first + 1
    beside = np.clip([first - 1, after], 0, values.shape[1] - 1)
    excess = 2 * (values[row, beside[1]] - values[row, beside[0]]) - (before + beyond) * span
    unexplained = np.maximum(np.abs(beyond - before) * span, np.abs(excess))
    noise = 2 * answer.model.noise * np.hypot(span / _SLOPE_STEPS, 1)
    spans, hidden = np.zeros((2, *values.shape))
    spans[row, first] = span
    hidden[row, first] = unexplained - _DEVIATIONS * noise
    return spans, hidden

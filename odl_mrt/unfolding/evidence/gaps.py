"""What runs of dead readings can hide."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.moments import laws, unseen_spread
from odl_mrt.unfolding.problem import Doubt

# A gap wider than this share of a row can hide a whole feature.
_WIDEST_GAP = 1 / 4
# A band bridges a gap of one wave of its edge, and at least this many samples.
_WAVE = 4
# A slope is measured over so many steps, and counts by what it exceeds so many deviations.
_SLOPE_STEPS, _DEVIATIONS = 3, 2.0
# An edge like a square root rises by twice its span times its last slope, and so by one period
# more than a straight line when their product is 1. Thin objects do so from the first
# of these on; the second is what a smooth stretch stays below.
_HIDES_A_FOLD, _CALM = 0.35, 0.1
# The share of random masks that are taken to follow the object. It is high, as the trace of a part
# near the axis moves in only a few views.
_BY_CHANCE = 0.01


def unfillable_gaps(answer: Answer) -> Iterator[Doubt]:
    """Doubt rows with a gap that is very wide, or is beyond the model's reach and not calm."""
    if (dead := answer.problem.dead) is None:
        return
    band, rows = answer.model.spectrum.band, np.arange(len(dead))
    reach = min(answer.model.taps, max(_WAVE, 2 * np.pi / band)) if band else answer.model.taps
    spans, hidden = _gaps(answer, rows)
    unfillable = (spans > _WIDEST_GAP * dead.shape[1] + 1) | (
        (spans > reach) & (hidden > _HIDES_A_FOLD)
    )
    meaning = "too many samples in a row are dead to be filled in with confidence"
    yield Doubt(meaning, unfillable.any(axis=1).astype(float), samples=dead)


def may_hide_a_fold(answer: Answer, rows: Array, round_: bool) -> bool:
    """Whether most of some views have gaps that could hide the same missing sum.

    A count that is lost in one gap and regained in another takes their distance off the sum. That
    shows, unless the distances vary no more than the sums do. Lone dead samples are too many to
    count, except to regain a count on the far side of a round object.

    If the gaps follow the object, each may be an edge however calm it looks, and a run inside the
    outline may cover a whole part.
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
    leeway = unseen_spread(answer) + sum(np.ptp(law.fitted) for law in laws(answer)[:1])

    def possible_losses(row: int) -> Array:
        if hides[row].any() and not answer.ends.closed[rows[row]]:  # It need not be regained.
            return np.ones(len(places), bool)
        middles = places + spans[row] / 2
        distances = np.abs(middles[hides[row], None] - middles[regains[row]])
        between_gaps = (np.abs(distances[distances > 0, None] - places) <= leeway).any(axis=0)
        return between_gaps | (covers[row] & (places <= leeway))

    return bool(np.mean([possible_losses(row) for row in range(len(rows))], axis=0).max() > 0.5)


def _follows_the_object(dead: Array) -> bool:
    """Whether gaps lie nearer to those of the next view than to those of a distant one.

    Faults of the detector fall anywhere, or stay put. This is a sign test over the views.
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
    """Return each gap's span, and the height that it may hide, at its first sample.

    Readings tend to die where they are extreme, so the calm around a gap says little about it. A
    change of slope or of level across it betrays an edge.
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

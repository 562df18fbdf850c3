"""Has a fold been missed at the edge of a round object, in every view alike?

No sum shows that, and the views are no more evidence than one of them. What is left is the shape
of the edge: a ray that grazes a smooth boundary sees it rise like a square root.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from odl_mrt._checks import Array
from odl_mrt._threads import map_on_threads
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, IN_THE_OBJECT, Answer
from odl_mrt.unfolding.evidence.harm import TOLERATED, energy, typical_energy
from odl_mrt.unfolding.evidence.listing import EFFORT
from odl_mrt.unfolding.evidence.pooling import outline_moves, settled_by_the_mean
from odl_mrt.unfolding.evidence.shared import FAIR_SHARE, is_round, views_to_check
from odl_mrt.unfolding.models.spectrum import Spectrum
from odl_mrt.unfolding.models.starts import known_start
from odl_mrt.unfolding.problem import Doubt

# A square-root edge under a usual detector's blur.
_GRAZING = Spectrum(np.pi, -1.5, 0.7)
# The chance of a rival at which an edge is doubted. Among 400 random discs and rings about the
# axis, nearly all missed edges and 1 in 20 true ones have the first. An edge that moves is sampled
# anew in each view, so the views confirm each other, and the rival has to be the likelier.
_OPEN_STILL_EDGE, _OPEN_MOVING_EDGE = 0.1, 0.5
# A chord is fitted from so many samples past the steepest step, where the blur has faded to so
# many periods, over the longest of these lengths that suits it, and with these offsets.
_PAST_THE_BLUR, _BLUR_LEFT = 3, 0.005
_LENGTHS, _OFFSETS = (48, 32, 20, 13, 8), np.arange(-4, 5)


def missed_edges(answer: Answer) -> Iterator[Doubt]:
    """Test that a fair share of a round object's views have edges that are beyond doubt.

    An edge that moves slowly may be settled by the mean of the views instead.
    """
    rows = views_to_check(answer)
    if len(rows) == 0 or answer.model.spectrum.band or not is_round(answer):
        return
    chances = map_on_threads(partial(_rival_edge, answer, typical_energy(answer)), rows.tolist())
    heights, noise, moves = answer.heights[rows], answer.model.noise, outline_moves(answer, rows)
    offset = np.mean([_chord_is_offset(view, noise) for view in heights]) > 0.5
    offset |= _chord_is_offset(heights.mean(axis=0), noise / np.sqrt(len(rows)))
    limit = _OPEN_MOVING_EDGE if moves else _OPEN_STILL_EDGE
    if (np.quantile(chances, FAIR_SHARE) > limit or offset) and not settled_by_the_mean(answer):
        meaning = "the edge of a round object is steep enough to hide a fold in every view"
        yield Doubt(meaning, np.ones(len(answer.counts)))


def _rival_edge(answer: Answer, whole: float, row: int) -> float:
    """Return the chance of a harmful rival on the way from either end of a view to its middle.

    The two edges are mirror images, so they are one piece of evidence, not two.
    """
    half = answer.counts.shape[1] // 2
    model = replace(answer.model, spectrum=_GRAZING, size=half)

    def chance(readings: Array, values: Array) -> float:
        paths = model.decode(readings, known_start(values[:2], half), *EFFORT, values)
        harmful = energy(np.nan_to_num(np.rint(paths.values - values)), True) > TOLERATED**2 * whole
        return float(paths.odds @ harmful / paths.odds.sum())

    both = answer.problem.live_readings(np.array([row]))[0], answer.values[row]
    return max(chance(*(array[::step][:half] for array in both)) for step in (1, -1))


def _chord_is_offset(heights: Array, noise: float) -> bool:
    """Whether a view is a uniform disc's, but for a whole number of periods.

    Such a view's square is a parabola with a root at the edge. The statistic is the χ² of that
    fit for each offset; an edge with no blur at all can hide a fold from every other test.
    """
    edge = max(1, int(np.argmax(np.abs(heights) > IN_THE_OBJECT + 3 * noise)))
    edge += int(np.abs(np.diff(heights[edge - 1 : edge + 4])).argmax())
    for length in (length for length in _LENGTHS if edge + length < len(heights) / 2):
        places = _PAST_THE_BLUR + np.arange(length)
        chords = heights[edge + places] + _OFFSETS[:, None]
        weights = 1 / np.maximum(2 * np.abs(chords), 0.5) / np.hypot(noise, _BLUR_LEFT)
        fits = [
            np.polyfit(places, y**2, 2, w=w, full=True)
            for y, w in zip(chords, weights, strict=True)
        ]
        misfits = np.array([fit[1].sum() for fit in fits])
        if misfits.min() < chdtri(length - 3, FALSE_ALARM):
            inside, outside = np.polyval(fits[misfits.argmin()][0], [1, -_PAST_THE_BLUR])
            better = misfits[_OFFSETS == 0][0] - misfits.min() > -np.log(FALSE_ALARM)
            return bool(better and outside < 0 < inside)
    return False

"""Are the views those of a uniform disc, but for a whole number of periods?

With no blur at all, a disc's edge less one period is a perfectly plausible edge. Only the curve
of the chords further in shows what is missing.
"""

import numpy as np
from scipy.special import chdtri

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, IN_THE_OBJECT, Answer
from odl_mrt.unfolding.models.beam import Logarithm
from odl_mrt.unfolding.problem import Beam, spread_rows

# A chord is fitted from so many samples past the steepest step, where the blur has faded to so
# many periods, over the longest of these lengths that suits it, and with these offsets.
_PAST_THE_BLUR, _BLUR_LEFT = 3, 0.005
_LENGTHS, _OFFSETS = (48, 32, 20, 13, 8), np.arange(-4, 5)
# Over fewer samples, a hardened beam less one period can pass for a disc too.
_CONFIRMING = 20
_VIEWS = 8


def offset_of_chords(answer: Answer) -> int | None:
    """Return the periods that a disc's views lack, or None unless the chords settle that.

    The mean of the views is asked first, and then most of a few single ones, for an edge may move.
    """
    heights, noise, beam = answer.heights, answer.model.noise, answer.problem.beam
    if beam is not None:
        beam = Beam(*(np.mean(field, axis=0) for field in (beam.air, beam.dark, beam.baseline)))
    if (offset := _offset(heights.mean(axis=0), noise / np.sqrt(len(heights)), beam)) is not None:
        return offset
    offsets = [_offset(view, noise, beam) for view in heights[spread_rows(len(heights), _VIEWS)]]
    return next((each for each in offsets if offsets.count(each) > len(offsets) / 2), None)


def _edge(heights: Array, noise: float) -> int:
    """Return the first sample after the steepest step of a view's first edge."""
    edge = max(1, int(np.argmax(np.abs(heights) > IN_THE_OBJECT + 3 * noise)))
    return edge + int(np.abs(np.diff(heights[edge - 1 : edge + 4])).argmax())


def _offset(heights: Array, noise: float, beam: Beam | None) -> int | None:
    """Return the whole number that makes a view a uniform disc's, if one clearly does.

    Such a view's square is a parabola with a root at the edge. The statistic is the χ² of that
    fit for each offset.
    """
    edge = _edge(heights, noise)
    integrals, noises = (
        heights + _OFFSETS[:, None],
        np.full(len(heights), np.hypot(noise, _BLUR_LEFT)),
    )
    if beam is not None:
        logarithm = Logarithm(beam)
        integrals, noises = -logarithm(integrals)[0], noises / logarithm(heights)[1]

    def by_longest(lengths: list[int]) -> int | None:
        for length in lengths:
            places = _PAST_THE_BLUR + np.arange(length)
            misfits, parabola = _parabolas(
                places, integrals[:, edge + places], noises[edge + places]
            )
            if misfits.min() < chdtri(length - 3, FALSE_ALARM):
                inside, outside = np.polyval(parabola, [1, -_PAST_THE_BLUR])
                offset = int(_OFFSETS[misfits.argmin()])
                other = misfits[_OFFSETS == 0][0] if offset else np.partition(misfits, 1)[1]
                clear = other - misfits.min() > -np.log(FALSE_ALARM)
                clear &= bool(offset) or length >= _CONFIRMING
                return offset if clear and outside < 0 < inside else None
        return None

    offset = by_longest([length for length in _LENGTHS if edge + length < len(heights) / 2])
    across = len(heights) - _edge(heights[::-1], noise) - edge - 2 * _PAST_THE_BLUR
    if offset is None and across >= _LENGTHS[-1]:
        # A small disc shows its offset only across its whole width. That weighs the edge too
        # little to confirm it.
        return by_longest([across]) or None
    return offset


def _parabolas(places: Array, chords: Array, noises: Array) -> tuple[Array, Array]:
    """Return the χ² of a parabola through the square of each row, and the best such parabola."""
    weights = 1 / np.maximum(2 * np.abs(chords), 0.5) / noises
    fits = [
        np.polyfit(places, y**2, 2, w=w, full=True) for y, w in zip(chords, weights, strict=True)
    ]
    misfits = np.array([fit[1].sum() for fit in fits])
    return misfits, fits[misfits.argmin()][0]

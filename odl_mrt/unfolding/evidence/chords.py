"""Whether the views are those of a uniform disc, up to a whole number of periods.

If the detector has no blur, a disc's edge that lacks one period still looks like a plausible edge.
Only the curvature of the chord lengths further inside shows the missing period.
"""

import numpy as np
from scipy.special import chdtri

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, IN_THE_OBJECT, Answer
from odl_mrt.unfolding.models.beam import Logarithm
from odl_mrt.unfolding.problem import Beam, spread_rows

# The fit starts this many samples past the steepest step. The blur's effect has faded there to the
# second figure, in periods.
_PAST_THE_BLUR, _BLUR_LEFT = 3, 0.005
# The numbers of samples that are tried, longest first, and the offsets in periods.
_LENGTHS, _OFFSETS = (48, 32, 20, 13, 8), np.arange(-4, 5)
# A fit to fewer samples confirms nothing: with beam hardening, a wrong offset can pass there too.
_CONFIRMING = 20
# The number of single views that are tried if the mean view gives no result.
_VIEWS = 8


def offset_of_chords(answer: Answer) -> int | None:
    """Return the periods that a disc's views lack, or None if the chords do not decide that.

    The mean of the views is tried first. An edge that moves is smeared in the mean, so the majority
    of a few single views decides otherwise.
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
    """Return the whole number that makes a view that of a uniform disc, if one clearly does.

    The hypothesis for an offset m is that ``(p + m)²`` is a parabola with a root at the edge. The
    statistic is the χ² of that fit. An offset is accepted if its χ² passes at the level
    `FALSE_ALARM`, and beats that of the competing offset by ``-log(FALSE_ALARM)``.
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
        # A small disc shows its offset only in a fit across its whole width. Such a fit gives the
        # edges too little weight to confirm an offset of zero.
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

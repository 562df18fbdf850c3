"""Do the readings turn back at the ends of their range where the answer has no fold?

A fold that is slow, or far lower than the range, leaves no jump of half a period. Every method then
misses it, and the model of a row takes what is left of it for noise. But that noise lies just where
the readings turn, or else it never carries them across an end of the range as true noise would.
"""

import numpy as np
import scipy

from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.models.spectrum import Spectrum, whitening
from odl_mrt.unfolding.problem import spread_rows

_SAMPLES = 6000
# A turn is an extreme among so many samples on either side, this far from the range's middle.
_REACH, _OUTER = 2, 0.25
# Behind an ideal fold, most turns are folds. With no band to tell kinks by, more must be missing.
_MISSING_IN_A_BAND, _MISSING = 0.3, 0.6
# A kink leaves this much beyond the band, in periods.
_KINK = 0.01
# Kinks stand out from the quiet quarter of a row by these factors, in the median or each by itself.
# Noise alone gives about 1.3, and scatters by less than the last for a single turn.
_TOGETHER, _SINGLY, _SCATTER = 1.5, 4.0, 1.2
# Fewer readings than this come within the noise of an ideal fold for each that crosses it.
_HELD_BACK = 5
# The high-pass filter's length and depth. With no band given, it passes the upper half.
_TAPS, _DEPTH, _HALF = 16, 4.0**6, np.pi / 2


def turns_without_folds(answer: Answer) -> bool:
    """Whether many of the readings' turns are kinks at which the counts do not change."""
    problem = answer.filled
    # At its own pixels an object has kinks at any level, and its views' sums show a missed fold.
    if problem.beam is not None or (answer.is_scan and problem.cutoff is None):
        return False
    rows = spread_rows(len(answer.counts), 1 + _SAMPLES // answer.counts.shape[1])
    readings, counts = problem.readings[rows, :_SAMPLES], answer.counts[rows, :_SAMPLES]
    # The median of three removes outliers, which would be turns of their own.
    left, middle, right = readings[:, :-2], readings[:, 1:-1], readings[:, 2:]
    steady = np.clip(middle, np.minimum(left, right), np.maximum(left, right))
    outwards = np.pad(np.abs(steady - problem.centre), ((0, 0), (1, 1)))
    turns = outwards == scipy.ndimage.maximum_filter1d(outwards, 2 * _REACH + 1)
    turns &= outwards > _OUTER
    turns[:, 1:] &= ~turns[:, :-1]
    changes = np.diff(counts, append=counts[:, -1:]) != 0
    missing = turns & ~scipy.ndimage.maximum_filter1d(changes, 2 * _REACH + 3)
    share = _MISSING_IN_A_BAND if problem.cutoff else _MISSING
    if missing.sum() < (fewest := max(2, np.sum(turns & ~missing) * share / (1 - share))):
        return False
    taps = min(_TAPS, counts.shape[1] // 4 * 2)
    weights = whitening(Spectrum(problem.cutoff or _HALF), taps, _DEPTH)[-1]
    rough = scipy.ndimage.correlate1d(readings + counts, weights / np.linalg.norm(weights))
    nearby = scipy.ndimage.maximum_filter1d(np.abs(rough), 2 * _REACH + 3)
    quiet, kinks = np.quantile(nearby, 0.25), nearby[missing]
    together = np.median(kinks) > max(_KINK, quiet * (_TOGETHER + _SCATTER / np.sqrt(len(kinks))))
    singly = np.sum(kinks > max(_KINK, quiet * _SINGLY)) >= fewest
    # Noise would carry some readings across an ideal fold, if many were within its reach.
    at_the_end = np.sum(np.abs(readings) > 0.5 - min(quiet, _OUTER / 2))
    confined = np.abs(readings).max() <= 0.5 and at_the_end > _HELD_BACK * (1 + changes.sum())
    return bool(together or singly or confined)

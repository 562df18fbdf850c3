"""Whether folds were missed because they are slow, or far lower than the converter's range.

Such a fold leaves no jump of half a period, so every method can miss it. The readings then keep a
tooth: they rise to an end of their range and fall back, though no count changes.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, Answer
from odl_mrt.unfolding.models.crossings import folding_part
from odl_mrt.unfolding.models.threshold import CORRECTABLE

_SAMPLES = 6000
# A reset sets out from within this distance of an end of the range, and falls back by at least so
# many periods in so many samples.
_NEAR_THE_END, _LEAST_FALL, _SPAN = 0.1, 0.25, 4
# A step that exceeds the one before by this factor is an outlier, and no edge.
_SPIKE = 4.0
# Beside a clear tooth, the slope and its changes are below its height over this. Within it, the
# slope changes this many times as fast, which a tone's does not.
_SMOOTH, _KINK = 10.0, 3.0
# A sawtooth falls so many times as fast as it rose.
_FASTER = 2.0
# Uncounted or crowded folds matter from this share of the counted ones, or of the rows.
_MANY = 0.25


def are_crowded(counts: Array) -> bool:
    """Whether many folds lie so close to another that slow ones would overlap."""
    folds = np.abs(np.diff(counts))
    nearby = scipy.ndimage.correlate1d(folds, np.ones(2 * _SPAN - 1, int), mode="constant")
    return bool(np.sum(folds * (nearby > 1)) > _MANY * folds.sum())


def has_uncounted_folds(answer: Answer, sound: Array) -> bool:
    """Whether the readings often fall back from an end of their range where no count changes.

    If the converter is known to be slow, any such tooth in a quarter of the rows is enough, and so
    is one that `_clear_teeth` finds. Otherwise the hypothesis is that the signal looks the same
    backwards. It is rejected, at the level `FALSE_ALARM`, by a sign test of the teeth that rise
    slowly and fall fast against their mirror images.
    """
    problem = answer.filled
    if problem.beam is not None:
        return False
    part = folding_part(problem, _SAMPLES, sound)
    readings, counts = problem.readings[part], answer.counts[part]
    folds = np.diff(counts, append=counts[:, -1:]) != 0
    uncounted = ~scipy.ndimage.maximum_filter1d(folds, 2 * _SPAN - 1)
    if problem.mid_fold is not None:
        return sum(_resets(readings, uncounted, 0)) >= _MANY * len(counts)
    if _clear_teeth(readings, folds) >= (_MANY * len(counts) if answer.is_scan else 1):
        return True
    forwards = _resets(readings, uncounted, _FASTER)
    # All views of a scan may show one tooth of the object itself, but only slow folds put teeth at
    # both the top and the bottom of the range.
    if sum(forwards) < _MANY * folds.sum() or (answer.is_scan and min(forwards) == 0):
        return False
    backwards = sum(_resets(readings[:, ::-1], uncounted[:, ::-1], _FASTER))
    return bool(scipy.special.bdtr(backwards, backwards + sum(forwards), 0.5) < FALSE_ALARM)


def _clear_teeth(readings: Array, folds: Array) -> int:
    """Count the places where a smooth rise reaches an end of the range, and resumes far lower."""
    count, filled = 0, np.ptp(readings) > 1 - CORRECTABLE
    uncounted = ~sliding_window_view(folds, 3 * _SPAN, axis=1).any(axis=-1)
    for side in (readings, -readings):
        around = sliding_window_view(side, 3 * _SPAN, axis=1)
        end = side.max() if filled else 0.5
        near = uncounted & (np.abs(around[..., _SPAN - 1] - end) < _NEAR_THE_END)
        before, after = around[near, :_SPAN], around[near, -_SPAN:]
        rise = (before[:, -1] - before[:, 0]) / (_SPAN - 1)
        scatter = np.abs(np.diff([before, after], 2)).max(axis=(0, 2), initial=0)
        fall = before[:, -1] - after[:, 0]
        arrives = (rise > 0) & (np.abs(before[:, -1] - end) <= rise + scatter)
        resumes = np.abs((after[:, -1] - after[:, 0]) / (_SPAN - 1) - rise) < fall / _SMOOTH
        kinked = np.abs(np.diff(around[near], 2)).max(axis=1, initial=0) > _KINK * scatter
        high = fall > np.maximum(_LEAST_FALL, _SMOOTH * (rise + scatter))
        count += np.sum(arrives & resumes & kinked & high)
    return int(count)


def _resets(readings: Array, allowed: Array, faster: float) -> list[int]:
    """Count the resets from either end of the range that fall `faster` than the signal rose."""
    found = []
    for side in (readings, -readings):
        around = sliding_window_view(side, _SPAN + 3, axis=1)
        first, before, here, after = around[..., 0], around[..., 1], around[..., 2], around[..., 3:]
        rise = np.minimum(here - before, _SPIKE * np.abs(before - first))
        level = before + rise
        near = allowed[:, 2:-_SPAN] & (level + np.maximum(rise, _NEAR_THE_END) > side.max())
        near &= (here >= before) & (here > after[..., 0])
        falls, rise = level[near, None] - after[near], rise[near]
        speed = np.max(falls / np.arange(1, _SPAN + 1), axis=1)
        found.append(int(np.sum((falls.max(axis=1) > _LEAST_FALL) & (speed > faster * rise))))
    return found

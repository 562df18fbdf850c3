"""Do the folds have the height that an answer assumes, and has it counted the slow ones?"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.models.crossings import Crossings
from odl_mrt.unfolding.models.resets import imperfect_resets
from odl_mrt.unfolding.models.threshold import LOWEST, Height, fold_height
from odl_mrt.unfolding.models.transients import RARELY, Staircase
from odl_mrt.unfolding.problem import Problem, spread_rows

# Folds that are lower by this share, and by so many errors, need no lag to bear that out. Few or
# steep folds cannot show one.
_FAR_LOWER, _FAR_LOWER_ERRORS = 0.06, 3.5
# A height with a larger relative error than this could do several times the tolerated harm.
_LEAST_CERTAIN = 0.03

_SAMPLES = 6000
# A predictor of this length follows a few tones, and is too short to learn a pattern of folds.
_TAPS = 8
# A reset sets out from within this distance of an end of the range, and falls back by at least so
# many periods in so many samples.
_NEAR_THE_END, _LEAST_FALL, _SPAN = 0.1, 0.25, 4
# A step that exceeds the one before by this factor is an outlier, and no edge.
_SPIKE = 4.0
# A sawtooth falls so many times as fast as it rose.
_FASTER = 2.0
# Uncounted or crowded folds matter from this share of the counted ones, or of the rows.
_MANY = 0.25
# The line through the views' sums takes so many views at most, and so many different sums at least.
_MOST_VIEWS, _FEWEST_SUMS = 200, 6
# The probability of an interval of one standard error.
_ONE_ERROR = 0.68

_LOWER = (
    "the folds are only {:.0%} as high as 2λ, as with a detector that has hysteresis; the method "
    "'auto' allows for that, and the others need half of the folds' height as `threshold`"
)
_UNCERTAIN = (
    "the detector has hysteresis or slow folds, and their height can be measured only to within "
    "{:.0%}; sample more finely, or lower the noise"
)
_UNCOUNTED = (
    "the readings fall back from ±λ where no fold was counted, as they do if the folds are slow "
    "and close together, or the hysteresis is above λ"
)
_NO_JUMPS = "the readings hardly jump where folds were counted, as with a hysteresis above λ"
_CROWDED = "the folds take time, and lie too close together to be told apart; sample more finely"
_SLOW = "some samples were taken in mid-fold, and a fold was missed there; 'auto' allows for that"


def contradiction(answer: Answer, sound: Array) -> str:
    """Return how the folds in the `sound` rows contradict an answer's converter, or nothing."""
    problem = answer.problem
    if problem.readings.shape[1] < FEWEST_SAMPLES or sound.mean() < 0.5:
        return ""
    if has_uncounted_folds(answer, sound):
        return _UNCOUNTED
    if problem.mid_fold is not None and _crowded_share(answer.counts[sound]) > _MANY:
        return _CROWDED
    measured = problem.period_error is not None
    if (
        not measured
        and (resets := imperfect_resets(problem))
        and fit_better(resets, problem, answer)
    ):
        if 1 - resets.height > max(TOLERATED, resets.error):
            return _LOWER.format(resets.height)
        if resets.are_slow and resets.disagree_with(problem.detector_counts(answer.counts)):
            return _SLOW
    if (problem.period_error or 0) > _LEAST_CERTAIN:
        return _UNCERTAIN.format(problem.period_error)
    if Crossings.counted(problem, answer.counts, sound).may_lag:
        height = measured_height(answer, sound)
        if height.value + height.leeway < LOWEST:
            return _NO_JUMPS
        if (
            not measured
            and height.value < 1 - TOLERATED
            and shows_hysteresis(answer, sound, height)
        ):
            return _LOWER.format(height.value)
    return ""


def fit_better(resets: Staircase, problem: Problem, answer: Answer) -> bool:
    """Whether a problem's resets leave values that are easier to predict than an answer's.

    The folds of a fast tone recur so regularly that they can look like the resets of a converter.
    """
    readings, own = problem.detector_readings, answer.problem
    if problem.dead is not None:
        readings = np.where(problem.dead, np.nan, readings)
    folds = resets.height * resets.steps
    counted = own.threshold / problem.threshold * own.detector_counts(answer.counts)
    return _unpredictable(readings + folds) < _unpredictable(readings + counted)


def _unpredictable(values: Array) -> float:
    """Return the energy that the best linear prediction leaves of the steps. NaN is dead."""
    steps = np.diff(values[spread_rows(len(values), 1 + _SAMPLES // values.shape[1])])
    windows = sliding_window_view(steps, _TAPS + 1, axis=1).reshape(-1, _TAPS + 1)
    windows = windows[~np.isnan(windows).any(axis=1)]
    weights = np.linalg.lstsq(windows[:, :-1], windows[:, -1])[0]
    return float(np.sum((windows[:, -1] - windows[:, :-1] @ weights) ** 2))


def measured_height(answer: Answer, sound: Array) -> Height:
    """Return the height of the folds in the `sound` rows, in the answer's period."""
    counts = answer.problem.detector_counts(answer.counts)
    return fold_height(answer.values[sound], counts[sound], answer.model.spectrum)


def shows_hysteresis(answer: Answer, sound: Array, height: Height) -> bool:
    """Whether the folds are lower than the period by more than noise or edges could feign."""
    if not LOWEST < height.value < 1:
        return False
    lower = 1 - height.value
    model, folds = answer.model, np.diff(answer.counts) != 0
    # Outliers that are as frequent as the folds may be samples in mid-fold, which halve each jump.
    if model.spectrum.band and lower > _FAR_LOWER and model.outliers < RARELY * folds.mean():
        # In a band only noise biases the height, by setting off folds where the steps are small.
        steps = np.abs(np.diff(answer.values)[folds])
        bias = 2 * model.noise**2 * np.mean(1 / np.maximum(steps, model.noise))
        if lower > bias + _FAR_LOWER_ERRORS * height.error:
            return True
    crossings = Crossings.counted(answer.problem, answer.counts, sound)
    return lower > height.leeway and crossings.may_lag and crossings.allow(lower)


def _crowded_share(counts: Array) -> float:
    """Return the share of the folds that have another one within the span of a reset."""
    folds = np.abs(np.diff(counts))
    nearby = scipy.ndimage.correlate1d(folds, np.ones(2 * _SPAN - 1, int), mode="constant")
    return float(np.sum(folds * (nearby > 1)) / max(1, folds.sum()))


def has_uncounted_folds(answer: Answer, sound: Array) -> bool:
    """Whether the readings often fall back from an end of their range where no count changes.

    A fold that is slow, or far lower than the range, leaves no jump of half a period, so that every
    method can miss it. Unless the converter is known to have slow folds, the hypothesis is that the
    signal looks the same backwards. It is rejected by a sign test on the teeth that rise slowly and
    fall fast, against their mirror images.
    """
    problem = answer.filled
    if problem.beam is not None:
        return False
    rows = np.flatnonzero(sound)[spread_rows(sound.sum(), 1 + _SAMPLES // answer.counts.shape[1])]
    readings, counts = problem.readings[rows, :_SAMPLES], answer.counts[rows, :_SAMPLES]
    folds = np.diff(counts, append=counts[:, -1:]) != 0
    uncounted = ~scipy.ndimage.maximum_filter1d(folds, 2 * _SPAN - 1)
    if problem.mid_fold is not None:
        return sum(_resets(readings, uncounted, 0)) >= _MANY * len(rows)
    forwards = _resets(readings, uncounted, _FASTER)
    # The views of a scan repeat one tooth of the object, but that cannot lie at both ends.
    if sum(forwards) < _MANY * folds.sum() or (answer.is_scan and min(forwards) == 0):
        return False
    backwards = sum(_resets(readings[:, ::-1], uncounted[:, ::-1], _FASTER))
    return bool(scipy.special.bdtr(backwards, backwards + sum(forwards), 0.5) < FALSE_ALARM)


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


def height_by_sums(answer: Answer) -> tuple[float, float]:
    """Return the height of the folds that gives all views the same sum, and its standard error."""
    if not answer.is_scan or answer.problem.beam is not None:
        return 1.0, np.inf
    views = np.flatnonzero(answer.ends.closed)
    views = views[spread_rows(len(views), _MOST_VIEWS)]
    folded = np.sum(answer.counts[views] - answer.counts[views, :1], axis=1)
    if len(np.unique(folded)) < _FEWEST_SUMS:
        return 1.0, np.inf
    fit = scipy.stats.theilslopes(answer.heights[views].sum(axis=1), folded, alpha=_ONE_ERROR)
    return 1 - fit.slope, (fit.high_slope - fit.low_slope) / 2

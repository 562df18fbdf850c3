"""Whether the folds in the readings are those of the converter that an answer assumes.

An ideal converter steps back by one period, at once. One with hysteresis steps back by less, and a
slow one is caught in mid-fold by some samples.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.evidence.slow_folds import are_crowded, has_uncounted_folds
from odl_mrt.unfolding.models.crossings import Crossings, folding_part
from odl_mrt.unfolding.models.resets import imperfect_resets
from odl_mrt.unfolding.models.threshold import CORRECTABLE, LOWEST, Height, fold_height
from odl_mrt.unfolding.models.transients import RARELY, Staircase
from odl_mrt.unfolding.problem import Problem, bridged, spread_rows

# Folds that are too low by this share, and by this many standard errors, are accepted without the
# lag that `Crossings` measures. Folds that are few or steep cannot show a lag.
_FAR_LOWER, _FAR_LOWER_ERRORS = 0.06, 3.5
# A height with a larger relative error than this could do several times the tolerated harm.
_LEAST_CERTAIN = 0.03
# Isolated folds contradict the period if they are lower by this many standard errors.
_RESET_ERRORS = 2
# With this many folds, the standard error is doubled.
_FEW_FOLDS = 2

_SAMPLES = 6000
# A predictor of this length follows a few tones, and is too short to learn a pattern of folds.
_TAPS = 8
# The line through the views' sums takes so many views at most, and so many different sums at least.
_MOST_VIEWS, _FEWEST_SUMS = 200, 6
# The probability of an interval of one standard error.
_ONE_ERROR = 0.68

_LOWER = (
    "the folds are only {:.0%} as high as 2λ, as with a detector that has hysteresis; the method "
    "'auto' allows for that"
)
_UNCERTAIN = (
    "the detector has hysteresis or slow folds, and their height can be measured only to within "
    "{:.0%}; sample more finely, or lower the noise"
)
_UNCOUNTED = (
    "the readings fall back from ±λ where no fold was counted, as they do if the folds are slow "
    "and close together, or the hysteresis is above λ"
)
_CROWDED = "the folds take time, and lie too close together to be told apart; sample more finely"
_SLOW = "some samples were taken in mid-fold, and a fold was missed there; 'auto' allows for that"


def contradiction(answer: Answer, sound: Array) -> str:
    """Return how the folds contradict the assumed converter, or an empty string.

    Only the `sound` rows are examined: those that have passed the other tests.
    """
    problem = answer.problem
    if problem.readings.shape[1] < FEWEST_SAMPLES or sound.mean() < 0.5:
        return ""
    if not _reaches_an_end(problem):
        return ""
    if has_uncounted_folds(answer, sound):
        return _UNCOUNTED
    if problem.mid_fold is not None and are_crowded(answer.counts[sound]):
        return _CROWDED
    measured = problem.period_error is not None
    if (
        not measured
        and (resets := imperfect_resets(problem))
        and fit_better(resets, problem, answer)
    ):
        if 1 - resets.height > max(TOLERATED, _RESET_ERRORS * resets.error):
            return _LOWER.format(resets.height)
        if resets.are_slow and resets.disagree_with(problem.detector_counts(answer.counts)):
            return _SLOW
    crossings = Crossings.counted(problem, answer.counts, sound)
    # The standard error is itself estimated, and is too optimistic for a few folds.
    error = (problem.period_error or 0) * (1 + _FEW_FOLDS / max(1, len(crossings.landings)))
    if error > _LEAST_CERTAIN:
        return _UNCERTAIN.format(error)
    if measured or not crossings.may_lag:
        return ""
    height = measured_height(answer, sound)
    if (lower := 1 - height.value) < TOLERATED:
        return ""
    if shows_hysteresis(answer, crossings, height):
        return _LOWER.format(height.value)
    # Two signs of a hysteresis that agree raise a doubt, even if neither proves it.
    return (
        _UNCERTAIN.format(lower) if lower > _FAR_LOWER and crossings.allow(2 * _FAR_LOWER) else ""
    )


def _reaches_an_end(problem: Problem) -> bool:
    """Whether the readings come near enough to ±λ to have been folded at all."""
    part = problem.detector_readings[folding_part(problem, _SAMPLES)]
    return bool(max(np.ptp(part), 2 * np.abs(part).max()) > 1 - CORRECTABLE)


def fit_better(resets: Staircase, problem: Problem, answer: Answer) -> bool:
    """Whether a problem's resets leave values that are easier to predict than an answer's.

    The folds of a fast tone recur so regularly that they can look like the resets of a converter.
    """
    part, own = folding_part(problem, _SAMPLES), answer.problem
    readings, dead = problem.detector_readings[part], problem.dead_mask[part]
    folds = resets.height * resets.steps[part]
    counted = own.threshold / problem.threshold * own.detector_counts(answer.counts)[part]
    ours, theirs = (bridged(readings + each, dead) for each in (folds, counted))
    return _unpredictable(ours) < _unpredictable(theirs)


def _unpredictable(values: Array) -> float:
    """Return the energy that the best linear prediction leaves of the steps."""
    windows = sliding_window_view(np.diff(values), _TAPS + 1, axis=1).reshape(-1, _TAPS + 1)
    weights = np.linalg.lstsq(windows[:, :-1], windows[:, -1])[0]
    return float(np.sum((windows[:, -1] - windows[:, :-1] @ weights) ** 2))


def measured_height(answer: Answer, sound: Array) -> Height:
    """Return the height of the folds in the `sound` rows, in the answer's period."""
    counts = answer.problem.detector_counts(answer.counts)
    return fold_height(answer.values[sound], counts[sound], answer.model.spectrum)


def shows_hysteresis(answer: Answer, crossings: Crossings, height: Height) -> bool:
    """Whether the folds are lower than the period by more than noise or edges can explain.

    The hypothesis is a height of 1. It is rejected if the measured height falls short by more than
    its `leeway`, and the folds lag accordingly. For band-limited data, a large shortfall is enough.
    """
    if not LOWEST < height.value < 1:
        return False
    lower = 1 - height.value
    model, folds = answer.model, np.diff(answer.counts) != 0
    # Outliers that are as frequent as the folds may be samples in mid-fold. Those split a jump in
    # two, and so make it look lower.
    if model.spectrum.band and lower > _FAR_LOWER and model.outliers < RARELY * folds.mean():
        # In a band only noise biases the height, by setting off folds where the steps are small.
        steps = np.abs(np.diff(answer.values)[folds])
        bias = 2 * model.noise**2 * np.mean(1 / np.maximum(steps, model.noise))
        if lower > bias + _FAR_LOWER_ERRORS * height.error:
            return True
    return lower > height.leeway and crossings.may_lag and crossings.allow(lower)


def height_by_sums(answer: Answer) -> tuple[float, float]:
    """Return the height of the folds that gives all views the same sum, and its standard error.

    With the true height H, a view's sum is a constant plus ``1 - H`` times the sum of its counts.
    The slope is found by the estimator of Theil and Sen.
    """
    if not answer.is_scan or answer.problem.beam is not None:
        return 1.0, np.inf
    views = np.flatnonzero(answer.ends.closed)
    views = views[spread_rows(len(views), _MOST_VIEWS)]
    folded = np.sum(answer.counts[views] - answer.counts[views, :1], axis=1)
    if len(np.unique(folded)) < _FEWEST_SUMS:
        return 1.0, np.inf
    fit = scipy.stats.theilslopes(answer.heights[views].sum(axis=1), folded, alpha=_ONE_ERROR)
    return 1 - fit.slope, (fit.high_slope - fit.low_slope) / 2

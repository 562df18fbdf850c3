"""Searching with the period that the readings bear out, rather than the one given."""

from dataclasses import replace

import numpy as np

from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.evidence.turns import turns_without_folds
from odl_mrt.unfolding.models import threshold
from odl_mrt.unfolding.models.resets import imperfect_resets
from odl_mrt.unfolding.models.threshold import Crossings
from odl_mrt.unfolding.models.transients import Staircase
from odl_mrt.unfolding.problem import Beam, Method, Problem
from odl_mrt.unfolding.search import Solution, search

# A range this close to the given period confirms it, unless it differs by more than rounding or
# chance.
_CONFIRMING, _ROUNDING = 1e-3, 2e-5
# Another period is worth a search of its own if it differs by this share of the range.
_OVERSHOT = 0.02
# The lowest fold that is looked for, as a share of the range. A hysteresis of λ gives one half.
_LOWEST = 0.42
# A height that is within so many of its errors of a period agrees with it.
_ERRORS = 5
# Noise that sets off a fold adds under twice this many deviations to its step. Without a band,
# edges do so too.
_MOST_BIAS = 1.5
# A fold that is lower by this share needs no lag to bear it out, which few folds cannot show.
_FAR_LOWER = 0.06
# The error of folds that are seen singly is on the safe side, so their height agrees within one.
_AGREEING = 1
# A height with a larger relative error than this could do several times the tolerated harm.
_LEAST_CERTAIN = 0.03

_LOWER = (
    "the folds are only {:.0%} as high as 2λ, as with a detector that has hysteresis; the method "
    "'auto' allows for that, and the others need half of the folds' height as `threshold`"
)
_UNCERTAIN = (
    "the detector has hysteresis or slow folds, and their height can be measured only to within "
    "{:.0%}; sample more finely, or lower the noise"
)
_MISSED = (
    "the readings turn back sharply near ±λ where no fold was found, as they do if the folds are "
    "slow and close together, or the hysteresis is above λ"
)
_SLOW = "some samples were taken in mid-fold, and a fold was missed there; 'auto' allows for that"


def calibrated(method: Method, problem: Problem, *, guessed: bool) -> Solution:
    """Search with the true period; `guessed` says that the given one is the readings' range."""
    readings, least = problem.readings, 1 - threshold.CORRECTABLE
    width = threshold.reading_range(readings)
    if width < least or readings.shape[1] < FEWEST_SAMPLES:
        return search(method, problem)
    if (resets := _resets(problem)) is not None:
        return search(method, _with_ideal_folds(problem, resets))
    by_range = _ROUNDING < abs(width - 1) < 1 - least
    by_range = by_range and threshold.range_is_the_period(readings, width)
    confirmed = abs(width - 1) < _CONFIRMING and not (by_range or guessed)
    period = width if by_range else 1.0
    if problem.beam is not None:  # The pixels' gains hide the height of the folds.
        return search(method, _rescaled(problem, period))

    def likelier(lowest: float) -> list[float]:
        found = threshold.likelier_period(problem.live_readings(), lowest, min(width, 2 - least))
        return [found] if min(abs(found - 1), abs(found - period)) > _OVERSHOT else []

    candidates, lowest = [period], _LOWEST if guessed else least
    if not (by_range or confirmed) and (guessed or width > 1 + _CONFIRMING):
        # The user's word comes first, and a mere guess second.
        candidates = likelier(lowest) + candidates if guessed else candidates + likelier(lowest)
    failed = []
    for tried in candidates:
        if _is_sound(solution := search(method, _rescaled(problem, tried))):
            break
        failed.append(solution)
    else:
        solution, tried = failed[0], candidates[0]

    # Hysteresis leaves the range as it is, so the range can confirm nothing if the folds lag.
    lags = _is_sound(solution) and _crossings(solution).may_lag
    if lags or not _is_sound(solution):
        for other in likelier(_LOWEST):
            if other < tried and other not in candidates:
                found = search(method, _rescaled(problem, other))
                if not (_is_sound(found) and _crossings(found).allow(min(width, 1) / other - 1)):
                    continue
                if _height(found)[0] * other < (other + tried) / 2:
                    solution, tried, period, lowest, lags = found, other, other, _LOWEST, False
                    by_range = confirmed = False
    if not _is_sound(solution) or (confirmed and not lags):
        return solution

    height, bias, leeway = _height(solution)
    if _is_lower(solution, height, leeway) and height > _LOWEST:
        period = height * tried
    elif confirmed:
        return _measured(solution)
    else:
        height *= tried
        # A range that is short by chance alone yields only to folds that leave a clear jump.
        by_chance = width < 1 and not by_range
        if abs(height - 1) <= max(leeway, np.sqrt(bias) if by_chance else 0):
            period = 1.0 if leeway < abs(period - 1) / 2 else period
        elif lowest < height < 2 - least and (abs(height - period) > leeway or not by_range):
            period = height
    answer = solution.answer
    if abs(period / tried - 1) < _CONFIRMING and not solution.doubted and problem.dead is None:
        rescaled = replace(answer, problem=_rescaled(problem, period), fitted=answer.model)
        return _measured(replace(solution, answer=rescaled))
    return _measured(solution if period == tried else search(method, _rescaled(problem, period)))


def unexplained_folds(solution: Solution) -> str:
    """Return how the folds contradict the period that an answer assumes, or nothing."""
    answer, problem = solution.answer, solution.answer.problem
    if problem.readings.shape[1] < FEWEST_SAMPLES or not _is_sound(solution):
        return ""
    if turns_without_folds(answer):
        return _MISSED
    if (error := problem.memo.get("error of the period")) is not None:
        return _UNCERTAIN.format(error) if error > _LEAST_CERTAIN else ""
    if (resets := _resets(problem)) is not None:
        if 1 - resets.height > max(TOLERATED, _AGREEING * resets.error):
            return _LOWER.format(resets.height)
        surplus = (answer.counts - resets.steps)[~resets.mid_fold]
        rows = np.nonzero(~resets.mid_fold)[0]
        if resets.mid_fold.any() and np.any((np.diff(surplus) != 0) & (np.diff(rows) == 0)):
            return _SLOW
    if _crossings(solution).may_lag:
        height, _, leeway = _height(solution)
        if _is_lower(solution, height, max(leeway, TOLERATED)):
            return _LOWER.format(height)
    return ""


def _resets(problem: Problem) -> Staircase | None:
    if "resets" not in problem.memo:
        problem.memo["resets"] = imperfect_resets(problem.readings, problem.dead)
    return problem.memo["resets"]


def _with_ideal_folds(problem: Problem, resets: Staircase) -> Problem:
    """Return the problem in the period of the folds, as if each of them had taken no time."""
    if resets.mid_fold.any():
        readings = problem.readings + resets.height * (resets.steps - np.rint(resets.steps))
        readings.flags.writeable = False
        problem = replace(problem, readings=readings, mid_fold=resets.mid_fold, memo={})
    agrees = abs(resets.height - 1) < _AGREEING * resets.error
    problem = _rescaled(problem, 1.0 if agrees else resets.height)
    problem.memo["error of the period"] = resets.error / resets.height
    return problem


def _measured(solution: Solution) -> Solution:
    """Note that the folds have been measured, so that this is not done again."""
    solution.answer.problem.memo["error of the period"] = 0.0
    return solution


def _is_sound(solution: Solution) -> bool:
    return bool(solution.verdict.condemned.mean() <= 0.5)


def _crossings(solution: Solution) -> Crossings:
    return Crossings.counted(
        solution.answer.problem, solution.answer.counts, ~solution.verdict.condemned
    )


def _height(solution: Solution) -> tuple[float, float, float]:
    """Return the folds' height in the solution's period, a bound on its bias, and its leeway."""
    answer, sound = solution.answer, ~solution.verdict.condemned
    fit = threshold.fold_height(answer.values[sound], answer.counts[sound], answer.model.spectrum)
    bias = min(fit[1], _MOST_BIAS * answer.model.noise) if answer.model.spectrum.band else fit[1]
    return fit[0], fit[1], 2 * bias + _ERRORS * fit[2] + 1e-10


def _is_lower(solution: Solution, height: float, leeway: float) -> bool:
    """Whether the jump left at the folds, and their lag, show a hysteresis."""
    if not 1 - height > max(leeway, _CONFIRMING):
        return False
    crossings, in_band = _crossings(solution), solution.answer.model.spectrum.band
    far_lower = in_band and 1 - height > _FAR_LOWER
    return bool(far_lower or (crossings.may_lag and crossings.allow(1 - height)))


def _rescaled(problem: Problem, period: float) -> Problem:
    if period == 1:
        return problem
    scaled = problem.readings / period
    scaled.flags.writeable = False  # Kernels are compiled for one type of array.
    true, centre = problem.threshold * period, problem.centre / period
    beam = problem.beam and Beam(problem.beam.air / period, problem.beam.dark / period)
    return replace(problem, readings=scaled, threshold=true, centre=centre, beam=beam, memo={})

"""Searching with the period that the readings bear out, rather than the one given."""

from dataclasses import replace
from typing import NamedTuple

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
# Folds that are lower by this share, and by so many errors, need no lag to bear that out. Few or
# steep folds cannot show one.
_FAR_LOWER, _FAR_LOWER_ERRORS = 0.06, 3.5
# The error of folds that are seen singly is on the safe side, so their height agrees within one.
_AGREEING = 1
# Samples in mid-fold are rare enough to pass for outliers while this share of the folds has one.
_RARELY = 0.25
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
    width = threshold.reading_range(problem.readings)
    if width < 1 - threshold.CORRECTABLE or problem.readings.shape[1] < FEWEST_SAMPLES:
        return search(method, problem)
    if (resets := _resets(problem)) is None:
        return _with_instant_folds(method, problem, width, guessed)
    if abs(resets.height - 1) > _ERRORS * resets.error or resets.caught > _RARELY:
        return search(method, _with_ideal_folds(problem, resets))
    # Edges and outliers can feign this much, so the readings are first taken as they are.
    if not (plain := _with_instant_folds(method, problem, width, guessed)).doubted:
        return plain
    mended = search(method, _with_ideal_folds(problem, resets))
    return plain if mended.doubted else mended


def _with_instant_folds(method: Method, problem: Problem, width: float, guessed: bool) -> Solution:
    """Search with the period that the readings' range, their jumps and the result suggest."""
    readings, least = problem.readings, 1 - threshold.CORRECTABLE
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
                if _height(found).value * other < (other + tried) / 2:
                    solution, tried, period, lowest, lags = found, other, other, _LOWEST, False
                    by_range = confirmed = False
    if not _is_sound(solution) or (confirmed and not lags):
        return solution

    fit = _height(solution)
    height, bias, leeway = fit.value * tried, fit.bias, fit.leeway
    error = 0.0
    if _is_lower(solution, fit):
        period, error = height, fit.error / fit.value
    elif confirmed:
        return _measured(solution)
    else:
        # A range that is short by chance alone yields only to folds that leave a clear jump.
        by_chance = width < 1 and not by_range
        if abs(height - 1) <= max(leeway, np.sqrt(bias) if by_chance else 0):
            period = 1.0 if leeway < abs(period - 1) / 2 else period
        elif lowest < height < 2 - least and (abs(height - period) > leeway or not by_range):
            period = height
    answer = solution.answer
    if abs(period / tried - 1) < _CONFIRMING and not solution.doubted and problem.dead is None:
        rescaled = replace(answer, problem=_rescaled(problem, period), fitted=answer.model)
        solution = replace(solution, answer=rescaled)
    elif period != tried:
        solution = search(method, _rescaled(problem, period))
    return _measured(solution, error)


def unexplained_folds(solution: Solution) -> str:
    """Return how the folds contradict the period that an answer assumes, or nothing."""
    answer, problem = solution.answer, solution.answer.problem
    if problem.readings.shape[1] < FEWEST_SAMPLES or not _is_sound(solution):
        return ""
    if turns_without_folds(answer, ~solution.verdict.condemned):
        return _MISSED
    if (error := problem.memo.get("error of the period")) is not None:
        return _UNCERTAIN.format(error) if error > _LEAST_CERTAIN else ""
    if (resets := _resets(problem)) is not None:
        if 1 - resets.height > max(TOLERATED, _AGREEING * resets.error):
            return _LOWER.format(resets.height)
        surplus = (answer.counts - resets.steps)[~resets.mid_fold]
        rows = np.nonzero(~resets.mid_fold)[0]
        if resets.caught > _RARELY and np.any((np.diff(surplus) != 0) & (np.diff(rows) == 0)):
            return _SLOW
    if _crossings(solution).may_lag:
        height = _height(solution)
        if height.value < 1 - TOLERATED and _is_lower(solution, height):
            return _LOWER.format(height.value)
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


def _measured(solution: Solution, error: float = 0.0) -> Solution:
    """Note that the folds have been measured to a relative `error`, for the verdict."""
    solution.answer.problem.memo["error of the period"] = error
    return solution


def _is_sound(solution: Solution) -> bool:
    return bool(solution.verdict.condemned.mean() <= 0.5)


def _crossings(solution: Solution) -> Crossings:
    return Crossings.counted(
        solution.answer.problem, solution.answer.counts, ~solution.verdict.condemned
    )


class _Height(NamedTuple):
    """The height of the folds in a solution's period, a bound on its bias, and its error."""

    value: float
    bias: float
    error: float

    @property
    def leeway(self) -> float:
        return 2 * self.bias + _ERRORS * self.error + 1e-10


def _height(solution: Solution) -> _Height:
    answer, sound = solution.answer, ~solution.verdict.condemned
    values, counts = answer.values[sound], answer.counts[sound]
    return _Height(*threshold.fold_height(values, counts, answer.model.spectrum))


def _is_lower(solution: Solution, height: _Height) -> bool:
    """Whether the jump that is left at the folds shows a hysteresis."""
    answer, lower = solution.answer, 1 - height.value
    if not _CONFIRMING < lower < 1 - _LOWEST:
        return False
    if answer.model.spectrum.band and lower > _FAR_LOWER:
        # In a band only noise biases the height, by setting off folds where the steps are small.
        noise, steps = answer.model.noise, np.diff(answer.values)[np.diff(answer.counts) != 0]
        bias = 2 * noise**2 * np.mean(1 / np.maximum(np.abs(steps), noise))
        if lower > bias + _FAR_LOWER_ERRORS * height.error:
            return True
    crossings = _crossings(solution)
    return lower > height.leeway and crossings.may_lag and crossings.allow(lower)


def _rescaled(problem: Problem, period: float) -> Problem:
    if period == 1:
        return problem
    scaled = problem.readings / period
    scaled.flags.writeable = False  # Kernels are compiled for one type of array.
    true, centre = problem.threshold * period, problem.centre / period
    beam = problem.beam and Beam(problem.beam.air / period, problem.beam.dark / period)
    return replace(problem, readings=scaled, threshold=true, centre=centre, beam=beam, memo={})

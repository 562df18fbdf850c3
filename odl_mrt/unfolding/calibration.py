"""The search for the answer together with the true height of the folds.

Three descriptions of the converter are tried: slow or low folds that are seen one by one, ideal
folds whose period is near the given one, and folds with hysteresis that lie close together. All
periods here are in units of the given one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES
from odl_mrt.unfolding.evidence.converter import (
    fit_better,
    height_by_sums,
    measured_height,
    shows_hysteresis,
)
from odl_mrt.unfolding.models import threshold
from odl_mrt.unfolding.models.crossings import Crossings, folding_part
from odl_mrt.unfolding.models.resets import imperfect_resets
from odl_mrt.unfolding.models.transients import Staircase
from odl_mrt.unfolding.problem import Beam, Method, Problem
from odl_mrt.unfolding.search import Solution, search

# A range within the first distance of the given period confirms it, unless the difference exceeds
# both chance and the second figure, which allows for rounding.
_CONFIRMING, _ROUNDING = 1e-3, 2e-5
# Another period is worth a search of its own if it differs by this share of the range.
_DIFFERENT = 0.02
# Overshoot widens the readings' range by less than this factor.
_MOST_OVERSHOOT = 1.8
# A search with the wrong period is slow. It is spared if the resets give a reliable answer, and
# their height has a smaller error than this.
_PRECISE = 0.02
# The sums of the views correct a period that is off by so many of their standard errors.
_DISAGREEING = 3


def calibrated(method: Method, problem: Problem, *, guessed: bool) -> Solution:
    """Search with the true period; `guessed` says that the given one is the readings' range."""
    width = threshold.reading_range(problem.readings)
    if width < 1 - threshold.CORRECTABLE or problem.readings.shape[1] < FEWEST_SAMPLES:
        return search(method, problem)
    ideal = cache(partial(_without_hysteresis, method, problem, width, guessed))
    return _with_resets(method, problem, ideal) or _with_hysteresis(method, problem, width, ideal())


def _with_resets(
    method: Method, problem: Problem, ideal: Callable[[], Solution]
) -> Solution | None:
    """Search with the faults that isolated folds show, unless `ideal` folds do as well."""
    if (resets := imperfect_resets(problem)) is None:
        return None
    # Edges and outliers can feign slight faults, so those count only if they remove a doubt.
    clear = resets.are_slow or abs(resets.height - 1) > threshold.ERRORS * resets.error
    if not (clear or ideal().doubted):
        return None
    mended = _with_measured_period(method, _with_ideal_folds(problem, resets))
    if not mended.doubted and (resets.error < _PRECISE or ideal().doubted):
        return mended
    return mended if clear and fit_better(resets, problem, ideal().answer) else None


def _with_hysteresis(method: Method, problem: Problem, width: float, plain: Solution) -> Solution:
    """Search with folds that are lower than those of `plain`, if the readings bear that out."""
    crossings = _crossings(plain) if _is_sound(plain) else None
    if crossings and not crossings.may_lag:
        return plain

    def with_height(period: float, height: threshold.Height) -> Solution:
        lowered = _rescaled(problem, period * height.value)
        return _with_measured_period(method, replace(lowered, period_error=height.relative_error))

    assumed = plain.answer.problem.threshold / problem.threshold
    # A large hysteresis spoils the counts, but shows in the readings' own jumps.
    readings = problem.live_readings()[folding_part(problem, threshold.SAMPLES)]
    likelier = threshold.likelier_period(readings, threshold.LOWEST, assumed)
    if likelier < assumed - _DIFFERENT:
        found = search(method, _rescaled(problem, likelier))
        if _is_sound(found) and _crossings(found).allow(min(width, 1) / likelier - 1):
            height = _height(found)
            if height.value * likelier < (likelier + assumed) / 2:
                return with_height(likelier, height)
    if crossings:
        height = _height(plain)
        if height.value < 1 - _CONFIRMING and shows_hysteresis(plain.answer, crossings, height):
            return with_height(assumed, height)
    return plain


def _with_measured_period(method: Method, problem: Problem) -> Solution:
    """Search, and in a scan with no band measure the period again by the sums of the views.

    Folds on sharp edges mislead the first measurement, and a fan or a hardened beam the second. So
    the period is only as certain as the two agree.
    """
    solution = search(method, problem)
    if problem.cutoff:
        return solution
    height, error = height_by_sums(solution.answer)
    if not (abs(height - 1) > _DISAGREEING * error and threshold.LOWEST < height < _MOST_OVERSHOOT):
        return solution
    error = max(abs(height - 1), error)
    return search(method, replace(_rescaled(problem, height), period_error=error))


def _with_ideal_folds(problem: Problem, resets: Staircase) -> Problem:
    """Return the problem in the period of the folds, as if each of them had taken no time."""
    if resets.mid_fold.any():
        readings = problem.readings + resets.height * (resets.steps - np.rint(resets.steps))
        readings.flags.writeable = False
        problem = replace(problem, readings=readings, mid_fold=resets.mid_fold, memo={})
    # This standard error is conservative, so a height that is further than that from 1 is used.
    problem = _rescaled(problem, 1.0 if abs(resets.height - 1) < resets.error else resets.height)
    return replace(problem, period_error=resets.error / resets.height)


def _without_hysteresis(method: Method, problem: Problem, width: float, guessed: bool) -> Solution:
    """Search with ideal folds, whose period is the given one unless the readings contradict it.

    The readings' range gives the period, except where readout noise or late folds overshoot it. The
    jump that remains at the folds of the answer then corrects it.
    """
    readings, least = problem.readings, 1 - threshold.CORRECTABLE
    by_range = _ROUNDING < abs(width - 1) < 1 - least
    by_range = by_range and threshold.range_is_the_period(readings, width)
    if abs(width - 1) < _CONFIRMING and not (by_range or guessed):
        return search(method, problem)
    period, lowest = width if by_range else 1.0, 1 / _MOST_OVERSHOOT if guessed else least
    if problem.beam is not None:  # The pixels' gains hide the height of the folds.
        return search(method, _rescaled(problem, period))
    candidates = [period]
    if not by_range and (guessed or width > 1 + _CONFIRMING):
        likelier = threshold.likelier_period(problem.live_readings(), lowest, min(width, 2 - least))
        if abs(likelier - 1) > _DIFFERENT:  # A given threshold is tried first, a guessed one last.
            candidates.insert(0 if guessed else 1, likelier)
    unsound = []
    for tried in candidates:
        if _is_sound(solution := search(method, _rescaled(problem, tried))):
            break
        unsound.append(solution)
    else:
        return unsound[0]

    answer, fit = solution.answer, _height(solution)
    height, bias, leeway = fit.value * tried, fit.bias, fit.leeway
    # If the range is short only by chance, it takes a clear jump to overrule the given period.
    by_chance = width < 1 and not by_range
    if abs(height - 1) <= max(leeway, np.sqrt(bias) if by_chance else 0):
        period = 1.0 if leeway < abs(period - 1) / 2 else period
    elif lowest < height < 2 - least and (abs(height - period) > leeway or not by_range):
        period = height
    if abs(period / tried - 1) < _CONFIRMING and not solution.doubted and problem.dead is None:
        rescaled = replace(answer, problem=_rescaled(problem, period), fitted=answer.model)
        return replace(solution, answer=rescaled)
    return solution if period == tried else search(method, _rescaled(problem, period))


def _is_sound(solution: Solution) -> bool:
    """Whether at least half of the rows have passed the tests."""
    return bool(solution.verdict.failed.mean() <= 0.5)


def _crossings(solution: Solution) -> Crossings:
    answer = solution.answer
    return Crossings.counted(answer.problem, answer.counts, ~solution.verdict.failed)


def _height(solution: Solution) -> threshold.Height:
    return measured_height(solution.answer, ~solution.verdict.failed)


def _rescaled(problem: Problem, period: float) -> Problem:
    if period == 1:
        return problem
    scaled = problem.readings / period
    scaled.flags.writeable = False  # Kernels are compiled for one type of array.
    true, centre = problem.threshold * period, problem.centre / period
    beam = problem.beam and Beam(problem.beam.air / period, problem.beam.dark / period)
    return replace(problem, readings=scaled, threshold=true, centre=centre, beam=beam, memo={})

"""Searching with the threshold that the readings bear out, rather than the one given."""

from dataclasses import replace

import numpy as np

from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES
from odl_mrt.unfolding.models import threshold
from odl_mrt.unfolding.problem import Beam, Method, Problem
from odl_mrt.unfolding.search import Solution, search

# A range this close to the given period confirms it, unless it differs by more than rounding or
# chance.
_CONFIRMING, _ROUNDING = 1e-3, 2e-5
# Overshoot is worth a search of its own from this share of the range, and stays below that factor.
_OVERSHOT, _MOST_OVERSHOOT = 0.02, 1.8
# A height that is within so many of its errors of a period agrees with it.
_ERRORS = 5


def calibrated(method: Method, problem: Problem, *, guessed: bool) -> Solution:
    """Search with the true period; `guessed` says that the given one is the readings' range."""
    readings, least = problem.readings, 1 - threshold.CORRECTABLE
    width = threshold.reading_range(readings)
    if width < least or readings.shape[1] < FEWEST_SAMPLES:
        return search(method, problem)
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
        if abs(likelier - 1) > _OVERSHOT:  # The user's word comes first, and a mere guess second.
            candidates.insert(0 if guessed else 1, likelier)
    failed = []
    for tried in candidates:
        solution = search(method, _rescaled(problem, tried))
        answer, sound = solution.answer, ~solution.verdict.condemned
        if sound.mean() >= 0.5:
            break
        failed.append(solution)
    else:
        return failed[0]

    fit = threshold.fold_height(answer.values[sound], answer.counts[sound], answer.model.spectrum)
    height, bias, leeway = fit[0] * tried, fit[1], 2 * fit[1] + _ERRORS * fit[2] + 1e-10
    # A range that is short by chance alone yields only to folds that leave a clear jump.
    by_chance = width < 1 and not by_range
    if abs(height - 1) <= max(leeway, np.sqrt(bias) if by_chance else 0):
        period = 1.0 if leeway < abs(period - 1) / 2 else period
    elif lowest < height < 2 - least and (abs(height - period) > leeway or not by_range):
        period = height
    if abs(period / tried - 1) < _CONFIRMING and sound.all() and problem.dead is None:
        rescaled = replace(answer, problem=_rescaled(problem, period), fitted=answer.model)
        return replace(solution, answer=rescaled)
    return solution if period == tried else search(method, _rescaled(problem, period))


def _rescaled(problem: Problem, period: float) -> Problem:
    if period == 1:
        return problem
    scaled = problem.readings / period
    scaled.flags.writeable = False  # Kernels are compiled for one type of array.
    true, centre = problem.threshold * period, problem.centre / period
    beam = problem.beam and Beam(problem.beam.air / period, problem.beam.dark / period)
    return replace(problem, readings=scaled, threshold=true, centre=centre, beam=beam, memo={})

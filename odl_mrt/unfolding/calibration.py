"""The true period, from the readings' range and the height of their folds."""

from dataclasses import replace

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._threads import map_on_threads
from odl_mrt.unfolding.evidence._steps import StepFit
from odl_mrt.unfolding.evidence.verdict import doubts_on_shape
from odl_mrt.unfolding.methods.prediction import Tracker, best_of, trial_rows
from odl_mrt.unfolding.models.quantisation import quantum_of, sorted_sample
from odl_mrt.unfolding.models.spectrum import FLOORS, design, taps_for
from odl_mrt.unfolding.problem import Attempt, Method, Problem, spread_rows

# Relative to the given period: a range this close confirms it, one this far off is no guide.
_CONFIRMING, _CORRECTABLE = 2e-5, 0.25
# Stands in for an unknown Ω·T, where only a smooth interpolation is needed.
_NOMINAL_CUTOFF = 0.8


def reading_range(readings: Array) -> float:
    """Return the width that the readings fill, counting in one step if they are quantised."""
    return float(readings.max()) - float(readings.min()) + quantum_of(sorted_sample(readings))


def _range_is_the_period(readings: Array, width: float) -> bool:
    """Whether a width other than 1 is more than chance, readout noise or late folds."""
    sample = sorted_sample(readings)
    quantum = quantum_of(sample)
    if width < 1:
        return 1 - width > 3 * (np.diff(sample).max() - quantum) + 1e-9
    # An overshoot thins out; a wider period fills its range right up to the ends.
    inside = np.minimum(sample - readings.min(), readings.max() - sample) + 1e-9
    band = quantum * np.ceil((width - 1) / 4 / quantum) if quantum else (width - 1) / 4
    outer, inner = np.sum(inside < band), np.sum((inside >= 4 * band) & (inside < 5 * band))
    return bool(outer > max(40, 0.75 * inner))


def _rescaled(problem: Problem, period: float) -> Problem:
    if period == 1:
        return problem
    return replace(
        problem,
        readings=problem.readings / period,
        threshold=problem.threshold * period,
        centre=problem.centre / period,
    )


def _misfit(problem: Problem) -> float:
    trackers = [Tracker(problem.cutoff or _NOMINAL_CUTOFF, floor) for floor in FLOORS[2::2]]
    return best_of(trackers, trial_rows(problem))[1]


def calibrated(method: Method, problem: Problem) -> Attempt:
    """Run a method with the period that the readings bear out; the given one if in doubt."""
    width = reading_range(problem.readings)
    confirmed = abs(width - 1) <= _CONFIRMING and not problem.threshold_guessed
    if confirmed or abs(width - 1) > _CORRECTABLE or problem.readings.shape[1] < 16:
        return method(problem)
    period = width if _range_is_the_period(problem.readings, width) else 1.0
    tried = period
    if abs(width - period) > 1e-3 and problem.cutoff is not None:
        tried = width if _misfit(_rescaled(problem, width)) < _misfit(problem) / 2 else 1.0
    attempt = method(start := _rescaled(problem, tried))
    solved = attempt.problem or start
    doubts = doubts_on_shape(solved, attempt) if attempt.doubts is None else attempt.doubts
    sound = ~np.any([np.zeros(len(attempt.counts), bool), *(d.rows for d in doubts)], axis=0)

    if sound.any():
        height, bias, error = _fold_height(solved.rows(sound), attempt.counts[sound])
        height, leeway = height * tried, 2 * bias + 5 * error + 1e-10
        # A range that is short by chance alone yields only to folds that leave a clear jump.
        by_chance = width < 1 and period == 1
        possible = abs(height - 1) < _CORRECTABLE
        if abs(height - 1) <= max(leeway, np.sqrt(bias) if by_chance else 0):
            period = 1.0 if leeway < abs(period - 1) / 2 else period
        elif possible and (abs(height - period) > leeway or period == 1):
            period = height
    if period == tried:
        return replace(attempt, problem=solved)
    if sound.all():
        return replace(attempt, problem=_rescaled(solved, period / tried))
    attempt = method(start := _rescaled(problem, period))
    return replace(attempt, problem=attempt.problem or start)


def _fold_height(problem: Problem, counts: Array) -> tuple[float, float, float]:
    """Return the period that leaves least jump at the folds, a bound on its bias, and its error.

    Noise sets off folds, so least squares blames them for up to all of the noise's energy.
    """
    size, cutoff = counts.shape[1], problem.cutoff or _NOMINAL_CUTOFF
    rows = spread_rows(len(counts), 1 + 20_000 // size)
    both = np.vstack([problem.readings[rows] + counts[rows], counts[rows]])
    taps = taps_for(cutoff, size)

    def regress(floor: float) -> tuple[float, float, float]:
        whitened = StepFit.of(design(cutoff, taps, floor), size).whiten(both)[0][:, taps // 2 :]
        values, folds = np.split(whitened, 2)
        if (energy := float(np.sum(folds**2))) == 0:
            return 1.0, np.inf, np.inf
        excess = float(np.sum(folds * values)) / energy
        left = values - excess * folds
        return 1 - excess, np.sum(left**2) / energy, float(np.linalg.norm(folds * left)) / energy

    return min(map_on_threads(regress, FLOORS[2::2]), key=lambda fit: fit[1])


def folded_more_tightly(readings: Array, width: float) -> bool:
    """Whether readings that fill well under a period jump across the `width` that they fill."""
    if not 0 < width <= 1 - _CORRECTABLE:
        return False
    steps = np.diff(readings[spread_rows(len(readings), 32)]) / width
    return bool(np.sum((steps - np.rint(steps)) ** 2) < 0.65 * np.sum(steps**2))

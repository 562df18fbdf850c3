"""The choice of a method: cheap ones first, stronger ones for the rows that fail the checks."""

from dataclasses import replace

from odl_mrt.unfolding.calibration import calibrated
from odl_mrt.unfolding.methods.angular import predict_across_angles, suits_angular
from odl_mrt.unfolding.methods.differences import by_differences, folded_spread, order_from_data
from odl_mrt.unfolding.methods.native import by_native
from odl_mrt.unfolding.methods.prediction import trackers
from odl_mrt.unfolding.models.band import find_band
from odl_mrt.unfolding.problem import Attempt, Problem
from odl_mrt.unfolding.search import Selection

# Folded differences that stray further than this, in periods, are sure to cross a fold somewhere.
_HOPEFUL_SPREAD = 0.16
# The trackers that are tried before prediction across angles, which costs about as much.
_QUICK_TRACKERS = 2
_FEWEST_SAMPLES = 16


def choose_and_unfold(problem: Problem) -> Attempt:
    """Unfold by whatever works, correcting a slightly wrong threshold."""
    if (size := problem.readings.shape[1]) < 2:
        raise ValueError(f"too few samples: unfolding needs 2 in each projection, got {size}")
    return calibrated(_escalate, problem)


def _escalate(problem: Problem) -> Attempt:
    selection = Selection(problem)
    short = problem.readings.shape[1] < _FEWEST_SAMPLES
    if problem.dead is None and (short or folded_spread(problem.readings).min() < _HOPEFUL_SPREAD):
        selection.offer(by_differences(problem, order_from_data(problem.readings)))
    if selection.done or (short and problem.dead is None):
        return selection.attempt()
    if problem.cutoff is not None:
        return _band_limited(selection)
    return _without_a_band(selection)


def _band_limited(selection: Selection) -> Attempt:
    cutoff = selection.problem.required_cutoff("auto")
    remaining = trackers(selection, cutoff)
    for tried, tracker in enumerate(remaining, 1):
        selection.retry_rows(tracker)
        # Prediction across angles goes through every row, however few are in doubt.
        if tried >= (_QUICK_TRACKERS if selection.pending.mean() > 0.1 else 3 * _QUICK_TRACKERS):
            break
    if not selection.done and suits_angular(selection.problem):
        predict_across_angles(selection, cutoff)
    for tracker in remaining:
        selection.retry_rows(tracker)
    return selection.attempt()


def _without_a_band(selection: Selection) -> Attempt:
    """Unfold at native pixels, unless the readings turn out to keep to a band after all."""
    problem = selection.problem
    band = find_band(problem) if problem.bandwidth is None else None
    if band is None or not band.sharp:
        selection.offer(by_native(problem))
    # A spectrum that only fades may belong to sharp edges, which in a scan `native` judges best.
    if band is not None and not selection.done and (band.sharp or not problem.is_scan):
        spacing = problem.spacing or 1.0
        banded = replace(problem, spacing=spacing, bandwidth=band.cutoff / spacing)
        if not (attempt := _band_limited(Selection(banded))).doubts:
            return attempt
        if band.sharp:
            selection.offer(by_native(problem))
    return selection.attempt()

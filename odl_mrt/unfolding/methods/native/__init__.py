"""Unfolding at a scan's own pixels, with no bandwidth: guess the steps, then make them agree."""

from collections.abc import Iterator

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.methods.native.flow import reconcile
from odl_mrt.unfolding.methods.native.steps import Steps, bridge_readings, guess_steps
from odl_mrt.unfolding.models.air import mean_reading
from odl_mrt.unfolding.problem import Problem, Proposal, wrap

_END_SAMPLES = 4
# Ends are air if they share a level this closely, as the length of their mean on the unit circle.
_COHERENT = 0.8
# An end this near the level of air, in periods, is in air.
_IN_AIR = 0.25
# Rows borrowed from the other side of a full turn, so that the first and last have neighbours.
_OVERLAP = 8
# Enough to settle a doubtful edge, but not to overrule a clear one if an end only looks like air.
_LEAVING_AIR = 2000.0


def by_native(problem: Problem) -> Iterator[Proposal]:
    """Unfold the rows together, as a surface; the first column gets the count 0."""
    live = ~problem.dead_mask
    counts, rows = np.zeros(live.shape, np.int64), np.flatnonzero(live.any(axis=1))
    if len(rows):
        overlap = min(_OVERLAP, len(rows) // 4) if problem.periodic else 0
        extended = np.pad(rows, overlap, mode="wrap")
        bridged = bridge_readings(problem.readings[extended], live[extended])
        counts[rows] = _unfold(bridged, live[extended])[overlap : overlap + len(rows)]
    yield Proposal("native", counts - counts[:, :1], may_be_repaired=True)


def _air_levels(readings: Array) -> Array | None:
    """Return each row's reading of air, if both ends of the detector are flat and share one."""
    if readings.shape[1] < 4 * _END_SAMPLES:
        return None
    ends = np.hstack([readings[:, :_END_SAMPLES], readings[:, -_END_SAMPLES:]])
    coherence = np.abs(np.exp(2j * np.pi * ends).mean(axis=1))
    if coherence.mean() < _COHERENT:
        return None
    own, common = mean_reading(ends, axis=1)[:, None], mean_reading(ends)
    # A level of its own would only add noise to a row, unless the levels vary by more than that.
    flickers = np.std(wrap(own - common)) > np.std(wrap(ends - own))
    return np.where((coherence[:, None] > _COHERENT) & flickers, own, common)


def _unfold(readings: Array, live: Array) -> Array:
    """Return the counts, with steps from air into both ends that are free if there is no air."""
    air = _air_levels(readings)
    above_air = readings if air is None else readings - air
    ends = above_air[:, [0, -1]]
    in_air = (air is not None) & (np.abs(wrap(ends)) < _IN_AIR) & live[:, [0, -1]]
    folds = np.rint(ends).astype(np.int32) * np.array([-1, 1], np.int32)
    cost = np.where(in_air, _LEAVING_AIR, 0).astype(np.float32)
    pairs = zip(guess_steps(readings.T, live.T).transposed(), (folds, cost, cost), strict=True)
    along = Steps(*(np.hstack([frame[:, :1], inner, frame[:, 1:]]) for inner, frame in pairs))
    return reconcile(along, guess_steps(above_air, live))

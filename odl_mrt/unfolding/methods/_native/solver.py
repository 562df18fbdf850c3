"""Unfolding without a bandwidth: guess the steps, then make them agree."""

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.unfolding.methods._native.flow import reconcile
from odl_mrt.unfolding.methods._native.gaps import bridge_readings, interpolate
from odl_mrt.unfolding.methods._native.steps import Steps, guess_steps, wrap

_END_SAMPLES = 4
# Rows borrowed from the other side of a full turn, so that the first and last have neighbours.
_OVERLAP = 8
# Enough to settle a doubtful edge, but not to overrule a clear one if an end only looks like air.
_LEAVING_AIR = 2000.0
_LARGEST_COUNT = 2.0**62


def unfold_native(readings: Array, *, dead: Array | None = None, periodic: bool = False) -> Array:
    """Return the fold counts of a sinogram of which no bandwidth is known.

    Parameters
    ----------
    readings : ndarray, shape (angles, detector)
        Folded values, in units of the period.
    dead : ndarray of bool, optional
        True where a reading is to be ignored. The count there brings the reading nearest to
        an interpolation of its neighbours.
    periodic : bool
        Whether the last angle neighbours the first.

    Returns
    -------
    ndarray of int64
        ``readings + counts`` is the sinogram. The lower end of the detector has count 0.
    """
    live = np.ones(readings.shape, bool) if dead is None else ~dead
    counts = np.zeros(readings.shape, np.int64)
    if not live.any():
        return counts
    rows = np.flatnonzero(live.any(axis=1))
    overlap = min(_OVERLAP, len(rows) // 4) if periodic else 0
    extended = np.pad(rows, overlap, mode="wrap")
    bridged = bridge_readings(readings[extended], live[extended])
    found = _unfold(bridged, live[extended])[overlap : overlap + len(rows)]
    counts[rows] = found - int(np.median(found[:, [0, -1]], axis=0).min())
    if not live.all():
        missing = (interpolate(readings + counts, live) - readings)[~live]
        counts[~live] = np.rint(np.clip(missing, -_LARGEST_COUNT, _LARGEST_COUNT))
    return counts


def air_level(readings: Array) -> float | None:
    """Return the reading of air, if both ends of the detector are flat and share one."""
    if readings.shape[1] < 4 * _END_SAMPLES:
        return None
    ends = np.hstack([readings[:, :_END_SAMPLES], readings[:, -_END_SAMPLES:]])
    mean = np.exp(2j * np.pi * ends).mean()
    return float(np.angle(mean) / (2 * np.pi)) if abs(mean) > 0.8 else None


def _unfold(readings: Array, live: Array) -> Array:
    along = guess_steps(readings.T, live.T).transposed()
    return reconcile(_framed(along, readings, live), guess_steps(readings, live))


def _framed(along: Steps, readings: Array, live: Array) -> Steps:
    """Add steps from air into both ends of the detector, free to change if there is no air."""
    level = air_level(readings)
    above_air = readings[:, [0, -1]] - (level or 0.0)
    in_air = (level is not None) & (np.abs(wrap(above_air)) < 0.25) & live[:, [0, -1]]
    folds = np.rint(above_air).astype(np.int32) * np.array([-1, 1], np.int32)
    cost = np.where(in_air, _LEAVING_AIR, 0).astype(np.float32)
    pairs = zip(along, (folds, cost, cost), strict=True)
    return Steps(*(np.hstack([ends[:, :1], inner, ends[:, 1:]]) for inner, ends in pairs))

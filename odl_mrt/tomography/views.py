"""The quadrature weights of a scan's angles, and gaps between them."""

import numpy as np

from odl_mrt._basics.checks import Array

# A gap between views is a hole if it exceeds both this many usual steps and this angle, from which
# on it causes streaks.
_HOLE_STEPS, _HOLE_WIDTH = 4, np.radians(5.001)
#: Views that are this close, in radians, are from one direction.
SAME_DIRECTION = 1e-9


def angle_weights(angles: Array, period: float) -> Array:
    """Return the quadrature weights of increasing angles on a circle of length `period`.

    Views that repeat, as in a full turn of parallel beam, split their weight. A missing wedge is
    not assigned to the views beside it, so the weights then sum to less than `period`.
    """
    wrapped = np.mod(angles - angles[0], period)
    order = np.argsort(wrapped, kind="stable")
    gaps = np.diff(wrapped[order], append=period)
    if len(angles) > 1 and gaps[-1] > 2 * np.diff(angles).max():
        gaps[-1] = np.diff(angles).mean()

    # Views of one direction form a group, and share its weight evenly.
    group = np.concatenate([[0], np.cumsum(gaps[:-1] > SAME_DIRECTION)])
    if gaps[-1] <= SAME_DIRECTION:
        group[group == group[-1]] = 0
    shares = np.bincount(group, (gaps + np.roll(gaps, 1)) / 2) / np.bincount(group)
    weights = np.empty(len(angles))
    weights[order] = shares[group]
    return weights


def hole_in(angles: Array, *, divergent: bool) -> str | None:
    """Describe the widest hole within a scan's arc, if it has one.

    In parallel beam, opposite views fill each other's holes.
    """
    period = 2 * np.pi if divergent else np.pi
    wrapped = np.sort(np.mod(angles - angles.min(), period))
    gaps = np.diff(wrapped, append=period)
    if divergent or np.ptp(angles) < period:  # One gap is the outside of the arc.
        gaps = np.delete(gaps, gaps.argmax() if divergent else -1)
    gaps = gaps[gaps > SAME_DIRECTION]
    if len(gaps) == 0:
        return None
    # The upper quartile, as views that nearly repeat can make up half of the gaps.
    step = np.quantile(gaps, 0.75, method="lower")
    if gaps.max() <= max(_HOLE_STEPS * step, _HOLE_WIDTH):
        return None
    return f"the angles have a gap of {np.degrees(gaps.max()):.0f} degrees within their arc"

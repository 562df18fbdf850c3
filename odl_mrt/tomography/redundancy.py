"""Redundancy weights, which make a line count once although several rays measure it.

They generalise Parker's weights for short scans to offset detectors and uneven angles.
"""

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt.geometry import node_spacing
from odl_mrt.tomography._orbit import ALIGNED, Orbit
from odl_mrt.tomography.views import SAME_DIRECTION, angle_weights, hole_in

_TURN = 2 * np.pi
# The widths over which weights fall to zero at the ends of the arc and of the detector. Wider
# tapers are smoother; narrower ones give more rays equal weights, which is best for noise.
_ARC_TAPER = np.radians(30)
_DETECTOR_TAPER = 0.25  # Of the detector's width.
# The axis never projects exactly onto the middle. If less than this fraction of the detector lacks
# a mirror image about the axis, that part is taken to see air, and opposite rays count equally.
_LEAST_OVERHANG = 0.05
# A detector that extends this many times further on one side of the axis is offset on purpose.
_FAR_OFF_CENTRE = 1.5
# An arc above this is nearer to a full turn than to half of one.
_MOSTLY_FULL = 0.75 * _TURN
# A missing wedge of up to so many degrees passes without a warning.
_PARALLEL_WEDGE, _SHORT_SCAN_WEDGE = 5, 1


def is_half_acquisition(angles: Array, low: float, high: float) -> bool:
    """Whether opposite views fill in the short side of a detector that spans `low` to `high`."""
    off_centre = low < 0 < high and abs(high + low) > _LEAST_OVERHANG * (high - low)
    return bool(off_centre and _Arc(angles).length > _MOSTLY_FULL)


class _Arc:
    """The arc that the views cover. It begins after their widest gap, whatever their order."""

    def __init__(self, angles: Array) -> None:
        angles = np.mod(angles, _TURN)
        order = np.argsort(angles, kind="stable")
        gaps = np.diff(angles[order], append=angles[order[0]] + _TURN)
        order = np.roll(order, -1 - np.argmax(gaps))
        self.angles = np.mod(angles - angles[order[0]], _TURN)
        self.shares = np.empty(len(angles))
        self.shares[order] = angle_weights(self.angles[order], _TURN)
        self.length = float(self.shares.sum())
        self.is_full = self.length > _TURN - ALIGNED
        self.angles += (self.length - self.angles.max()) / 2

    def weights(self, columns: Array, edges: Array, slants: Array | float) -> Array:
        """Return each ray's weight in the integral over the arc, as (views, columns).

        The ray at angle γ to the central one, from the direction β, is measured again at -γ from
        β + π - 2γ; `slants` holds γ. If c and c' are the tapers of the two rays, which fall to zero
        at the ends of the arc and of the detector, the first has the weight c / (c + c').
        """
        angles = self.angles[:, None]
        ours = self._taper(angles, columns, edges)
        theirs = self._taper(np.mod(angles + np.pi - 2 * slants, _TURN), -columns, edges)
        return self.shares[:, None] * ours / np.maximum(ours + theirs, np.finfo(float).tiny)

    def _taper(self, angles: Array, columns: Array, edges: Array) -> Array:
        low, high = edges
        width = _DETECTOR_TAPER * (high - low)
        on_detector = _smooth_step((columns - low) / width) * _smooth_step((high - columns) / width)
        if self.is_full:
            return on_detector
        return (
            on_detector
            * _smooth_step(angles / _ARC_TAPER)
            * _smooth_step((self.length - angles) / _ARC_TAPER)
        )

    def needs_full_turn(self, narrow: float, wide: float) -> str | None:
        """Say if a detector that extends so far on each side of the axis lacks its full turn."""
        if self.is_full or wide <= _FAR_OFF_CENTRE * narrow:
            return None
        return (
            "a detector this far off centre needs a full turn, but the angles cover "
            f"{np.degrees(self.length):.0f} degrees"
        )


class Redundancy:
    """Weights that count every line of a fan once: in full turns, short scans and half fans."""

    def __init__(self, orbit: Orbit) -> None:
        self._orbit = orbit
        (x, y), (right, up) = orbit.towards.T, orbit.across[0]
        self._handedness = np.sign(right * y[0] - up * x[0])
        self._arc = _Arc(np.arctan2(y, x))

    def weights(self) -> Array:
        """Return each ray's weight in the integral over the orbit, as (views, columns)."""
        orbit = self._orbit
        slants = self._handedness * np.arctan(orbit.columns / orbit.distance)
        return self._arc.weights(orbit.columns, orbit.column_edges, slants)

    def shortfall(self, space: Space) -> str | None:
        """Say which lines through the image's field of view go unmeasured, if any do."""
        orbit, arc = self._orbit, self._arc
        low, high = np.arctan(orbit.column_edges / orbit.distance)
        if not low < 0 < high:
            return "the axis of rotation projects off the detector"
        if np.ptp(arc.angles) <= SAME_DIRECTION:
            return "all views are from one direction"
        if hole := hole_in(arc.angles, divergent=True):
            return hole
        ahead, aside = orbit.corners(space)
        image = np.arctan(np.abs(aside) / ahead).max()
        narrow, wide = min(-low, high, image), min(max(-low, high), image)
        needed = np.pi + 2 * narrow
        if arc.length < needed - np.radians(_SHORT_SCAN_WEDGE):
            return (
                f"the angles cover {np.degrees(arc.length):.0f} of the {np.degrees(needed):.0f} "
                "degrees that a short scan needs (180 plus the fan's angle)"
            )
        return arc.needs_full_turn(narrow, wide)


def parallel_columns(geometry: tomo.Geometry) -> tuple[Array, Array]:
    """Return a parallel-beam detector's columns and edges, relative to the axis of rotation."""
    angles = geometry.angles
    across = geometry.det_axis(angles) if geometry.ndim == 2 else geometry.det_axes(angles)[:, 0]
    shift = np.vecdot(geometry.det_refpoint(angles) - geometry.translation, across).mean()
    columns = geometry.det_grid.coord_vectors[0] + shift
    half = node_spacing(geometry.det_partition, 0) / 2
    return columns, columns[[0, -1]] + np.array([-half, half])


def parallel_weights(geometry: tomo.Parallel2dGeometry) -> Array:
    """Return each ray's weight in the integral over directions, as (views, columns or 1)."""
    columns, edges = parallel_columns(geometry)
    if is_half_acquisition(geometry.angles, *edges):
        return _Arc(geometry.angles).weights(columns, edges, 0.0)
    return angle_weights(geometry.angles, np.pi)[:, None]


def parallel_shortfall(geometry: tomo.Geometry) -> str | None:
    """Say which directions of a parallel beam go unmeasured, if any do."""
    angles, (_, edges) = geometry.angles, parallel_columns(geometry)
    covered = np.degrees(angle_weights(angles, np.pi).sum())
    if covered < 180 - _PARALLEL_WEDGE:
        return f"the angles cover {covered:.0f} of 180 degrees"
    if is_half_acquisition(angles, *edges):  # No opposite rays fill gaps on the long side.
        gap = hole_in(angles, divergent=True)
        return gap or _Arc(angles).needs_full_turn(*np.sort(np.abs(edges)))
    return hole_in(angles, divergent=False)


def _smooth_step(position: Array) -> Array:
    return np.sin(np.pi / 2 * np.clip(position, 0, 1)) ** 2

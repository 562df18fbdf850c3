"""The centre of rotation, from rays that were measured in both directions."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._warnings import SamplingWarning, warn_caller
from odl_mrt.io._opposite_rays import END_ZONE, WORST_MISMATCH, Rays
from odl_mrt.io._options import AmbiguousFileError
from odl_mrt.io._setup import Setup
from odl_mrt.io.scan import Scan, as_frames, setup_of

# In pixels: what the search itself can be off by, and what a motor's estimate can.
_PRECISION, _ROUGHLY = 0.5, 3
# A half turn ends one step short of its first opposite, so views are extrapolated this many steps.
_REACH = 1.3
_CENTRAL_ROWS = 4


def find_centre(scan: Scan) -> float:
    """Return the fractional pixel index, from 0, at which the axis of rotation lies.

    It is the centre about which opposite rays agree best. The scan must be unfolded, and cover
    170 degrees in parallel beam or a short scan in fan or cone beam. The centre that its
    geometry has plays no part.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(180, spacing=0.02, right=50, left=70)
    >>> scan = Scan(mrt.phantoms.shepp_logan().sinogram(geometry), geometry)
    >>> round(find_centre(scan))
    70
    """
    if scan.folded or scan.geometry is None:
        raise ValueError("the centre can be found only in an unfolded scan with a geometry")
    setup = setup_of(scan)
    rows = central_rows(setup)
    frames = as_frames(scan.values, setup)[:, rows.start : rows.stop]
    return _centre_of(frames.mean(axis=1), setup)


def central_rows(setup: Setup) -> range:
    """Return a few rows in the middle; in cone beam, those nearest to the source's plane."""
    count = setup.num_rows or 1
    middle = setup.centre_row if setup.beam == "cone" else (count - 1) / 2
    start = int(np.clip(round(middle - (_CENTRAL_ROWS - 1) / 2), 0, max(0, count - _CENTRAL_ROWS)))
    return range(start, min(start + _CENTRAL_ROWS, count))


def settled_centre(
    sinogram: Array,
    setup: Setup,
    notes: list[str],
    stated: float | None = None,
    flipped: bool = False,
) -> float:
    """Return the centre that the data show, or that their file has `stated` in stored pixels.

    A file's figure is often a motor's estimate, and counted from the detector's middle as well as
    from its end. So it stands where the data agree, or cannot tell.
    """
    last = setup.num_pixels - 1
    axis = None if stated is None else last - stated if flipped else stated
    try:
        centre = _centre_of(sinogram, setup)
    except AmbiguousFileError:
        # A small figure is more likely to be counted from the middle.
        if axis is None or stated is None or not END_ZONE * last < stated <= last:
            raise
        centre = axis
    if axis is not None and abs(centre - axis) <= _PRECISION:
        notes.append(f"The file puts the centre of rotation at pixel {axis:.2f}.")
        return axis
    notes.append(f"Found the centre of rotation at pixel {centre:.2f}.")
    if stated is not None:
        notes.append(f"Did not use the file's position of the rotation axis, {stated:g}.")
        readings = np.array([stated, last - stated, last / 2 + stated, last / 2 - stated])
        if np.abs(readings - centre).min() > _ROUGHLY:
            message = (
                f"the file puts the rotation axis at pixel {axis:g}, but opposite rays agree about "
                f"{centre:.2f}, which was taken; give `centre` to overrule that"
            )
            warn_caller(message, SamplingWarning)
    return centre


def check_centre(sinogram: Array, setup: Setup) -> None:
    """Warn if the centre that was given for flipped frames counts their pixels as stored."""
    assert setup.centre is not None
    with suppress(AmbiguousFileError):
        found, mirrored = _centre_of(sinogram, setup), setup.num_pixels - 1 - setup.centre
        if abs(found - mirrored) + _PRECISION < abs(found - setup.centre):
            message = f"the file's frames are flipped, so `centre` seems to mean {mirrored:g}"
            warn_caller(message, SamplingWarning)


def _centre_of(sinogram: Array, setup: Setup) -> float:
    """Return the centre of one sinogram, or refuse if its rays do not single one out."""
    assert setup.angles is not None
    slope = setup.spacing / (setup.source_to_detector or np.inf)
    reach = _REACH * float(np.ptp(setup.angles)) / (len(setup.angles) - 1)
    rays = Rays(sinogram.astype(float), setup.angles, slope, reach)
    centre, mismatch = rays.best()
    if slope and 2 * replace(rays, slope=-slope).best()[1] < min(mismatch, WORST_MISMATCH):
        message = "opposite rays agree far better if the scan turns the other way; negate `angles`"
        warn_caller(message, SamplingWarning)
    if not mismatch < WORST_MISMATCH:
        cause = "no ray has an opposite" if np.isinf(mismatch) else "opposite rays do not agree"
        raise AmbiguousFileError(
            f"the centre of rotation cannot be found, as {cause}; check `angles`, or give "
            "`centre` as a pixel index or 'middle'"
        )
    return centre

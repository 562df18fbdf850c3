"""A scan's air level and centre: from the options or from a few rows, with notes for the user."""

import numpy as np

from odl_mrt._basics.checks import Array, finite
from odl_mrt._basics.warnings import GeometryWarning, warn_caller
from odl_mrt.io._options import AmbiguousFileError, Options, as_number, index_range
from odl_mrt.preprocessing.air import DRIFT, DRIFT_OF_COUNTS, air_level
from odl_mrt.preprocessing.centre import END_ZONE, centre_of
from odl_mrt.preprocessing.scanner import Setup
from odl_mrt.preprocessing.slab import Slab

# In pixels: what the search itself can be off by, and what a motor's estimate can.
_PRECISION, _ROUGHLY = 0.5, 3


def estimate_air(
    sample: Slab, options: Options, notes: list[str], *, counted: bool, lacks_flat: bool = False
) -> Array | float:
    """Return the line integral of air, for all views or each.

    `counted` says that the scan was of counts, and `lacks_flat` that air stands in for their flat.
    """
    if (given := as_number(air := options.air_in_force)) is not None:
        if lacks_flat:
            raise ValueError("give the open beam's counts as `flat`, or `air` as START:STOP")
        return finite("air", given)
    views = np.flatnonzero(sample.mostly_trusted)
    sinogram = sample.values[views].mean(axis=1)
    named = None if air is None else np.array(index_range("air", air, sinogram.shape[1]))
    drift = np.inf if "beam-drift" in options.disabled else DRIFT_OF_COUNTS if counted else DRIFT
    level, pixels = air_level(sinogram, named, lacks_flat, drift)
    if level.ndim:
        notes.append(f"Levelled each view by {len(pixels)} pixels that see air.")
        return np.interp(np.arange(len(sample.values)), views, level).astype(level.dtype)
    if lacks_flat:
        raise AmbiguousFileError(
            "these counts have no flat field, and neither end of the detector sees only air; give "
            "`flat`, or the pixels that see the open beam as `air`; or, if they are not counts, "
            "their `kind`"
        )
    if not len(pixels):
        notes.append("Neither end of the detector sees only air, so no air level was subtracted.")
    elif level:
        notes.append(f"Subtracted the air level {level:.4g}, seen at the detector's ends.")
    return float(level)


def searched_centre(sample: Slab, setup: Setup) -> float:
    """Return the centre that a few rows show, or raise an error that names the options."""
    try:
        return centre_of(sample, setup)
    except ValueError as error:
        advice = "check `angles`, or give `centre` as a pixel index or 'middle'"
        raise AmbiguousFileError(f"{error}; {advice}") from None


def estimate_centre(
    sample: Slab, setup: Setup, notes: list[str], stated: float | None = None, flipped: bool = False
) -> float:
    """Return the centre that the data show, or that their file has `stated` in stored pixels.

    A file's figure is often a motor's estimate, and counted from the detector's middle as well as
    from its end. So it is used only if the data agree with it or show no centre.
    """
    last = setup.num_pixels - 1
    axis = None if stated is None else last - stated if flipped else stated
    try:
        centre = searched_centre(sample, setup)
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
            warn_caller(message, GeometryWarning)
    return centre

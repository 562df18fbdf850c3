"""Padding projections that the detector cuts off."""

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array, Values, positive
from odl_mrt.preprocessing.scanner import Setup, frames_in
from odl_mrt.preprocessing.slab import Slab
from odl_mrt.tomography.truncation import TRUNCATED_LEVEL, continued, end_levels


def pad_truncated(
    values: Values, geometry: tomo.Geometry, *, level: float = TRUNCATED_LEVEL
) -> tuple[Array, tomo.Geometry]:
    """Return truncated projections continued as the edge of a disc would be, and their geometry.

    The detector grows by half its width at each end that should see air. That removes the bright
    rim from the FBP, but its values stay biased, the more so the wider the object is. Rows that are
    not truncated are padded with zeros, and a scan with no truncated row is returned as it is.

    Parameters
    ----------
    values
        Line integrals, as (angle, pixel) or (angle, pixel, row).
    geometry
        A circular scan on a flat detector.
    level
        A row is truncated if an end stands above this part of its peak, and clear of the noise,
        in a twentieth of the views.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> narrow = mrt.parallel_geometry(30, spacing=0.02, right=30)
    >>> values, wide = pad_truncated(mrt.phantoms.disc(0.8).sinogram(narrow), narrow)
    >>> values.shape, float(values[0, 0])
    ((30, 121), 0.0)
    """
    frames, setup = frames_in(values, geometry)
    if not (is_cut := truncated_rows(Slab.of(frames), setup, positive("level", level))).any():
        return setup.from_frames(frames).copy(), geometry
    frames, wide = padded(frames, setup, is_cut)
    return wide.from_frames(frames), wide.geometry()


def truncated_rows(slab: Slab, setup: Setup, level: float = TRUNCATED_LEVEL) -> Array:
    """Return whether each row is cut off. Rows are judged singly, so that slabs do not matter."""
    ends, sinograms = (
        setup.open_ends,
        (row.values[row.mostly_trusted, 0] for row in slab.each_row()),
    )
    return np.array([end_levels(one, ends) > level * np.abs(one).max() for one in sinograms])


def padded(frames: Array, setup: Setup, is_cut: Array) -> tuple[Array, Setup]:
    """Return the frames on a wider detector, on which the rows that are cut fall to zero."""
    before, after = (is_open * (setup.num_pixels // 2) for is_open in setup.open_ends)
    wide = continued(frames.swapaxes(1, 2), before, after).swapaxes(1, 2)
    wide[:, ~is_cut, :before] = wide[:, ~is_cut, before + setup.num_pixels :] = 0
    return wide, setup.widened(before, after)

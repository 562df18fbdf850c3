"""The centre of rotation, from rays that were measured in both directions."""

from dataclasses import replace

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Values, positive
from odl_mrt._basics.warnings import GeometryWarning, warn_caller
from odl_mrt.preprocessing._opposite_rays import END_ZONE as END_ZONE
from odl_mrt.preprocessing._opposite_rays import WORST_MISMATCH, OppositeRays
from odl_mrt.preprocessing.rows import object_rows
from odl_mrt.preprocessing.scanner import Setup, frames_in
from odl_mrt.preprocessing.slab import Slab
from odl_mrt.tomography.truncation import is_truncated

# A half turn ends one step short of its first opposite, so views are extrapolated this many steps.
_REACH = 1.3


def find_centre(
    values: Values,
    geometry: tomo.Geometry,
    *,
    trusted: Values = None,
    mismatch: float = WORST_MISMATCH,
) -> float:
    """Return the fractional pixel index, from 0, at which the axis of rotation lies.

    It is the centre about which opposite rays agree best, in the four central rows or, if those
    see no object, in the row with the deepest shadow.

    Parameters
    ----------
    values
        Line integrals, as (angle, pixel) or (angle, pixel, row).
    geometry
        It must cover 170 degrees in parallel beam, or a short scan in fan or cone beam. The centre
        that it has plays no part.
    trusted
        A mask of the projections to use, such as the `reliable_rows` of an `UnfoldingResult`.
    mismatch
        The most that opposite rays may differ: their mean squared difference, over that of
        unrelated rays. Beyond it, a `ValueError` says that the centre cannot be found.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(180, spacing=0.02, right=50, left=70)
    >>> round(find_centre(mrt.phantoms.shepp_logan().sinogram(geometry), geometry))
    70
    """
    frames, setup = frames_in(values, geometry)
    doubted = None
    if trusted is not None:
        if np.shape(trusted) not in (frames.shape[:1], frames.shape[:2]):
            raise ValueError(f"`trusted` must mark each projection, got shape {np.shape(trusted)}")
        doubted = ~np.asarray(trusted, bool).reshape(len(frames), -1, 1)
        doubted = np.broadcast_to(doubted, (*frames.shape[:2], 1))
    whole = Slab.of(frames, doubted=doubted)
    sample = whole.rows(object_rows(whole.rows, setup))
    return centre_of(sample, setup, positive("mismatch", mismatch))


def centre_of(sample: Slab, setup: Setup, worst: float = WORST_MISMATCH) -> float:
    """Return the centre of a few rows, or refuse if their trusted rays do not single one out."""
    assert setup.angles is not None
    trusted, slope = sample.trusted, setup.spacing / (setup.source_to_detector or np.inf)
    reach = _REACH * float(np.ptp(setup.angles)) / (len(setup.angles) - 1)
    centre, mismatch = 0.0, np.inf
    if trusted.sum() > 1:
        sinogram = sample.values[trusted].mean(axis=1).astype(float)
        rays = OppositeRays(sinogram, setup.angles[trusted], slope, reach)
        centre, mismatch = rays.best()
        # The consistency check cannot tell the direction of a truncated scan, and does not run on
        # a scan whose centre is refused.
        if slope and (mismatch >= worst or is_truncated(sinogram, (True, True))):
            _check_direction(rays, min(mismatch, worst))
    if not mismatch < worst:
        cause = "no ray has an opposite" if np.isinf(mismatch) else "opposite rays do not agree"
        raise ValueError(f"the centre of rotation cannot be found, as {cause}")
    return centre


def _check_direction(rays: OppositeRays, mismatch: float) -> None:
    if 2 * replace(rays, slope=-rays.slope).best()[1] < mismatch:
        message = "opposite rays agree far better if the scan turns the other way; negate `angles`"
        warn_caller(message, GeometryWarning)

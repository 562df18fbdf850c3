"""The centre of rotation, from rays that were measured in both directions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from odl.applications import tomo

from odl_mrt._checks import Values, positive
from odl_mrt._warnings import GeometryWarning, warn_caller
from odl_mrt.preprocessing._opposite_rays import END_ZONE as END_ZONE
from odl_mrt.preprocessing._opposite_rays import WORST_MISMATCH, Rays
from odl_mrt.preprocessing.scanner import Setup, frames_in
from odl_mrt.preprocessing.slab import Slab
from odl_mrt.tomography.truncation import is_truncated

# A half turn ends one step short of its first opposite, so views are extrapolated this many steps.
_REACH = 1.3
_CENTRAL_ROWS = 4
_ROWS_PROBED = 32  # If the central rows see no object.
# A sinogram is summarised by about so many views, and means of so many blocks of pixels.
_VIEWS, _BLOCKS = 64, 32
# The singular values of noise lie within a factor of three of their median; an object's do not.
_ABOVE_NOISE, _ROUNDING = 3, 1e-5
# Another row takes the place of the central ones if its shadow is so many times as deep.
_DEEPER = 4
_MOSTLY_TRUSTED = 0.75  # A row with a smaller share of trusted views is taken only if all are so.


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
        centre, mismatch = (rays := Rays(sinogram, setup.angles[trusted], slope, reach)).best()
        # The check of the geometry sees too little of an object that is cut off to tell this, and
        # it does not run on a scan that is refused.
        if slope and (mismatch >= worst or is_truncated(sinogram, (True, True))):
            _check_direction(rays, min(mismatch, worst))
    if not mismatch < worst:
        cause = "no ray has an opposite" if np.isinf(mismatch) else "opposite rays do not agree"
        raise ValueError(f"the centre of rotation cannot be found, as {cause}")
    return centre


def _check_direction(rays: Rays, mismatch: float) -> None:
    if 2 * replace(rays, slope=-rays.slope).best()[1] < mismatch:
        message = "opposite rays agree far better if the scan turns the other way; negate `angles`"
        warn_caller(message, GeometryWarning)


def central_rows(setup: Setup) -> range:
    """Return a few rows in the middle; in cone beam, those nearest to the source's plane."""
    count = setup.num_rows or 1
    middle = setup.centre_row if setup.beam == "cone" else (count - 1) / 2
    start = int(np.clip(round(middle - (_CENTRAL_ROWS - 1) / 2), 0, max(0, count - _CENTRAL_ROWS)))
    return range(start, min(start + _CENTRAL_ROWS, count))


def spread(rows: range, count: int) -> list[int]:
    """Return up to `count` of the rows, evenly spread from the first to the last."""
    return np.unique(np.linspace(rows[0], rows[-1], count).round().astype(int)).tolist()


def object_rows(read: Callable[[range], Slab], setup: Setup, asked: range | None = None) -> range:
    """Return the central rows if they see the object, or else a row that does.

    The rows that are tried are spread over the detector, and over those that were `asked` for.
    """
    central, count = central_rows(setup), setup.num_rows or 1
    if len(central) == count and read(central).trusted.all():
        return central
    depth, turns = _shadow(read(central))
    if turns:
        return central
    tried = {row for rows in (range(count), asked) if rows for row in spread(rows, _ROWS_PROBED)}
    probes = [range(row, row + 1) for row in sorted(tried)]
    depths = [_shadow(read(rows))[0] for rows in probes]
    return probes[int(np.argmax(depths))] if max(depths) > _DEEPER * depth else central


def _shadow(slab: Slab) -> tuple[float, bool]:
    """Return how much a slab's projections vary across the detector, and whether they turn.

    An object that turns gives a sinogram of high rank. An uneven beam that flickers and drifts
    gives a rank of two at most, and so does a cylinder on the axis.
    """
    from scipy.ndimage import median_filter

    if slab.trusted.mean() < _MOSTLY_TRUSTED:
        return 0.0, False
    views = np.flatnonzero(slab.trusted)
    sinogram = slab.values[views[:: 1 + len(views) // _VIEWS]].mean(axis=1, dtype=float)
    sinogram = median_filter(np.nan_to_num(sinogram, posinf=0, neginf=0), (1, 3))  # Hot pixels.
    blocks = np.array_split(sinogram, min(_BLOCKS, sinogram.shape[1]), axis=1)
    means = np.stack([block.mean(axis=1) for block in blocks], axis=1)
    strengths = np.linalg.svd(means - means.mean(axis=1, keepdims=True), compute_uv=False)
    noise = max(_ABOVE_NOISE * np.median(strengths), _ROUNDING * np.linalg.norm(means))
    return float(np.median(np.ptp(means, axis=1))), bool(np.any(strengths[2:] > noise))

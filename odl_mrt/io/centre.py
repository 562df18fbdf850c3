"""The centre of rotation, from rays that were measured in both directions."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._warnings import SamplingWarning, warn_caller
from odl_mrt.io._options import AmbiguousFileError
from odl_mrt.io._setup import Setup
from odl_mrt.io.scan import Scan, as_frames, setup_of

_MOST_VIEWS = 48
_COARSE_PIXELS = 128
# Unrelated rays have a mismatch of 1; those of measured scans, below 0.01.
_WORST_MISMATCH = 0.15
# Unless the scan is a half acquisition, the axis is further than this part from either end.
_END_ZONE = 0.1
# Across a wider gap to the opposite view, features no longer move along straight lines.
_WIDEST_GAP = np.radians(10.001)
# In pixels: what the search itself can be off by, and what a motor's estimate can.
_PRECISION, _ROUGHLY = 0.5, 3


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
    return centre_of(frames.mean(axis=1), setup)


def central_rows(setup: Setup) -> range:
    """Return a few rows in the middle; in cone beam, those nearest to the source's plane."""
    count = setup.num_rows or 1
    middle = setup.centre_row if setup.beam == "cone" else (count - 1) / 2
    start = int(np.clip(round(middle - 1.5), 0, max(0, count - 4)))
    return range(start, min(start + 4, count))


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
        centre = centre_of(sinogram, setup)
    except AmbiguousFileError:
        # A small figure is more likely to be counted from the middle.
        if axis is None or stated is None or not _END_ZONE * last < stated <= last:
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
        found, mirrored = centre_of(sinogram, setup), setup.num_pixels - 1 - setup.centre
        if abs(found - mirrored) + _PRECISION < abs(found - setup.centre):
            message = f"the file's frames are flipped, so `centre` seems to mean {mirrored:g}"
            warn_caller(message, SamplingWarning)


def centre_of(sinogram: Array, setup: Setup) -> float:
    """Return the centre of one sinogram, or refuse if its rays do not single one out."""
    assert setup.angles is not None
    slope = setup.spacing / (setup.source_to_detector or np.inf)
    # A half turn ends one step short of its first opposite.
    reach = 1.3 * float(np.ptp(setup.angles)) / (len(setup.angles) - 1)
    rays = _Rays(sinogram.astype(float), setup.angles, slope, reach)
    centre, mismatch = rays.best()
    if slope and 2 * replace(rays, slope=-slope).best()[1] < min(mismatch, _WORST_MISMATCH):
        message = "opposite rays agree far better if the scan turns the other way; negate `angles`"
        warn_caller(message, SamplingWarning)
    if not mismatch < _WORST_MISMATCH:
        cause = "no ray has an opposite" if np.isinf(mismatch) else "opposite rays do not agree"
        raise AmbiguousFileError(
            f"the centre of rotation cannot be found, as {cause}; check `angles`, or give "
            "`centre` as a pixel index or 'middle'"
        )
    return centre


@dataclass(frozen=True)
class _Rays:
    values: Array
    angles: Array
    #: The tangent of the fan angle that one pixel spans; 0 in parallel beam.
    slope: float
    #: How far views are extrapolated beyond the ends of their arc.
    reach: float

    def best(self) -> tuple[float, float]:
        """Return the best centre and its mismatch."""
        size, arc = self.values.shape[1], np.ptp(self.angles)
        middle = _END_ZONE * size, (1 - _END_ZONE) * size
        if not self.slope and self.reach < np.pi - arc <= _WIDEST_GAP:
            return self.across_gap(*middle)
        found = self.search(*middle, _COARSE_PIXELS)
        if arc > 1.5 * np.pi:
            # Few rays overlap near an end, and may agree by chance; so they must agree far better.
            zone = 1.2 * _END_ZONE * size
            ends = [self.search(at, at + zone, 4 * _COARSE_PIXELS) for at in (0, size - 1 - zone)]
            near_end = min(ends, key=lambda result: result[1])
            if near_end[1] < found[1] / (2 if found[1] < _WORST_MISMATCH else 1):
                return near_end
        return found

    def across_gap(self, low: float, high: float) -> tuple[float, float]:
        """Return the centre of a parallel beam that stops a little short of half a turn.

        Views that are nearly opposite match about a centre which is off in proportion to the
        angle that they lack. So several pairs are matched, and extrapolated to no lack at all.
        That holds for features which move less than their width, so finer ones are blurred away.
        """
        from scipy.ndimage import gaussian_filter1d

        angles, gap = self.angles, np.pi - np.ptp(self.angles)
        offsets = np.linspace(0, max(gap, 2 * self.reach), 6)
        firsts = [int(np.abs(angles - angles[0] - offset).argmin()) for offset in offsets]
        lasts = [int(np.abs(angles - angles[-1] + offset).argmin()) for offset in offsets]
        # Half of what a feature at the detector's end moves across the widest pair.
        blur = self.values.shape[1] / 4 * (gap + 2 * offsets[-1])
        matches = []
        for pair in sorted(set(zip(firsts, lasts, strict=True))):
            views = gaussian_filter1d(self.values[list(pair)], blur, mode="nearest")
            opposed = _Rays(views, np.array([0, np.pi]), 0.0, 1e-9)
            lack = np.pi - np.ptp(angles[list(pair)])
            matches.append((lack, *opposed.search(low, high, _COARSE_PIXELS)))
        lacks, centres, mismatches = np.array(matches).T
        sound = mismatches < 1
        if sound.sum() < 2:
            return float(centres[0]), 1.0
        return float(np.polyfit(lacks[sound], centres[sound], 1)[1]), float(mismatches[0])

    def search(self, low: float, high: float, coarse: int) -> tuple[float, float]:
        """Return the best centre in a range and its mismatch, from `coarse` bins down to pixels."""
        from scipy.ndimage import gaussian_filter1d

        width = 2 ** max(0, int(np.log2(self.values.shape[1] / coarse)))
        while True:
            smooth = gaussian_filter1d(self.values, width, axis=1, mode="nearest")[:, ::width]
            binned = replace(self, values=smooth, slope=self.slope * width)
            # About whole and half indices, a pixel's mirror image is a pixel.
            doubled = np.arange(int(2 * low / width), int(2 * high / width) + 1)
            costs = np.array([binned.mismatch(twice) for twice in doubled.tolist()])
            best = int(costs.argmin())
            centre = doubled[best] * width / 2
            if width == 1 or np.isinf(costs[best]):
                break
            low, high, width = centre - 2 * width, centre + 2 * width, width // 2
        if np.isinf(costs[best]):
            return float(centre), np.inf
        if not 0 < best < len(costs) - 1 or np.isinf(costs[best - 1 : best + 2]).any():
            return float(centre), 1.0
        before, least, after = costs[best - 1 : best + 2]
        return float(centre + (before - after) / (before - 2 * least + after) / 4), float(least)

    def mismatch(self, twice_centre: int) -> float:
        """Return how far rays differ from their opposites, relative to how much they vary."""
        angles, values = self.angles, self.values
        pixels = np.arange(values.shape[1])
        pixels = pixels[(twice_centre - pixels >= 0) & (twice_centre - pixels < len(pixels))]
        turn = np.pi - 2 * np.arctan(self.slope * (pixels - twice_centre / 2))
        if len(pixels) < 4:
            return np.inf
        reach = self.reach
        views = np.flatnonzero(
            (angles + turn.min() <= angles[-1] + reach)
            | (angles + turn.max() - 2 * np.pi >= angles[0] - reach)
        )
        views = views[:: 1 + len(views) // _MOST_VIEWS, None]
        opposite = angles[views] + turn
        opposite[opposite > angles[-1] + reach] -= 2 * np.pi
        measured = opposite >= angles[0] - reach
        if measured.sum() < len(pixels) / 2:
            return np.inf
        before = np.clip(np.searchsorted(angles, opposite) - 1, 0, len(angles) - 2)
        weight = (opposite - angles[before]) / np.diff(angles)[before]
        mirror = twice_centre - pixels
        theirs = (1 - weight) * values[before, mirror] + weight * values[before + 1, mirror]
        ours, theirs = values[views, pixels][measured], theirs[measured]
        # The floor keeps stretches of bare air, which match trivially, from winning.
        spread = ours.var() + theirs.var()
        floor = 1e-4 * float(np.ptp(values[views[0]])) ** 2 + 1e-300
        if spread < floor:
            return 1.0
        return float(np.mean((ours - theirs) ** 2) / spread)

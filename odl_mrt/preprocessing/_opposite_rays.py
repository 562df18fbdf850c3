"""The search for the centre about which a sinogram's rays agree best with their opposites."""

from dataclasses import dataclass, replace

import numpy as np

from odl_mrt._basics.checks import Array

#: Unrelated rays have a mismatch of 1; those of measured scans, below 0.01.
WORST_MISMATCH = 0.15
#: Unless the scan is a half acquisition, the axis is further than this part from either end.
END_ZONE = 0.1
# The search near an end goes a little further, as a minimum on a range's border does not count.
_NEAR_END = 1.2 * END_ZONE
_FULL_TURN = 1.5 * np.pi  # Only beyond this arc can a scan be a half acquisition.
_MOST_VIEWS = 48
# The bins of the first, coarse search: in the middle, and near an end, where few rays overlap.
_COARSE_BINS, _BINS_NEAR_END = 128, 512
_FEWEST_PIXELS = 4
# Across a wider gap to the opposite view, features no longer move along straight lines.
_WIDEST_GAP = np.radians(10.001)
_PAIRS_ACROSS_GAP = 6
# Rays that vary by less than this part of a view's range are bare air, which matches trivially.
_BARE_AIR = 0.01


@dataclass(frozen=True)
class OppositeRays:
    """The rays of one sinogram, as (angle, pixel), each of which is compared with its opposite."""

    values: Array
    angles: Array
    #: The tangent of the fan angle that one pixel spans; 0 in parallel beam.
    slope: float
    #: How far views are extrapolated beyond the ends of their arc.
    reach: float

    def best(self) -> tuple[float, float]:
        """Return the best centre and its mismatch."""
        size, arc = self.values.shape[1], np.ptp(self.angles)
        middle = END_ZONE * size, (1 - END_ZONE) * size
        if not self.slope and self.reach < np.pi - arc <= _WIDEST_GAP:
            return self.across_gap(*middle)
        found = self.search(*middle, _COARSE_BINS)
        if arc > _FULL_TURN:
            # Few rays overlap near an end, and may agree by chance; so they must agree far better.
            zone = _NEAR_END * size
            ends = [self.search(at, at + zone, _BINS_NEAR_END) for at in (0, size - 1 - zone)]
            near_end = min(ends, key=lambda result: result[1])
            if near_end[1] < found[1] / (2 if found[1] < WORST_MISMATCH else 1):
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
        offsets = np.linspace(0, max(gap, 2 * self.reach), _PAIRS_ACROSS_GAP)
        firsts = [int(np.abs(angles - angles[0] - offset).argmin()) for offset in offsets]
        lasts = [int(np.abs(angles - angles[-1] + offset).argmin()) for offset in offsets]
        # Half of what a feature at the detector's end moves across the widest pair.
        blur = self.values.shape[1] / 4 * (gap + 2 * offsets[-1])
        matches = []
        for pair in sorted(set(zip(firsts, lasts, strict=True))):
            views = gaussian_filter1d(self.values[list(pair)], blur, mode="nearest")
            opposed = OppositeRays(views, np.array([0, np.pi]), 0.0, 1e-9)
            lack = np.pi - np.ptp(angles[list(pair)])
            matches.append((lack, *opposed.search(low, high, _COARSE_BINS)))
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
        if len(pixels) < _FEWEST_PIXELS:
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
        spread = ours.var() + theirs.var()
        if spread <= (_BARE_AIR * np.ptp(values[views[0]])) ** 2:
            return 1.0
        return float(np.mean((ours - theirs) ** 2) / spread)

"""What the consistency check takes from a scan: its geometry as plain numbers, and a few rows."""

import math
from dataclasses import dataclass

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._checks import Array, Values, real_array
from odl_mrt._rays import Rays
from odl_mrt.geometry import node_spacing
from odl_mrt.preprocessing._consistency_fit import Scanner, Slopes
from odl_mrt.preprocessing.scanner import is_divergent

# Lengths agree to this share of the detector's width, and directions to this angle in radians.
_ALIGNED = 1e-5
#: With fewer views or pixels, a fit can succeed by chance; so it can with fewer slopes in all.
FEWEST_VIEWS, FEWEST_PIXELS, _FEWEST_SLOPES = 8, 16, 64
# So many rows are looked at. One sees the object if it varies by this share of the most varied.
_MOST_ROWS, _FAINTEST_ROW = 17, 0.25
#: The rows of a cone pass for fans up to so many degrees from the source's plane.
WIDEST_CONE = 3


@dataclass(frozen=True)
class Layout:
    """A circular scan on a flat detector."""

    scanner: Scanner
    angles: Array
    shape: tuple[int, ...]
    #: A pixel's width, and its height over that.
    spacing: float
    aspect: float
    #: The fractional index of the row that is level with the source; in parallel beam, the middle.
    level: float

    @classmethod
    def of(cls, geometry: tomo.Geometry) -> "Layout":
        """Return the numbers of a geometry in any orientation, or say why it has none."""
        divergent = is_divergent(geometry)
        detector, ndim = geometry.det_partition, geometry.ndim
        # The rays to the detector's corners and the middles of two edges, as the gantry sees them.
        grid = odl.uniform_grid(detector.min_pt, detector.max_pt, (3, 2)[: ndim - 1])
        starts, ways = Rays(geometry, grid).lines()
        turns = np.reshape(geometry.rotation_matrix(geometry.angles), (-1, ndim, ndim))
        rays = np.array([starts - geometry.translation, ways]) @ turns
        starts, ways = np.pad(rays[:, 0], [(0, 0), (0, 0), (0, 3 - ndim)])
        first, middle, last = (starts + divergent * ways).reshape(3, -1, 3)
        axis, width = geometry.axis if ndim == 3 else np.eye(3)[2], detector.extent[0]
        across, up = (last[0] - first[0]) / width, first[-1] - first[0]
        ahead = (starts[0] @ axis) * axis - starts[0] if divergent else ways[0]
        ahead = ahead / (np.linalg.norm(ahead) or 1)
        hand = np.cross(across, ahead) @ axis
        lengths = np.ptp(rays, axis=1), first - 2 * middle + last, np.cross(up, axis)
        faults = [across @ axis, across @ ahead, abs(hand) - 1]
        if not np.abs(faults + [np.abs(one).max() / width for one in lengths]).max() < _ALIGNED:
            raise ValueError(
                "`geometry` must have a circular orbit and a flat, upright detector that faces "
                "the axis, with no shifts that change from view to view"
            )
        spacing, height = node_spacing(detector, 0), node_spacing(detector, ndim - 2)
        inset = detector.grid.min_pt - detector.min_pt
        centre = float(-first[0] @ across - inset[0]) / spacing
        fan = float(hand * spacing / (ways[0] @ ahead)) if divergent else 0.0
        level = 0.0 if ndim == 2 else (detector.shape[1] - 1) / 2
        if ndim == 3 and divergent:
            level = (-ways[0] @ up / detector.extent[1] - inset[1]) / height
        shape = geometry.partition.shape
        return cls(Scanner(centre, fan), geometry.angles, shape, spacing, height / spacing, level)

    def rows(self, values: Values, dead: Values) -> dict[int, Slopes]:
        """Return the slopes of rows that see the object: the most central, then the outermost."""
        # An array is not converted as a whole, so that only the rows that are used cost any time.
        if not isinstance(values, np.ndarray):
            values = real_array("values", values, check_finite=False)
        if values.shape != self.shape:
            raise ValueError(f"`values` has shape {values.shape}, but `geometry` has {self.shape}")
        dead = np.broadcast_to(False, self.shape) if dead is None else np.asarray(dead)
        if dead.shape != self.shape or dead.dtype != bool:
            raise ValueError(
                f"`dead` must be booleans of shape {self.shape}, got {dead.dtype} of {dead.shape}"
            )
        values, dead = np.atleast_3d(values), np.atleast_3d(dead)
        sinograms, spreads = {}, {}
        for row in self._rows_to_try(values.shape[2]):
            sinogram = real_array("values", values[..., row], check_finite=False)
            mask = np.ascontiguousarray(dead[..., row])
            if not np.isfinite(live := sinogram[~mask]).all():
                raise ValueError("`values` must be finite wherever `dead` is not set")
            if np.sum(~mask.all(axis=1)) >= FEWEST_VIEWS and self.shape[1] >= FEWEST_PIXELS:
                sinograms[row], spreads[row] = (sinogram, mask), live.std(dtype=float)
        seeing = [row for row in spreads if spreads[row] > _FAINTEST_ROW * max(spreads.values())]
        central = sorted(seeing, key=lambda row: abs(row - self.level))
        chosen = dict.fromkeys(central[:1] + seeing[:1] + seeing[-1:])
        rows = {row: Slopes(*sinograms[row], self.angles, self.scanner) for row in chosen}
        return {row: s for row, s in rows.items() if s.norm and len(s.columns) >= _FEWEST_SLOPES}

    def _rows_to_try(self, count: int) -> list[int]:
        rise = abs(self.scanner.fan) * self.aspect
        reach = max(math.tan(math.radians(WIDEST_CONE)) / rise, 0.5) if rise else count
        low, high = max(self.level - reach, 0), min(self.level + reach, count - 1)
        rows = np.r_[np.linspace(low, high, _MOST_ROWS), np.clip(self.level, low, high)]
        return np.unique(rows.round().astype(int)).tolist() if low <= high else []

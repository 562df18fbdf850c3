"""The simulated scanner: its geometry, its pixels and its fold, with none of the library's code."""

from dataclasses import dataclass

import numpy as np
import odl
from odl.applications import tomo
from scipy.ndimage import gaussian_filter1d

#: A pixel's value is the mean of so many rays.
RAYS_PER_PIXEL = 4
#: In fan beam, the source and the detector are both this far from the axis.
FAN_RADIUS = 3
#: A sample is quiet below this share of the threshold, which leaves room for some noise.
QUIET_LEVEL = 0.8


@dataclass(frozen=True)
class Sinogram:
    """True values with a peak of 1, and where they are sampled."""

    values: np.ndarray
    angles: np.ndarray
    nodes: np.ndarray
    #: In fan beam, the distances of the source and of the detector from the axis.
    radii: tuple[float, float] | None = None

    def geometry(self) -> tomo.Geometry:
        """Return the geometry of the scan."""
        return scan_geometry(self.angles, self.nodes, self.radii)


def fold(values: np.ndarray, threshold: float) -> np.ndarray:
    """Return the values modulo twice the threshold, centred on zero."""
    return values - 2 * threshold * np.floor((values + threshold) / (2 * threshold))


def scan_geometry(
    angles: np.ndarray, nodes: np.ndarray, radii: tuple[float, float] | None = None
) -> tomo.Geometry:
    """Return the geometry with these evenly spaced samples: a fan if it has `radii`."""
    if radii:
        return tomo.FanBeamGeometry(_cells(angles), _cells(nodes), *radii)
    return tomo.Parallel2dGeometry(_cells(angles), _cells(nodes))


def _cells(midpoints: np.ndarray) -> odl.RectPartition:
    half = (midpoints[1] - midpoints[0]) / 2
    return odl.uniform_partition(midpoints[0] - half, midpoints[-1] + half, len(midpoints))


def view_angles(count: int, arc: float = np.pi) -> np.ndarray:
    """Return evenly spaced angles from zero, without the end of the arc."""
    return np.arange(count) * arc / count


def pixel_centres(size: int, half_width: float = 1.0) -> np.ndarray:
    """Return the centres of the pixels of a detector that is centred on the axis."""
    return half_width * ((np.arange(size) + 0.5) * 2 / size - 1)


def pixel_rays(
    angles: np.ndarray, size: int, half_width: float = 1.0, *, fan: bool = False
) -> tuple[tomo.Geometry, np.ndarray, np.ndarray]:
    """Return a geometry, and the angle and offset of the `RAYS_PER_PIXEL` lines in each pixel."""
    nodes, fine = pixel_centres(size, half_width), pixel_centres(RAYS_PER_PIXEL * size, half_width)
    if not fan:
        return scan_geometry(angles, nodes), angles[:, None], fine
    geometry = scan_geometry(angles, nodes, (FAN_RADIUS, FAN_RADIUS))
    fan_angles = np.arctan(fine / (2 * FAN_RADIUS))
    return geometry, angles[:, None] - fan_angles, FAN_RADIUS * np.sin(fan_angles)


def pixel_averages(rays: np.ndarray, blur: float, mode: str = "reflect") -> np.ndarray:
    """Blur the values on `pixel_rays` by a Gaussian, and average them over each pixel.

    `blur` is the standard deviation in pixels, and `mode` extends the ends as in SciPy.
    """
    blurred = gaussian_filter1d(rays, RAYS_PER_PIXEL * blur, mode=mode)
    return blurred.reshape(len(rays), -1, RAYS_PER_PIXEL).mean(axis=-1)


def ideal_filter(
    values: np.ndarray, positions: np.ndarray, nodes: np.ndarray, bandwidth: float
) -> np.ndarray:
    """Low-pass samples at `positions` and evaluate them at `nodes`, up to a constant factor."""
    return values @ np.sinc(bandwidth / np.pi * (positions[:, None] - nodes))


def last_loud_sample(
    values: np.ndarray, positions: np.ndarray, compression: float, spacing: float
) -> int:
    """Return how many samples from the axis cover the unit disc, and all values that are not quiet.

    `values` are projections at `positions`, which must reach beyond those samples.
    """
    envelope = np.abs(values).max(axis=0)
    loud = envelope > QUIET_LEVEL / (2 * compression) * envelope.max()
    return int(max(1, np.abs(positions[loud]).max()) / spacing)

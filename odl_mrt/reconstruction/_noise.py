"""How far unfolded data may lie from the projections of any pixel image."""

import numpy as np
import odl
import scipy
import scipy.special
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt.geometry import detector_axis, detector_spacing

# Bands of detail, in units of a top frequency: that for noise, and that around the pixels' limit.
_NOISE_BAND, _PIXEL_BAND = (0.3, 1.0), (0.5, 1.5)
# The smallest share of values that is noise alone: of fine detail, and of the projections' sums.
_QUIET_DETAIL, _QUIET_SUMS = 0.25, 0.75


def noise_level(space: Space, bandwidth: float | None, data: Array) -> float:
    """Estimate the spread of white noise, whether it came after the low-pass filter or before.

    Edges are local and noise is not, so the quietest quarter of the fine detail is noise.
    """
    after = _quiet_spread(_detail(space, data, 1.0))
    axis = detector_axis(space)
    if bandwidth is None or max(data.shape[:axis], default=1) < 3:
        return after
    angle = int(np.argmax(data.shape[:axis]))  # Of several Euler angles, the one with most steps.
    # Within the band the object leaks into any estimate, so take the lower of two. The second
    # rests on the sum of a projection, which changes slowly with the angle, if at all.
    within = _quiet_spread(_detail(space, data, bandwidth * detector_spacing(space) / np.pi))
    wobble = np.diff(data.sum(axis, dtype=float), 2, axis=angle) / np.sqrt(6 * data.shape[axis])
    return max(after, min(within, _quiet_spread(wobble, _QUIET_SUMS)))


def pixel_detail(forward: odl.Operator, ray: tomo.RayTransform | None, data: Array) -> float:
    """Return the spread of a typical projection's detail on the scale of a pixel.

    Unless they are those of a `ray` transform, the samples are taken to span the image.
    """
    axis = detector_axis(forward.range)
    if ray is not None and ray.range.shape == data.shape:
        spacing = _ray_spacing(ray)
    else:
        spacing = max(forward.domain.shape) / data.shape[axis]
    detail = _detail(forward.range, data, min(1.0, spacing), _PIXEL_BAND)
    num_views = int(np.prod(data.shape[:axis]))
    return float(np.median(np.sqrt(np.mean(detail.reshape(num_views, -1) ** 2, axis=1))))


def _ray_spacing(ray: tomo.RayTransform) -> float:
    """Return the distance between neighbouring rays at the axis of rotation, in pixels."""
    geometry = ray.geometry
    nodes = geometry.det_grid.coord_vectors[0]
    spacing = np.median(np.diff(nodes)) if len(nodes) > 1 else geometry.det_partition.extent[0]
    spacing *= getattr(geometry, "det_curvature_radius", None) or 1  # Its nodes are angles.
    source, detector = (getattr(geometry, name, 0) for name in ("src_radius", "det_radius"))
    shadow = ray.domain.cell_sides[:2].max() * (1 + detector / source if source else 1)
    return float(spacing / shadow)


def _quiet_spread(values: Array, share: float = _QUIET_DETAIL) -> float:
    """Return the spread of normal values from the smallest `share` of them."""
    return float(np.quantile(np.abs(values), share) / scipy.special.ndtri((1 + share) / 2))


def _detail(
    space: Space, data: Array, top: float, band: tuple[float, float] = _NOISE_BAND
) -> Array:
    """Keep `band` times `top`, in units of the Nyquist frequency; white noise keeps its spread."""
    low, high = band
    rows = np.moveaxis(data, detector_axis(space), -1).astype(float)
    position = (np.arange(rows.shape[-1]) / rows.shape[-1] / top - low) / (high - low)
    response = np.where((position > 0) & (position < 1), np.sin(np.pi * position) ** 2, 0)
    if response.any():
        response /= np.sqrt(np.mean(response**2))
    return scipy.fft.idct(scipy.fft.dct(rows) * response)

"""Estimates of the two things in unfolded data that no image should fit.

One is noise. The other is detail finer than the image's pixels. Together they set the weight of
the penalty.
"""

import numpy as np
import odl
import scipy
import scipy.special
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt.geometry import detector_axis, detector_spacing

# Frequency bands, relative to a top frequency: the one in which noise is measured, and the one
# around the pixels' Nyquist frequency.
_NOISE_BAND, _PIXEL_BAND = (0.3, 1.0), (0.5, 1.5)
# The fractions of the smallest values that are taken to be pure noise: of the band-passed data,
# and of the second differences of the projections' sums.
_DETAIL_QUANTILE, _SUMS_QUANTILE = 0.25, 0.75


def noise_level(space: Space, bandwidth: float | None, data: Array) -> float:
    """Estimate the standard deviation of white noise, added before or after the low-pass filter.

    Edges are local and noise is not, so the smallest quarter of the band-passed data is noise.
    """
    after = _robust_deviation(_detail(space, data, 1.0))
    axis = detector_axis(space)
    if bandwidth is None or max(data.shape[:axis], default=1) < 3:
        return after
    angle = int(np.argmax(data.shape[:axis]))  # Of several Euler angles, the one with most steps.
    # Within the band the object leaks into any estimate, so take the lower of two. The second
    # rests on the sum of a projection, which changes slowly with the angle, if at all.
    within = _robust_deviation(_detail(space, data, bandwidth * detector_spacing(space) / np.pi))
    sum_differences = np.diff(data.sum(axis, dtype=float), 2, axis=angle) / np.sqrt(
        6 * data.shape[axis]
    )
    return max(after, min(within, _robust_deviation(sum_differences, _SUMS_QUANTILE)))


def pixel_detail(forward: odl.Operator, ray: tomo.RayTransform | None, data: Array) -> float:
    """Return the root mean square of a typical projection's detail on the scale of a pixel.

    If the data are not those of the transform `ray`, the detector is taken to span the image.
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


def _robust_deviation(values: Array, share: float = _DETAIL_QUANTILE) -> float:
    """Estimate the standard deviation of normal values from the `share` quantile of their size."""
    return float(np.quantile(np.abs(values), share) / scipy.special.ndtri((1 + share) / 2))


def _detail(
    space: Space, data: Array, top: float, band: tuple[float, float] = _NOISE_BAND
) -> Array:
    """Band-pass to `band` times `top`, in Nyquist frequencies; white noise keeps its variance."""
    low, high = band
    rows = np.moveaxis(data, detector_axis(space), -1).astype(float)
    position = (np.arange(rows.shape[-1]) / rows.shape[-1] / top - low) / (high - low)
    response = np.where((position > 0) & (position < 1), np.sin(np.pi * position) ** 2, 0)
    if response.any():
        response /= np.sqrt(np.mean(response**2))
    return scipy.fft.idct(scipy.fft.dct(rows) * response)

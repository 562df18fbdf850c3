"""US-FBP (unlimited sampling FBP): unfolding, then filtered back projection."""

import odl
from odl.applications import tomo

from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.tomography.windows import Window
from odl_mrt.unfolding.operators import AutoUnfolding


def us_fbp(
    ray_transform: tomo.RayTransform,
    threshold: float,
    bandwidth: float | None = None,
    window: str | Window = "ram-lak",
    method: str = "fourier",
) -> odl.Operator:
    """Return ``FilteredBackProjection * AutoUnfolding``; `left` and `right` are its parts.

    The parameters are passed on to those two operators. To use another unfolding method, compose
    its operator with `FilteredBackProjection` yourself.
    """
    fbp = FilteredBackProjection(ray_transform, bandwidth, window, method)
    known = {"bandwidth": bandwidth, "geometry": ray_transform.geometry}
    return fbp * AutoUnfolding(fbp.domain, threshold, **known)

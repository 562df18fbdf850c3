"""Refusing the set-ups that ODL's other back ends would silently get wrong."""

from typing import Any

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.operators import Space, real_space
from odl_mrt.geometry import EVEN, parallel_views


def faithful_ray_transform(ray: Any) -> tomo.RayTransform:
    """Return `ray` if it is a `RayTransform` whose back end honours its geometry."""
    if not isinstance(ray, tomo.RayTransform):
        raise TypeError(f"`ray_transform` must be an ODL RayTransform, got {type(ray).__name__}")
    real_space("ray_transform.domain", ray.domain)
    backend, geometry = ray._impl_type.__name__, ray.geometry
    if backend not in ("AstraCpuImpl", "SkImageImpl"):
        return ray
    advice = "; use odl_mrt.ray_transform"
    if backend == "AstraCpuImpl" and ray.domain.dtype != np.float32:
        raise ValueError(f"ASTRA's CPU back end works in float32 only{advice}")
    if not all(map(_has_centred_nodes, (ray.domain.partition, geometry.det_partition))):
        raise ValueError(
            f"the back end {ray.impl!r} needs pixels of one size, each with its node in the middle"
        )
    if isinstance(geometry, tomo.Parallel2dGeometry):
        normals, shifts = parallel_views(geometry)
        if backend == "AstraCpuImpl":
            shifts = shifts + geometry.det_partition.mid_pt[0]
        default = np.stack([np.cos(geometry.angles), np.sin(geometry.angles)], axis=1)
        shifted = np.abs(shifts).max() > 1e-9 * geometry.det_partition.extent[0]
        if shifted or not np.allclose(normals, default):
            raise ValueError(
                f"the back end {ray.impl!r} would silently recentre this asymmetric, shifted "
                f"or turned detector{advice}"
            )
    elif backend == "SkImageImpl" or geometry.ndim != 2:
        raise ValueError(f"the back end {ray.impl!r} has no {type(geometry).__name__}{advice}")
    elif fault := _astra_fan_fault(ray.domain, geometry):
        raise ValueError(f"in fan beam, ASTRA's CPU back end {fault}")
    return ray


def _has_centred_nodes(partition: odl.RectPartition) -> bool:
    even = odl.uniform_partition(partition.min_pt, partition.max_pt, partition.shape)
    pairs = zip(partition.coord_vectors, even.coord_vectors, even.cell_sides, strict=True)
    return all(np.abs(nodes - middles).max() <= EVEN * cell for nodes, middles, cell in pairs)


def _astra_fan_fault(space: Space, geometry: tomo.Geometry) -> str | None:
    """Say what ASTRA would get wrong in a fan-beam scan. It does handle offsets and tilts."""
    if getattr(geometry, "det_curvature_radius", None) is not None:
        return "has no curved detector"
    if not np.isclose(space.cell_sides[0], space.cell_sides[1], atol=0):
        return "needs square pixels; use odl_mrt.ray_transform"
    sources = geometry.src_position(geometry.angles)
    if np.all((sources > space.min_pt) & (sources < space.max_pt), axis=1).any():
        return "would integrate behind a source that passes inside the image"
    return None

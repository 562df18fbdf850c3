"""The rays that an ODL geometry measures, whatever its kind."""

from functools import cached_property

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Array

# Our rays must agree with those that a geometry reports to this fraction of its size.
_ROUNDING = 1e-9


class Rays:
    """The rays to a rigid detector that moves from view to view.

    They come from a point source, or in parallel beam run along the detector's normals. Views and
    pixels are each flattened to one axis, in the order of the data. If a `grid` is given, its
    points on the detector take the place of the pixels.
    """

    def __init__(self, geometry: tomo.Geometry, grid: odl.RectGrid | None = None) -> None:
        self._detector, self._grid = geometry.detector, geometry.det_grid if grid is None else grid
        motions, ndim = _parameters(geometry.motion_grid), geometry.ndim
        self.num_views, self.num_pixels = int(geometry.motion_grid.size), int(self._grid.size)
        self._rotations = np.reshape(geometry.rotation_matrix(motions), (-1, ndim, ndim))
        self._origins = _finite(geometry.det_refpoint(motions), ndim)
        #: One per view, or None in parallel beam.
        self.sources = None
        if isinstance(geometry, tomo.DivergentBeamGeometry):
            self.sources = _finite(geometry.src_position(motions), ndim)
        if not type(geometry).__module__.startswith("odl."):
            self._check_against(geometry)

    @cached_property
    def _pixels(self) -> Array:
        return _finite(self._detector.surface(_parameters(self._grid)), self._origins.shape[1])

    @cached_property
    def _normals(self) -> Array:
        return self._detector.surface_normal(_parameters(self._grid)).reshape(self._pixels.shape)

    def lines(self, views: slice = slice(None)) -> tuple[Array, Array]:
        """Return a point on each ray and its direction, as (views, pixels, coordinates).

        With a source, the point is the source, and the direction the vector from it to the pixel.
        """
        turns = self._rotations[views].swapaxes(1, 2)
        points = self._origins[views, None] + self._pixels @ turns
        if self.sources is None:
            return points, self._normals @ -turns
        sources = np.broadcast_to(self.sources[views, None], points.shape)
        return sources, points - sources

    def _check_against(self, geometry: tomo.Geometry) -> None:
        """Refuse a subclass of `Geometry` whose own rays differ from ours in the last view."""
        motion, places = geometry.motion_grid.max_pt.squeeze(), _parameters(self._grid)
        (points,), (directions,) = self.lines(slice(-1, None))
        theirs = geometry.det_point_position(motion, places).reshape(points.shape)
        backwards = geometry.det_to_src(motion, places).reshape(points.shape)
        ends = points if self.sources is None else points + directions
        moved = np.abs(ends - theirs).max() > _ROUNDING * np.abs([points, ends]).max()
        if moved or np.abs(_unit(backwards) + _unit(directions)).max() > _ROUNDING:
            raise TypeError(
                f"the rays of a {type(geometry).__name__} do not follow from its rotations, its "
                "detector's surface and its source, as those of ODL's geometries do"
            )


def _parameters(grid: odl.RectGrid) -> Array | tuple[Array, ...]:
    """Return a grid's points as ODL's geometries take them; curved detectors do not broadcast."""
    points = grid.points().T
    return points[0] if len(points) == 1 else tuple(points)


def _finite(positions: Array, ndim: int) -> Array:
    if not np.isfinite(positions).all():
        raise ValueError("the positions of the source and the detector must be finite")
    return np.reshape(positions, (-1, ndim))


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

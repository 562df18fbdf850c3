"""How the user's array holds its sinograms."""

import math
from dataclasses import dataclass

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space, same_grid
from odl_mrt.geometry import detector_axis, detector_spacing, node_spacing, regular_cells


@dataclass(frozen=True)
class Layout:
    """An array seen as a stack of sinograms, each of shape (projections, samples)."""

    shape: tuple[int, ...]
    #: The detector's axis. Projections are counted along the axis before it.
    axis: int
    spacing: float | None = None
    angles: Array | None = None
    #: The detector coordinate of the first sample.
    start: float | None = None

    def __post_init__(self) -> None:
        if not self.shape or 0 in self.shape:
            raise ValueError(f"too few samples: the readings have shape {self.shape}")

    @classmethod
    def of_space(cls, space: Space) -> "Layout":
        """Return the layout of a space's elements."""
        axis = detector_axis(space)
        if not isinstance(space, odl.DiscretizedSpace):
            return cls(space.shape, axis)
        angles = space.grid.coord_vectors[axis - 1] if axis > 0 else None
        return cls(space.shape, axis, detector_spacing(space), angles, space.grid.min_pt[axis])

    @classmethod
    def of_geometry(
        cls,
        shape: tuple[int, ...],
        geometry: tomo.Geometry,
        axis: int | None = None,
        space: Space = None,
    ) -> "Layout":
        """Return the layout of a geometry's data, which may be elements of some `space`."""
        if not isinstance(geometry, tomo.Geometry):
            raise TypeError(f"`geometry` must be an ODL geometry, got {type(geometry).__name__}")
        expected, motions = geometry.partition.shape, geometry.motion_partition.ndim
        spacing, start = node_spacing(geometry.det_partition, 0), geometry.det_grid.min_pt[0]
        if shape == expected[1:] and len(shape) == 1:  # One of its projections.
            return cls(shape, 0, spacing, None, start)
        axis = len(shape) - len(expected) + motions if axis is None else axis
        if axis < motions or shape[axis - motions :][: len(expected)] != expected:
            raise ValueError(
                f"`readings` has shape {shape}, but `geometry` has (angles, detector) = {expected}"
            )
        gridded = isinstance(space, odl.DiscretizedSpace) and space.ndim == len(expected)
        if gridded and not same_grid(space.partition, geometry.partition):
            raise ValueError("`readings` is an element of another space than `geometry` samples")
        return cls(shape, axis, spacing, geometry.motion_grid.coord_vectors[-1], start)

    def space(self) -> Space:
        """Return a space of one sinogram, with this detector and these angles where known."""
        count, size = self.sinogram_shape
        spacing = self.spacing or 1.0
        views = odl.nonuniform_partition(np.arange(count) if self.angles is None else self.angles)
        grid = regular_cells(-self.origin * spacing, spacing, size)
        grid = views.append(grid) if count > 1 else grid
        return odl.DiscretizedSpace(grid, odl.rn(grid.shape))

    @property
    def origin(self) -> float:
        """The fractional index at which t = 0; the middle, unless it is known."""
        if self.start is None or self.spacing is None:
            return (self.shape[self.axis] - 1) / 2
        return -self.start / self.spacing

    @property
    def _axes(self) -> tuple[int, ...]:
        return (self.axis - 1, self.axis) if self.axis > 0 else (0,)

    @property
    def sinogram_shape(self) -> tuple[int, int]:
        """The number of projections and of samples in one sinogram."""
        return self.shape[self.axis - 1] if self.axis > 0 else 1, self.shape[self.axis]

    @property
    def stack_shape(self) -> tuple[int, int, int]:
        """The number of sinograms, and the shape of each."""
        return math.prod(self.shape) // math.prod(self.sinogram_shape), *self.sinogram_shape

    def split(self, array: Array) -> Array:
        """Return `array` with shape (sinograms, projections, samples)."""
        moved = np.moveaxis(array, self._axes, range(-len(self._axes), 0))
        return moved.reshape(-1, *self.sinogram_shape)

    def join(self, stack: Array) -> Array:
        """Undo `split`. The number of samples may have changed."""
        outer = [size for axis, size in enumerate(self.shape) if axis not in self._axes]
        moved = stack.reshape(*outer, *stack.shape[-len(self._axes) :])
        return np.moveaxis(moved, range(-len(self._axes), 0), self._axes)

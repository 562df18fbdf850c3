"""A scanner's geometry as plain numbers, which, unlike ODL's, can be pickled and stored."""

from dataclasses import dataclass, replace

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Array, Values, integer, optional_positive
from odl_mrt._basics.operators import Space
from odl_mrt._numerics.rays import Rays
from odl_mrt.geometry import cells_around, node_spacing, regular_cells
from odl_mrt.preprocessing.slab import frames_of
from odl_mrt.tomography.truncation import open_ends

# Angles stored in single precision are even to about this.
_EVEN_ANGLES = 1e-6
# Lengths agree to this share of the detector's width, and directions to this angle in radians.
_ALIGNED = 1e-5


@dataclass(frozen=True, eq=False)
class Setup:
    """A circular scan on a flat detector, in ODL's default orientation; or bare signals."""

    #: Increasing, in radians. None for signals.
    angles: Array | None
    num_pixels: int
    spacing: float
    #: The fractional pixel index at which the axis of rotation lies, if it is known.
    centre: float | None = None
    #: None for a detector of one row.
    num_rows: int | None = None
    row_spacing: float = 1.0
    centre_row: float = 0.0
    source_to_axis: float | None = None
    source_to_detector: float | None = None
    #: The pixels that a low-pass filter added at each end, beyond the field of view.
    margin: int = 0
    #: How many of the detector's rows before and after these were not read.
    unread_rows: tuple[int, int] = (0, 0)

    @property
    def beam(self) -> str:
        if self.source_to_axis is None:
            return "parallel"
        return "fan" if self.num_rows is None else "cone"

    @property
    def magnification(self) -> float:
        if self.source_to_axis is None or self.source_to_detector is None:
            return 1.0
        return self.source_to_detector / self.source_to_axis

    @property
    def axis(self) -> float:
        """The centre, or the detector's middle if that is unknown."""
        return (self.num_pixels - 1) / 2 if self.centre is None else self.centre

    @property
    def edges(self) -> tuple[float, float]:
        """Where the measured pixels begin and end, counted in pixels from the axis."""
        return self.margin - 0.5 - self.axis, self.num_pixels - self.margin - 0.5 - self.axis

    @property
    def open_ends(self) -> tuple[bool, bool]:
        """Whether the first and the last end of the detector have to see air."""
        assert self.angles is not None
        return open_ends(self.angles, *self.edges)

    @property
    def unmeasured(self) -> tuple[int, ...]:
        """The pixels of each margin that are not air: those on a half acquisition's short side."""
        return tuple(0 if is_open else self.margin for is_open in self.open_ends)

    def as_frames(self, values: Array) -> Array:
        """Return a scan's values with the axes (angle, row, pixel)."""
        if self.angles is None:
            return values.reshape(-1, self.num_rows or 1, values.shape[-1])
        return values[:, None] if self.num_rows is None else values.swapaxes(1, 2)

    def from_frames(self, frames: Array) -> Array:
        """Undo `as_frames`."""
        if self.num_rows is None:
            frames = frames[:, 0]
        elif self.angles is not None:
            frames = frames.swapaxes(1, 2)
        return np.ascontiguousarray(frames[0] if len(frames) == 1 else frames)

    def widened(self, before: int, after: int) -> "Setup":
        """Return the setup with more pixels at each end of the detector, or fewer."""
        centre = None if self.centre is None and before == after else self.axis + before
        return replace(self, num_pixels=self.num_pixels + before + after, centre=centre)

    def of_rows(self, rows: range) -> "Setup":
        """Return the setup of some rows, which stay where they are in space."""
        if self.num_rows is None:
            return self
        before, after = self.unread_rows
        unread = (before + rows.start, after + self.num_rows - rows.stop)
        level = self.centre_row - rows.start
        return replace(self, num_rows=len(rows), centre_row=level, unread_rows=unread)

    def geometry(self) -> tomo.Geometry | None:
        """Return ODL's geometry. An unknown centre counts as the detector's middle."""
        if self.angles is None:
            return None
        count = len(self.angles)
        step = float(np.ptp(self.angles)) / (count - 1)
        even = np.abs(self.angles - self.angles[0] - step * np.arange(count)).max() < _EVEN_ANGLES
        first = float(self.angles[0])
        angles = regular_cells(first, step, count) if even else cells_around("angles", self.angles)
        detector = regular_cells(-self.axis * self.spacing, self.spacing, self.num_pixels)
        if self.num_rows is not None:
            lowest = -self.centre_row * self.row_spacing
            detector = detector.append(regular_cells(lowest, self.row_spacing, self.num_rows))
        if self.source_to_axis is None or self.source_to_detector is None:
            parallel = tomo.Parallel3dAxisGeometry if self.num_rows else tomo.Parallel2dGeometry
            return parallel(angles, detector)
        divergent = tomo.ConeBeamGeometry if self.num_rows else tomo.FanBeamGeometry
        beyond = self.source_to_detector - self.source_to_axis
        return divergent(angles, detector, self.source_to_axis, beyond)

    @classmethod
    def of_geometry(cls, geometry: tomo.Geometry) -> "Setup":
        """Undo `geometry`, or refuse one that these numbers cannot describe."""
        setup, _, is_default = circular_scan(geometry)
        if len(geometry.angles) < 2 or not is_default:
            raise ValueError(
                "`geometry` must have two or more views, ODL's default orientation and no "
                "translation; give an offset as a shifted detector partition"
            )
        return setup

    def image_grid(self, size: int | None, pixel_size: float | None) -> tuple[int, float]:
        """Return the number of an image's pixels across, and their width."""
        natural = self.spacing / self.magnification
        pixel = optional_positive("pixel_size", pixel_size) or natural
        if size is None:
            size = max(2, round((self.num_pixels - 2 * self.margin) * natural / pixel))
        return integer("size", size, 2), pixel

    def image_space(
        self, size: int | None, pixel_size: float | None, dtype: object, rows: range | None = None
    ) -> Space:
        """Return a square about the axis; in 3-D, with a slice level with each of `rows`."""
        size, pixel = self.image_grid(size, pixel_size)
        half = size * pixel / 2
        if self.num_rows is None:
            return odl.uniform_discr([-half] * 2, [half] * 2, (size, size), dtype=dtype)
        rows, height = rows or range(self.num_rows), self.row_spacing / self.magnification
        low, high = ((row - 0.5 - self.centre_row) * height for row in (rows.start, rows.stop))
        shape = (size, size, len(rows))
        return odl.uniform_discr([-half, -half, low], [half, half, high], shape, dtype=dtype)


def frames_in(values: Values, geometry: tomo.Geometry) -> tuple[Array, Setup]:
    """Return a user's values as (angle, row, pixel), and their geometry as plain numbers."""
    frames, setup = frames_of("values", values), Setup.of_geometry(geometry)
    if frames.shape != (len(geometry.angles), setup.num_rows or 1, setup.num_pixels):
        raise ValueError(
            f"`values` must have the shape {geometry.partition.shape} of `geometry`, got "
            f"{np.shape(values)}; with a 2-D geometry, pass one row of a stack"
        )
    return frames, setup


def circular_scan(geometry: tomo.Geometry) -> tuple[Setup, int, bool]:
    """Measure a geometry in any orientation, or refuse one that is not a circular scan.

    Return its numbers; 1 if it turns as ODL's default does, seen from the detector, or else -1;
    and whether it also lies in space as the default does.
    """
    divergent = isinstance(geometry, tomo.FanBeamGeometry | tomo.ConeBeamGeometry)
    parallel = isinstance(geometry, tomo.Parallel2dGeometry | tomo.Parallel3dAxisGeometry)
    if not (divergent or parallel):
        raise TypeError(
            "`geometry` must be a parallel, fan or cone beam about one axis, got "
            f"{type(geometry).__name__}"
        )
    detector, ndim = geometry.det_partition, geometry.ndim
    # The rays to the detector's corners and the middles of two edges, in the gantry's own frame.
    grid = odl.uniform_grid(detector.min_pt, detector.max_pt, (3, 2)[: ndim - 1])
    starts, ways = Rays(geometry, grid).lines()
    turns = np.reshape(geometry.rotation_matrix(geometry.angles), (-1, ndim, ndim))
    rays = np.array([starts - geometry.translation, ways]) @ turns
    starts, ways = np.pad(rays[:, 0], [(0, 0), (0, 0), (0, 3 - ndim)])
    first, middle, last = (starts + divergent * ways).reshape(3, -1, 3)
    source, width = divergent * starts[0], detector.extent[0]
    axis = geometry.axis if ndim == 3 else np.eye(3)[2]
    across = (last[0] - first[0]) / width
    up = (first[1] - first[0]) / detector.extent[1] if ndim == 3 else axis
    ahead = (source @ axis) * axis - source if divergent else ways[0]
    ahead = ahead / (np.linalg.norm(ahead) or 1)
    hand = np.cross(across, ahead) @ axis

    def vanish(*errors: Values) -> bool:
        return all(np.abs(error).max() < _ALIGNED for error in errors)

    def exact(stated: float, measured: float) -> float:  # Without the rounding of the rotations.
        return float(stated if vanish((measured - stated) / width) else measured)

    is_rigid_and_flat = vanish(np.ptp(rays, axis=1) / width, (first - 2 * middle + last) / width)
    if not is_rigid_and_flat or not vanish(
        abs(hand) - 1, across @ ahead, across @ axis, np.cross(up, axis)
    ):
        raise ValueError(
            "`geometry` must have a circular orbit and a flat, upright detector that faces the "
            "axis, as in ODL's default orientation, with no shifts that change from view to view"
        )
    # These are free of the rounding in the detector's corners, which a far source would magnify.
    across, up = round(hand) * np.cross(ahead, axis), round(up @ axis) * axis
    steps = [node_spacing(detector, k) for k in range(ndim - 1)]
    centres = []
    for k, (step, direction) in enumerate(zip(steps, (across, up), strict=False)):
        shift = exact(0, (first[0] - source) @ direction - detector.min_pt[k])
        centres.append(float(-detector.grid.min_pt[k] - shift) / step)
    setup = Setup(np.array(geometry.angles), detector.shape[0], steps[0], centres[0])
    if ndim == 3:
        rows = detector.shape[1]
        setup = replace(setup, num_rows=rows, row_spacing=steps[1], centre_row=centres[1])
    if divergent:
        near = exact(geometry.src_radius, -source @ ahead)
        far = exact(geometry.src_radius + geometry.det_radius, ways[0] @ ahead)
        setup = replace(setup, source_to_axis=near, source_to_detector=far)
    is_upright = vanish(np.array([across, ahead, up]) - np.eye(3), axis - up)
    is_centred = vanish(geometry.translation / width, source[2] / width)
    return setup, round(hand), is_upright and is_centred

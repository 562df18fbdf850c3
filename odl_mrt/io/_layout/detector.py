"""The geometry that the options describe, and the rows that they choose."""

from dataclasses import replace

from odl_mrt._basics.checks import Array, finite
from odl_mrt.io._options import AmbiguousFileError, Options, as_number, index_range
from odl_mrt.preprocessing.scanner import Setup


def detector_setup(shape: tuple[int, ...], angles: Array | None, options: Options) -> Setup:
    """Return the geometry of all the rows of frames with this (angle, row, pixel) shape."""
    _, num_rows, num_pixels = shape
    near, far = options.source_to_axis, options.source_to_detector
    if (near, far) != (None, None):
        if near is None or far is None or options.spacing is None:
            raise AmbiguousFileError(
                "a fan or cone beam needs `source_to_axis`, `source_to_detector` and `spacing`, "
                "all in one unit"
            )
        if far < near:
            raise ValueError(
                f"`source_to_detector` {far:g} is less than `source_to_axis` {near:g}; both are "
                "measured from the source"
            )
    centre = options.centre
    if isinstance(centre, str):
        centre = (num_pixels - 1) / 2 if centre == "middle" else as_number(centre)
        if centre is None:
            raise ValueError(f"`centre` must be a pixel index or 'middle', got {options.centre!r}")
    if centre is not None and not 0 <= (centre := finite("centre", centre)) <= num_pixels - 1:
        raise ValueError(f"`centre` {centre:g} is off the detector's pixels 0 to {num_pixels - 1}")
    spacing = options.spacing or 1.0
    level = (num_rows - 1) / 2 if options.centre_row is None else options.centre_row
    height = options.row_spacing or spacing
    return Setup(angles, num_pixels, spacing, centre, num_rows, height, level, near, far)


def chosen_rows(detector: Setup, options: Options) -> tuple[Setup, range]:
    """Return the geometry of the rows that were asked for, and those rows. One plane is 2-D."""
    count = detector.num_rows or 1
    rows = range(count) if options.rows is None else index_range("rows", options.rows, count)
    setup = detector.of_rows(rows)
    is_plane = len(rows) == 1 and (setup.beam == "parallel" or setup.centre_row == 0)
    return replace(setup, num_rows=None) if is_plane else setup, rows

"""Which stored axis is the angle, which the row and which the pixel."""

import re
from typing import Any

import numpy as np

from odl_mrt.io._formats.contents import IMAGE_AXES, Contents
from odl_mrt.io._formats.conventions import stored_axes
from odl_mrt.io._options import AmbiguousFileError, Options
from odl_mrt.io._sources import Source

# How much steadier the views' sums must be than the pixels' to tell the two axes apart.
_DECISIVE = 4


def find_axes(
    contents: Contents, options: Options, num_angles: int | None, notes: list[str]
) -> tuple[str, ...]:
    """Return the meaning of each axis of the data; "" is one of length 1."""
    data = contents.data
    sizes = [size for size in data.shape if size > 1]
    if options.axes is not None:
        return _named(options.axes, data.shape)
    if len(sizes) == 1:
        names: tuple[str, ...] = ("pixel",)
    elif options.angles is None:
        names = ("row", "pixel") if len(sizes) == 2 else IMAGE_AXES
        notes.append("With no angles, each signal is taken to run along the last axis.")
    elif num_angles is not None and num_angles not in sizes:
        raise ValueError(f"there are {num_angles} `angles`, but the data have shape {data.shape}")
    elif len(sizes) == 2:
        if num_angles is not None and sizes[0] != sizes[1]:
            angle_first = sizes[0] == num_angles
        else:
            angle_first = _views_come_first(data, options, notes)
        names = ("angle", "pixel") if angle_first else ("pixel", "angle")
    elif contents.images and num_angles in (None, sizes[0]):
        names = IMAGE_AXES
        notes.append("Each image is taken to be one projection, with the axis upright.")
    elif contents.images and num_angles == sizes[1] != sizes[2]:
        names = ("row", "angle", "pixel")
        notes.append("Each image is one sinogram, as it has a line for each angle.")
    else:
        raise AmbiguousFileError(
            f"the shape {data.shape} does not say which way the detector's rows run; give `axes`, "
            "such as 'angle,row,pixel' for projections or 'angle,pixel,row' for ODL's order"
        )
    return _named(names, data.shape)


def _named(axes: Any, shape: tuple[int, ...]) -> tuple[str, ...]:
    names = re.split(r"\s*[,:]\s*", axes.strip()) if isinstance(axes, str) else list(axes)
    if not set(names) <= set(IMAGE_AXES) or len(set(names)) < len(names) or "pixel" not in names:
        raise ValueError(f"`axes` must order 'pixel' and any of 'angle' and 'row', got {axes!r}")
    if len(names) == len(shape):
        return tuple(names)
    if len(names) != sum(size > 1 for size in shape):
        raise ValueError(f"`axes` names {len(names)} axes, but the data have shape {shape}")
    remaining = iter(names)
    return tuple(next(remaining) if size > 1 else "" for size in shape)


def _views_come_first(data: Source, options: Options, notes: list[str]) -> bool:
    """Whether axis 0 is the angle. All views have about the same sum, but pixels do not."""
    options.check_size("the sinogram", 8 * data.size)
    values = np.ma.masked_invalid(data.whole().squeeze().astype(float))
    first, second = values.mean(axis=1).std(), values.mean(axis=0).std()
    if options.folded or not max(first, second) > _DECISIVE * min(first, second):
        raise AmbiguousFileError(
            f"either axis of the shape {values.shape} could be the angle; give `axes` as "
            "'angle,pixel' or 'pixel,angle'"
        )
    notes.append(f"Axis {int(first > second)} is the angle, as the sums of its views agree.")
    return bool(first < second)


def field_axes(name: str, field: Source, axes: tuple[str, ...]) -> tuple[str, ...]:
    """Return the axes of flat or dark frames, which are the data's unless they state their own."""
    if (own := stored_axes(field)) is not None:
        return _named(own, field.shape)
    named = [axis for axis in axes if axis]
    for names in (named, [axis for axis in named if axis != "angle"]):
        if len(names) in (len(field.shape), sum(size > 1 for size in field.shape)):
            return _named(names, field.shape)
    raise ValueError(f"`{name}` has shape {field.shape}, which does not fit the axes {named}")

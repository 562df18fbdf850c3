"""The axis labels of a space of projection data, which are all that tells it from an image."""

from typing import Any

_ANGLES = (r"$\theta$", r"$\varphi$", r"$\psi$")
# ODL's own `RayTransform` begins with φ, or with ϑ if there are several Euler angles.
_FIRST_ANGLES = (*_ANGLES[:2], r"$\vartheta$")
_LINE, _PANEL = ("$t$",), ("$u$", "$v$")


def sinogram_labels(num_angle_axes: int, num_detector_axes: int) -> tuple[str, ...]:
    """Return the labels of the angle axes, followed by those of the detector axes."""
    return _ANGLES[:num_angle_axes] + (_LINE if num_detector_axes == 1 else _PANEL)


def is_sinogram(space: Any) -> bool:
    """Whether the first axis is labelled as an angle, as in the range of any ray transform."""
    return getattr(space, "axis_labels", ("",))[0] in _FIRST_ANGLES


def has_panel(space: Any) -> bool:
    """Whether the space holds views of a 2-D detector, whose axes are the last two."""
    return space.ndim > 2 and getattr(space, "axis_labels", ())[-2:] == _PANEL

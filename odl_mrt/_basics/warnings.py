"""The library's warning classes."""

import inspect
import warnings


class UnfoldingWarning(UserWarning):
    """An unfolding doubts its own result; the message says why."""


class SamplingWarning(UserWarning):
    """The data do not cover what a reconstruction formula assumes."""


class GeometryWarning(SamplingWarning):
    """The data do not fit the angles, distances or centre that were given for them."""


class TruncationWarning(SamplingWarning):
    """The object reaches past the ends of the detector."""


class RingWarning(SamplingWarning):
    """Some pixels are off in every view, which leaves rings in the image."""


class ZingerWarning(SamplingWarning):
    """Lone readings are far too bright or too dark, which leaves streaks in the image."""


class SaturationWarning(SamplingWarning):
    """Counts or flat fields reached the detector's limit."""


class StarvationWarning(SamplingWarning):
    """No beam came through a part of the object, so its attenuation was not measured."""


class DeadReadingsWarning(SamplingWarning):
    """More readings are dead than interpolation can stand in for."""


class UnusedFieldsWarning(SamplingWarning):
    """Counts lack a flat or dark field, although such frames seem to lie beside them."""


class ConvergenceWarning(UserWarning):
    """An iteration reached its limit while the image was still changing."""


def warn_caller(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep in ODL's compositions the cause lies."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("odl", "odl_mrt"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

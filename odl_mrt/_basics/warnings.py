"""The library's warning classes."""

import inspect
import warnings


class UnfoldingWarning(UserWarning):
    """An unfolded result may be wrong; the message says why."""


class SamplingWarning(UserWarning):
    """The data do not cover what a reconstruction formula assumes."""


class GeometryWarning(SamplingWarning):
    """The data do not fit the angles, distances or centre that were given for them."""


class TruncationWarning(SamplingWarning):
    """The object reaches past the ends of the detector."""


class RingWarning(SamplingWarning):
    """Some detector pixels have the same error in every view, which causes ring artefacts."""


class ZingerWarning(SamplingWarning):
    """Isolated readings (zingers) are far too bright or too dark, which causes streaks."""


class SaturationWarning(SamplingWarning):
    """Counts or flat fields reached the detector's limit."""


class StarvationWarning(SamplingWarning):
    """No beam came through a part of the object, so its attenuation was not measured."""


class DeadReadingsWarning(SamplingWarning):
    """Too many readings are dead to be replaced by interpolation."""


class UnusedFieldsWarning(SamplingWarning):
    """Counts have no flat or dark field, although such frames seem to be stored with them."""


class ConvergenceWarning(UserWarning):
    """An iteration reached its limit while the image was still changing."""


def warn_caller(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's line: the first one outside ODL and odl_mrt."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("odl", "odl_mrt"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

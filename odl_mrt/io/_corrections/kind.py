"""Whether a sinogram holds counts or line integrals, where nothing says so."""

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.io._corrections.air import end_pixels
from odl_mrt.io._options import AmbiguousFileError

_RANGE = (0.2, 99.8)  # Percentiles, so that stray readings do not count.
# A step of over this part of the range is a fold, if over this share of the views have them.
_FOLD, _FOLDED_VIEWS = 0.6, 0.3
# Steps at one pixel in at least this share of the views are that pixel's fault.
_FAULTY_PIXEL = 0.4
# Counts do not fall below zero by this part of their peak.
_NEGATIVE = 0.1
# Air lies within this part of the range from one of its ends.
_NEAR_AIR = 0.25


def find_kind(sinogram: Array) -> str:
    """Tell counts from line integrals: air is the brightest of one and the least of the other."""
    from scipy.ndimage import median_filter

    values = median_filter(sinogram, (1, 3), mode="nearest")  # Single pixels may be faulty.
    low, high = np.percentile(values, _RANGE)
    if high > low and _looks_folded(sinogram, values, _FOLD * (high - low)):
        raise AmbiguousFileError(
            "the values jump across their whole range, as folded ones do; give their "
            "`threshold`, or `kind` as 'folded', 'counts' or 'line-integrals'"
        )
    third, near = values.shape[1] // 3, _NEAR_AIR * (high - low)
    middle = np.median(values[:, third : -third or None])
    ends = np.array([np.median(values[:, end]) for end in end_pixels(values.shape[1])])
    # Dark ends alone prove nothing: so are the counts of a tube that is wider than the detector.
    if low < -_NEGATIVE * high or ends.max() <= min(middle, low + near, _NEAR_AIR * high):
        return "line-integrals"
    if ends.min() >= max(middle, high - near) and ends.min() > 0:
        return "counts"
    raise AmbiguousFileError(
        "the detector's ends are neither the brightest part nor near zero, so these may be raw "
        "counts or line integrals; give `kind` as 'counts' or 'line-integrals'"
    )


def _looks_folded(sinogram: Array, smoothed: Array, fold: float) -> bool:
    """Whether many views fold there and back, or have two spikes that are no pixel's fault."""
    steps, spikes = (np.abs(np.diff(lines)) > fold for lines in (smoothed, sinogram))
    # Folds at every other pixel pass for faults, but a faulty pixel stays in its place.
    wandering = spikes[:, spikes.mean(axis=0) < _FAULTY_PIXEL]
    return bool(np.mean((steps.sum(axis=1) >= 2) | (wandering.sum(axis=1) >= 4)) > _FOLDED_VIEWS)

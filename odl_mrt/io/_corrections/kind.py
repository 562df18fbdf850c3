"""Whether a scan holds counts or line integrals: by its options, or else by its values."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._corrections.fields import Field
from odl_mrt.io._layout.frames import Frames
from odl_mrt.io._options import AmbiguousFileError, Resolved
from odl_mrt.preprocessing.air import end_pixels

_RANGE = (0.2, 99.8)  # Percentiles, so that stray readings do not count.
# A step of over 60% of the range is a fold, and folded data have them in over 30% of the views.
_FOLD, _FOLDED_VIEWS = 0.6, 0.3
# Steps at one pixel in at least this share of the views are that pixel's fault.
_FAULTY_PIXEL = 0.4
# Counts do not fall below zero by this part of their peak.
_NEGATIVE = 0.1
# Air lies within this part of the range from one of its ends.
_NEAR_AIR = 0.25


def stated_kind(
    options: Resolved, flat: Field | None, dark: Field | None, rows: range, notes: list[str]
) -> str | None:
    """Return the kind that the options imply, if any; refuse options that contradict each other.

    With a threshold, "counts" are folded counts.
    """
    kind, has_fields = options.kind, flat is not None or dark is not None
    if options.threshold is not None:
        if kind == "line-integrals":
            raise ValueError(f"a `threshold` is for folded data, but `kind` is {kind!r}")
        if kind is None and flat is not None:
            values = flat.read(rows) if isinstance(flat, Frames) else flat
            # Files of corrected data have such placeholders.
            if "flat" not in options.by_user and (np.all(values == 1) or np.all(values == 0)):
                notes.append(
                    "Read as folded line integrals, as the flats are all 1 or 0; see `kind`."
                )
            else:
                notes.append("Read as folded counts, as there is a flat field; see `kind`.")
                kind = "counts"
        if kind == "counts" and options.offset is not None:
            raise ValueError("counts need no `offset`: it is part of their flat and dark fields")
        if kind == "counts":
            return kind
    if options.beam is not None:
        raise ValueError("`beam` is for folded counts, which have flats and a `threshold`")
    # A file's own fields may be placeholders, which a `threshold` or a `kind` overrules.
    if (options.by_user & {"flat", "dark"} and (options.folded or kind == "line-integrals")) or (
        has_fields and options.folded and options.threshold is None
    ):
        raise ValueError(
            "data with a flat or dark field are raw counts, not line integrals; if they are "
            "folded, give `threshold` and a `flat`, and no `kind`"
        )
    if options.folded:
        return "folded"
    if options.offset is not None:
        raise ValueError("`offset` is for folded data; give their `threshold`, or use `air`")
    return kind or ("counts" if has_fields else None)


def apparent_kind(sinogram: Array, notes: list[str]) -> str:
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
        notes.append("Read as line integrals: the detector's ends are the nearest to zero.")
        return "line-integrals"
    if ends.min() >= max(middle, high - near) and ends.min() > 0:
        notes.append("Read as counts: the detector's ends are the brightest.")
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

"""From raw readings to line integrals. Arrays are (angle, row, pixel); rows never mix."""

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.io._options import AmbiguousFileError

_WIDEST_STUCK_RUN = 3


def stuck_pixels(readings: Array) -> Array:
    """Return the (row, pixel) that hardly ever change, between neighbours that nearly always do."""
    from scipy.ndimage import binary_closing

    if len(readings) < 8:
        return np.zeros(readings.shape[1:], bool)
    changes = np.mean(readings[1:] != readings[:-1], axis=0)
    run = np.ones((1, _WIDEST_STUCK_RUN + 1), bool)
    return (changes < 0.05) & binary_closing(changes > 0.8, run)


def failing_pixels(invalid: Array) -> Array:
    """Return the (row, pixel) that often drop out while both neighbours hardly do.

    Their other readings are not to be trusted either. A shadow too dark to count in is wider.
    """
    share = invalid.mean(axis=0)
    beside = np.pad(share, ((0, 0), (1, 1)))
    return (share > 0.05) & (np.maximum(beside[:, :-2], beside[:, 2:]) < share / 4)


def fill(values: Array, dead: Array) -> None:
    """Replace dead readings by interpolating along the detector; a line of them, along angles."""
    for axis in (2, 0):
        lines, gaps = np.moveaxis(values, axis, -1), np.moveaxis(dead, axis, -1)
        places = np.arange(lines.shape[-1])
        lost = np.asarray(gaps.all(axis=-1, keepdims=True))
        for line in zip(*np.nonzero(gaps.any(axis=-1) & ~lost[..., 0]), strict=True):
            gap = gaps[line]
            lines[line][gap] = np.interp(places[gap], places[~gap], lines[line][~gap])
        dead = np.broadcast_to(np.moveaxis(lost, -1, axis), dead.shape)
    values[dead] = 0


def end_pixels(size: int) -> list[Array]:
    """Return the pixels at each end of a detector in which to look for air."""
    width = max(1, min(size // 8, max(4, size // 50)))
    return [np.arange(width), np.arange(size - width, size)]


def find_kind(sinogram: Array) -> str:
    """Tell counts from line integrals: air is the brightest of one and the least of the other."""
    from scipy.ndimage import median_filter

    values = median_filter(sinogram, (1, 3), mode="nearest")  # Single pixels may be faulty.
    low, high = np.percentile(values, [0.2, 99.8])
    steps, spikes = (np.abs(np.diff(lines)) > 0.6 * (high - low) for lines in (values, sinogram))
    # Folds at every other pixel pass for faults, but a faulty pixel stays in its place.
    wandering = spikes[:, spikes.mean(axis=0) < 0.4]
    if np.mean((steps.sum(axis=1) >= 2) | (wandering.sum(axis=1) >= 4)) > 0.3 and high > low:
        raise AmbiguousFileError(
            "the values jump across their whole range, as folded ones do; give their "
            "`threshold`, or `kind` as 'folded', 'counts' or 'line-integrals'"
        )
    middle = np.median(values[:, values.shape[1] // 3 : -(values.shape[1] // 3) or None])
    ends = np.array([np.median(values[:, end]) for end in end_pixels(values.shape[1])])
    signed = low < -0.1 * high
    # Dark ends alone prove nothing: so are the counts of a tube that is wider than the detector.
    if signed or ends.max() <= min(middle, low + 0.25 * (high - low), 0.25 * high):
        return "line-integrals"
    if ends.min() >= max(middle, high - 0.25 * (high - low)) and ends.min() > 0:
        return "counts"
    raise AmbiguousFileError(
        "the detector's ends are neither the brightest part nor near zero, so these may be raw "
        "counts or line integrals; give `kind` as 'counts' or 'line-integrals'"
    )

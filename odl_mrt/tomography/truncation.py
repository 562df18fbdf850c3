"""Detecting truncated projections, which the detector cuts off, and extrapolating them.

Data are (view, pixel, ...), with the pixels on axis 1 and any rows after them.
"""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.tomography.redundancy import is_half_acquisition

TRUNCATED = "the projections do not fall to zero at the detector's ends"
#: A detector end above this fraction of the peak is not air. In measured scans air is within 1.5%.
TRUNCATED_LEVEL = 0.03

_FEWEST_SAMPLES = 8  # Along either axis. With fewer, a level cannot be told from noise.
_END_PIXELS = 3  # The level of an end is the mean of this many pixels.
_DEVIATIONS = 4  # A level must exceed this many standard deviations of the noise.
# The extrapolation is fitted to this fraction of the detector, but at least this many pixels.
_FITTED_SHARE, _FEWEST_FITTED = 1 / 16, 4
# Truncation in a smaller fraction of the views is ignored: it does little harm, or is an outlier.
_SHARE_OF_VIEWS = 0.05


def open_ends(angles: Array, low: float, high: float) -> tuple[bool, bool]:
    """Return whether the first and the last end of a detector have to see air."""
    if is_half_acquisition(angles, low, high):
        return -low > high, high > -low
    return True, True


def end_levels(data: Array, ends: tuple[bool, bool]) -> Array:
    """Return for each row the height at which it is cut off, or 0 if noise could explain that."""
    levels = np.zeros(data.shape[2:])
    if min(data.shape[:2]) < _FEWEST_SAMPLES:
        return levels
    for inwards in (data[:, ::step] for step, end in zip((1, -1), ends, strict=True) if end):
        edge = inwards[:, :_END_PIXELS].mean(axis=1, dtype=float)
        # The last pixel counts too, as an object may come close to the end and still fit.
        level = np.quantile(np.minimum(edge, inwards[:, 0]), 1 - _SHARE_OF_VIEWS, axis=0)
        # An object is smooth along both axes. So differences between views measure the noise, and
        # second differences of the mean projection measure the pixels' uneven gain.
        noise = np.diff(edge, axis=0).std(axis=0) / np.sqrt(2)
        pattern = np.diff(inwards[:, :_FEWEST_SAMPLES].mean(axis=0), 2, axis=0)
        gain = np.median(np.abs(pattern), axis=0) / np.sqrt(6)
        stands_out = level > _DEVIATIONS * np.maximum(noise, gain)
        levels = np.maximum(levels, np.where(stands_out, level, 0))
    return levels


def is_truncated(data: Array, ends: tuple[bool, bool]) -> bool:
    """Whether the object reaches past one of the `ends`."""
    with np.errstate(invalid="ignore", over="ignore"):
        level = end_levels(data, ends).max()
    if not level > 0:
        return False
    peak = data.max()
    # Data that go far below zero are folded readings or residuals, not projections of an object.
    return bool(level > TRUNCATED_LEVEL * peak and data.min() > -peak / 2)


def continued(data: Array, before: int, after: int) -> Array:
    """Return the data extended by `before` and `after` pixels, over which they fall to zero."""
    first, last = _tail(data, before)[:, ::-1], _tail(data[:, ::-1], after)
    return np.concatenate([first, data, last], axis=1)


def _tail(inwards: Array, count: int) -> Array:
    """Extrapolate like the projection of a disc, whose square falls linearly near its edge.

    That line is fitted to the outermost pixels, and made to reach zero within `count` pixels.
    """
    num_fitted = max(_FEWEST_FITTED, int(_FITTED_SHARE * inwards.shape[1]))
    fitted = np.maximum(inwards[:, :num_fitted], 0).astype(float)
    squares = np.moveaxis(fitted, 1, -1) ** 2
    places = np.arange(squares.shape[-1]) - (squares.shape[-1] - 1) / 2
    slope = squares @ places / (places @ places)
    edge = fitted[:, 0]
    fall = np.maximum(slope / np.maximum(edge**2, 1e-300), 1 / max(count, 1))
    outwards = np.arange(1, count + 1).reshape(-1, *[1] * (inwards.ndim - 2))
    remaining = np.maximum(1 - np.minimum(fall, 1)[:, None] * outwards, 0)
    return (edge[:, None] * np.sqrt(remaining)).astype(inwards.dtype)

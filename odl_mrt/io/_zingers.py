"""Lone readings that are far too bright, as zingers are, or too dark; and the streaks they leave.

They are not corrected, as a thin crack or foil that just one view sees edge-on looks the same.
"""

import numpy as np

from odl_mrt._checks import Array

# A zinger stands out from the pixels this far to each side, and from all between them in the
# views before and after. A feature that moves by less from view to view does not.
_REACH = 3
# Noise and thin wires stand out in every view. A zinger does by this many times as much as is
# usual among so many views around it.
_RARE, _VIEWS_AROUND = 4, 15
# In fewer views, the thin walls of ordinary phantoms pass for dark ones.
_FEWEST_FOR_DARK = 90
# The ramp filter turns a spike of height 1 into a row whose squares sum to this.
_FILTERED_SPIKE = 1 / 12
_VIEWS_SAMPLED = 16


def streak_energy(sinogram: Array) -> float:
    """Return the sum of squares that zingers add to the FBP of (angle, pixel), in pixel units.

    Only the worst bright and the worst dark one of each view count.
    """
    num_views, num_pixels = sinogram.shape
    if num_views < _VIEWS_AROUND or num_pixels <= 2 * _REACH:
        return 0.0
    heights = [_depths(sinogram, air=0)]
    if num_views >= _FEWEST_FOR_DARK:
        heights.append(_depths(-sinogram, air=-np.inf))
    squares = float(np.square(np.concatenate(heights), dtype=float).sum())
    # Each is one line across the slice, with the weight of one view.
    return squares * _FILTERED_SPIKE * num_pixels * (np.pi / num_views) ** 2


def image_energy(sinogram: Array) -> float:
    """Return the sum of squares of the FBP itself, by the Fourier slice theorem on a few views."""
    size = 2 * sinogram.shape[1]
    power = np.abs(np.fft.rfft(_sampled(sinogram).astype(float), size)) ** 2
    return float(2 * np.pi / size * np.median(power @ np.fft.rfftfreq(size)))


def _sampled(views: Array) -> Array:
    return views[:: 1 + len(views) // _VIEWS_SAMPLED]


def _depths(sinogram: Array, air: float) -> Array:
    """Return how far lone readings lie below all their neighbours; sound ones are above `air`."""
    from scipy.ndimage import median_filter

    padded = np.pad(sinogram, ((1, 1), (_REACH, _REACH)), mode="reflect")
    before, after = padded[:-2, _REACH:-_REACH], padded[2:, _REACH:-_REACH]
    dips = np.minimum(before, after)
    dips -= sinogram
    views, pixels = np.arange(len(sinogram)), dips.argmax(axis=1)
    suspects = sinogram[views, pixels]

    windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 2 * _REACH + 1))[views, pixels]
    windows[:, 1, 1:-1] = np.inf  # The zinger itself, which may be a few pixels wide.
    depths = windows.min(axis=(1, 2)) - suspects

    rises = _sampled(sinogram) - np.maximum(_sampled(before), _sampled(after))
    usual_rise = np.median(rises.max(axis=1, initial=0))
    usual_dip = median_filter(dips[views, pixels], _VIEWS_AROUND)
    # Only noise is brighter than air, and it rises as far as it dips. That shows zingers even if
    # every view has one.
    outshines_air = suspects < air - _RARE * usual_rise
    usual = np.where(outshines_air, usual_rise, np.maximum(usual_dip, usual_rise))
    return depths[depths > _RARE * usual]

"""Zingers, which are lone readings that are far too bright, and the streaks that they leave.

They are not corrected, as a thin crack that just one view sees edge-on looks the same.
"""

import numpy as np

from odl_mrt._checks import Array

# A zinger is brighter than the pixels this far to each side, and than all between them in the
# views before and after. A feature that moves by less from view to view is not.
_REACH = 3
# Noise and thin wires stand out in every view. A zinger does by this many times as much as is
# usual among so many views around it.
_RARE, _VIEWS_AROUND = 4, 15
# The ramp filter turns a spike of height 1 into a row whose squares sum to this.
_FILTERED_SPIKE = 1 / 12
_VIEWS_SAMPLED = 16


def streak_energy(sinogram: Array) -> float:
    """Return the sum of squares that zingers add to the FBP of (angle, pixel), in pixel units.

    Only the worst zinger of each view counts.
    """
    num_views, num_pixels = sinogram.shape
    if num_views < _VIEWS_AROUND or num_pixels <= 2 * _REACH:
        return 0.0
    # Each is one line across the slice, with the weight of one view.
    squares = float(np.square(_zinger_heights(sinogram), dtype=float).sum())
    return squares * _FILTERED_SPIKE * num_pixels * (np.pi / num_views) ** 2


def image_energy(sinogram: Array) -> float:
    """Return the sum of squares of the FBP itself, by the Fourier slice theorem on a few views."""
    size = 2 * sinogram.shape[1]
    power = np.abs(np.fft.rfft(_sampled(sinogram).astype(float), size)) ** 2
    return float(2 * np.pi / size * np.median(power @ np.fft.rfftfreq(size)))


def _sampled(views: Array) -> Array:
    return views[:: 1 + len(views) // _VIEWS_SAMPLED]


def _zinger_heights(sinogram: Array) -> Array:
    """Return how far the zingers' line integrals lie below those of all their neighbours."""
    from scipy.ndimage import median_filter

    padded = np.pad(sinogram, ((1, 1), (_REACH, _REACH)), mode="reflect")
    before, after = padded[:-2, _REACH:-_REACH], padded[2:, _REACH:-_REACH]
    dips = np.minimum(before, after)
    dips -= sinogram
    views, pixels = np.arange(len(sinogram)), dips.argmax(axis=1)
    suspects = sinogram[views, pixels]

    windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 2 * _REACH + 1))[views, pixels]
    windows[:, 1, 1:-1] = np.inf  # The zinger itself, which may be a few pixels wide.
    heights = windows.min(axis=(1, 2)) - suspects

    rises = _sampled(sinogram) - np.maximum(_sampled(before), _sampled(after))
    usual_rise = np.median(rises.max(axis=1, initial=0))
    usual_dip = median_filter(dips[views, pixels], _VIEWS_AROUND)
    # Only noise is brighter than air, and it rises as far as it dips. That shows zingers even if
    # every view has one.
    outshines_air = suspects < -_RARE * usual_rise
    usual = np.where(outshines_air, usual_rise, np.maximum(usual_dip, usual_rise))
    return heights[heights > _RARE * usual]

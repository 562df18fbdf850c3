"""Lone readings that are far too bright, as zingers are, or too dark; and the streaks they leave.

They are not corrected, as a thin crack or foil that just one view sees edge-on looks the same.
"""

from collections.abc import Iterator

import numpy as np

from odl_mrt._basics.checks import Array, Values, positive
from odl_mrt.preprocessing.slab import frames_of, shaped_like

# A zinger stands out from the pixels this far to each side, and from all between them in the
# views before and after. A feature that moves by less from view to view does not.
_REACH = 3
# Noise and thin wires stand out in every view. A zinger does by this many times as much as is
# usual among so many views around it.
_RARE, _VIEWS_AROUND = 4, 15
# A peak is no zinger if the views beside it exceed those this many views away by this share of its
# own height.
_BUILD_UP, _GRADUAL = 3, 0.5
# In fewer views, the thin walls of ordinary phantoms pass for dark ones.
_FEWEST_FOR_DARK = 90
# The ramp filter turns a spike of height 1 into a row whose squares sum to this.
_FILTERED_SPIKE = 1 / 12
_VIEWS_SAMPLED = 16


def find_zingers(values: Values, *, rarity: float = _RARE) -> Array:
    """Return the mask of the worst lone bright reading and the worst dark one of each projection.

    A thin crack or foil that just one view sees edge-on looks the same, so look at the mask before
    you give it to `fill_dead`. It takes 15 views to find bright readings, and 90 for dark ones.

    Parameters
    ----------
    values
        Line integrals, as (angle, pixel) or (angle, pixel, row).
    rarity
        A zinger stands out from the readings around it by this many times what is usual nearby.

    Examples
    --------
    >>> values = np.random.default_rng(0).normal(1, 0.01, (30, 40))
    >>> values[12, 7] = 0.2
    >>> np.argwhere(find_zingers(values)).tolist()
    [[12, 7]]
    """
    frames, rarity = frames_of("values", values), positive("rarity", rarity)
    mask = np.zeros(frames.shape, bool)
    for row in range(frames.shape[1]):
        for views, pixels, _ in _zingers(frames[:, row], rarity):
            mask[views, row, pixels] = True
    return shaped_like(mask, values)


def _zingers(sinogram: Array, rarity: float) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the views, pixels and heights of the bright zingers, and then of the dark ones."""
    num_views, num_pixels = sinogram.shape
    if num_views >= _VIEWS_AROUND and num_pixels > 2 * _REACH:
        yield _dips(sinogram, 0, rarity)
        if num_views >= _FEWEST_FOR_DARK:
            yield _dips(-sinogram, -np.inf, rarity)


def streak_energy(sinogram: Array) -> float:
    """Return the sum of squares that zingers add to the FBP of (angle, pixel), in pixel units."""
    num_views, num_pixels = sinogram.shape
    squares = sum(float(np.square(h, dtype=float).sum()) for *_, h in _zingers(sinogram, _RARE))
    # Each is one line across the slice, with the weight of one view.
    return squares * _FILTERED_SPIKE * num_pixels * (np.pi / num_views) ** 2


def image_energy(sinogram: Array) -> float:
    """Return the sum of squares of the FBP itself, by the Fourier slice theorem on a few views."""
    size = 2 * sinogram.shape[1]
    power = np.abs(np.fft.rfft(_sampled(sinogram).astype(float), size)) ** 2
    return float(2 * np.pi / size * np.median(power @ np.fft.rfftfreq(size)))


def _sampled(views: Array) -> Array:
    return views[:: 1 + len(views) // _VIEWS_SAMPLED]


def _dips(sinogram: Array, air: float, rarity: float) -> tuple[Array, Array, Array]:
    """Return the lone readings that lie below all their neighbours; sound ones are above `air`."""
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
    outshines_air = suspects < air - rarity * usual_rise
    usual = np.where(outshines_air, usual_rise, np.maximum(usual_dip, usual_rise))
    found = depths > rarity * usual
    # The peak of a plate that is seen edge-on builds up over several views.
    further: Array = np.clip(views[:, None] + [-_BUILD_UP, _BUILD_UP], 0, len(views) - 1)
    beyond = padded[1 + further[..., None], pixels[:, None, None] + np.arange(2 * _REACH + 1)]
    found &= beyond.min(axis=(1, 2)) - windows[:, ::2].min(axis=(1, 2)) < _GRADUAL * depths
    return views[found], pixels[found], depths[found]

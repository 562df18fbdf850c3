"""Stripes in a sinogram, and the rings that they leave in its image."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.preprocessing.scanner import Setup

_VIEWS_SAMPLED = 64
# In fewer views or a shorter arc, the edges of an object move too little to be told from stripes.
_FEWEST_VIEWS, _SHORTEST_ARC = 12, np.radians(160)
_DEVIATIONS_PER_MEDIAN = 1.5  # Of the size of normal noise.
# A tube on the axis leaves a second stripe within so many pixels of the mirror image of the first,
# and with at least this part of its height.
_MIRROR_REACH, _MIRROR_HEIGHT = 2, 0.3
# A stripe one pixel wide bends both neighbours by half as much as itself, to within this part. The
# edge of even the thinnest tube falls steeply outwards and slowly inwards, and misses by more.
_LEVEL = 0.25
# Stripes in every pixel count if they are nearly as strong as the noise of one view; the noise of a
# few flats leaves weaker ones. A lone stripe must stand out further, as an edge may linger.
_EVERYWHERE, _LONE = 0.85, 3
# The lower third of the pixels is judged, as even an object of many shells leaves that many smooth.
_QUANTILE, _DEVIATIONS_PER_QUANTILE = 1 / 3, 2.32
# A stripe of height 1 adds π/4 to the FBP's sum of squares, and its second differences sum to 6.
_ENERGY_PER_CURVATURE = np.pi / 4 / 6


def ring_energy(sinogram: Array, setup: Setup) -> float:
    """Return the sum of squares that stripes add to the FBP of (angle, pixel), in pixel units.

    A stripe is a second difference along the detector that most views share. A round object on
    the axis has such differences too, but in mirrored pairs and in few pixels. So the estimate is
    the larger of what the typical pixel shows, and of the stripes that have no mirror image or
    are one pixel wide.
    """
    from scipy.ndimage import maximum_filter1d

    assert setup.angles is not None
    arc = float(np.ptp(setup.angles))
    if len(sinogram) < _FEWEST_VIEWS or arc < _SHORTEST_ARC or setup.num_pixels < 3:
        return 0.0
    curvature = np.diff(sinogram[:: 1 + len(sinogram) // _VIEWS_SAMPLED].astype(float), 2)
    shared = np.median(curvature, axis=0)
    noise = _DEVIATIONS_PER_MEDIAN * np.median(np.abs(curvature - shared), axis=0)
    heights, pixels = np.abs(shared), np.arange(1, setup.num_pixels - 1)

    typical = _DEVIATIONS_PER_QUANTILE * np.quantile(heights, _QUANTILE)
    everywhere = len(heights) * typical**2 * (typical > _EVERYWHERE * np.median(noise))
    squares, mirrors = 0.0, 2 * setup.axis - pixels
    is_narrow = _narrow_stripes(shared, noise)
    for signed in (shared, -shared):
        nearby = maximum_filter1d(signed, 2 * _MIRROR_REACH + 1)
        # A mirror image that lies off the detector may be as high as any.
        mirrored = np.interp(mirrors, pixels, nearby, np.inf, np.inf)
        is_lone = (mirrored < _MIRROR_HEIGHT * signed) & (signed > _LONE * noise)
        squares += np.square(signed[is_lone | (is_narrow & (signed > 0))]).sum()
    # In a full turn, each line is measured by two pixels.
    return float(_ENERGY_PER_CURVATURE * max(everywhere, squares) * min(1, np.pi / arc))


def _narrow_stripes(curvature: Array, noise: Array) -> Array:
    """Return the mask of the three second differences of each stripe that is one pixel wide."""
    half, beside = curvature / 2, np.pad(curvature, 1)
    miss = np.maximum(np.abs(beside[:-2] + half), np.abs(beside[2:] + half))
    is_peak = np.pad((miss < _LEVEL * np.abs(half)) & (np.abs(curvature) > _LONE * noise), 1)
    return is_peak[:-2] | is_peak[1:-1] | is_peak[2:]

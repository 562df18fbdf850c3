"""The tightness study's random band-limited functions."""

import math

import numpy as np
import scipy.special

from odl_mrt._basics.checks import Array, integer
from odl_mrt._numerics.projection_sizes import exceedance_of

# [-1, 1] is divided into this many cells, and a step function may jump at their edges.
_CELLS = 200
# Samples with T·Ω = _FINE_PHASE reach at least this share of each local maximum.
_FINE_PHASE, _SAMPLED_SHARE = 0.2, 0.99


def random_steps(trials: int, pieces: int, seed: int) -> Array:
    """Return step functions as their values on equal cells, each with its own break points.

    Equal pieces would leave gaps in the spectrum, and favour the bandwidths that end in one.
    """
    rng = np.random.default_rng(integer("seed", seed, 0))
    cells = max(_CELLS, pieces)
    breaks = rng.permuted(np.tile(np.arange(1, cells) < pieces, (trials, 1)), axis=1)
    piece = np.pad(breaks.cumsum(axis=1), [(0, 0), (1, 0)])
    return np.take_along_axis(rng.uniform(-1, 1, (trials, pieces)), piece, axis=1)


def low_passed_steps(heights: Array, bandwidth: float, times: Array) -> Array:
    """Return the ideal low-pass of step functions on [-1, 1], one for each row of `heights`."""
    breaks = np.linspace(-1, 1, heights.shape[1] + 1)[:, None]
    rises = scipy.special.sici(bandwidth * (times - breaks))[0] / np.pi
    return heights @ (rises[:-1] - rises[1:])


def exceedance_radius(heights: Array, threshold: float, bandwidth: float) -> float:
    """Return a radius of at least 1, outside which no function reaches the threshold."""
    # At a distance d, a jump of 1 leaves a ripple of at most 1 / (πΩd).
    jumps = np.abs(np.diff(heights, prepend=0, append=0)).sum(axis=1).max()
    step = _FINE_PHASE / bandwidth
    times = np.arange(1, 1 + jumps / (math.pi * bandwidth * threshold), step)
    both_sides = np.concatenate([heights, heights[:, ::-1]])
    rows = low_passed_steps(both_sides, bandwidth, times)
    return exceedance_of(rows, times, _SAMPLED_SHARE * threshold, default=1) + step

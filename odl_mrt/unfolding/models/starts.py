"""Where a search along a row can start: in air, or in a stretch that can be unfolded by itself."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.models.air import reading_of_air
from odl_mrt.unfolding.models.lattice import likeliest_stretch
from odl_mrt.unfolding.models.rows import Guide
from odl_mrt.unfolding.models.spectrum import Spectrum

# The penalty for leaving the level of air at the outermost sample, in log-likelihood, and the share
# of the predictor's length over which that penalty fades.
_AIR_PULL, _AIR_REACH = 4.0, 1 / 4
# The penalty for leaving values that are taken as known.
_KNOWN_PULL = 20.0
_HEAD = 32


def in_air(readings: Array, centre: float, taps: int) -> Guide:
    """Return the expectation that rows start and end in air."""
    inwards, reach = np.arange(readings.shape[1]), _AIR_REACH * taps
    pull = np.where(inwards < 2 * reach, _AIR_PULL * np.exp(-inwards / reach), 0)
    level = reading_of_air(readings[:, :_HEAD], centre)
    return Guide(*(np.broadcast_to(x, readings.shape) for x in (level, pull + pull[::-1])))


def known_start(start: Array, size: int) -> Guide:
    """Return the guide for rows of `size` samples that start with these values."""
    values, pull = np.zeros((2, *start.shape[:-1], size))
    values[..., : start.shape[-1]] = np.nan_to_num(start)
    pull[..., : start.shape[-1]] = _KNOWN_PULL
    return Guide(values, pull)


def outwards(readings: Array, spectrum: Spectrum) -> list[tuple[Array, Guide]]:
    """Return a row from its likeliest stretch onwards, and backwards, each with its guide."""
    first, stretch = likeliest_stretch(readings, spectrum)
    parts = (readings[first:], stretch), (readings[: first + len(stretch)][::-1], stretch[::-1])
    return [(part, known_start(start, len(part))) for part, start in parts]

"""The peak, the norm and the λ-exceedance of projections, for planning a scan.

The exceedance radius ρ is the largest |t| at which a projection reaches the threshold λ.
"""

import math
from typing import Protocol

import numpy as np

from odl_mrt._basics.checks import Array, Values
from odl_mrt._numerics.sinc import ideal_low_pass

#: The most samples that a search for the exceedance radius may take.
LONGEST_SEARCH = 2**22
# To bound the memory: the samples of the phantom, and of the filter's ringing, held at one time.
_SAMPLES_AT_ONCE, _MARGIN_AT_ONCE = 2**16, 2**22
# The low-pass filter sums over a projection's tails, so they are kept down to this share of λ.
_CUT_TAIL = 1e-4
# A norm is summed over at least so many samples on each side, out to this share of the peak.
_LEAST_SAMPLES, _TAIL = 512, 1e-3
# The norm is raised by this factor, since the real scan samples on another grid or projects pixels.
# That makes the planned spacing under 2% finer.
_NORM_MARGIN = 1.03


class Projected(Protocol):
    """What a plan needs of a `Phantom`."""

    @property
    def band_limit(self) -> float: ...

    def radon(self, angle: Values, offset: Values) -> Array: ...

    def reach(self, level: float = 0.0) -> float: ...


def exceedance_of(rows: Array, offsets: Array, threshold: float, default: float = 0.0) -> float:
    """Return the largest of `default` and the |offsets| at which some row reaches the threshold."""
    reached = np.abs(rows).reshape(-1, len(offsets)).max(axis=0) >= threshold
    return float(np.abs(offsets[reached]).max(initial=default))


def peak_and_exceedance(
    phantom: Projected, bandwidth: float, threshold: float, spacing: float, num_angles: int
) -> tuple[float, float]:
    """Return the peak of the projections, before or after the filter, and ρ after it.

    Both are those of the samples at this `spacing`, filtered as `LowPass` would filter them.
    """
    _check(phantom)
    filtered = phantom.band_limit > bandwidth
    last = _searchable(phantom.reach(threshold * (_CUT_TAIL if filtered else 1)) / spacing)
    nodes = np.arange(-last, last + 1)
    cutoff = min(bandwidth * spacing, math.pi)
    angles = np.pi / num_angles * np.arange(num_angles)[:, None]
    peak = farthest = 0.0
    for block in _blocks(angles, len(nodes) / _SAMPLES_AT_ONCE):
        rows = phantom.radon(block, nodes * spacing)
        peak = max(peak, np.abs(rows).max())
        # Summation by parts: d samples past the support, |p| <= 2 max|partial sums| / (π d).
        partial_sums = np.abs(np.cumsum(rows * np.exp(1j * cutoff * nodes), axis=1)).max()
        margin = _searchable(2 * partial_sums / (np.pi * threshold)) if filtered else 0
        low_pass = ideal_low_pass(len(nodes), cutoff, margin) if filtered else np.asarray
        offsets = spacing * np.arange(-last - margin, last + margin + 1)
        for part in _blocks(rows, margin / _MARGIN_AT_ONCE):
            envelope = np.abs(low_pass(part)).max(axis=0)
            peak = max(peak, envelope.max())
            farthest = exceedance_of(envelope, offsets, threshold, farthest)
    return float(peak), farthest


def largest_norm(phantom: Projected, bandwidth: float, num_angles: int) -> float:
    """Return a bound on the L² norms of the projections, which no low-pass filter raises."""
    _check(phantom)
    angles, level = np.pi / num_angles * np.arange(num_angles), 1.0
    coarsest = 1 / min(bandwidth, phantom.band_limit)
    while level > np.finfo(float).tiny:
        reach = phantom.reach(level)
        spacing = min(coarsest, reach / _LEAST_SAMPLES) or coarsest
        last = _searchable(reach / spacing)
        nodes = spacing * np.arange(-last, last + 1)
        rows = (phantom.radon(angle, nodes) for angle in angles)
        peak, energy = np.max([(np.abs(row).max(), row @ row) for row in rows], axis=0)
        if level <= _TAIL * peak:
            return _NORM_MARGIN * math.sqrt(spacing * energy)
        level = _TAIL * (peak / 2 or level)
    raise ValueError("`phantom` is zero, so it has no norm to plan for; give `norm`")


def _blocks(rows: Array, share: float) -> list[Array]:
    """Split rows into blocks, given the share of a block that one row fills."""
    return np.array_split(rows, min(len(rows), 1 + int(len(rows) * share)))


def _check(phantom: object) -> None:
    if not hasattr(phantom, "radon"):
        raise TypeError(f"`phantom` must be a Phantom, got {phantom!r}; or give `bound=`")


def _searchable(samples: float) -> int:
    if samples > LONGEST_SEARCH:
        raise ValueError(
            f"the projections may exceed `threshold` as far as {samples:.3g} samples out, too far "
            "to search; give `bound` and `exceedance_radius` instead of a phantom"
        )
    return math.ceil(samples)

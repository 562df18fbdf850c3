"""Whether a side of the detector sees air, to judge by all the views of a scan together.

An object that is wider than the detector can look flat at its ends in one view or another, and
noise hides a gentle slope in each. Values are in periods.
"""

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.unfolding.problem import MAJORITY, MEDIAN_SIZE

#: At its slope, a flat end crosses at most this share of its row's span over the whole detector. A
#: profile that is cut off would cross it several times over.
FLAT_SLOPE = 0.5
#: Noise explains a slope of up to so many of its deviations, and rounding one of this size.
FLAT_DEVIATIONS, ROUNDING = 3.5, 1e-9
# A steady level varies between views by at most this share of the span; measured air does by 0.008.
_STEADY = 0.02
# An object's projected mass varies by less than this factor, even in a fan or a hardened beam.
_SAME_MASS = 1.5
# Where an object recedes from the end in some views, air reaches this many times as far in.
_WIDTHS_OF_AIR = 3
# It takes so many views, and so many samples of an end, to tell noise from a slope.
_FEWEST_VIEWS, _FEWEST_SAMPLES = 8, 4


def sides_in_air(ends: Array, quiet: Array, outline: Array, width: int, size: int) -> Array:
    """Return for each side whether the views that are `quiet` there can be in air.

    `ends` has the shape (views, sides, samples inwards), of which the first `width` should be air.
    `outline` holds every so many of each view's `size` samples.
    """
    if width < _FEWEST_SAMPLES or quiet.sum(axis=0).max() < _FEWEST_VIEWS:
        return np.ones(2, bool)
    span, static = float(np.median(np.ptp(outline, axis=1))), ends.mean(axis=0)
    noise, stripes = (
        float(np.median(np.abs(np.diff(part, 2)))) / (MEDIAN_SIZE * 6**0.5)
        for part in (ends - static, static)
    )
    ramp = np.arange(width) - (width - 1) / 2
    slopes, gain = ends[..., :width] @ ramp / (ramp @ ramp), 1 / np.linalg.norm(ramp)

    def is_flat(slopes: Array) -> bool:
        shared = abs(slopes.mean()) - FLAT_DEVIATIONS * stripes * gain
        return max(shared, _beyond(slopes, noise * gain)) <= FLAT_SLOPE * span / size + ROUNDING

    def is_steady(levels: Array, samples: float) -> bool:
        levels = levels - np.rint(levels - np.median(levels))  # Views may be whole periods apart.
        return _beyond(levels, noise / samples**0.5) <= _STEADY * span + ROUNDING

    def is_open(side: int) -> bool:
        """Whether most views are quiet here, or else some stay level for longer than a trough."""
        views = ends[quiet[:, side], side, : _WIDTHS_OF_AIR * width]
        level = np.ptp(views, axis=1) <= 2 * FLAT_DEVIATIONS * (noise + stripes) + _STEADY * span
        return bool(quiet[:, side].mean() > MAJORITY or level.mean() > 1 - MAJORITY)

    flat = np.array(
        [side.any() and is_flat(slopes[side, k]) and is_open(k) for k, side in enumerate(quiet.T)]
    )
    if not (quiet := quiet & flat).any():
        return flat
    levels, both = ends[..., :width].mean(axis=-1), quiet.all(axis=1)
    steady = is_steady(levels[quiet], width)
    if steady and quiet.mean(axis=0).max() > MAJORITY:
        return flat
    # A beam may flicker, but it lifts both ends alike.
    flickers = both.mean() > MAJORITY and is_steady(np.diff(levels[both])[:, 0], width / 2)
    # Either way, no view holds much more of the object than those which reach air.
    masses = np.abs(outline - levels.min(axis=1, keepdims=True)).mean(axis=1) + noise
    whole = np.quantile(masses[quiet.any(axis=1)], 1 - MAJORITY)
    return flat & (steady or flickers) & (np.quantile(masses, MAJORITY) <= _SAME_MASS * whole)


def _beyond(values: Array, noise: float) -> float:
    """Return the deviation of some values, beyond what noise of a given deviation may explain."""
    by_noise = noise**2 * (1 + FLAT_DEVIATIONS * np.sqrt(2 / len(values)))
    return float(np.sqrt(max(np.var(values) - by_noise, 0)))

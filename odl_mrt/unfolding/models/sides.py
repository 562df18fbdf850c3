"""Whether a side of the detector sees air, to judge by all the views of a scan together.

An object that is wider than the detector can look flat at its ends in one view or another, and
noise hides a gentle slope in each. Values are in periods.
"""

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.unfolding.problem import MAJORITY, noise_from, wrap

#: At its slope, a flat end crosses at most this share of its row's span over the whole detector. A
#: profile that is cut off would cross it several times over.
FLAT_SLOPE = 0.5
#: Noise explains a slope of up to so many of its deviations, and rounding one of this size.
FLAT_DEVIATIONS, ROUNDING = 3.5, 1e-9
# A steady level varies between views by at most this share of the span; measured air does by 0.008.
_STEADY = 0.02
# A filter's ringing undershoots air by at most this share of the span.
_RINGING = 0.1
# A rise by this share of the span, within the next few samples, is the object's edge.
_EDGE = 0.1
# Ends that read zero this closely, in periods, are air; a cut object would have to do so by chance.
_ZERO = 0.01
# An object's projected mass varies by less than this factor, even in a fan or a hardened beam.
_SAME_MASS = 1.5
# An object that leaves the detector in many views recedes from its end in this share of all, by so
# many times the width over which an end is measured, or by that share of a small detector.
_RECEDING, _WIDTHS_OF_AIR, _SHARE_OF_AIR = 0.1, 3, 0.15
# It takes so many views, and so many samples of an end, to tell noise from a slope.
_FEWEST_VIEWS, _FEWEST_SAMPLES = 8, 4


def sides_in_air(ends: Array, quiet: Array, outline: Array, width: int, size: int) -> Array:
    """Return those of the `quiet` ends, of shape (views, sides), that can be in air.

    `ends` has the shape (views, sides, samples inwards), of which the first `width` should be air.
    `outline` holds every so many of each view's `size` samples. Matter raises both.
    """
    if width < _FEWEST_SAMPLES or quiet.sum(axis=0).max() < _FEWEST_VIEWS:
        return quiet
    if np.mean(np.abs(wrap(ends[quiet, :width])).max(axis=1) < _ZERO) > MAJORITY:
        return quiet
    span, static = float(np.median(np.ptp(outline, axis=1))), ends.mean(axis=0)
    noise, stripes = (noise_from(np.diff(part, 2)) for part in (ends - static, static))

    def is_flat(views: Array) -> bool:
        ramp = np.arange(views.shape[1]) - (views.shape[1] - 1) / 2
        slopes, gain = views @ ramp / (ramp @ ramp), float(1 / np.linalg.norm(ramp))
        shared = abs(slopes.mean()) - FLAT_DEVIATIONS * stripes * gain
        return max(shared, _beyond(slopes, noise * gain)) <= FLAT_SLOPE * span / size + ROUNDING

    def is_steady(levels: Array, samples: float) -> bool:
        levels = levels - np.rint(levels - np.median(levels))  # Views may be whole periods apart.
        return _beyond(levels, noise / samples**0.5) <= _STEADY * span + ROUNDING

    levels = ends[..., :width].mean(axis=-1)
    if quiet.mean(axis=0).max() <= MAJORITY:
        leeway = FLAT_DEVIATIONS * (noise + stripes) * (2 / width) ** 0.5 + _STEADY * span
        reach = max(width + 1, min(_WIDTHS_OF_AIR * width, round(_SHARE_OF_AIR * size)))
        inner = ends[..., :reach][..., -width:].mean(axis=-1)
        quiet = _beside_the_object(quiet, levels, np.abs(inner - levels) <= leeway, leeway)
        if quiet.any():  # Matter only adds to a view, so a plateau on the object is no air.
            below = np.median((levels - outline.min(axis=1, keepdims=True))[quiet])
            quiet &= below <= FLAT_DEVIATIONS * (noise + stripes) + _RINGING * span
    # An edge just inside the end blurs into it, and says nothing against the air before it.
    rises = ends[..., width : 2 * width].max(axis=-1, initial=-np.inf) - levels
    judged = quiet & (rises < _EDGE * span + FLAT_DEVIATIONS * (noise + stripes))
    views = [ends[rows, side] for side, rows in enumerate(judged.T)]
    # The short stretch may ring, and the long one may reach the object.
    flat = np.array([len(v) < _FEWEST_VIEWS or is_flat(v[:, :width]) or is_flat(v) for v in views])
    if not (quiet := quiet & flat).any():
        return quiet
    both = quiet.all(axis=1)
    steady = is_steady(levels[quiet], width)
    if steady and quiet.mean(axis=0).max() > MAJORITY:
        return quiet
    # A beam may flicker, but it lifts both ends alike.
    flickers = both.mean() > MAJORITY and is_steady(np.diff(levels[both])[:, 0], width / 2)
    # Either way, no view holds much more of the object than those which reach air.
    masses = np.abs(outline - levels.min(axis=1, keepdims=True)).mean(axis=1) + noise
    whole = np.quantile(masses[quiet.any(axis=1)], 1 - MAJORITY if flickers else 0.5)
    return quiet & (steady or flickers) & (np.quantile(masses, MAJORITY) <= _SAME_MASS * whole)


def _beside_the_object(quiet: Array, levels: Array, long: Array, leeway: float) -> Array:
    """Return the quiet ends at the level of the `long` ones, as a trough is flat only briefly."""
    if (quiet & long).any(axis=1).mean() < _RECEDING:
        return np.zeros_like(quiet)
    first = levels[quiet & long][0]  # Views may be whole periods apart.
    return quiet & (
        np.abs(wrap(levels - np.median(wrap(levels[quiet & long] - first)) - first)) <= leeway
    )


def _beyond(values: Array, noise: float) -> float:
    """Return the deviation of some values, beyond what noise of a given deviation may explain."""
    by_noise = noise**2 * (1 + FLAT_DEVIATIONS * np.sqrt(2 / len(values)))
    return float(np.sqrt(max(np.var(values) - by_noise, 0)))

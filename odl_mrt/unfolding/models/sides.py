"""Whether a side of the detector sees air, judged from all views of a scan together.

An object that is wider than the detector can look flat at its ends in some views, and noise hides a
gentle slope in each. Values are in periods, and the span of a view is its range of values.
"""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.problem import MAJORITY, noise_from, wrap

#: The slope of a flat end, continued over the whole detector, covers at most this share of the
#: span. That of a truncated profile would cover the span several times.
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
# Corrected air is mostly this near to zero, in periods, and only a fifth of all plateaus are.
_NEAR_ZERO = 0.1
# An object's projected mass varies by less than this factor, even in a fan or a hardened beam.
_SAME_MASS = 1.5
# If the object leaves the detector in many views, it must recede from the end in this share of all
# views. It must do so by this many times the width over which an end is measured, or by this share
# of a small detector.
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
    sides = _Sides(ends, outline, width, size)
    if quiet.mean(axis=0).max() <= MAJORITY:
        quiet = sides.beside_the_object(quiet)
    quiet = quiet & sides.flat(quiet)
    if not quiet.any() or not sides.level_is_air(quiet):
        return np.zeros_like(quiet)
    # A plateau of the object may have any level, so air that is far from zero needs more evidence.
    if quiet.mean(axis=0).max() > MAJORITY:
        return quiet & (sides.near_zero(quiet) or sides.lowest(quiet))
    return quiet & sides.near_zero(quiet)


class _Sides:
    """The ends of all views. Air is flat, lies beside the object, and has one level in a view."""

    def __init__(self, ends: Array, outline: Array, width: int, size: int) -> None:
        self._ends, self._outline, self._width, self._size = ends, outline, width, size
        self._levels = ends[..., :width].mean(axis=-1)
        self._span, static = float(np.median(np.ptp(outline, axis=1))), ends.mean(axis=0)
        self._noise = noise_from(np.diff(ends - static, 2))
        self._stripes = noise_from(np.diff(static, 2))
        #: How far noise and stripes can move one sample.
        self._stray = FLAT_DEVIATIONS * (self._noise + self._stripes)

    def beside_the_object(self, quiet: Array) -> Array:
        """Return the quiet ends at the level of long ones, as a trough is flat only briefly."""
        width, levels = self._width, self._levels
        leeway = self._stray * (2 / width) ** 0.5 + _STEADY * self._span
        reach = max(width + 1, min(_WIDTHS_OF_AIR * width, round(_SHARE_OF_AIR * self._size)))
        inner = self._ends[..., :reach][..., -width:].mean(axis=-1)
        if (long := quiet & (np.abs(inner - levels) <= leeway)).any(axis=1).mean() < _RECEDING:
            return np.zeros_like(quiet)
        first = levels[long][0]  # Views may be whole periods apart.
        air = first + np.median(wrap(levels[long] - first))
        quiet = quiet & (np.abs(wrap(levels - air)) <= leeway)
        return quiet & (quiet.any() and self.lowest(quiet))

    def lowest(self, quiet: Array) -> bool:
        """Whether most views stay above their quiet ends, as matter only adds to a view."""
        below = np.median((self._levels - self._outline.min(axis=1, keepdims=True))[quiet])
        return bool(below <= self._stray + _RINGING * self._span)

    def near_zero(self, quiet: Array) -> bool:
        """Whether most of the quiet ends read about zero."""
        return bool(np.median(np.abs(wrap(self._levels[quiet]))) <= _NEAR_ZERO)

    def flat(self, quiet: Array) -> Array:
        """Return whether each side's quiet ends have no slope, shared or varying."""
        ends, width = self._ends, self._width
        # An edge just inside the end blurs into it, and says nothing against the air before it.
        rises = ends[..., width : 2 * width].max(axis=-1, initial=-np.inf) - self._levels
        judged = quiet & (rises < _EDGE * self._span + self._stray)
        sides = [ends[rows, side] for side, rows in enumerate(judged.T)]
        # The short stretch may ring, and the long one may reach the object.
        return np.array(
            [
                len(views) < _FEWEST_VIEWS
                or self._is_flat(views[:, :width])
                or self._is_flat(views)
                for views in sides
            ]
        )

    def level_is_air(self, quiet: Array) -> bool:
        """Whether the level of the quiet ends is steady, or flickers as a beam does."""
        levels, both = self._levels, quiet.all(axis=1)
        steady = self._is_steady(levels[quiet], self._width)
        if steady and quiet.mean(axis=0).max() > MAJORITY:
            return True
        # A beam lifts both ends alike.
        tilts = np.diff(levels[both])[:, 0]
        flickers = both.mean() > MAJORITY and self._is_steady(tilts, self._width / 2)
        # Either way, no view holds much more of the object than those which reach air.
        masses = np.abs(self._outline - levels.min(axis=1, keepdims=True)).mean(axis=1)
        masses += self._noise
        whole = np.quantile(masses[quiet.any(axis=1)], 1 - MAJORITY if flickers else 0.5)
        return bool((steady or flickers) and np.quantile(masses, MAJORITY) <= _SAME_MASS * whole)

    def _is_flat(self, views: Array) -> bool:
        ramp = np.arange(views.shape[1]) - (views.shape[1] - 1) / 2
        slopes, gain = views @ ramp / (ramp @ ramp), float(1 / np.linalg.norm(ramp))
        shared = abs(slopes.mean()) - FLAT_DEVIATIONS * self._stripes * gain
        slope = max(shared, _beyond(slopes, self._noise * gain))
        return slope <= FLAT_SLOPE * self._span / self._size + ROUNDING

    def _is_steady(self, levels: Array, samples: float) -> bool:
        levels = levels - np.rint(levels - np.median(levels))  # Views may be whole periods apart.
        return _beyond(levels, self._noise / samples**0.5) <= _STEADY * self._span + ROUNDING


def _beyond(values: Array, noise: float) -> float:
    """Return the deviation of some values, beyond what noise of a given deviation may explain."""
    by_noise = noise**2 * (1 + FLAT_DEVIATIONS * np.sqrt(2 / len(values)))
    return float(np.sqrt(max(np.var(values) - by_noise, 0)))

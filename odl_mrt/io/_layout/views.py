"""Which of the stored frames make up each view."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from odl_mrt._basics.checks import Array

_TURN = 2 * np.pi
# An encoder that stands still reads within this, and within this part of a real step.
_WIDEST_JITTER, _JITTER_PER_STEP = np.radians(0.05), 0.05
# With two exposures or more for each view, about half of all gaps or more are jitter.
_SHARE_OF_JITTER = 0.4
# Views are interpolated across a gap up to this wide. A wider one stays a gap.
_WIDEST_BRIDGE = np.radians(5.001)
# Angles within this part of the mean step are the same one, rounded differently.
_SAME_ANGLE = 0.01
_REAL_STEP = 0.95  # This quantile of the gaps is a step between views, even among many repeats.
# An arc runs through 0 if it has a gap wider than this, than so many usual steps, and than twice
# the gap at 0.
_NARROWEST_OPENING, _STEPS_IN_OPENING = np.pi / 4, 3


@dataclass(frozen=True, eq=False)
class Exposures:
    """The views of a scan, in order of angle."""

    #: The stored frames, view by view, and where each view starts in that list.
    frames: Array
    starts: Array
    #: Increasing, in radians. None for signals.
    angles: Array | None
    #: The stored frames that had no beam.
    lost: tuple[int, ...] = ()

    @classmethod
    def unrelated(cls, count: int) -> "Exposures":
        return cls(np.arange(count), np.arange(count), None)

    @classmethod
    def at(cls, angles: Array, notes: list[str], *, averaged: bool) -> "Exposures":
        """Group frames by their angles. Unless they are `averaged`, only a view's first counts."""
        view_of, distinct = _views(angles)
        frames = np.argsort(view_of, kind="stable")
        starts = np.searchsorted(view_of[frames], np.arange(len(distinct)))
        first, repeats = frames[starts], len(frames) - len(starts)
        # A last view that alone goes back to an earlier angle is a check of the alignment.
        if repeats and (not averaged or (repeats == 1 and len(angles) - 1 not in first)):
            frames, starts = first, np.arange(len(first))
            notes.append(
                f"Dropped {repeats} of {len(angles)} views, as repeats of an earlier angle."
            )
        elif repeats:
            notes.append(f"Averaged {len(frames)} exposures into {len(starts)} views.")
        if np.any(np.diff(first) < 0):
            notes.append("Sorted the views by angle.")
        return cls(frames, starts, distinct)

    @property
    def first(self) -> Array:
        """The first frame of each view."""
        return self.frames[self.starts]

    @property
    def empty(self) -> Array:
        """Whether all frames of a view were lost."""
        return np.logical_and.reduceat(np.isin(self.frames, self.lost), self.starts)

    def without(self, lost: Array) -> "Exposures":
        """Mark frames as lost, and drop the empty views that cannot be interpolated."""
        marked = replace(self, lost=tuple(lost.tolist()))
        sound = np.flatnonzero(~marked.empty)
        if self.angles is None or len(sound) < 2:
            return self
        kept = ~marked.empty
        for before, after in pairwise(sound):
            width = self.angles[after] - self.angles[before]
            kept[before + 1 : after] = after - before == 2 or width <= _WIDEST_BRIDGE
        sizes = np.diff(self.starts, append=len(self.frames))
        frames, starts = self.frames[np.repeat(kept, sizes)], np.cumsum(sizes[kept]) - sizes[kept]
        return replace(marked, frames=frames, starts=starts, angles=self.angles[kept])

    def combine(self, values: Array) -> Array:
        """Return for each view the mean of its frames' finite values, or NaN."""
        if np.array_equal(self.frames, np.arange(len(values))):
            ordered = values
        else:
            ordered = values[self.frames]
        ordered[np.isin(self.frames, self.lost)] = np.nan
        if len(self.starts) == len(self.frames):
            return ordered
        finite = np.isfinite(ordered)
        ordered[~finite] = 0
        with np.errstate(invalid="ignore"):
            counts = np.add.reduceat(finite, self.starts, dtype=values.dtype)
            return np.add.reduceat(ordered, self.starts) / counts


def _views(angles: Array) -> tuple[Array, Array]:
    """Return the view that each frame belongs to, and the views' increasing angles."""
    tolerance = _SAME_ANGLE * min(np.ptp(angles), _TURN) / len(angles)
    if tolerance == 0:
        raise ValueError(f"all {len(angles)} angles are the same; give the true ones as `angles`")
    gaps = np.diff(np.sort(np.mod(angles - angles.min(), _TURN)))
    jitter = min(_WIDEST_JITTER, _JITTER_PER_STEP * np.quantile(gaps, _REAL_STEP))
    if np.mean(gaps <= jitter) > _SHARE_OF_JITTER:
        tolerance = max(tolerance, jitter)
    within_turn = angles - _TURN * np.floor((angles - angles.min() + tolerance) / _TURN)
    order = np.argsort(within_turn, kind="stable")
    is_new = np.diff(within_turn[order], prepend=-np.inf) > tolerance
    distinct = within_turn[np.minimum.reduceat(order, np.flatnonzero(is_new))]
    if len(distinct) < 2:
        raise ValueError("the `angles` are whole turns apart, so there is only one view")
    view_of = np.empty(len(angles), int)
    view_of[order] = np.cumsum(is_new) - 1
    gaps = np.diff(distinct, append=distinct[0] + _TURN)
    if gaps.max() > max(2 * gaps[-1], _NARROWEST_OPENING, _STEPS_IN_OPENING * np.median(gaps)):
        cut = gaps.argmax() + 1
        view_of = (view_of - cut) % len(distinct)
        distinct = np.concatenate([distinct[cut:] - _TURN, distinct[:cut]])
    return view_of, distinct

"""Folds that lie far enough apart to be seen one by one: their height, and how long they take.

A converter with hysteresis resets by less than its range, and one with a transient is caught in
mid-fold by some samples. The readings' range shows neither. Here a drop is any sudden fall from an
end of the range, and drops count as resets if they agree with each other. The unit is the given
period.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.models.crossings import Crossings, folding_part
from odl_mrt.unfolding.models.transients import Staircase, fitted_staircase
from odl_mrt.unfolding.problem import MEDIAN_SIZE, Problem

# The longest transients that are looked for, in samples. Each needs its folds further apart.
_DURATIONS = (2, 4, 8)
# So many samples tell whether the folds are ideal, which is all that most readings need.
_FIRST_LOOK = 6000
# A reset drops by at least this, and sets out from within that distance of the range's end.
_LEAST_HEIGHT, _NEAR_THE_END = 0.25, 0.3
# The resets of one converter agree in height to within this share, and the signal rises into them.
# The signal's own edges do neither, so the second share of all drops must do both.
_SAME_HEIGHT, _CONSENSUS = 0.25, 0.7
# Where folds stand out singly, other jumps are fewer than this share of them.
_UNEXPLAINED = 0.1
# The signal runs into a fold if it gets further out than it was in so many samples before.
_RUN_UP = 4
# A sample is in mid-fold if it is this share of the height from both ends, and so many deviations.
_PART, _DEVIATIONS = 0.12, 4.0
# Among ideal folds, edges and outliers imitate a transient in fewer than this share.
_IMITATED = 0.04
# A height this near to another may differ from it by the error of a first look.
_ROUGHLY = 0.04
# A slow fold looks lower than it is, so its fit starts from each of these multiples of the drop.
_STARTS = (1.0, 1.2)


@dataclass(frozen=True)
class _Drops:
    """The places where readings fall back from an end of their range, within some samples."""

    duration: int
    row: Array
    #: The last sample before the drop, and +1 if that is at the upper end.
    start: Array
    sign: Array
    #: How far the readings have fallen below their trend, at each of the next samples.
    fallen: Array
    #: Whether the signal runs into the end of the range.
    approached: Array
    #: The deviation of the steps about their trend.
    scatter: float
    #: The number of steps over half a period that belong to no drop.
    others: int

    def __getitem__(self, kept: Array) -> "_Drops":
        names = "row", "start", "sign", "fallen", "approached"
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    @property
    def height(self) -> float:
        return float(np.median(self.fallen[:, -1]))

    @property
    def are_resets(self) -> bool:
        if len(self.row) < 2 or self.others > _UNEXPLAINED * len(self.row):
            return False
        leeway = _SAME_HEIGHT * self.height + self.scatter
        alike = np.abs(self.fallen[:, -1] - self.height) < leeway
        return bool(min(alike.mean(), self.approached.mean()) >= _CONSENSUS)

    @property
    def take_time(self) -> bool:
        """Whether samples are caught in mid-fold, on a steady way down by the common height."""
        margin = max(_PART * self.height, _DEVIATIONS * self.scatter)
        between = (self.fallen[:, :-1] > margin) & (self.fallen[:, :-1] < self.height - margin)
        steady = (np.diff(self.fallen, prepend=0) > -margin / 2).all(axis=1)
        whole = np.abs(self.fallen[:, -1] - self.height) < margin / 2
        return bool(np.mean(between.any(axis=1) & steady & whole) > _IMITATED)


def imperfect_resets(problem: Problem) -> Staircase | None:
    """Return the folds if they lie well apart, and clearly have hysteresis or a transient."""
    if "resets" not in problem.memo:
        problem.memo["resets"] = _imperfect_resets(problem)
    return problem.memo["resets"]


def _imperfect_resets(problem: Problem) -> Staircase | None:
    readings, dead = problem.detector_readings, problem.dead
    live = readings if dead is None else np.where(dead, np.nan, readings)
    sample = live[folding_part(problem, _FIRST_LOOK)]
    if (drops := _shortest_whole_drops(sample)) is None:
        return None
    before, after = (sample[drops.row, drops.start + k] for k in (0, drops.duration + 1))
    lower = 1 - drops.height
    lags = lower > _ROUGHLY and Crossings.of(sample, before, after, drops.sign).allow(lower)
    if not (lags or drops.take_time):
        return None
    every = _drops(live, drops.duration)
    places = every.row, every.start, every.sign
    fits = (fitted_staircase(live, *places, start * every.fallen) for start in _STARTS)
    best = min(fits, key=lambda fit: fit.error)
    # A lag that the fitted height does not confirm was chance.
    return best if drops.take_time or best.height < 1 - best.error else None


def _shortest_whole_drops(readings: Array) -> _Drops | None:
    """Return the resets, seen over no more samples than they need to reach their full height."""
    best = None
    for duration in _DURATIONS:
        if not (drops := _drops(readings, duration)).are_resets:
            if drops.others > len(drops.row):  # The folds are too crowded for longer spans too.
                break
            continue
        if best is None or (drops.take_time and drops.height > (1 + _ROUGHLY) * best.height):
            best = drops
        if best.height > 1 - _ROUGHLY:
            break
    return best


def _drops(readings: Array, duration: int) -> _Drops:
    """Find the drops that have up to `duration` samples on their way. NaN is a dead reading."""
    steps, span = np.nan_to_num(np.diff(readings)), duration + 1
    # A median over more than twice the span follows the signal's slope straight through a fold.
    padded = np.pad(steps, ((0, 0), (span + 1, span + 1)), mode="reflect")
    trend = scipy.ndimage.median_filter(padded.ravel(), 2 * span + 3).reshape(padded.shape)
    trend = trend[:, span + 1 : -span - 1]
    excess = steps - trend
    # Of the windows that hold a whole drop, these weights favour the one centred on it.
    arch = 1 - 0.5 * np.linspace(-1, 1, span) ** 2
    score = np.abs(scipy.ndimage.correlate1d(excess, arch, mode="constant"))
    peaks = (score > _LEAST_HEIGHT / 2) & (score == scipy.ndimage.maximum_filter1d(score, span + 2))
    peaks[:, 1:] &= ~peaks[:, :-1]
    row, start = np.nonzero(peaks[:, span // 2 : -(span // 2)])
    window = row[:, None], start[:, None] + np.arange(span)
    fallen = -np.cumsum(excess[window], axis=1)
    sign = np.sign(fallen[:, -1])
    fallen *= sign[:, None]
    end = np.where(sign > 0, np.nanmax(readings, initial=-1), -np.nanmin(readings, initial=1))
    outermost = np.max(sign[:, None] * readings[window], axis=1)
    kept = (fallen[:, -1] > _LEAST_HEIGHT) & (outermost > np.minimum(end, 0.5) - _NEAR_THE_END)
    kept &= ~np.isnan(readings[row, start + span])
    # Air may be free of noise, so the scatter is taken beside the drops.
    beside = np.clip(start[kept, None] + [-3, -2, span + 1, span + 2], 0, steps.shape[1] - 1)
    scatter = np.median(np.abs(excess[row[kept, None], beside])) / MEDIAN_SIZE if kept.any() else 0
    earlier = np.maximum(start[:, None] - np.arange(_RUN_UP) - 1, 0)
    approached = outermost > np.mean(sign[:, None] * readings[row[:, None], earlier], axis=1)
    jumps = np.abs(steps) > 0.5
    others = int(jumps.sum() - jumps[window][kept].any(axis=1).sum())
    return _Drops(duration, row, start, sign, fallen, approached, float(scatter), others)[kept]

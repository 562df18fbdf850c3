"""Air at the ends of the rows, which fixes their constant multiple of 2λ.

Folded data cannot prove that multiple. The evidence for it is an end that is quiet, meaning flat
and of small variance, which is taken to be air; and agreement between adjacent projections. Levels
are in periods.
"""

from dataclasses import dataclass

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.models.sides import FLAT_DEVIATIONS, FLAT_SLOPE, ROUNDING, sides_in_air
from odl_mrt.unfolding.problem import MAJORITY, Problem, wrap

_OUTLINE_COLUMNS = 100
# An end is measured over this share of the row, or over two wavelengths of the cut-off if there is
# one; and over at least these numbers of samples.
_END_SHARE, _FEWEST_NATIVE, _FEWEST_IN_A_BAND = 1 / 64, 4, 8
# A flat end may rise by its noise, but by no more than so many periods.
_MOST_RISE = 0.2
# The noise of all views together is measured over so many samples of each end.
_POOLED_SAMPLES = 24
# Air may ring and be noisy, but its standard deviation stays below this many periods, and below
# this share of the row's range.
_MOST_RINGING, _RINGING_SHARE = 0.45, 1 / 8
# At a high compression the tails of a band-limited pulse fold too, but their swing stays below this
# share of the row's range.
_FAINT = 0.05
# Levels within the first distance are the same. A level within the second of a fold could lie on
# either side of it.
_SAME_LEVEL, _ON_THE_FOLD = 0.25, 0.03
# Up to the first share of the views may have a flat end by chance. From the second share on, the
# views with air can fix the constant of the others.
_BY_CHANCE, _NEARLY_ALL = 0.25, 0.9
# The significance level for a gap among the levels of air, against levels that are spread evenly
# over the period.
_FALSE_GAP = 0.01


@dataclass(frozen=True)
class Ends:
    """Both ends of each row, as arrays of shape (rows, 2)."""

    levels: Array
    quiet: Array
    #: A subsample of each row, which is enough to compare the levels of rows.
    outline: Array
    #: The rows whose ends ring about one level, perhaps across folds, but faintly compared with the
    #: rest of the row.
    faint: Array

    @property
    def in_air(self) -> Array:
        """Rows with at least one quiet end."""
        return self.quiet[:, 0] | self.quiet[:, 1]

    @property
    def closed(self) -> Array:
        """Rows that return to the quiet level at which they started."""
        return self.quiet.all(axis=1) & (np.abs(self.levels[:, 1] - self.levels[:, 0]) < 0.5)

    @property
    def mismatched(self) -> Array:
        """Rows whose quiet ends lie a fold or more apart."""
        return self.quiet.all(axis=1) & ~self.closed

    @property
    def air(self) -> Array:
        """Each row's level of air, or of its first samples if it has no quiet end."""
        one = np.where(self.quiet[:, 1] & ~self.quiet[:, 0], self.levels[:, 1], self.levels[:, 0])
        return np.where(self.closed, self.levels.mean(axis=1), one)


def mean_reading(readings: Array, axis: int | None = None) -> Array:
    """Return the circular mean, which no fold changes; NaN is skipped."""
    return np.angle(np.nansum(np.exp(2j * np.pi * readings), axis)) / (2 * np.pi)


def reading_of_air(head: Array, centre: float) -> float:
    """Return the level about which the rows' first samples are smoothest, assuming they are air.

    That is the middle of the range, unless air lies on a fold, as it does for readings in [0, 2λ).
    """

    def roughness(level: float) -> float:
        return float(np.nansum(np.diff(wrap(head - level)) ** 2))

    level = min((0.0, float(mean_reading(head))), key=roughness)
    return level if roughness(level) < roughness(centre) / 2 else centre


def find_ends(problem: Problem, counts: Array, cutoff: float | None) -> Ends:
    """Measure the level of each end, and tell whether it is flat on the scale of its row."""
    size = counts.shape[1]
    stride = 1 + size // _OUTLINE_COLUMNS
    outline = problem.readings[:, ::stride] + counts[:, ::stride]
    span = np.ptp(outline, axis=1)[:, None]

    # Both windows are blind to the filter's ringing: Hann's over two waves, a box over one.
    width = max(_FEWEST_NATIVE, round(size * _END_SHARE))
    if cutoff:
        width = max(_FEWEST_IN_A_BAND, round(4 * np.pi / cutoff))
    width = max(1, min(width, size // 4))
    hann, box = np.hanning(width + 2)[1:-1], np.ones(max(1, width // 2))
    levels, flat, calm = _flat_ends(problem, counts, span, hann, len(box))
    quiet = flat & calm
    if problem.angles is not None and not cutoff:
        length = max(width + len(box), min(max(_POOLED_SAMPLES, 3 * width), size // 4))
        sign = problem.sign_of_matter
        ends = sign * _both_ends(problem, counts, length)
        quiet = sides_in_air(ends, quiet, sign * outline, width + len(box), size)
    if cutoff and len(box) >= _FEWEST_IN_A_BAND:
        # A shorter quiet stretch will do if both ends have one, at one level.
        near, *briefly = _flat_ends(problem, counts, span, box, len(box) // 4)
        rescued = (
            np.all(briefly, axis=(0, 2))
            & (np.ptp(near, axis=1) < _MOST_RISE / 2)
            & ~quiet.all(axis=1)
        )
        levels[rescued], quiet[rescued] = near[rescued], True
    swing = np.maximum(
        *(np.ptp(problem.readings[end] + counts[end], axis=1) for end in _inwards(width))
    )
    faint = (swing < _FAINT * span[:, 0]) & (np.ptp(levels, axis=1) < _MOST_RISE / 2)
    return Ends(levels, quiet, outline, faint & flat.all(axis=1) & (cutoff is not None))


def _inwards(length: int) -> tuple[tuple[slice, slice], ...]:
    return np.s_[:, :length], np.s_[:, : -length - 1 : -1]


def _both_ends(problem: Problem, counts: Array, length: int) -> Array:
    """Return the outermost values, as (rows, ends, samples inwards)."""
    return np.stack([problem.readings[end] + counts[end] for end in _inwards(length)], axis=1)


def _flat_ends(
    problem: Problem, counts: Array, span: Array, window: Array, lag: int
) -> tuple[Array, Array, Array]:
    """Return each end's mean, whether it is the same `lag` samples on, and whether it is steady."""
    size, window = counts.shape[1], window / window.sum()
    contrast = np.pad(window, (lag, 0)) - np.pad(window, (0, lag))
    ends = _both_ends(problem, counts, len(contrast))

    # The mean size of white noise's second differences is about twice its deviation.
    noise = np.abs(np.diff(ends, 2)).mean(axis=-1) / 2 if len(contrast) > 2 else 0.0
    if problem.angles is not None:  # One view can underestimate the noise by chance.
        noise = np.maximum(noise, np.median(noise))
    allowed = np.maximum(
        FLAT_SLOPE * span * lag / size, FLAT_DEVIATIONS * noise * np.linalg.norm(contrast)
    )
    flat = np.abs(ends @ contrast) <= np.minimum(allowed, _MOST_RISE) + ROUNDING
    ringing = np.minimum(_MOST_RINGING, np.maximum(span * _RINGING_SHARE, 1.5 * noise))
    calm = ends.std(axis=-1) <= ringing + ROUNDING
    if lag >= max(len(window) // 2, _FEWEST_NATIVE):  # A bump in the middle has no slope.
        thirds = ends[..., : 3 * lag].reshape(*ends.shape[:2], 3, lag).mean(axis=-1)
        calm &= np.ptp(thirds, axis=-1) < _MOST_RISE + FLAT_DEVIATIONS * noise / np.sqrt(lag)
    return ends[..., : len(window)] @ window, flat, calm


def find_shifts(problem: Problem, ends: Ends) -> tuple[Array, Array]:
    """Return the count to add to each row, and whether there is evidence for it."""
    anchored, values = ends.in_air | ends.faint, ends.outline
    middle, gapped = _middle_of_air(problem, ends.air[anchored])
    shifts = np.where(anchored, -np.rint(ends.air - middle), 0).astype(np.int64)
    # A row that never folds and swings about zero needs no quiet end. Some views of a cut object do
    # so by chance, so in a scan none may fold, and most must swing.
    unfolded = np.abs(values).max(axis=1) < 0.5
    swings = unfolded & (np.abs(values.mean(axis=1)) <= np.ptp(values, axis=1) / 4)
    if problem.angles is None or (unfolded.all() and swings.mean() > MAJORITY):
        anchored |= swings
    if problem.angles is None or len(shifts) * _BY_CHANCE < 1:
        return shifts, anchored

    # Two ends that agree are air at any level, as the beam may flicker. One alone may be a crest.
    off_middle = np.abs(ends.air + shifts - middle)
    anchored &= ends.closed | (off_middle < _SAME_LEVEL)
    if not gapped and (off_middle[ends.closed] > 0.5 - _ON_THE_FOLD).any():
        return shifts, np.zeros_like(anchored)  # It flickers by more than a period.
    if anchored.mean() >= _NEARLY_ALL:
        return _fill_from_neighbours(values, ends.levels - middle, shifts, anchored)
    if (chain := chain_rows(problem, ends)) is None:
        anchored &= anchored.mean() >= _BY_CHANCE
        return shifts * anchored, anchored
    votes, tally = np.unique((shifts - chain)[anchored], return_counts=True)
    if tally.max(initial=0) >= MAJORITY * max(_BY_CHANCE * len(shifts), anchored.sum()):
        return chain + votes[tally.argmax()], np.ones_like(anchored)
    return chain - np.int64(np.median(chain)), np.zeros_like(anchored)


def _middle_of_air(problem: Problem, levels: Array) -> tuple[float, bool]:
    """Return the middle of the period in which air lies, and whether a clear gap bounds it."""
    if len(levels) == 0:
        return 0.0, False
    around = np.sort(levels % 1)
    gaps = np.diff(around, append=around[0] + 1)
    if gaps.max() < 0.5 and len(gaps) * (1 - gaps.max()) ** (len(gaps) - 1) > _FALSE_GAP:
        return problem.centre, False
    middle = around[gaps.argmax()] + gaps.max() / 2 + 0.5
    # Air at the bottom of a range such as [0, 2λ) is zero, not one period.
    return float(middle + np.rint(MAJORITY * problem.centre - middle)), True


def chain_rows(problem: Problem, ends: Ends) -> Array | None:
    """Return shifts that join each row to the one before, if neighbours are close enough."""
    if problem.angles is None or len(ends.outline) < 2:
        return None
    steps = np.median(np.diff(ends.outline, axis=0), axis=1)
    if np.abs(wrap(steps)).max() > _SAME_LEVEL + _ON_THE_FOLD:
        return None
    return np.concatenate([[0], -np.cumsum(np.rint(steps))]).astype(np.int64)


def _fill_from_neighbours(
    values: Array, heights: Array, shifts: Array, anchored: Array
) -> tuple[Array, Array]:
    """Tie the few rows with no quiet end to the nearest row that has one."""
    known, shifts, anchored = np.flatnonzero(anchored), shifts * anchored, anchored.copy()
    for row in np.flatnonzero(~anchored):
        if np.abs(heights[row]).max() < 0.5 - _ON_THE_FOLD:  # Both ends lie in the air's period.
            anchored[row] = True
            continue
        other = known[np.abs(known - row).argmin()]
        gap = np.median(values[other] + shifts[other] - values[row])
        anchored[row] = abs(wrap(gap)) < _SAME_LEVEL
        shifts[row] = np.rint(gap) * anchored[row]
    return shifts, anchored

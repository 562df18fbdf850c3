"""The constant multiple of 2λ that each projection's folds leave open.

Nothing in folded data proves this constant. The evidence for it is a quiet end, which is taken
to be air, and agreement with the neighbouring projections.
"""

from dataclasses import dataclass

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.unfolding.problem import Problem

_MOST_COLUMNS = 100


@dataclass(frozen=True)
class Ends:
    """Both ends of each row, as arrays of shape (rows, 2); levels are in periods."""

    levels: Array
    quiet: Array
    #: Every so many columns of the rows, which is enough to compare their levels.
    outline: Array

    @property
    def closed(self) -> Array:
        """Rows that return to the quiet level at which they started."""
        return self.quiet.all(axis=1) & (np.abs(self.levels[:, 1] - self.levels[:, 0]) < 0.5)

    @property
    def mismatched(self) -> Array:
        """Rows whose quiet ends lie a fold or more apart."""
        return self.quiet.all(axis=1) & ~self.closed


def find_ends(problem: Problem, counts: Array) -> Ends:
    """Measure the level of each end, and tell whether it is flat on the scale of its row."""
    size = counts.shape[1]
    stride = 1 + size // _MOST_COLUMNS
    outline = problem.readings[:, ::stride] + counts[:, ::stride]
    span = np.ptp(outline, axis=1)[:, None]

    # Both windows are blind to the filter's ringing: Hann's over two waves, a box over one.
    wave = 2 * np.pi / problem.cutoff if problem.cutoff else size // 64 / 2
    width = max(1, min(max(8 if problem.cutoff else 4, round(2 * wave)), size // 4))
    hann, box = np.hanning(width + 2)[1:-1], np.ones(max(1, width // 2))
    levels, quiet = _flat_ends(problem, counts, span, hann, max(1, width // 2))
    if problem.cutoff and width >= 16:
        # A shorter quiet stretch will do if both ends have one, at one level.
        near, briefly = _flat_ends(problem, counts, span, box, width // 8)
        rescued = briefly.all(axis=1) & (np.ptp(near, axis=1) < 0.1) & ~quiet.all(axis=1)
        levels[rescued], quiet[rescued] = near[rescued], True
    return Ends(levels, quiet, outline)


def _flat_ends(
    problem: Problem, counts: Array, span: Array, window: Array, lag: int
) -> tuple[Array, Array]:
    """Return each end's mean under a window, and whether it stays put `lag` samples further in."""
    size, window = counts.shape[1], window / window.sum()
    contrast = np.pad(window, (lag, 0)) - np.pad(window, (0, lag))
    ends = np.empty((len(counts), 2, len(contrast)))
    for side, inwards in enumerate(
        (np.s_[:, : len(contrast)], np.s_[:, : -len(contrast) - 1 : -1])
    ):
        ends[:, side] = problem.readings[inwards] + counts[inwards]

    noise = np.abs(np.diff(ends, 2)).mean(axis=-1) / 2 if len(contrast) > 2 else 0.0
    # A profile that is cut off would, at its end's slope, cross its span several times over.
    allowed = np.maximum(span * lag / (2 * size), 3.5 * noise * np.linalg.norm(contrast))
    flat = np.abs(ends @ contrast) <= np.minimum(allowed, 0.2) + 1e-9
    calm = ends.std(axis=-1) <= np.minimum(0.45, np.maximum(span / 8, 1.5 * noise)) + 1e-9
    if lag >= len(window) // 2 and lag >= 4:  # A bump in the middle of the stretch has no slope.
        thirds = ends[..., : 3 * lag].reshape(*ends.shape[:2], 3, lag).mean(axis=-1)
        calm &= np.ptp(thirds, axis=-1) < 0.2 + 4 * noise / np.sqrt(lag)
    return ends[..., : len(window)] @ window, flat & calm


def find_shifts(problem: Problem, ends: Ends) -> tuple[Array, Array]:
    """Return the count to add to each row, and whether there is evidence for it."""
    rows = np.arange(len(ends.levels))
    side = np.where(ends.quiet[:, 0], 0, 1)
    level, anchored = ends.levels[rows, side], ends.quiet.any(axis=1)
    shifts = np.where(anchored, -np.rint(level - _air_level(problem, ends)), 0).astype(np.int64)

    values = ends.outline
    # A row that never folds and swings about zero needs no quiet end.
    anchored |= (np.abs(values).max(axis=1) < 0.5) & (
        np.abs(values.mean(axis=1)) <= np.ptp(values, axis=1) / 4
    )
    if problem.angles is None or len(rows) < 4:
        return shifts, anchored

    air = np.median((level + shifts)[anchored]) if anchored.any() else 0.0
    anchored &= np.abs(level + shifts - air) < 0.25
    if anchored.mean() >= 0.9 or (chain := chain_rows(problem, ends)) is None:
        if anchored.mean() < 0.25:  # So few are flat by chance.
            return np.zeros_like(shifts), np.zeros_like(anchored)
        if anchored.mean() < 0.9:
            return shifts * anchored, anchored
        return _fill_from_neighbours(values, ends.levels - air, shifts, anchored)

    votes, tally = np.unique((shifts - chain)[anchored], return_counts=True)
    if tally.max(initial=0) >= max(0.2 * len(rows), 0.8 * anchored.sum()):
        return chain + votes[tally.argmax()], np.ones_like(anchored)
    return chain - np.int64(np.median(chain)), np.zeros_like(anchored)


def chain_rows(problem: Problem, ends: Ends) -> Array | None:
    """Return shifts that join each row to the one before, if neighbours are close enough."""
    if problem.angles is None or len(ends.outline) < 2:
        return None
    steps = np.median(np.diff(ends.outline, axis=0), axis=1)
    if np.abs(steps - np.rint(steps)).max() > 0.3:
        return None
    return np.concatenate([[0], -np.cumsum(np.rint(steps))]).astype(np.int64)


def _air_level(problem: Problem, ends: Ends) -> float:
    """Return the level of a quiet end, in the period that the readings occupy."""
    if not ends.quiet.any():
        return 0.0
    fraction = np.angle(np.exp(2j * np.pi * ends.levels[ends.quiet]).sum()) / (2 * np.pi)
    # Air at the bottom of a range such as [0, 2λ) is zero, not one period.
    return float(fraction + np.rint(problem.centre * 0.8 - fraction))


def _fill_from_neighbours(
    values: Array, heights: Array, shifts: Array, anchored: Array
) -> tuple[Array, Array]:
    """Tie the few rows with no quiet end to the nearest row that has one."""
    known, shifts, anchored = np.flatnonzero(anchored), shifts * anchored, anchored.copy()
    for row in np.flatnonzero(~anchored):
        if np.abs(heights[row]).max() < 0.5:  # Both ends lie in the air's period already.
            anchored[row] = True
            continue
        other = known[np.abs(known - row).argmin()]
        gap = np.median(values[other] + shifts[other] - values[row])
        anchored[row] = abs(gap - np.rint(gap)) < 0.25
        shifts[row] = np.rint(gap) * anchored[row]
    return shifts, anchored

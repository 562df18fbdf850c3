"""The last few projections of a scan, from the ones beside them."""

from dataclasses import replace
from itertools import islice

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._sinc import ideal_low_pass
from odl_mrt.unfolding.methods.prediction import trackers
from odl_mrt.unfolding.models.air import find_ends
from odl_mrt.unfolding.problem import Attempt, spread_rows
from odl_mrt.unfolding.search import Selection

_NEIGHBOURS, _EXAMPLES = 6, 40
_MOST_PENDING, _TRACKERS = 0.1, 4
# In periods. In more noise, the checks would miss the short slips that a poor guide causes.
_MOST_NOISE = 0.12


def _interpolated(values: Array, settled: Array, row: int) -> Array:
    """Return a row as the blend of its neighbours that best gives the settled rows from theirs."""
    known = np.flatnonzero(settled)
    offsets = known[np.argsort(np.abs(known - row), kind="stable")[:_NEIGHBOURS]] - row
    inside = known[(known + offsets.min() >= 0) & (known + offsets.max() < len(settled))]
    examples = inside[settled[inside[:, None] + offsets].all(axis=1)]
    examples = examples[spread_rows(len(examples), _EXAMPLES)]
    design = values[examples + offsets[:, None]].reshape(_NEIGHBOURS, -1)
    weights = np.linalg.lstsq(design @ design.T, design @ values[examples].ravel())[0]
    return weights @ values[row + offsets]


def unfold_from_neighbours(selection: Selection, cutoff: float) -> None:
    """Unfold the rows in doubt by what they differ from an interpolation across angles."""
    rows, so_far = np.flatnonzero(selection.pending), selection.attempt()
    if not 0 < len(rows) <= _MOST_PENDING * len(so_far.counts) or so_far.problem is None:
        return
    problem, size = so_far.problem, so_far.counts.shape[1]
    start = np.rint(find_ends(problem, so_far.counts).levels[:, :1] - problem.centre)
    values = problem.readings + so_far.counts - start
    bends = np.diff(values[~selection.pending][:_EXAMPLES], 4)
    if np.quantile(np.abs(bends), 0.68) > _MOST_NOISE * np.sqrt(70):
        return
    guide = np.array([_interpolated(values, ~selection.pending, row) for row in rows.tolist()])
    # The neighbours' noise and outliers lie mostly outside the band. A line is kept out of the
    # filter, which would ring at ends that are not zero.
    line = np.linspace(guide[:, :8].mean(axis=1), guide[:, -8:].mean(axis=1), size, axis=1)
    guide = line + ideal_low_pass(size, min(1.2 * cutoff, np.pi))(guide - line)

    own = selection.problem.rows(rows)
    gap = own.readings - guide
    gaps = Selection(replace(own, readings=gap - np.rint(gap), centre=0.0))
    selection.offer(Attempt.nearest("neighbours", own, guide), rows)
    if selection.done:
        return
    for tracker in islice(trackers(gaps, cutoff), _TRACKERS):
        if selection.done:
            return
        attempt = tracker(gaps.problem)
        gaps.offer(attempt)
        unfolded = guide + (attempt.problem or gaps.problem).readings + attempt.counts
        answer = Attempt.nearest("neighbours", own, unfolded)
        selection.offer(replace(answer, lost=attempt.lost, groped=attempt.groped), rows)

"""Unfolding at a scan's own pixels, as a method."""

import numpy as np

from odl_mrt.unfolding.methods._native.solver import unfold_native
from odl_mrt.unfolding.problem import Attempt, Problem


def by_native(problem: Problem) -> Attempt:
    """Unfold with no bandwidth to go by."""
    counts = unfold_native(problem.readings, dead=problem.dead, periodic=problem.periodic)
    if problem.dead is None:
        return Attempt("native", counts)
    # A dead pixel's reading means nothing, so it takes the value between its neighbours.
    values, columns = problem.readings + counts, np.arange(counts.shape[1])
    for row, dead in zip(values, problem.dead, strict=True):
        if not dead.all():
            row[dead] = np.interp(columns[dead], columns[~dead], row[~dead])
    return Attempt.nearest("native", problem, values)

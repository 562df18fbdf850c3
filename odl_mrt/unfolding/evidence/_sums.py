"""The sum over the detector, which is the object's mass from any angle of a parallel beam.

In a fan beam, or on a real scanner, it drifts; so each row is held against its neighbours, as
tightly as the other rows follow theirs.
"""

from dataclasses import dataclass

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.unfolding.models.air import Ends
from odl_mrt.unfolding.problem import Problem

_FEWEST_ROWS = 12


@dataclass(frozen=True)
class Expectation:
    """What each row's `mean_above_start` should be, and how far it may stray; in periods."""

    means: Array
    tolerances: Array

    def rows(self, chosen: Array) -> "Expectation":
        return Expectation(self.means[chosen], self.tolerances[chosen])


def mean_above_start(problem: Problem, counts: Array, ends: Ends) -> Array:
    """Return each row's mean, less the whole periods at which the row starts."""
    start = np.rint(ends.levels[:, 0] - problem.centre)
    return problem.readings.mean(axis=1) + counts.mean(axis=1) - start


def expectation(means: Array, trusted: Array) -> Expectation | None:
    """Return what the nearest trusted rows say of each row, if enough of them are trusted."""
    known, rows = np.flatnonzero(trusted), np.arange(len(means))
    if len(known) < max(_FEWEST_ROWS, len(means) / 2):
        return None
    first = np.clip(np.searchsorted(known, rows) - 2, 0, len(known) - 5)
    around = known[first[:, None] + np.arange(5)]
    # Of five, drop the row itself, or else the farthest.
    distance = np.where(around == rows[:, None], len(rows), np.abs(around - rows[:, None]))
    nearest = np.take_along_axis(around, np.argsort(distance, axis=1)[:, :4], axis=1)
    low, high = np.sort(means[nearest], axis=1)[:, 1:3].T
    expected = (low + high) / 2
    scatter = np.quantile(np.abs(means - expected)[known], 0.68)
    one_sided = (nearest.min(axis=1) > rows) | (nearest.max(axis=1) < rows)
    return Expectation(expected, max(0.005, 6 * scatter) + 3 * (high - low) * one_sided)

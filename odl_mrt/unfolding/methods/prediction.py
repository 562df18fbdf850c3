"""Unfolding by prediction along the detector: the likeliest path under the model of a row."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import map_on_threads
from odl_mrt.unfolding.models.aliases import alias_counts
from odl_mrt.unfolding.models.fitting import fitted
from odl_mrt.unfolding.models.starts import in_air, outwards
from odl_mrt.unfolding.problem import Problem, Proposal, spread_rows

# The paths that a first try follows, and later ones; each with the odds at which one is dropped.
_Effort: TypeAlias = tuple[int, float]
_QUICK, _THOROUGH = (6, 1e-4), (32, 1e-7)
# A later attempt is skipped if it fails on each of this many rows.
_TRIAL_ROWS = 4
# With more samples than this in doubt, the data are at fault and a wider search will not help.
_TOO_MANY = 100_000


def from_air(problem: Problem, readings: Array, effort: _Effort = _QUICK) -> tuple[Array, bool]:
    """Return rows that start in air, unfolded, and whether all of them were lost."""
    model = fitted(problem).model
    values, lost = model.likeliest(
        readings, in_air(readings, problem.centre, model.taps)[0], effort
    )
    return model.filled(values), bool(lost.all())


def _from_the_far_end(problem: Problem, readings: Array, effort: _Effort) -> tuple[Array, bool]:
    values, lost = from_air(problem, readings[:, ::-1], effort)
    return values[:, ::-1], lost


def _from_within(problem: Problem, readings: Array, effort: _Effort) -> tuple[Array, bool]:
    """Unfold each row outwards from the stretch that is easiest to unfold on its own."""
    model = fitted(problem).model

    def unfold(row: Array) -> tuple[Array, bool]:
        after, before = (model.decode(*part, *effort) for part in outwards(row, model.spectrum))
        head = before.values[0, ::-1][: len(row) - after.values.shape[1]]
        return np.concatenate([head, after.values[0]]), after.lost or before.lost

    rows, lost = zip(*map_on_threads(unfold, list(readings)), strict=True)
    values = model.filled(rows)
    return values - alias_counts(values, model.spectrum.band), all(lost)


def predictions(problem: Problem) -> Iterator[Proposal]:
    """Yield the pending rows unfolded from one end, from the other, and from within."""
    tries: tuple[Callable[..., tuple[Array, bool]], ...] = from_air, _from_the_far_end, _from_within
    for unfold in tries:
        rows = slice(None) if problem.pending is None else problem.pending
        readings, estimate = problem.live_readings(rows), problem.readings.copy()
        first, trial_rows = unfold is from_air, readings[spread_rows(len(readings), _TRIAL_ROWS)]
        effort = _QUICK if first or readings.size > _TOO_MANY else _THOROUGH
        if first or len(readings) <= 2 * _TRIAL_ROWS or not unfold(problem, trial_rows, effort)[1]:
            estimate[rows] = unfold(problem, readings, effort)[0]
            proposal = Proposal.nearest("prediction", problem, estimate)
            yield replace(proposal, may_be_repaired=True, covers_all=False)


def by_prediction(problem: Problem) -> Iterator[Proposal]:
    """Unfold each row on its own, in the band that the user has given."""
    problem.required_cutoff("prediction")
    return predictions(problem)

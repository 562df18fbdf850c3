"""Do the views agree on the object's shape?

In a parallel beam, a view's product with a polynomial of degree k, even or odd about the axis, has
only the harmonics k, k - 2, ... in the angle (Helgason and Ludwig). Repairs are picked to suit the
degrees 0 and 1, and a wrong one can. The higher degrees are held back, so they can expose it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.laws import (
    ALIASING,
    Law,
    gap_variance,
    robust_fit,
    taper,
    weighted_residuals,
)
from odl_mrt.unfolding.evidence.moments import broken_laws, laws
from odl_mrt.unfolding.problem import Doubt

# With fewer views to each term, two wrong ones side by side could bend the fit to themselves.
_HIGHEST_DEGREE, _VIEWS_PER_TERM = 8, 4
# The rounds that lead from least squares to least absolute residuals, where the robust fit starts.
_ROUNDS = 12
# Residuals that scatter this many times as much as the noise would show that the laws do not
# hold, as in a fan or a cone.
_NOT_PARALLEL = 3.0
# What most of so many neighbouring views share is put down to drift, of the beam or the object.
_DRIFT_VIEWS = 9


def disagreeing_shapes(answer: Answer) -> Iterator[Doubt]:
    """Test each view's higher moments against the others', if the beam proves to be parallel.

    The statistic is the residual of a robust fit over its deviation, with Student's distribution.
    """
    if (angles := answer.problem.angles) is None or answer.effortless.all():
        return
    data, whole = answer.image_data[0], answer.ends.closed & ~broken_laws(answer)
    if (highest := min(_HIGHEST_DEGREE, whole.sum() // _VIEWS_PER_TERM - 2)) < 2:
        return
    window, risk, gaps = taper(answer), np.zeros(len(angles)), gap_variance(answer)
    places = np.arange(len(window)) - answer.problem.origin
    for degree in range(2, highest + 1):
        weights = window * np.cos(degree * np.arccos(places / np.abs(places).max()))
        weights -= window * weights.sum() / window.sum()  # So the level of air does not count.
        moments, phases = data @ weights, np.outer(angles, np.arange(degree, 0, -2))
        off_axis = data @ np.gradient(weights)  # What it adds if the axis is a sample further on.
        terms = np.column_stack([np.ones(len(angles)), np.cos(phases), np.sin(phases), off_axis])
        residuals, scatter = _fit(moments, terms, whole)
        noise = answer.model.noise * np.linalg.norm(weights)
        if scatter > _NOT_PARALLEL * np.hypot(noise, ALIASING):
            return  # The lower degrees may have seemed to hold by chance.
        residuals = _without_drift(residuals)
        deviations = np.where(whole, np.sqrt(max(scatter, noise) ** 2 + ALIASING**2 + gaps), np.inf)
        law = Law(weights, moments - residuals, residuals, deviations, laws(answer)[0].freedom)
        risk = np.maximum(risk, law.risk(answer))
    meaning = (
        "the shape disagrees with the other views', so folds were misplaced or the object moved"
    )
    yield Doubt(meaning, 1.0 * (risk > 0), risk)


def _without_drift(residuals: Array) -> Array:
    """Take off the running median where that leaves less. An end is held against its neighbour."""
    padded = np.pad(residuals, _DRIFT_VIEWS // 2, constant_values=(residuals[1], residuals[-2]))
    alone = residuals - np.median(sliding_window_view(padded, _DRIFT_VIEWS), axis=1)
    return np.where(np.abs(alone) < np.abs(residuals), alone, residuals)


def _fit(moments: Array, terms: Array, usable: Array) -> tuple[Array, float]:
    residuals = weighted_residuals(moments, terms, 1.0 * usable)
    for _ in range(_ROUNDS):
        residuals = weighted_residuals(moments, terms, usable / np.sqrt(abs(residuals) + ALIASING))
    return robust_fit(residuals, terms, usable)

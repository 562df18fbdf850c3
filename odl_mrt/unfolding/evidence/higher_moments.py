"""The Helgason-Ludwig consistency conditions of degree 2 and higher.

In a parallel beam, a view's inner product with a polynomial of degree k, even or odd about the
axis, has only the harmonics k, k - 2, ... in the angle. The search chooses its repairs to satisfy
the degrees 0 and 1, and a wrong repair can do so too. It never uses the higher degrees, so they
remain an independent test.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.consistency import (
    ALIASING,
    Condition,
    gap_variance,
    robust_fit,
    taper,
    weighted_residuals,
)
from odl_mrt.unfolding.evidence.moments import conditions, inconsistent_views
from odl_mrt.unfolding.problem import Doubt

# A degree is used only with this many views for each term of its fit. With fewer, two adjacent
# wrong views could pull the fit towards themselves.
_HIGHEST_DEGREE, _VIEWS_PER_TERM = 8, 4
# The iterations of reweighted least squares that approach the least absolute residuals, from which
# the robust fit starts.
_ROUNDS = 12
# If the residuals scatter this many times as much as noise explains, the beam is not parallel and
# the conditions do not apply.
_NOT_PARALLEL = 3.0
# A residual that most of this many adjacent views share is attributed to drift of the beam or the
# object.
_DRIFT_VIEWS = 9


def disagreeing_shapes(answer: Answer) -> Iterator[Doubt]:
    """Test each view's higher moments against those of the others, if the beam is parallel.

    The hypothesis is that the moment of degree k is a trigonometric polynomial of degree k in the
    angle. The statistic is the residual of a robust fit, divided by its standard deviation. The
    cut-off is that of `Condition.violated`.
    """
    if (angles := answer.problem.angles) is None or answer.unambiguous.all():
        return
    data, whole = answer.image_data[0], answer.ends.closed & ~inconsistent_views(answer)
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
        condition = Condition(
            weights, moments - residuals, residuals, deviations, conditions(answer)[0].freedom
        )
        risk = np.maximum(risk, condition.risk(answer))
    meaning = "the higher moments are inconsistent, so a fold is misplaced or the object moved"
    yield Doubt(meaning, 1.0 * (risk > 0), risk)


def _without_drift(residuals: Array) -> Array:
    """Subtract the running median wherever that reduces the residual."""
    padded = np.pad(residuals, _DRIFT_VIEWS // 2, constant_values=(residuals[1], residuals[-2]))
    alone = residuals - np.median(sliding_window_view(padded, _DRIFT_VIEWS), axis=1)
    return np.where(np.abs(alone) < np.abs(residuals), alone, residuals)


def _fit(moments: Array, terms: Array, usable: Array) -> tuple[Array, float]:
    residuals = weighted_residuals(moments, terms, 1.0 * usable)
    for _ in range(_ROUNDS):
        residuals = weighted_residuals(moments, terms, usable / np.sqrt(abs(residuals) + ALIASING))
    return robust_fit(residuals, terms, usable)

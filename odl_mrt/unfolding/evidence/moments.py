"""The Helgason-Ludwig consistency conditions of degree 0 and 1: mass and centre of mass.

In a parallel beam, a view's sum is the same at every angle, and its first moment is a sinusoid. In
a fan or a cone, or if the beam drifts, both are still smooth functions of the angle. Beam hardening
subtracts a multiple of the same moment of the squared view. A missed fold, by contrast, removes one
period from a whole run of samples in one view.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.consistency import (
    ALIASING,
    Condition,
    gap_variance,
    robust_fit,
    taper,
)
from odl_mrt.unfolding.problem import MAJORITY, Doubt

# A fit needs this many views for each of its terms. With fewer views in all than the second figure,
# neither a sinusoid nor the scatter can be estimated. The sums can then reject a view, but not
# confirm one.
_VIEWS_PER_TERM, _FEWEST_VIEWS = 6, 8
# The numbers of Legendre terms that are tried for a beam that is not parallel and steady. More
# terms are kept only if they reduce the scatter by this factor.
_SMOOTH_TERMS, _WORTHWHILE = (0, 4, 8, 16, 32), 1.5
# The scatter of the sums that a sound scanner may have, as a share of the mass.
_UNSTEADY = 0.01
# The standard deviation of the sum of a truncated view, as a share of the mass.
_TRUNCATED = 0.05
# The fitted noise may be too low by this factor.
_NOISE_LEEWAY = 1.5
# A detector pixel sees air if this share of the views is near the level of air there.
_MOST_VIEWS = 0.9
# The degrees of freedom of Student's distribution for the residuals. The logarithm of small photon
# counts gives them longer tails.
_FREEDOM, _FREEDOM_OF_COUNTS = 25, 5
# A condition confirms a row if its standard deviation is below this many periods, and the row's
# residual is within this many standard deviations.
_TIGHT, _SATISFIED = 3.0, 5.0
# The place at which an edge loses a period can vary by this many samples.
_EDGE_PLAY = 2.0


def disagreeing_views(answer: Answer) -> Iterator[Doubt]:
    """Test each view's sum and first moment against those of the other views.

    The hypothesis is that both lie on the curves described above. The statistic is the residual of
    a robust fit, divided by its standard deviation. The cut-off is that of `Condition.violated`.
    """
    for condition in [] if answer.unambiguous.all() else conditions(answer):
        meaning = "the sum over the detector differs from the others', so a fold was missed"
        yield Doubt(meaning, condition.violated.astype(float), condition.risk(answer))


def inconsistent_views(answer: Answer) -> Array:
    """Return a mask of the rows that violate at least one condition."""
    return np.any(
        [
            np.zeros(len(answer.counts), bool),
            *(condition.violated for condition in conditions(answer)),
        ],
        axis=0,
    )


def confirmed_by_moments(answer: Answer) -> Array:
    """Return a mask of the rows that satisfy both conditions, where those are tight."""
    satisfied = [
        (condition.deviations < _TIGHT)
        & (np.abs(condition.residuals) < _SATISFIED * condition.deviations)
        for condition in conditions(answer)
    ]
    return np.all(satisfied, axis=0) if _can_confirm(answer) else np.zeros(len(answer.counts), bool)


def undetected_spread(answer: Answer) -> float:
    """Return by how many samples a run of missed periods may vary without the sums showing it."""
    if not _can_confirm(answer):
        return np.inf
    return _EDGE_PLAY + float(np.median(conditions(answer)[0].deviations))


def _can_confirm(answer: Answer) -> bool:
    """Whether there are enough views to fit both conditions, and to estimate their scatter."""
    return len(conditions(answer)) > 1


def conditions(answer: Answer) -> list[Condition]:
    """Return the conditions on the sum and the first moment, if enough views are not truncated."""
    if "conditions" not in answer.memo:
        answer.memo["conditions"] = _fit_conditions(answer)
    return answer.memo["conditions"]


def _fit_conditions(answer: Answer) -> list[Condition]:
    angles, whole = answer.problem.angles, answer.ends.closed
    if angles is None or whole.sum() < 3:
        return []
    size, (data, leverage) = answer.counts.shape[1], answer.image_data
    sizes, baseline = np.abs(data), answer.values[:, 0] - answer.heights[:, 0]
    # The logarithm magnifies shot noise most in the darkest views.
    magnified = np.sqrt(np.mean(leverage, axis=1))
    noise, darker = answer.model.noise * np.median(magnified), magnified / np.median(magnified)
    air, air_samples = _air_of_each_view(answer)
    # Either the beam is steady and all views have one level of air, or each has its own.
    levels = (np.rint(air - np.median(air[whole])), size), (air, size + size**2 / air_samples)
    mass = np.median(sizes.sum(axis=1)[whole])
    # If most views see the whole object, a truncated one can have lost only a small part of it.
    truncated = max(_TRUNCATED * mass, _TIGHT) if whole.mean() > MAJORITY else np.inf
    few = whole.sum() < _FEWEST_VIEWS
    freedom = _FREEDOM if answer.problem.beam is None else _FREEDOM_OF_COUNTS
    sinusoid = np.array([np.ones(len(angles)), np.cos(angles), np.sin(angles)]).T
    window, squares, gaps = taper(answer), sizes * data, gap_variance(answer)

    def condition(
        weights: Array, terms: Array, level: Array, samples: float
    ) -> tuple[float, Condition]:
        moments = data @ weights + (baseline - level) * weights.sum()
        hardening, expected = squares @ weights, noise * np.sqrt(samples)
        residuals, scatter = _fit_condition(
            moments, terms, hardening, whole, np.hypot(expected, ALIASING)
        )
        explicable = np.hypot(_UNSTEADY * mass, _NOISE_LEEWAY * expected)
        usual = (explicable if few else min(scatter, explicable)) * np.maximum(darker, 1)
        deviations = np.sqrt(usual**2 + ALIASING**2 + gaps)
        deviations = np.where(whole, deviations, truncated)
        return scatter, Condition(weights, moments - residuals, residuals, deviations, freedom)

    sums = min(
        (condition(window, sinusoid[:, :1], *each) for each in levels), key=lambda fit: fit[0]
    )[1]
    if few:
        return [sums]
    return [sums, condition(window * np.linspace(-1, 1, size), sinusoid, *levels[0])[1]]


def _air_of_each_view(answer: Answer) -> tuple[Array, int]:
    """Return each view's mean over the outer half of the pixels that see air, and their number."""
    calm = np.abs(answer.heights) <= ALIASING + 3 * answer.model.noise
    reached = calm[answer.ends.closed].mean(axis=0) < _MOST_VIEWS
    left, right = (max(1, int(np.argmax(side)) // 2) for side in (reached, reached[::-1]))
    air = np.hstack([answer.values[:, :left], answer.values[:, -right:]])
    return air.mean(axis=1), air.shape[1]


def _fit_condition(
    moments: Array, exact: Array, hardening: Array, usable: Array, noise: float
) -> tuple[Array, float]:
    """Return the residuals and their scatter, using as few extra terms as will do."""
    places = np.linspace(-1, 1, len(moments))
    fits: list[tuple[Array, float]] = []
    for degree, hardens in itertools.product(_SMOOTH_TERMS, (False, True)):
        if fits and exact.shape[1] + degree > usable.sum() / _VIEWS_PER_TERM:
            break
        smooth = np.polynomial.legendre.legvander(places, degree)[:, 1:]
        terms = np.column_stack([exact, smooth, *[hardening] * hardens])
        residuals, scatter = robust_fit(moments - np.median(moments[usable]), terms, usable)
        if hardens and np.linalg.lstsq(terms, moments - residuals)[0][-1] > 0:
            continue  # Hardening has the opposite sign, so this term is fitting wrong folds.
        fits.append((residuals, scatter))
        if scatter <= _WORTHWHILE * noise:
            break
    least = min(scatter for _, scatter in fits)
    return next(fit for fit in fits if fit[1] <= _WORTHWHILE * np.hypot(least, ALIASING))

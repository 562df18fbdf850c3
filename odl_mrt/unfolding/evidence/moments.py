"""Do the views agree on the object's mass and on its centre of mass?

In a parallel beam, a view's sum is the same from every angle, and its first moment is a sinusoid
(Helgason and Ludwig). In a fan or a cone, and with a beam that drifts, they are still smooth in
the angle. A beam that hardens takes off a multiple of the same moment of the view's square. A
missed fold takes off a whole run of periods.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.laws import ALIASING, Law, gap_variance, robust_fit, taper
from odl_mrt.unfolding.problem import MAJORITY, Doubt

# A law is fitted with this many views to each of its terms. Fewer views than that show neither a
# sinusoid nor their own scatter, so their sums can refute a view but vouch for none.
_VIEWS_PER_TERM, _FEWEST_VIEWS = 6, 8
# The terms that are added for what is not a steady parallel beam, if they cut the scatter so much.
_SMOOTH_TERMS, _WORTHWHILE = (0, 4, 8, 16, 32), 1.5
# The scatter of a scanner that is fit for tomography, as a share of the mass.
_UNSTEADY = 0.01
# The deviation for a view whose object reaches past the detector, as a share of the mass.
_TRUNCATED = 0.05
# The fitted noise may be too low by this factor.
_NOISE_LEEWAY = 1.5
# A column is air if this share of the views is calm there.
_MOST_VIEWS = 0.9
# The residuals have tails like Student's law with these degrees of freedom; the logarithm of a few
# photons makes them longer.
_FREEDOM, _FREEDOM_OF_COUNTS = 25, 5
# A law that holds to within so many periods vouches for a row that is within so many deviations.
_TIGHT, _OBEYED = 3.0, 5.0
# A period that is missed at an edge can be missed so many samples earlier or later.
_EDGE_PLAY = 2.0


def disagreeing_views(answer: Answer) -> Iterator[Doubt]:
    """Test that each view's moments follow the law of the others.

    The statistic is the residual of a robust fit over its deviation, with Student's distribution.
    """
    for law in [] if answer.effortless.all() else laws(answer):
        meaning = "the sum over the detector disagrees with the other views', so folds were missed"
        yield Doubt(meaning, law.broken.astype(float), law.risk(answer))


def broken_laws(answer: Answer) -> Array:
    """Return the rows that break some law."""
    return np.any(
        [np.zeros(len(answer.counts), bool), *(law.broken for law in laws(answer))], axis=0
    )


def vouched_for(answer: Answer) -> Array:
    """Return the rows whose moments obey their laws, where those leave little room for error."""
    obeyed = [
        (law.deviations < _TIGHT) & (np.abs(law.residuals) < _OBEYED * law.deviations)
        for law in laws(answer)
    ]
    return np.all(obeyed, axis=0) if _can_vouch(answer) else np.zeros(len(answer.counts), bool)


def unseen_spread(answer: Answer) -> float:
    """Return by how much the length of a run of missed periods may vary, unseen by the sums."""
    if not _can_vouch(answer):
        return np.inf
    return _EDGE_PLAY + float(np.median(laws(answer)[0].deviations))


def _can_vouch(answer: Answer) -> bool:
    """Whether there are views enough for both laws, and so for a measure of their scatter."""
    return len(laws(answer)) > 1


def laws(answer: Answer) -> list[Law]:
    """Return the laws of the sum and of the first moment, if enough views see the whole object."""
    if "laws" not in answer.memo:
        answer.memo["laws"] = _fit_laws(answer)
    return answer.memo["laws"]


def _fit_laws(answer: Answer) -> list[Law]:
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
    # Among views that see the whole object, one that does not can have lost only a part of it.
    truncated = max(_TRUNCATED * mass, _TIGHT) if whole.mean() > MAJORITY else np.inf
    few = whole.sum() < _FEWEST_VIEWS
    freedom = _FREEDOM if answer.problem.beam is None else _FREEDOM_OF_COUNTS
    sinusoid = np.array([np.ones(len(angles)), np.cos(angles), np.sin(angles)]).T
    window, squares, gaps = taper(answer), sizes * data, gap_variance(answer)

    def law(weights: Array, terms: Array, level: Array, samples: float) -> tuple[float, Law]:
        moments = data @ weights + (baseline - level) * weights.sum()
        hardening, expected = squares @ weights, noise * np.sqrt(samples)
        residuals, scatter = _fit_law(
            moments, terms, hardening, whole, np.hypot(expected, ALIASING)
        )
        explicable = np.hypot(_UNSTEADY * mass, _NOISE_LEEWAY * expected)
        usual = (explicable if few else min(scatter, explicable)) * np.maximum(darker, 1)
        deviations = np.sqrt(usual**2 + ALIASING**2 + gaps)
        deviations = np.where(whole, deviations, truncated)
        return scatter, Law(weights, moments - residuals, residuals, deviations, freedom)

    sums = min((law(window, sinusoid[:, :1], *each) for each in levels), key=lambda fit: fit[0])[1]
    if few:
        return [sums]
    return [sums, law(window * np.linspace(-1, 1, size), sinusoid, *levels[0])[1]]


def _air_of_each_view(answer: Answer) -> tuple[Array, int]:
    """Return each view's mean over the outer half of the columns that no view's object reaches."""
    calm = np.abs(answer.heights) <= ALIASING + 3 * answer.model.noise
    reached = calm[answer.ends.closed].mean(axis=0) < _MOST_VIEWS
    left, right = (max(1, int(np.argmax(side)) // 2) for side in (reached, reached[::-1]))
    air = np.hstack([answer.values[:, :left], answer.values[:, -right:]])
    return air.mean(axis=1), air.shape[1]


def _fit_law(
    moments: Array, exact: Array, hardening: Array, usable: Array, noise: float
) -> tuple[Array, float]:
    """Return the residuals and their scatter, with the fewest further terms that are needed."""
    places = np.linspace(-1, 1, len(moments))
    fits: list[tuple[Array, float]] = []
    for degree, hardens in itertools.product(_SMOOTH_TERMS, (False, True)):
        if fits and exact.shape[1] + degree > usable.sum() / _VIEWS_PER_TERM:
            break
        smooth = np.polynomial.legendre.legvander(places, degree)[:, 1:]
        terms = np.column_stack([exact, smooth, *[hardening] * hardens])
        residuals, scatter = robust_fit(moments - np.median(moments[usable]), terms, usable)
        if hardens and np.linalg.lstsq(terms, moments - residuals)[0][-1] > 0:
            continue  # It is wrong folds that move a view's square the same way as its sum.
        fits.append((residuals, scatter))
        if scatter <= _WORTHWHILE * noise:
            break
    least = min(scatter for _, scatter in fits)
    return next(fit for fit in fits if fit[1] <= _WORTHWHILE * np.hypot(least, ALIASING))

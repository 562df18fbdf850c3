"""The image as evidence: does it bear an answer out, and is no other answer as cheap?"""

from collections.abc import Iterator

import numpy as np
import scipy

from odl_mrt._checks import Array
from odl_mrt.unfolding.evidence import GUIDED_TESTS, Test, Verdict
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.harm import energy, typical_energy
from odl_mrt.unfolding.evidence.shared import errors_in_all_views
from odl_mrt.unfolding.evidence.still_edges import doubts_from
from odl_mrt.unfolding.image.alternatives import LAST_FIT, Candidate
from odl_mrt.unfolding.problem import MEDIAN_SIZE, Doubt, Proposal
from odl_mrt.unfolding.search import Solution

METHOD = "image-guided"
# A step's residual is held against the mean square of those in so many views and samples around it,
# which counts as at least this much, in periods squared.
_AROUND, _LEAST_VARIANCE = 3, 1e-4
# What all views miss alike is a stripe up to so many deviations of the stripes.
_STRIPE_DEVIATIONS = 3
# A wrong sample has the energy π/2, and two wrong steps.
_ENERGY_OF_A_STEP = np.pi / 4
# A part that a doubtful view sees edge-on is seen so by this many more on either side.
_NEIGHBOURS = 1
# A view's sum is held against so many on either side. It may differ by one period, so many of the
# usual deviations, and so many times their spread, which is wide where a face is seen edge-on.
_BESIDE, _MASS_DEVIATIONS, _SPREADS = 3, 4, 2
# Several wrong views widen the spread too, so it counts for no more than so many periods, except
# in photon counts, whose sums bend sharply there.
_MOST_CUSP = 2.0
# In fewer views, one of them pulls harder than the total variation, so the image bends to it.
_FEW_VIEWS = 28
# A sample is marked if a step beside it is wrong with this chance.
_MARKED = 0.05


def judged(best: Candidate) -> list[Solution]:
    """Return each sinogram's answer, and the verdict on it."""
    guide, solutions = best.guide, []
    # Fitted without the steps that may hide a fold, the image cannot bend to them.
    guide.fit(best.values, guide.confidence(), LAST_FIT)
    values = guide.scan.filled(best.values, guide.values)
    for index, answer in enumerate(guide.scan.answers(values)):
        doubts = [
            _unexplained_steps(answer, guide.values[index]),
            _missing_mass(answer, guide.values[index]),
            *_alternatives(best, index, answer),
        ]
        doubts = [doubt for doubt in doubts if doubt.chance.any()]
        verdict = Verdict(
            len(answer.counts), doubts + Verdict.on(answer, _further_tests(answer)).doubts
        )
        verdict = _with_neighbours(verdict)
        solutions.append(Solution(answer, verdict, [Proposal(METHOD, answer.counts)]))
    return solutions


def _further_tests(answer: Answer) -> Iterator[Test]:
    """Yield the tests for which the image cannot stand in."""
    yield from GUIDED_TESTS
    # In a band, a smooth pattern of folds in all views has a smooth image.
    if answer.model.spectrum.band or len(answer.counts) < _FEW_VIEWS:
        yield errors_in_all_views


def _with_neighbours(verdict: Verdict) -> Verdict:
    """Doubt the views beside the doubtful ones too, unless that would excuse any of those."""
    near = scipy.ndimage.maximum_filter1d(verdict.condemned, 2 * _NEIGHBOURS + 1)
    meaning = "the image may have bent to the doubtful views beside them"
    doubt = Doubt(meaning, 1.0 * (near ^ verdict.condemned))
    wider = Verdict(verdict.count, [*verdict.doubts, doubt])
    return wider if near.any() and wider.condemned[verdict.condemned].all() else verdict


def _unexplained_steps(answer: Answer, guide: Array) -> Doubt:
    """Test each step along the detector against the image's, and against one period more or less.

    The residual r is taken to be Gaussian with its local variance s². The nearest other step then
    has the log odds ``(2 |r| - 1) / (2 s²)``, and its chance times its energy is the risk.
    """
    misses = np.diff(answer.values - guide)
    # Pixels with offsets of their own, which draw stripes, miss alike in every view.
    stripes = np.median(misses, axis=0)
    limit = _STRIPE_DEVIATIONS * np.median(np.abs(stripes)) / MEDIAN_SIZE
    misses = misses - np.clip(stripes, -limit, limit)
    variance = scipy.ndimage.uniform_filter(misses**2, _AROUND) + _LEAST_VARIANCE
    chances = scipy.special.expit((2 * np.abs(misses) - 1) / (2 * variance))
    leverage = np.minimum(answer.image_data[1][:, 1:], answer.image_data[1][:, :-1])
    risk = _ENERGY_OF_A_STEP * np.sum(chances * leverage**2, axis=1)
    beside = np.pad(chances, ((0, 0), (1, 1))) >= np.minimum(chances.max(axis=1), _MARKED)[:, None]
    return Doubt(
        "the image's projections miss a step by so much that it may be a fold off",
        chances.max(axis=1),
        risk / (len(risk) * typical_energy(answer)),
        beside[:, 1:] | beside[:, :-1],
    )


def _missing_mass(answer: Answer, guide: Array) -> Doubt:
    """Test each view's summed residual against those of the views around it.

    The image can bend to the steps of a thin part that one view sees edge-on, but it cannot give
    that view less mass than the others.
    """
    residuals = answer.values - guide
    sums = np.sum(residuals - np.median(residuals, axis=1, keepdims=True), axis=1)
    around = np.arange(-_BESIDE, _BESIDE + 1) != 0
    low, usual, high = (
        scipy.ndimage.percentile_filter(sums, rank, footprint=around, mode="mirror")
        for rank in (20, 50, 80)
    )
    excess = np.abs(sums - usual)
    cusp = np.minimum(_SPREADS * (high - low), np.inf if answer.problem.beam else _MOST_CUSP)
    leeway = _MASS_DEVIATIONS * np.median(excess) / MEDIAN_SIZE + cusp
    missing = excess > 1 + leeway
    return Doubt("the sum over the detector disagrees with the image's", missing.astype(float))


def _alternatives(best: Candidate, index: int, answer: Answer) -> Iterator[Doubt]:
    """Yield what the other unfoldings that were found have against one sinogram's answer."""
    count = len(answer.counts)
    if not best.tested:
        yield Doubt("the search for a simpler image did not come to an end", np.ones(count))
        return
    yield from doubts_from(answer, best.shared[index])
    chance, risk, marked = np.zeros(count), np.zeros(count), np.zeros(answer.counts.shape, bool)
    for changes, odds in best.alternatives:
        chance += odds / (1 + odds) * changes[index].any(axis=1)
        risk += odds / (1 + odds) * energy(answer.image_data[1] * changes[index], True)
        marked |= changes[index] != 0
    meaning = "other fold counts at the edges give an image that is about as simple"
    yield Doubt(meaning, np.minimum(chance, 1), risk / (count * typical_energy(answer)), marked)

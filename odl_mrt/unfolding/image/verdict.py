"""The verdict on an image-guided answer: its image must confirm it, and beat all others."""

from collections.abc import Iterator

import numpy as np
import scipy
from scipy.special import ndtri

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence import GUIDED_TESTS, Test, Verdict
from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.harm import energy, typical_energy
from odl_mrt.unfolding.evidence.moments import disagreeing_views
from odl_mrt.unfolding.evidence.shared import errors_in_all_views
from odl_mrt.unfolding.evidence.stationary_edges import doubts_from, masks_edges
from odl_mrt.unfolding.image.alternatives import LAST_FIT, Candidate
from odl_mrt.unfolding.models.air import mean_reading
from odl_mrt.unfolding.problem import MEDIAN_SIZE, Doubt, Proposal, wrap
from odl_mrt.unfolding.search import Solution

METHOD = "image-guided"
#: An image can fit any counts in fewer views than this, so it is no evidence.
FEWEST_VIEWS = 12
# A step's residual is compared with the mean square of the residuals in this many views and samples
# around it. That mean counts as at least the second figure, in periods squared.
_AROUND, _LEAST_VARIANCE = 3, 1e-4
# A residual that all views share is attributed to a stripe, up to this many standard deviations of
# the stripes.
_STRIPE_DEVIATIONS = 3
# A wrong sample has the energy π/2, and two wrong steps.
_ENERGY_OF_A_STEP = np.pi / 4
# A face that a doubted view sees edge-on is also seen so by this many views on either side.
_NEIGHBOURS = 1
# A view's sum is compared with those of this many views on either side. It may differ by half a
# period, beyond which a wrong sample is the likelier cause, plus this many standard deviations,
# plus this share of the neighbours' spread.
_BESIDE, _MASS_DEVIATIONS, _OF_THE_SPREAD = 3, 3, 0.5
# The sum of what hardening and the exponential add has a cusp where a face is seen edge-on. The
# image may miss the whole height of that cusp, and this share of its slopes.
_OF_THE_SLOPES = 0.3
# With fewer views, a single one outweighs the total variation, so the image adapts to its errors.
_FEW_VIEWS = 28
# A fitted cut-off Ω·T above this is not believed, as aliased edges can mimic it.
_WIDEST_GUESS = 0.85 * np.pi
# If the level of air varies between views by more than this many periods, it may have crossed a
# fold.
_FLICKER = 0.5
# A sample is marked if a step beside it is wrong with this chance.
_MARKED = 0.05


def judged(best: Candidate) -> list[Solution]:
    """Return each sinogram's answer, and the verdict on it."""
    guide, solutions = best.guide, []
    # The image is fitted without the steps that may hide a fold, so that it cannot adapt to them.
    guide.fit(best.values, guide.confidence(), LAST_FIT)
    values = guide.scan.filled(best.values, guide.values)
    for index, answer in enumerate(guide.scan.answers(values)):
        doubts = [
            _unexplained_steps(answer, guide.values[index]),
            *_missing_mass(answer, guide.values[index], guide.nonlinear_part[index]),
            *_alternatives(best, index, answer),
        ]
        doubts += Verdict.on(answer, _further_tests(answer)).doubts
        doubts.append(_beside_doubted_views(Verdict(len(answer.counts), doubts)))
        verdict = Verdict(len(answer.counts), [doubt for doubt in doubts if doubt.chance.any()])
        solutions.append(Solution(answer, verdict, [Proposal(METHOD, answer.counts)], imaged=True))
    return solutions


def _further_tests(answer: Answer) -> Iterator[Test]:
    """Yield the tests that the image cannot replace."""
    yield from GUIDED_TESTS
    # An error that all views share has a smooth image if the data are band-limited. Otherwise it
    # shows only at stationary edges.
    band = answer.problem.cutoff or 0 < (answer.model.spectrum.band or 0) < _WIDEST_GUESS
    if band or masks_edges(answer) or len(answer.counts) < _FEW_VIEWS:
        yield errors_in_all_views
    # Steps do not show a view's level, which a strongly flickering beam may carry across a fold.
    air = answer.ends.air[answer.ends.closed]
    if len(air) and np.ptp(wrap(air - mean_reading(air))) > _FLICKER:
        yield disagreeing_views


def _beside_doubted_views(verdict: Verdict) -> Doubt:
    near = scipy.ndimage.maximum_filter1d(verdict.failed, 2 * _NEIGHBOURS + 1)
    meaning = "the fitted image may have adapted to errors in the adjacent projections"
    return Doubt(meaning, 1.0 * (near ^ verdict.failed))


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
        "a step differs from the fitted image's by so much that a fold may be miscounted",
        chances.max(axis=1),
        risk / (len(risk) * typical_energy(answer)),
        beside[:, 1:] | beside[:, :-1],
    )


def _missing_mass(answer: Answer, guide: Array, nonlinear: Array) -> Iterator[Doubt]:
    """Test each view's sum, and the sum of its residual, against those of the views around it.

    The image can adapt to the steps of a thin feature that one view sees edge-on, but it cannot
    give that view less mass than the others. The statistic is the smaller of the two sums'
    distances from their running medians, and the cut-off is given at `_BESIDE`. Each missing period
    counts as one wrong sample.
    """
    residuals = answer.values - guide
    own = np.median(residuals, axis=1)
    # Either the beam is steady, or each view has a level of its own.
    levels = np.rint(own - np.median(wrap(own - own[0])) - own[0]), own
    sums = [residuals.sum(axis=1) - residuals.shape[1] * level for level in levels]
    # Many wrong views in a row agree with their neighbours, but not with half of the scan. Over so
    # many, the spread is part of the scatter already.
    for beside, share in ((_BESIDE, _OF_THE_SPREAD), (max(_BESIDE, len(own) // 4), 0.0)):
        compared = [_among_neighbours(each, beside) for each in sums]
        scatters = [np.quantile(np.abs(excess), 0.75) / ndtri(0.875) for excess, _ in compared]
        excess, spread = compared[np.argmin(scatters)]
        of_values = excess + _among_neighbours(guide.sum(axis=1), beside)[0]
        excess = np.minimum(np.abs(excess), np.abs(of_values))
        cusp, slopes = _among_neighbours(nonlinear.sum(axis=1), beside)
        leeway = _MASS_DEVIATIONS * min(scatters) + share * spread
        missing = excess > 0.5 + leeway + np.abs(cusp) + _OF_THE_SLOPES * slopes
        risk = 2 * _ENERGY_OF_A_STEP * excess * missing / (len(excess) * typical_energy(answer))
        yield Doubt(
            "the sum over the detector disagrees with the fitted image's", 1.0 * missing, risk
        )


def _among_neighbours(sums: Array, beside: int) -> tuple[Array, Array]:
    """Return how far each view lies above the median of those around it, and their spread."""
    around = np.arange(-beside, beside + 1) != 0
    low, usual, high = (
        scipy.ndimage.percentile_filter(sums, rank, footprint=around, mode="mirror")
        for rank in (20, 50, 80)
    )
    return sums - usual, high - low


def _alternatives(best: Candidate, index: int, answer: Answer) -> Iterator[Doubt]:
    """Yield the doubts that the alternative unfoldings raise about one sinogram's answer."""
    count = len(answer.counts)
    if count < FEWEST_VIEWS or answer.counts.shape[1] < FEWEST_SAMPLES:
        yield Doubt(
            "there are too few views or samples for an image to confirm the counts", np.ones(count)
        )
        return
    if not best.tested:
        yield Doubt("the search for better fold counts ran out of projections", np.ones(count))
        return
    yield from doubts_from(answer, best.shared[index])
    chance, risk, marked = np.zeros(count), np.zeros(count), np.zeros(answer.counts.shape, bool)
    for changes, odds in best.alternatives:
        chance += odds / (1 + odds) * changes[index].any(axis=1)
        risk += odds / (1 + odds) * energy(answer.image_data[1] * changes[index], True)
        marked |= changes[index] != 0
    meaning = "other fold counts at the edges are explained about as well by an image"
    yield Doubt(meaning, np.minimum(chance, 1), risk / (count * typical_energy(answer)), marked)

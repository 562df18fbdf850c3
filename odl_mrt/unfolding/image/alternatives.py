"""The search among other fold counts for those whose image has the lowest objective, or cost.

The rounds end in a local minimum whose edges tend to be too flat, as a missed fold nearly always
shortens a step. Alternatives come from three sources: a push, which refits the image with the steep
edges made steeper; a fit without the faces that are seen edge-on; and the mean of the views. Each
alternative gets an image of its own, whose cost gives its odds. A likelier one replaces the best.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.evidence.stationary_edges import (
    UNLISTED,
    SharedErrors,
    harms_of,
    shared_errors,
)
from odl_mrt.unfolding.image.guide import Guide
from odl_mrt.unfolding.image.rounds import MOST_PROJECTIONS, ROUND, run_rounds

# The iterations of the fit during a push, and before a cost is read; and the rounds after a push.
_PUSH, _PRICE, _ROUNDS_AFTER_A_PUSH = 30, 20, 3
#: The iterations of the fit on which the verdict rests.
LAST_FIT = 18
# The most projections that one alternative and the final verdict can take.
_CHALLENGE = _PUSH + _ROUNDS_AFTER_A_PUSH * (ROUND + 1) + 2 * _PRICE + LAST_FIT + 4
# An edge may hide a fold where its steps change by so many periods and deviations of the noise.
_STEEP, _DEVIATIONS = 0.25, 6
# Each push is a force, and the periods that it adds to each steep step. The force is summed over
# all views, in units of the weight of the total variation. The edge of a disc yields to about 4
# while it is too flat, and resists about 15 once it is too steep. Thinner features yield sooner.
_PUSHES = ((12, 1.0), (20, 0.4), (6, 2.0))
# Costs are compared per step that differs, on a scale where an outlier costs 1. A fit converges to
# about 0.05 of that, so a saving of 0.1 is made to give decisive odds.
_LOG_ODDS_PER_COST, _MOST_LOG_ODDS = 100, 30
# An image absorbs a wide error as easily as a narrow one, so only so many steps in a view count.
_STEPS_PER_VIEW = 4
# This many errors that all views may share are fitted: before the pushes if their odds exceed the
# second figure, and otherwise after them.
_MOST_SHARED, _LIKELY = 3, 0.1
# A face is seen edge-on where a step exceeds a period, and twice the steepest of a usual view. Its
# blurred foot reaches so many samples further.
_EDGE_ON_STEP, _ABOVE_USUAL, _FOOT = 1.0, 2.0, 2
# Further iterations alone can lower the cost by this share. An alternative has had more iterations
# than the best candidate, so after a smaller saving the best one is fitted again.
_UNCONVERGED = 0.04
# A change is shared if this share of the views has it.
_NEARLY_ALL = 0.9


@dataclass
class Candidate:
    """Unfolded values, the guide that was fitted to all their steps, and its cost."""

    values: Array
    guide: Guide
    cost: float
    #: The periods that other unfoldings add to the values, each with its odds against them.
    alternatives: list[tuple[Array, float]] = field(default_factory=list)
    #: For each sinogram, the errors that all views may share and that got no image of their own.
    shared: list[SharedErrors] = field(default_factory=list)
    #: Whether the search went to its end.
    tested: bool = False

    @classmethod
    def fitted(cls, guide: Guide, values: Array, iterations: int = _PRICE) -> "Candidate":
        guide.fit(values, 1.0, iterations)
        return cls(values, guide, guide.cost(values))


class AlternativeSearch:
    """The best candidate so far, and the attempts to find a better one."""

    def __init__(self, guide: Guide, values: Array) -> None:
        self._best, self._scan = Candidate.fitted(guide, values), guide.scan
        self._pushes = list(_PUSHES)
        #: The values that were the best before, with their costs.
        self._beaten: list[tuple[Array, float]] = []

    def best_candidate(self) -> Candidate:
        """Return the candidate that no other beats, or the last one if the budget runs out."""
        while self._affordable and (better := self._challenge()):
            self._beaten.append((self._best.values, self._best.cost))
            self._best = better
        return self._best

    @property
    def _affordable(self) -> bool:
        return self._best.guide.projector.count + _CHALLENGE <= MOST_PROJECTIONS

    def _challenge(self) -> Candidate | None:
        best, answers = self._best, self._scan.answers(self._best.values)
        self._listed = [shared_errors(answer) for answer in answers]
        best.shared = [
            errors.only(best.guide.allows(answer.values.mean(axis=0) + errors.patterns))
            for answer, errors in zip(answers, self._listed, strict=True)
        ]
        if better := self._by_shared_errors(answers, _LIKELY):
            return better
        other = _without_edge_on_views(best) if self._affordable else None
        if other and (better := self._weigh(*other, _PRICE)):
            return better
        for push in self._pushes:
            if not self._affordable:
                return None
            if (pushed := _pushed(best, *push)) and (better := self._weigh(*pushed, _PRICE)):
                self._pushes.insert(0, self._pushes.pop(self._pushes.index(push)))
                return better
        best.tested = True
        disputed = any(errors.disputed for errors in best.shared)
        return None if disputed else self._by_shared_errors(answers, 0)

    def _by_shared_errors(self, answers: list[Answer], least_odds: float) -> Candidate | None:
        """Fit the shared errors with the greatest expected harm, while that harm matters."""
        best = self._best
        for index, answer in enumerate(answers):
            for _ in range(_MOST_SHARED):
                patterns, odds, _disputed = errors = best.shared[index]
                risks = odds * harms_of(answer, patterns) * (odds > least_odds)
                if risks.sum() < TOLERATED**2 / 2 or not self._affordable:
                    break
                best.shared[index] = errors.only(np.arange(len(risks)) != risks.argmax())
                values = best.values.copy()
                values[index] += patterns[risks.argmax()]
                if better := self._weigh(values, best.guide.branch(), _PUSH):
                    return better
        return None

    def _weigh(self, values: Array, guide: Guide, iterations: int) -> Candidate | None:
        """Return other values as a candidate if they are likelier; otherwise record their odds."""
        best, change = self._best, self._scan.changes(self._best.values, values)
        if any(np.array_equal(change, other) for other, _ in best.alternatives):
            return None
        known = [cost for old, cost in self._beaten if not self._scan.changes(old, values).any()]
        other = Candidate(values, guide, known[0]) if known else None
        other = other or Candidate.fitted(guide, values, iterations)
        if not known and 0 < best.cost - other.cost < _UNCONVERGED * best.cost:
            again = Candidate.fitted(other.guide.branch(), best.values)
            if again.cost < best.cost:
                best.guide, best.cost = again.guide, again.cost
        steps = np.minimum(np.abs(np.diff(change)).sum(axis=-1), _STEPS_PER_VIEW).sum()
        log_odds = _LOG_ODDS_PER_COST * (best.cost - other.cost) / steps
        for (patterns, odds, _), views in zip(self._listed, change, strict=True):
            usual = np.rint(np.median(views, axis=0))
            if usual.any() and (views == usual).all(axis=1).mean() > _NEARLY_ALL:
                log_odds += np.log(odds[(patterns == usual).all(axis=1)].sum() + UNLISTED)
        if log_odds > 0 and not known:
            other.alternatives.append((-change, float(np.exp(-log_odds))))
            return other
        best.alternatives.append((change, float(np.exp(min(log_odds, _MOST_LOG_ODDS)))))
        return None


def _pushed(best: Candidate, force: float, aim: float) -> tuple[Array, Guide] | None:
    """Return the values and the guide after a push on the edges, or None if nothing changes."""
    guide, values, scan = best.guide.branch(), best.values, best.guide.scan
    bends = np.abs(np.diff(np.pad(values, ((0, 0), (0, 0), (1, 1)), "edge"), 2))
    misses = 2 * np.abs(np.diff(values - guide.values))
    sharpness = np.max([bends[..., 1:], bends[..., :-1], misses], axis=0)
    sharpness = scipy.ndimage.uniform_filter1d(sharpness, 3, axis=1)
    edges = scipy.ndimage.maximum_filter1d(sharpness > max(_STEEP, _DEVIATIONS * scan.noise), 3)
    if not edges.any():
        return None
    slopes = scipy.ndimage.gaussian_filter1d(np.diff(scan.line_integrals(guide.values)[0]), 1)
    pull = force * guide.penalty_in_pulls / (2 * values.shape[1])  # Each view has two sides.
    guide.fit(values, np.where(edges, pull, 1.0), _PUSH, aim * edges * np.sign(slopes))
    return _after_rounds(guide, values)


def _without_edge_on_views(best: Candidate) -> tuple[Array, Guide] | None:
    """Return the values and the guide of a fit that ignores the steps of faces seen edge-on."""
    steps = np.abs(np.diff(best.values))
    steep = steps > max(_EDGE_ON_STEP, _ABOVE_USUAL * np.median(steps.max(axis=-1)))
    if not steep.any():
        return None
    guide = best.guide.branch()
    guide.fit(best.values, 1.0 - scipy.ndimage.maximum_filter1d(steep, 2 * _FOOT + 1), _PUSH)
    return _after_rounds(guide, best.values)


def _after_rounds(guide: Guide, values: Array) -> tuple[Array, Guide] | None:
    scan = guide.scan
    other = scan.unfolded_near(guide.values)
    if scan.changes(values, other).any():
        other = run_rounds(guide, other, _ROUNDS_AFTER_A_PUSH)
    return (other, guide) if scan.changes(values, other).any() else None

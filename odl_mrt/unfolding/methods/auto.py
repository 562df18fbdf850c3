"""The order in which `auto` tries the methods: cheap ones first."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from odl_mrt.unfolding.methods.angular import marches, suits_angular
from odl_mrt.unfolding.methods.differences import by_differences
from odl_mrt.unfolding.methods.native import by_native
from odl_mrt.unfolding.methods.prediction import predictions
from odl_mrt.unfolding.models.differences import smoothest_order
from odl_mrt.unfolding.models.fitting import fitted
from odl_mrt.unfolding.problem import FEW, Problem, Proposal

# If the spread of the folded differences exceeds this many periods, some are sure to be folded.
_HOPEFUL_SPREAD = 0.16
# Shorter rows leave a predictor nothing to learn from.
_FEWEST_SAMPLES = 16


def _few_pending(problem: Problem) -> bool:
    return problem.pending is not None and problem.pending.mean() < FEW


@dataclass(frozen=True)
class ImageGuided:
    """The options of the method "image-guided", which starts from what the others find."""

    nonnegative: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.nonnegative, bool | np.bool_):
            raise TypeError(f"`nonnegative` must be True or False, got {self.nonnegative!r}")

    def __call__(self, problem: Problem) -> Iterator[Proposal]:
        return by_suitable_methods(problem)


def by_suitable_methods(problem: Problem) -> Iterator[Proposal]:
    """Yield the proposals of every method that suits the problem."""
    size = problem.readings.shape[1]
    if problem.dead is None:
        order, spread = smoothest_order(problem)
        if size < _FEWEST_SAMPLES or spread < _HOPEFUL_SPREAD:
            proposal = by_differences(problem, order)
            yield replace(proposal, fixes_level=False, may_be_repaired=True)
    if size < _FEWEST_SAMPLES:
        yield from by_native(problem)
        return
    along, fit = predictions(problem), fitted(problem)
    cutoff = fit.model.spectrum.band
    # A band that was not given is a guess, and a poor one if it loses the rows.
    native_first = problem.cutoff is None and (cutoff is None or fit.lost)
    if native_first:
        yield from by_native(problem)
        # Row by row, the sharp edges of a scan would all lose the same fold, and so look right.
        if cutoff is None and problem.angles is not None and not _few_pending(problem):
            return
    yield next(along)
    if _few_pending(problem):
        yield from along
    if cutoff is not None and suits_angular(problem):
        yield from marches(problem, cutoff)
    yield from along
    if problem.cutoff is None and not native_first:
        yield from by_native(problem)

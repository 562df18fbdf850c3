"""The decision whether to fit an image, and the choice between its answer and the earlier one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Array, Progress
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES
from odl_mrt.unfolding.image.alternatives import AlternativeSearch
from odl_mrt.unfolding.image.grid import fitted_geometry, image_space
from odl_mrt.unfolding.image.guide import Guide
from odl_mrt.unfolding.image.rounds import FIRST_BLUR, MOST_PROJECTIONS, MOST_ROUNDS, from_scratch
from odl_mrt.unfolding.image.scan import Scan
from odl_mrt.unfolding.image.steps import Projector
from odl_mrt.unfolding.image.verdict import FEWEST_VIEWS, judged
from odl_mrt.unfolding.layout import Layout
from odl_mrt.unfolding.search import Solution

#: The name under which the image's progress is reported.
STAGE = "Fitting the image"
# Unless the user asks for it, an image is fitted only while the number of samples times the
# detector's width stays below this, in two and in three dimensions. At either limit the whole
# budget of projections takes some minutes on two cores.
_MOST_WORK = {2: 2e9, 3: 2e8}

_UNEXPLAINED = (
    "No image explains the readings: they may be folded too tightly, the geometry may be wrong, or "
    "the object may be negative in places, which the method 'image-guided' allows with "
    "`nonnegative=False`."
)
_IN_A_BAND = (
    "No image was fitted, as that seldom helps with a `bandwidth`; 'image-guided' fits one."
)
_NOT_CONFIRMED = "An image was fitted, but the counts are not confirmed by it."


@dataclass(frozen=True)
class Imaging:
    """How to use the image: in all cases or only in doubt, and with which assumptions."""

    always: bool = False
    nonnegative: bool = True
    #: The operator from an image to all the readings; by default one is made from the geometry.
    forward: odl.Operator | None = None
    #: The most rounds to take before the edges are pushed.
    rounds: int = MOST_ROUNDS

    def obstacle(self, layout: Layout, geometry: tomo.Geometry | None) -> str:
        """Return why no image is fitted to such readings, or nothing if one is."""
        views, size = layout.sinogram_shape
        if self.forward is not None:
            return ""
        if geometry is None:
            return "the `geometry` was not given"
        if views < FEWEST_VIEWS or size < FEWEST_SAMPLES:
            return f"that takes {FEWEST_VIEWS} views of {FEWEST_SAMPLES} samples or more"
        if (fitted := fitted_geometry(geometry)) is None:
            return "the scan is not a parallel, fan or cone beam about the detector's vertical axis"
        if not self.always and fitted.partition.size * size > _MOST_WORK[fitted.ndim]:
            return "that would take long for a scan this large; the method 'image-guided' fits one"
        return ""

    def sinograms(self, geometry: tomo.Geometry | None) -> int:
        """Return how many sinograms in a row of the stack one image explains."""
        if self.forward is not None:
            return Layout.of_space(self.forward.range).stack_shape[0]
        return geometry.det_partition.shape[1] if isinstance(geometry, tomo.ConeBeamGeometry) else 1

    def revised(
        self, solutions: Sequence[Solution], geometry: tomo.Geometry | None, progress: Progress
    ) -> Sequence[Solution]:
        """Return the solutions for the sinograms of one image, revised by fitting that image."""
        if not (self.always or any(solution.doubted for solution in solutions)):
            return solutions
        if not (self.always or any(map(_may_gain, solutions))):
            return [
                replace(solution, remark=f"{solution.remark} {_IN_A_BAND}".strip())
                for solution in solutions
            ]
        scan, forward = Scan([solution.answer for solution in solutions]), self.forward
        if forward is None:
            geometry = fitted_geometry(geometry)
            space = image_space(geometry, scan.inside.max(axis=0), scan.problems[0].cutoff)
            forward = ray_transform(space, geometry, method="linear")  # It does not ring.
        projector = Projector(forward, lambda count: progress(STAGE, count, MOST_PROJECTIONS))
        guide = Guide(scan, projector, FIRST_BLUR, nonnegative=self.nonnegative)
        pairs = zip(solutions, guide.values, strict=True)
        prior = np.array([blank if each.prior is None else each.prior for each, blank in pairs])
        values = from_scratch(guide, _start(scan, solutions, guide.values), prior, self.rounds)
        found = (
            None if values is None else judged(AlternativeSearch(guide, values).best_candidate())
        )
        progress(STAGE, MOST_PROJECTIONS, MOST_PROJECTIONS)
        if found is None:
            return [replace(solution, remark=_UNEXPLAINED) for solution in solutions]
        return [_better(*pair) for pair in zip(solutions, found, strict=True)]


def _may_gain(solution: Solution) -> bool:
    """Whether an image is worth its time. A bandwidth predicts better, but cannot check a prior."""
    return solution.answer.problem.cutoff is None or solution.prior is not None


def _start(scan: Scan, solutions: Sequence[Solution], blank: Array) -> Array:
    """Return the values so far, except in the doubted views, whose counts may have diverged."""
    start = scan.unfolded_near(blank)
    for values, solution in zip(start, solutions, strict=True):
        kept = ~solution.verdict.failed | (solution.prior is not None)
        values[kept] = solution.answer.values[kept]
    return start


def _better(before: Solution, after: Solution) -> Solution:
    """Return the image's solution, unless it is doubted and the earlier one is more credible.

    A prior or a bandwidth predicts the readings more closely than an image of pixels can.
    """
    if not after.doubted:
        return after
    same = not np.diff(before.answer.counts - after.answer.counts).any()
    if same or before.prior is not None or before.answer.problem.cutoff:
        return replace(before, remark=_NOT_CONFIRMED)
    return replace(after, remark=_NOT_CONFIRMED)

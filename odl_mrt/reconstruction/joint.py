"""Joint reconstruction: the image and the fold counts revise each other."""

from dataclasses import dataclass

import numpy as np

from odl_mrt._checks import Array, Values, integer
from odl_mrt._operator import ArrayOperator, Element, array_in, describe, same_grid
from odl_mrt._warnings import UnfoldingWarning, warn_caller
from odl_mrt.reconstruction._revision import Revision
from odl_mrt.reconstruction.regularised import RegularisedReconstruction
from odl_mrt.unfolding.base import Unfolding
from odl_mrt.unfolding.result import UnfoldingResult


@dataclass(frozen=True, repr=False, eq=False)
class JointResult:
    """An image and the unfolded data that go with it, and whether they bear each other out.

    Attributes
    ----------
    image
        The reconstruction, an element of the image space.
    values
        The unfolded array.
    fold_counts
        The int64 number of periods 2λ added to each reading.
    reliable_rows
        The verdict on each projection: the data's shape without the detector axis.
    reason
        What the verdict rests on, or what went wrong and what to try.
    start
        The unfolding's own result.
    """

    image: Element
    values: Array
    fold_counts: Array
    reliable_rows: Array
    reason: str
    start: UnfoldingResult

    @property
    def revised(self) -> int:
        """The number of fold counts that differ from those of the start."""
        return int(np.count_nonzero(self.fold_counts != self.start.fold_counts))

    @property
    def reliable(self) -> bool:
        """Whether no projection is in doubt. It is evidence, not proof."""
        return bool(self.reliable_rows.all())

    def __repr__(self) -> str:
        return (
            f"JointResult(revised={self.revised}, reliable={self.reliable}, reason={self.reason!r})"
        )


class JointReconstruction(ArrayOperator):
    r"""From folded readings to an image, revising the fold counts on the way.

    An unfolding sees a projection and at most its neighbours; an image must explain them all.
    Calling the operator returns the image, and warns with `UnfoldingWarning` if it doubts the
    counts; `solve` returns the verdict instead.

    Parameters
    ----------
    reconstruction
        A `TotalVariationReconstruction` or `WaveletReconstruction`: the model and the penalty.
    unfolding
        It gives the threshold, and the counts to start from.
    max_rounds
        The most times that the counts are revised.

    Notes
    -----
    The aim is a low value of `FoldedDataTerm` of the projections, plus the penalty. A first
    image is fitted to the start under Huber's loss, so that the many right counts outvote the
    few wrong ones. Then two steps alternate until no count changes: each count becomes the one
    nearest to the image's projections, and the image is fitted again. This finds a local
    minimum. It needs a start that is mostly right, and pixels fine enough to predict every
    sample to within λ.

    An image can bend to fit wrong counts, so a small residual proves little. Each projection
    that was revised, or that the unfolding doubted, must be predicted by an image fitted without
    it: every sample to within 0.75 λ, and their sum as well as noise allows. If one is not, all
    of them are in doubt, and those that the unfolding vouched for get their counts back. If
    every projection is in question, so is the result: an error that all of them share can be
    the projection of an image.

    Examples
    --------
    >>> import odl, odl_mrt as mrt
    >>> from odl_mrt.reconstruction import TotalVariationReconstruction
    >>> class Careless(mrt.Unfolding):
    ...     def unfold_sinogram(self, readings):
    ...         values = np.unwrap(readings, period=2 * self.threshold)
    ...         values[3, 30:] += 2 * self.threshold
    ...         return values
    >>> space = odl.uniform_discr([-1, -1], [1, 1], (24, 24))
    >>> ray = mrt.ray_transform(space, mrt.parallel_geometry(16, spacing=0.03, right=35))
    >>> exact = mrt.phantoms.Gaussian(0.2).sinogram(ray.geometry).data
    >>> tv = TotalVariationReconstruction(ray, tolerance=0.1)
    >>> joint = JointReconstruction(tv, Careless(ray.range, 0.1))
    >>> result = joint.solve(mrt.fold(exact, 0.1))
    >>> result.revised, result.reliable, np.allclose(result.values, exact)
    (41, True, True)
    """

    _shown = ("reconstruction", "unfolding")

    def __init__(
        self, reconstruction: RegularisedReconstruction, unfolding: Unfolding, max_rounds: int = 30
    ) -> None:
        if not isinstance(reconstruction, RegularisedReconstruction):
            raise TypeError(
                "`reconstruction` must be a TotalVariationReconstruction or a "
                f"WaveletReconstruction, got {type(reconstruction).__name__}"
            )
        if not isinstance(unfolding, Unfolding):
            raise TypeError(f"`unfolding` must be an Unfolding, got {type(unfolding).__name__}")
        ours, theirs = reconstruction.domain, unfolding.range
        if not (hasattr(theirs, "partition") and same_grid(ours.partition, theirs.partition)):
            raise ValueError(
                f"`unfolding` works on {describe(theirs)}, `reconstruction` on {describe(ours)}"
            )
        super().__init__(ours, reconstruction.range)
        self._reconstruction, self._unfolding = reconstruction, unfolding
        self._max_rounds = integer("max_rounds", max_rounds)

    @property
    def reconstruction(self) -> RegularisedReconstruction:
        """The model and the penalty."""
        return self._reconstruction

    @property
    def unfolding(self) -> Unfolding:
        """The source of the start."""
        return self._unfolding

    def solve(self, readings: Values) -> JointResult:
        """Unfold and refine, and return the image together with its verdict."""
        readings = array_in(self.domain, readings, "readings")
        start = self.unfolding.solve(readings)
        first, counts = _without_runaways(start, readings)
        revision = Revision(self.reconstruction, first, start.threshold, start.reliable_rows)
        revision.alternate(self._max_rounds)
        values, reliable, reason = revision.judge()
        counts = counts + np.rint((values - first) / (2 * start.threshold)).astype(np.int64)
        return JointResult(self.reconstruction(values), values, counts, reliable, reason, start)

    def _apply(self, values: Array) -> Array:
        result = self.solve(values)
        if not result.reliable:
            warn_caller(f"The joint reconstruction is doubtful. {result.reason}", UnfoldingWarning)
        return result.image.data


def _without_runaways(start: UnfoldingResult, readings: Array) -> tuple[Array, Array]:
    """Return values and counts, reset wherever they grew until rounding erased the reading."""
    erased = np.abs(start.values) * np.finfo(start.values.dtype).eps > 0.01 * start.threshold
    if not erased.any() or start.reliable:
        return start.values, start.fold_counts
    offsets = readings + 2 * start.threshold * start.fold_counts - start.values
    offset = float(np.median(offsets[~erased])) if not erased.all() else 0.0
    return np.where(erased, readings - offset, start.values), start.fold_counts * ~erased

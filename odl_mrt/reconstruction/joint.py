"""Joint reconstruction: the image and the fold counts revise each other."""

from dataclasses import dataclass

import numpy as np

from odl_mrt._basics.checks import Array, Values, integer
from odl_mrt._basics.operators import ArrayOperator, Element, array_in, describe, same_grid
from odl_mrt._basics.warnings import UnfoldingWarning, warn_caller
from odl_mrt.geometry import detector_axis
from odl_mrt.reconstruction.regularised import RegularisedReconstruction
from odl_mrt.unfolding.base import Unfolding
from odl_mrt.unfolding.image.stage import Imaging
from odl_mrt.unfolding.result import UnfoldingResult

_TOO_COARSE = "The image is too coarse, or too smooth, to predict the samples to within λ."


@dataclass(frozen=True, repr=False, eq=False)
class JointResult:
    """An image and the unfolded data that go with it, and whether the two are consistent.

    Attributes
    ----------
    image
        The reconstruction, an element of the image space.
    values
        The unfolded array.
    fold_counts
        The int64 number of periods 2λ added to each reading.
    reliable_rows
        Whether each projection is reliable, in the data's shape without the detector axis.
    reason
        What the verdict rests on, or what went wrong and what to try.
    start
        The result of the unfolding alone, from which the revision started.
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

    This is image-guided unfolding with a forward model of your own, followed by a penalised
    reconstruction. Calling the operator returns the image, and warns with `UnfoldingWarning` if it
    doubts the counts; `solve` returns the verdict instead.

    Parameters
    ----------
    reconstruction
        A `TotalVariationReconstruction` or `WaveletReconstruction`. Its forward operator and its
        `nonnegative` guide the unfolding, and it makes the final image.
    unfolding
        It gives the threshold, and the counts to start from. If it has `air`, the readings are
        photon counts, and the image is that of their line integrals.
    max_rounds
        The largest number of successive rounds of fitting the image and revising the counts. The
        rounds also end after 500 forward projections, half of the budget of 1,000.

    Notes
    -----
    If the unfolding's own result is reliable, it is kept. Otherwise the method and the verdict are
    those of `ImageGuidedUnfolding`. They need pixels fine enough to predict the samples. With fewer
    than 12 views the image can still correct fold counts, but a doubtful result stays doubtful.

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
        gridded = hasattr(ours, "partition") and hasattr(theirs, "partition")
        if not (same_grid(ours.partition, theirs.partition) if gridded else ours == theirs):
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
        """The unfolding that gives the initial fold counts."""
        return self._unfolding

    def solve(self, readings: Values) -> JointResult:
        """Unfold and refine, and return the image together with its verdict."""
        readings = array_in(self.domain, self.unfolding._without_dead(readings), "readings")
        start = result = self.unfolding.solve(readings)
        if not start.reliable_up_to_constant:
            model = self.reconstruction
            imaging = Imaging(True, model.nonnegative, model._forward, self._max_rounds)
            result = self.unfolding._solver.revised(readings, start, imaging)
        if self.unfolding._solver.counts_photons:
            integrals = self.unfolding._solver.line_integrals(result.values)
            image, reason = self.reconstruction(integrals), result.reason
        else:
            image, reason = self.reconstruction(result.values), result.reason
            misses = np.abs(self.reconstruction._forward(image).data - result.values)
            if np.median(misses.max(axis=detector_axis(self.domain))) > result.threshold:
                reason += f" {_TOO_COARSE}"
        verdict = result.reliable_rows, reason
        return JointResult(image, result.values, result.fold_counts, *verdict, start)

    def _apply(self, values: Array) -> Array:
        result = self.solve(values)
        if not result.reliable:
            warn_caller(f"The joint reconstruction is doubtful. {result.reason}", UnfoldingWarning)
        return result.image.data

"""The steps of a joint reconstruction: fit, revise the fold counts, and test them."""

import math

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.geometry import detector_axis
from odl_mrt.reconstruction.folded_data import FoldedDataTerm
from odl_mrt.reconstruction.regularised import RegularisedReconstruction

# A residual beyond this many λ pulls no harder at the image; a wrong count leaves about 2 λ.
_INFLUENCE = 0.1
# At high compression so weak a pull would take too long to build the image.
_LEAST_INFLUENCE = 0.005
# A prediction within this many λ confirms a count; 1 is a toss-up.
_CLEAR = 0.75
# The unfolding's doubtful projections sit out the first fit, if this share of all remains.
_ENOUGH_VOUCHED = 1 / 3
_HELD_OUT_GROUPS = 4
# In median deviations: four standard deviations of normal noise.
_OUTLYING_SUM = 6
_FIRST_ITERATIONS, _ROUND_ITERATIONS = 200, 40

_ADVICE = (
    "Joint reconstruction needs a start that is mostly right, noise well below λ, and enough "
    "pixels and views to predict every sample."
)


class Revision:
    """Unfolded values under revision, and the image that is fitted to them.

    `vouched` is the unfolding's verdict on each projection of `start`.
    """

    def __init__(
        self, model: RegularisedReconstruction, start: Array, threshold: float, vouched: Array
    ) -> None:
        self._model, self._axis = model, detector_axis(model.domain)
        self._start, self._values, self._threshold = start, start, threshold
        self._vouched = np.expand_dims(vouched, self._axis)
        self._nearest = FoldedDataTerm(model.domain, threshold, start).nearest

        # The median, as a failed unfolding can run away to any size.
        peaks = np.abs(start).max(self._axis)
        self._unit = max(float(np.median(peaks[vouched] if vouched.any() else peaks)), threshold)
        self._fit = model._start(self._unit)
        self._refit(_FIRST_ITERATIONS, self._vouched | (vouched.mean() < _ENOUGH_VOUCHED))

    def alternate(self, max_rounds: int) -> None:
        """Revise the counts and the image in turn, until neither changes."""
        settled = False
        for _ in range(max_rounds):
            before, self._values = self._values, self._nearest(self._fit.projections).data
            if self._too_coarse():
                self._values = np.where(self._vouched, self._start, self._values)
            if settled and not self._differs(before).any():
                return
            settled = self._refit(_ROUND_ITERATIONS)

    def judge(self) -> tuple[Array, Array, str]:
        """Return the values, the verdict on each projection, and its reason."""
        suspects = ~self._vouched | self._differs(self._start)
        count = f"{np.count_nonzero(suspects)} of {suspects.size} projections"
        cleared = ~suspects.squeeze(self._axis)
        if not suspects.any():
            finding = "is too coarse to test that" if self._too_coarse() else "agrees"
            reason = f"The unfolding vouches for every projection, and the image {finding}."
            return self._values, cleared, reason
        if suspects.all():
            reason = "No projection is beyond doubt, so an error that all share would not show."
        elif objection := self._cross_examine(suspects):
            reason = f"The counts in {count} are not confirmed: {objection}."
        else:
            reason = f"The other views bear out what was in question, {count}."
            return self._values, np.ones_like(cleared), reason
        return np.where(self._vouched, self._start, self._values), cleared, f"{reason} {_ADVICE}"

    def _cross_examine(self, suspects: Array) -> str | None:
        """Predict each suspect by an image that never saw it, and return the first objection.

        One miss counts against all: where the image errs by nearly λ in one sample, it may err
        by more in another, and that one would look close to a wrong count.
        """
        if objection := self._objection(np.ones_like(suspects), suspects):
            return objection
        num_views = math.prod(suspects.shape[: self._axis])  # Euler angles take several axes.
        views = np.flatnonzero(suspects.reshape(num_views, -1).any(axis=1))
        for group in range(min(_HELD_OUT_GROUPS, len(views))):
            held_out = np.zeros(suspects.shape, bool)
            held_out.reshape(num_views, -1)[views[group::_HELD_OUT_GROUPS]] = True
            self._fit = self._model._start(self._unit)
            self._refit(_FIRST_ITERATIONS, ~held_out)
            if objection := self._objection(held_out, held_out):
                return objection
        return None

    def _objection(self, sampled: Array, summed: Array) -> str | None:
        """Compare some projections with the image's sample by sample, and some by their sums."""
        if (worst := self._misses(self._values)[sampled].max()) >= _CLEAR:
            return f"the image misses a sample by {worst:.2f} λ"
        # The penalty can blur a peak by a whole fold, but it cannot change a projection's sum.
        sums = (self._values - self._fit.projections).sum(self._axis, keepdims=True)
        gaps = np.abs(sums - np.median(sums)) / self._threshold
        if (worst := gaps[summed].max()) > max(1, _OUTLYING_SUM * np.median(gaps)):
            return f"the image misses the sum of a projection by {worst:.1f} λ"
        return None

    def _refit(self, iterations: int, heeded: Array | bool = True) -> bool:
        model = self._model
        influence = max(_INFLUENCE * self._threshold, _LEAST_INFLUENCE * self._unit)
        return self._fit.run(
            self._values,
            model._level(self._values, self._unit),
            model.tolerance,
            min(iterations, model.max_iterations),
            np.full(self._values.shape, influence) * heeded,
        )

    def _too_coarse(self) -> bool:
        """Whether the image misses even a typical projection that the unfolding vouches for."""
        misses = self._misses(self._start)[self._vouched]
        return bool(misses.size and np.median(misses) >= _CLEAR)

    def _misses(self, values: Array) -> Array:
        """Return each projection's largest distance from the image's, in λ."""
        distances = np.abs(values - self._fit.projections)
        return distances.max(self._axis, keepdims=True) / self._threshold

    def _differs(self, values: Array) -> Array:
        return np.abs(self._values - values).max(self._axis, keepdims=True) > self._threshold

"""The sinograms that one image is to explain, as arrays of shape (sinograms, views, samples)."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.methods.native import by_native
from odl_mrt.unfolding.models.beam import Logarithm
from odl_mrt.unfolding.problem import MAJORITY, Beam, Problem, bridged, noise_from, wrap

# The object begins where a reading leaves air by this share of the peak, held within so many
# periods, and by so many deviations of the noise. Its faint fringe reaches so many samples further.
_OF_THE_PEAK, _OUT_OF_AIR, _DEVIATIONS, _FRINGE = 0.025, (0.12, 0.3), 3.5, 2
# Noise is measured from at least so many samples, such as so many at an end of each view. Beyond
# the last figure, in periods, its folded second differences are spread over the whole period.
_FEWEST_FOR_NOISE, _END_SAMPLES, _MOST_NOISE = 24, 8, 0.1
# Light below this, in periods, counts as this much: its logarithm would be mostly noise.
_LEAST_LIGHT = 0.1


class Scan:
    """The problems of some `answers`, in periods, with photon counts less the open beam."""

    def __init__(self, answers: Sequence[Answer]) -> None:
        self.problems = [answer.problem for answer in answers]
        self.readings = np.stack([problem.readings for problem in self.problems])
        self.dead = np.stack([problem.dead_mask for problem in self.problems])
        #: True between the first and the last sample of a view that is not air.
        self.inside = np.stack([_outline(answer) for answer in answers])
        #: The deviation of the noise. Steep folds look like noise too, so air is the better guide.
        self.noise = _noise_in(self.readings, ~(self.inside | self.dead), ~self.dead)
        self._logarithm = None
        if beams := [problem.beam for problem in self.problems if problem.beam is not None]:
            fields = zip(*((beam.air, beam.dark, beam.baseline) for beam in beams), strict=True)
            air, dark, baseline = map(np.stack, fields)
            self._logarithm = Logarithm(Beam(air, dark, baseline), _LEAST_LIGHT)

    @property
    def is_too_noisy(self) -> bool:
        """Whether the steps' noise alone would cross a fold too often for an image to tell."""
        return self.noise >= _MOST_NOISE

    def line_integrals(self, values: Array) -> tuple[Array, Array | float]:
        """Return what is linear in the image, and how many periods one unit of it is worth.

        For photon counts that is the logarithm, in a unit that is one period in the open beam.
        """
        return (values, 1.0) if self._logarithm is None else self._logarithm(values)

    def detected(self, integrals: Array, blurred: Callable[[Array], Array]) -> Array:
        """Return the values that a detector with some blur sees for these line integrals."""
        if self._logarithm is None:
            return blurred(integrals).astype(float)
        transmission = np.exp(-np.maximum(integrals / self._logarithm.unit, -1))
        return self._logarithm.heights(blurred(transmission))

    def answers(self, values: Array) -> list[Answer]:
        """Return each sinogram of some unfolded values as an answer to its problem."""
        return [
            Answer(problem, np.rint(part - problem.readings).astype(np.int64), estimate=part)
            for problem, part in zip(self.problems, values, strict=True)
        ]

    def residuals(self, guide: Array) -> list[Problem]:
        """Return the problems of unfolding what a guide leaves unexplained."""
        return [problem.less(part) for problem, part in zip(self.problems, guide, strict=True)]

    def unfolded_near(self, guide: Array, filling: Array | None = None) -> Array:
        """Return the values whose difference from a guide is smoothest.

        Dead samples follow the guide too, unless they are given another `filling` to follow.
        """
        rests = [rest.readings + next(by_native(rest)).counts for rest in self.residuals(guide)]
        return self.filled(guide + rests, guide if filling is None else filling)

    def filled(self, values: Array, guide: Array) -> Array:
        """Return the values, with each dead one following the guide between its neighbours."""
        return guide + bridged(values - guide, self.dead) if self.dead.any() else values

    def changes(self, values: Array, others: Array) -> Array:
        """Return by how many periods live samples differ, apart from a constant in each view."""
        periods = np.rint(others - values)
        first = np.take_along_axis(periods, self.dead.argmin(axis=-1)[..., None], axis=-1)
        return np.where(self.dead, 0, periods - first)


def _noise_in(readings: Array, *masks: Array) -> float:
    """Return the least deviation that the folded second differences show in any of some places."""
    bends = wrap(np.diff(readings, 2))
    usable = [mask[..., 2:] & mask[..., 1:-1] & mask[..., :-2] for mask in masks]
    levels = [noise_from(bends[mask]) for mask in usable if mask.sum() >= _FEWEST_FOR_NOISE]
    return min([_MOST_NOISE, *levels])


def _outline(answer: Answer) -> Array:
    ends, dead, inside = answer.ends, answer.problem.dead_mask, []
    faint = np.clip(_OF_THE_PEAK * np.median(np.abs(answer.heights).max(axis=1)), *_OUT_OF_AIR)
    for side, step in enumerate((1, -1)):
        heights = wrap(answer.filled.readings - ends.levels[:, side, None])[:, ::step]
        outermost = ~dead[:, ::step] & (np.arange(dead.shape[1]) < _END_SAMPLES)
        level = max(faint, _DEVIATIONS * _noise_in(heights, outermost))
        outside_air = (np.abs(heights) > level) & ~dead[:, ::step]
        quiet = ends.quiet[:, side] | (ends.quiet[:, side].mean() > MAJORITY)
        outside_air[:, 0] |= ~(quiet & answer.problem.ends_in_air)
        inside.append(np.maximum.accumulate(outside_air, axis=1)[:, ::step])
    return scipy.ndimage.maximum_filter1d(inside[0] & inside[1], 2 * _FRINGE + 1)

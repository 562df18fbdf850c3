"""Photon counts, ``dark + (air - dark) * exp(-p)``, brought into the form of other readings."""

from dataclasses import replace

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.problem import Beam, Problem, wrap

# What varies within this many pixels is the pixels' own gain; the rest is the beam's profile.
_PROFILE_PIXELS = 4.0
# A gain pattern below this, in periods, is too faint to mislead any method.
_FAINT = 0.02
# The transmissions that are tried, and the numbers of views and pixels over which the transmission
# is taken to be constant.
_TRANSMISSIONS, _PATCH = np.linspace(1, 0, 6), (5, 11)
# Light below this, in periods, counts as this much, which keeps its logarithm finite.
_LEAST_LIGHT = 0.02


def without_the_beam(problem: Problem) -> Problem:
    """Subtract the open beam modulo the period, so that air reads zero and does not fold.

    That alone would imprint the pixels' gains on the object's shadow, where the counts show little
    of them. So the pattern of gains is subtracted in proportion to the local transmission, which is
    chosen to leave the smoothest result.
    """
    if (beam := problem.beam) is None or np.ndim(beam.baseline):  # Or it is subtracted already.
        return problem
    span = beam.air - beam.dark
    pattern = span - scipy.ndimage.gaussian_filter1d(span, _PROFILE_PIXELS, mode="nearest")
    baseline, left = beam.air, problem.readings - beam.air
    if np.median(np.abs(pattern)) > _FAINT / 2:
        patch = _PATCH if problem.angles is not None else (1, _PATCH[1])

        def roughness(transmission: float) -> Array:
            bends = np.diff(
                np.pad(left + (1 - transmission) * pattern, ((0, 0), (1, 1)), "edge"), 2
            )
            return scipy.ndimage.uniform_filter(wrap(bends) ** 2, patch)

        best = _TRANSMISSIONS[np.argmin([roughness(each) for each in _TRANSMISSIONS], axis=0)]
        baseline = beam.air - (1 - scipy.ndimage.uniform_filter(best, patch)) * pattern
    folds = np.rint(problem.readings - baseline).astype(np.int64)
    readings = problem.readings - baseline - folds
    readings.flags.writeable = False
    beam = replace(beam, baseline=baseline, folds=folds)
    return replace(problem, readings=readings, centre=0.0, beam=beam)


class Logarithm:
    """From counts at some heights above a beam's baseline to the line integrals p, and back.

    The unit of p is such that a period in the open beam changes it by about one. Light below
    `least_light`, in periods, counts as that much.
    """

    def __init__(self, beam: Beam, least_light: float = _LEAST_LIGHT) -> None:
        self._least_light, self._at_baseline = least_light, beam.baseline - beam.dark
        self._span = np.maximum(beam.air - beam.dark, least_light)
        self.unit = float(np.median(self._span))

    def __call__(self, heights: Array) -> tuple[Array, Array]:
        """Return p, and by how many periods one more unit of it lowers each count."""
        light = np.maximum(self._at_baseline + heights, self._least_light)
        return self.unit * np.log(self._span / light), light / self.unit

    def heights(self, transmission: Array) -> Array:
        """Return the heights at which a share of the open beam is read."""
        return self._span * transmission - self._at_baseline

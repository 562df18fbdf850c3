"""A consistency condition: one moment of each view, which must lie on a curve over the angle."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, Answer
from odl_mrt.unfolding.evidence.harm import typical_energy
from odl_mrt.unfolding.problem import MEDIAN_SIZE

#: Sampling an edge changes a view's sum by about this many periods, even without noise.
ALIASING = 0.1
# Squared scores are clipped here, so that the densities of diverged rows do not underflow.
_OUTLYING = 1e10
# The iterations of the robust fit, and the usual constant of Tukey's biweight.
_REWEIGHTINGS, _TUKEY = 5, 4.685


@dataclass(frozen=True)
class Condition:
    """One moment of every view, and its residual from the curve that was fitted to all views."""

    #: A view's moment is its inner product with these weights.
    weights: Array
    fitted: Array
    residuals: Array
    #: The standard deviation of each residual; infinite where the condition does not apply.
    deviations: Array
    # The degrees of freedom of Student's distribution, which models the residuals.
    freedom: int

    @property
    def violated(self) -> Array:
        """A mask of the views that fail a two-sided t-test at the level ``FALSE_ALARM / views``."""
        cut_off = -stdtrit(self.freedom, FALSE_ALARM / (2 * len(self.residuals)))
        return np.abs(self.residuals) > cut_off * self.deviations

    def density(self, row: int, changes: Array) -> Array:
        """Return the relative likelihood of a row with each of several `changes` added."""
        scores = (self.residuals[row] + changes @ self.weights) / self.deviations[row]
        return (1 + np.minimum(scores**2, _OUTLYING) / self.freedom) ** (-(self.freedom + 1) / 2)

    def risk(self, answer: Answer) -> Array:
        """Return the squared harm of each view that violates the condition.

        Each period of its residual is counted as one wrong sample, whose energy is π/2.
        """
        energies = np.pi / 2 * np.abs(self.residuals) * self.violated
        return energies / (len(energies) * typical_energy(answer))


def robust_fit(residuals: Array, terms: Array, usable: Array) -> tuple[Array, float]:
    """Refine residuals by Tukey's biweight regression; return them and their deviation."""
    freedom = np.sqrt(1 - terms.shape[1] / usable.sum())
    for _ in range(_REWEIGHTINGS):
        scatter = np.median(np.abs(residuals[usable])) / MEDIAN_SIZE + ALIASING / _TUKEY
        weights = usable * np.maximum(1 - (residuals / (_TUKEY * scatter)) ** 2, 0)
        residuals = weighted_residuals(residuals, terms, weights)
    return residuals, float(np.median(np.abs(residuals[usable])) / MEDIAN_SIZE / freedom)


def weighted_residuals(values: Array, terms: Array, weights: Array) -> Array:
    """Return the residuals of a least-squares fit whose equations are scaled by the weights."""
    return values - terms @ np.linalg.lstsq(terms * weights[:, None], values * weights)[0]


def taper(answer: Answer) -> Array:
    """Return the window under which moments are taken; it is 1 up to the detector's ends.

    For band-limited data it fades out over two wavelengths of the cut-off, to suppress the ringing.
    """
    samples, band = np.arange(answer.counts.shape[1]), answer.model.spectrum.band
    fade = min(4 * np.pi / band + 4, len(samples) / 8) if band else 1
    inwards = np.minimum(samples, samples[::-1])
    return np.sin(np.pi / 2 * np.clip((1 + inwards) / fade, 0, 1)) ** 2


def gap_variance(answer: Answer) -> Array:
    """Return the variance that interpolated samples add to each view's sum.

    Each of them may be wrong by as much as its second difference.
    """
    if (dead := answer.problem.dead) is None:
        return np.zeros(len(answer.counts))
    return np.sum(np.abs(np.diff(answer.image_data[0], 2)) * dead[:, 1:-1], axis=1) ** 2 / 4

"""A number that each view yields, and the curve over the angle that it should lie on."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, Answer
from odl_mrt.unfolding.evidence.harm import typical_energy
from odl_mrt.unfolding.problem import MEDIAN_SIZE

#: Sampling an edge moves a sum by a fraction of a period, however clean the readings are.
ALIASING = 0.1
# A squared score is cut off here, lest the densities of rows that ran away underflow.
_WILD = 1e10
# The rounds of the robust fit, and its usual cut-off in deviations.
_REWEIGHTINGS, _TUKEY = 5, 4.685


@dataclass(frozen=True)
class Law:
    """One moment of every view, held against what the other views say of it."""

    #: The moment is the product of a row with these.
    weights: Array
    fitted: Array
    residuals: Array
    #: Infinite for a view to which the law does not apply.
    deviations: Array
    freedom: int

    @property
    def broken(self) -> Array:
        """The views whose residual is beyond the cut-off of Student's test."""
        cut_off = -stdtrit(self.freedom, FALSE_ALARM / (2 * len(self.residuals)))
        return np.abs(self.residuals) > cut_off * self.deviations

    def density(self, row: int, changes: Array) -> Array:
        """Return the relative likelihood of a row with each of several `changes` added."""
        scores = (self.residuals[row] + changes @ self.weights) / self.deviations[row]
        return (1 + np.minimum(scores**2, _WILD) / self.freedom) ** (-(self.freedom + 1) / 2)

    def risk(self, answer: Answer) -> Array:
        """Return each broken view's harm, if each period of its residual is one wrong sample.

        The energy of such a sample is π/2.
        """
        energies = np.pi / 2 * np.abs(self.residuals) * self.broken
        return energies / (len(energies) * typical_energy(answer))


def robust_fit(residuals: Array, terms: Array, usable: Array) -> tuple[Array, float]:
    """Refine rough residuals by Tukey's biweight regression; return them and their deviation."""
    freedom = np.sqrt(1 - terms.shape[1] / usable.sum())
    for _ in range(_REWEIGHTINGS):
        scatter = np.median(np.abs(residuals[usable])) / MEDIAN_SIZE + ALIASING / _TUKEY
        weights = usable * np.maximum(1 - (residuals / (_TUKEY * scatter)) ** 2, 0)
        residuals = weighted_residuals(residuals, terms, weights)
    return residuals, float(np.median(np.abs(residuals[usable])) / MEDIAN_SIZE / freedom)


def weighted_residuals(values: Array, terms: Array, weights: Array) -> Array:
    """Return what a least-squares fit leaves, whose equations are scaled by the weights."""
    return values - terms @ np.linalg.lstsq(terms * weights[:, None], values * weights)[0]


def taper(answer: Answer) -> Array:
    """Return weights that are 1 up to the detector's ends.

    In a band they fade out over two waves of its edge, to keep its ringing out.
    """
    samples, band = np.arange(answer.counts.shape[1]), answer.model.spectrum.band
    fade = min(4 * np.pi / band + 4, len(samples) / 8) if band else 1
    inwards = np.minimum(samples, samples[::-1])
    return np.sin(np.pi / 2 * np.clip((1 + inwards) / fade, 0, 1)) ** 2


def gap_variance(answer: Answer) -> Array:
    """Return the variance that filled samples add: each may be off by its second difference."""
    if (dead := answer.problem.dead) is None:
        return np.zeros(len(answer.counts))
    return np.sum(np.abs(np.diff(answer.image_data[0], 2)) * dead[:, 1:-1], axis=1) ** 2 / 4

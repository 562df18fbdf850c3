"""Tests on what unfolded rows hold outside their band. Heights are in periods."""

import numpy as np
import scipy
from scipy.special import chdtri

from odl_mrt._checks import Array
from odl_mrt.unfolding.evidence._steps import StepFit, noise_in_air

#: Above this Ω·T a run of missed folds can be so smooth that it passes for noise.
WIDE_BAND = 1.3

_BURST = 12  # Samples.
# The share of data sets in which noise alone may pass for a burst.
_FALSE_ALARMS = 0.003
# An outlier is unfolded to within half a period of the truth, give or take the noise.
_TALLEST_OUTLIER = 0.7


class Residue:
    """What a model leaves unexplained in some rows, once their outliers are set aside.

    Parameters
    ----------
    fit, cutoff, values
        The model, its Ω·T, and the rows.
    closed
        The rows whose ends are known to be right; no model can judge the outermost samples.
    total
        The number of samples that are tested, here or elsewhere, for the one result.
    quantum
        The readings' step, if they are quantised: noise that air need not show.
    cluster
        So many outliers side by side are excused, or more if single ones are common.
    averaged
        Each row is the mean of this many, which shrinks whatever they do not share.
    """

    def __init__(
        self,
        fit: StepFit,
        cutoff: float,
        values: Array,
        closed: Array,
        total: int,
        quantum: float,
        cluster: int = 1,
        averaged: int = 1,
    ) -> None:
        self._fit, self._norms = fit, np.sqrt(fit.step_energy)
        self._closed, self._margin = closed, min(fit.predictor.taps // 4, values.shape[1] // 16)
        # The wider the band, the fewer independent numbers a burst holds outside it.
        freedom = 1 + (_BURST - 1) * (1 - cutoff / np.pi)
        self._ratio = chdtri(freedom, 3 * _FALSE_ALARMS / total) / freedom
        # The smoothest run of missed folds shrinks outside the band as the band widens.
        self._faintest = 0.006 * np.cos(cutoff / 2) ** 6 / averaged
        self._tallest = _TALLEST_OUTLIER / averaged
        spikes, scores = self._measure(values, closed)
        thin = np.s_[:, :: 1 + values.shape[1] // 512]
        scatter = np.quantile(scores[thin], 0.68, axis=1)
        self._scatter = np.maximum(scatter, np.median(scatter))
        #: Each row's noise, as a deviation that outliers do not move.
        self.noise, tail = np.quantile(np.abs(spikes[thin]), [0.68, 0.9], axis=1)
        #: The same for the noisiest part of each row.
        self.worst_noise = np.maximum(self.noise, tail / 1.645)
        # A row that went wrong overstates its noise; the others know better.
        self._floor = np.maximum(np.quantile(self.noise, 0.4), self.noise / 1.3) * 1.03
        if closed.any():  # So does the air, should all have gone wrong alike.
            air = max(
                noise_in_air(values[closed], cutoff), quantum / np.sqrt(10 * (1 - cutoff / np.pi))
            )
            # Photon noise is larger behind the object; only a wide band cannot afford to allow it.
            self._floor = np.minimum(self._floor, air * (1 if cutoff > WIDE_BAND else 4))

        self._raw_bursts = self._bursts = _power(spikes).max(axis=1)
        self._steps = self._step_scores(scores, self._scatter)
        rows = np.flatnonzero((self._steps > 4) | (self.burst_scores > 1))
        if cluster and len(rows):
            cleaned = self._without_outliers(
                values, rows, spikes[rows], scores[rows], total, cluster
            )
            worst = _power(spikes[rows]).argmax(axis=1)
            spikes, scores = self._measure(cleaned, closed[rows])
            self._bursts = self._bursts.copy()
            # What an outlier leaves behind is one draw of noise, not the largest of many.
            left = _power(spikes)
            there = left[range(len(rows)), worst]
            there *= 1.3 * (there < self._raw_bursts[rows] / 2)
            self._bursts[rows] = np.maximum(left.max(axis=1), there)
            self._steps[rows] = self._step_scores(scores, self._scatter[rows])

    def _measure(self, values: Array, closed: Array) -> tuple[Array, Array]:
        """Return the height of a spike at each sample, and the evidence for a step after it."""
        pull = self._fit.whiten(values)[1]
        spikes, scores = self._fit.spikes(pull), np.abs(pull) / self._norms
        for array in (spikes, scores):
            array[closed, : self._margin] = array[closed, array.shape[1] - self._margin :] = 0
        return spikes, scores

    def _step_scores(self, scores: Array, scatter: Array) -> Array:
        tallest = np.where(scores > 0.35 * self._norms, scores, 0).max(axis=1)
        return tallest / np.maximum(scatter, 1e-300)

    def _without_outliers(
        self, values: Array, rows: Array, spikes: Array, scores: Array, total: int, cluster: int
    ) -> Array:
        """Remove spikes by orthogonal matching pursuit, one from each neighbourhood at a time."""
        spike = np.diff(self._fit.predictor.whitening[-1], prepend=0, append=0)
        echo = np.correlate(spike, spike, "full")[len(spike) - 1 :] / self._fit.spike_energy
        echo = np.append(echo, 0.0)
        cleaned, left, chosen = values[rows], spikes, np.zeros(spikes.shape, bool)
        least = np.maximum(4.2 * self._floor[rows, None], 0.02)
        share = 0.0
        for round_ in range(4):
            sizes = np.abs(left)
            fresh = (sizes == scipy.ndimage.maximum_filter1d(sizes, 2 * _BURST + 1, axis=1)) & (
                sizes > least
            )
            if round_ == 0:
                rival = scipy.ndimage.maximum_filter1d(scores, 8, axis=1) / np.sqrt(
                    self._fit.spike_energy
                )
                fresh[:, 1:] &= sizes[:, 1:] > rival
            # Clusters too rare to turn up in a few hundred such data sets are not excused.
            elif round_ >= cluster and total * share * (2 * _BURST * share) ** round_ < 0.004:
                break
            chosen |= fresh & (sizes < self._tallest)
            for k in np.flatnonzero(fresh.any(axis=1)):
                places = np.flatnonzero(chosen[k])
                gram = echo[np.minimum(np.abs(places[:, None] - places), len(echo) - 1)]
                heights = np.linalg.solve(gram + 1e-9 * np.eye(len(places)), spikes[k, places])
                heights = np.clip(heights, -self._tallest, self._tallest)
                cleaned[k, places] = values[rows[k], places] - heights
            left = self._measure(cleaned, self._closed[rows])[0]
            if round_ == 0:  # Only a spike that leaves nothing behind is surely an outlier.
                remains = _power(left)
                share = np.sum(chosen & (remains < (least / 2.5) ** 2)) / values.size
        return cleaned

    @property
    def step_noise(self) -> Array:
        """The deviation of the steps that each row's noise alone makes."""
        return self._scatter / np.median(self._norms)

    @property
    def step_scores(self) -> Array:
        """By how many deviations each row's clearest step of about a period stands out."""
        return self._steps

    @property
    def burst_scores(self) -> Array:
        """Each row's greatest power outside the band, over the most that noise could give.

        A method can miss several folds in a row on a steep edge. That ramp is too smooth to
        count as a step, but is never quite band-limited.
        """
        limits = np.maximum(self._ratio * self._floor**2, 0.02 * self._raw_bursts)
        return (self._raw_bursts > self._faintest) * self._bursts / np.maximum(limits, 1e-300)


def _power(spikes: Array) -> Array:
    return scipy.ndimage.uniform_filter1d(spikes**2, _BURST, axis=1)

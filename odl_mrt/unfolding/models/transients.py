"""The height of folds whose places are roughly known, and the samples taken in mid-fold.

Around each fold the signal is a Gaussian process with a variance of its own. Samples in mid-fold
may lie anywhere between the two levels. The process, those samples, their usual number and the
height are fitted in turn.
"""

from dataclasses import dataclass

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.models.regression import TINY
from odl_mrt.unfolding.models.spectrum import Spectrum, whitening
from odl_mrt.unfolding.problem import bridged, spread_rows

# The samples on either side of a fold that are looked at, and the rounds of fitting.
_SIDE, _ROUNDS = 10, 5
# The process is the likeliest of these, at one of these ratios to its noise, on so many folds.
_SPECTRA = (
    *(Spectrum(np.pi * rate) for rate in (0.05, 0.1, 0.2, 0.35, 0.6)),
    *(Spectrum(np.pi, -3.0, blur) for blur in (0.0, 1.1)),
)
_SNRS, _FOLDS = tuple(4.0**n for n in (-1, 0, 1, 2, 3, 5, 7, 10)), 64
# A drop that is further than this share from the common height is the signal's own.
_OTHER_HEIGHT = 0.6
# No number of mid-fold samples is taken to be rarer than this.
_RAREST = 1e-3
# Views of a round object repeat one another's errors, so at most this many folds count as distinct.
_DISTINCT = 4
#: Samples in mid-fold pass for outliers while no more than this share of the folds has one.
RARELY = 0.25


@dataclass(frozen=True)
class Staircase:
    """What the folds have subtracted: `height` times `steps`, whole except in mid-fold."""

    height: float
    #: The standard error of the height.
    error: float
    steps: Array

    @property
    def mid_fold(self) -> Array:
        return self.steps != np.rint(self.steps)

    @property
    def are_slow(self) -> bool:
        """Whether samples in mid-fold are too frequent to pass for outliers."""
        return bool(self.mid_fold.sum() > RARELY * np.abs(np.diff(self.steps)).sum())

    def disagree_with(self, counts: Array) -> bool:
        """Whether other counts differ by more than a constant in a row, apart from in mid-fold."""
        surplus, rows = (counts - self.steps)[~self.mid_fold], np.nonzero(~self.mid_fold)[0]
        return bool(np.any((np.diff(surplus) != 0) & (np.diff(rows) == 0)))


def fitted_staircase(
    readings: Array, row: Array, start: Array, sign: Array, fallen: Array
) -> Staircase:
    """Fit folds that follow the sample `start`; `fallen` is a first guess at the next samples.

    `sign` is +1 for a fold that leaves the upper end of the range. NaN is a dead reading.
    """
    duration, height = fallen.shape[1] - 1, float(np.median(fallen[:, -1]))
    # A fold may begin a sample earlier than it seemed to, and end one later.
    offsets = np.arange(-_SIDE, duration + 2 + _SIDE)
    window = row[:, None], start[:, None] + offsets + len(offsets)
    shares = np.clip(np.pad(fallen / fallen[:, -1:], ((0, 0), (_SIDE + 1, 0))), 0, 1)
    shares = np.pad(shares, ((0, 0), (0, _SIDE)), constant_values=1)
    odds, error, is_fold = np.ones(duration + 3), np.inf, np.ones(len(row), bool)

    def staircase() -> Array:
        rises = np.zeros((len(readings), readings.shape[1] + 2 * len(offsets)))
        np.add.at(rises, window, (sign * is_fold)[:, None] * np.diff(shares, prepend=0))
        return np.cumsum(rises, axis=1)[:, len(offsets) : -len(offsets)]

    for _ in range(_ROUNDS):
        values = np.nan_to_num(bridged(readings + height * staircase(), np.isnan(readings)))
        values = np.pad(values, ((0, 0), (len(offsets),) * 2), "reflect", reflect_type="odd")
        around = sign[:, None] * values[window]
        filter_ = _likeliest_filter(around[spread_rows(len(row), _FOLDS)])
        folded = around - height * is_fold[:, None] * shares
        shares, lengths, heights, variances = _likeliest_shapes(folded, filter_, height, odds)
        weights = 1 / variances
        middle = np.quantile(heights, 0.5, weights=np.sqrt(weights), method="inverted_cdf")
        middle = middle if abs(middle / height - 1) < _OTHER_HEIGHT else height
        is_fold = np.abs(heights / middle - 1) < _OTHER_HEIGHT
        if not is_fold.any():
            break
        weights = is_fold / (variances + (heights - middle) ** 2)
        height = float(np.average(heights, weights=weights))
        error = float(np.sqrt(max(1, is_fold.sum() / _DISTINCT) / weights.sum()))
        odds = np.bincount(lengths[is_fold], minlength=len(odds)) / is_fold.sum() + _RAREST
    return Staircase(height, error, np.round(staircase(), 9))


def _likeliest_filter(stretches: Array) -> Array:
    """Return the matrix that whitens the stretches best, each at a scale of its own."""
    taps = stretches.shape[1] - 1
    filters = np.array([whitening(each, taps, n) for each in _SPECTRA for n in _SNRS])
    energies = np.sum((filters @ stretches.T) ** 2, axis=1) + TINY
    volumes = np.log(np.abs(np.diagonal(filters, 1, axis1=1, axis2=2))).sum(axis=1)
    return filters[np.argmax(volumes - taps / 2 * np.log(energies).mean(axis=1))]


def _likeliest_shapes(
    folded: Array, filter_: Array, height: float, odds: Array
) -> tuple[Array, Array, Array, Array]:
    """Return how far each fold has got at each sample, and the number of samples in mid-fold.

    Also return the height that each fold suggests by itself, and the variance of that.
    """
    (count, size), taps, white = folded.shape, len(filter_), folded @ filter_.T
    shares, best = np.zeros(folded.shape), np.full(count, -np.inf)
    lengths, heights, variances = np.zeros(count, int), np.zeros(count), np.ones(count)
    for length, chance in enumerate(odds):
        for first in range(_SIDE, size - _SIDE - length + 1):
            whole = 1.0 * (np.arange(size) >= first + length)
            free, step = filter_[:, first : first + length], filter_ @ whole
            solve, misfit = np.linalg.pinv(free), white + height * step
            parts = np.clip(-misfit @ solve.T / height, 0, 1)
            variance = np.mean((misfit + height * parts @ free.T) ** 2, axis=1) + TINY
            # A mid-fold sample could lie anywhere within the fold's height. The narrower the range
            # that fits, the less likely this shape is (Occam's factor).
            leeway = length * np.log(2 * np.pi * variance / height**2)
            leeway = np.minimum(leeway - np.linalg.slogdet(free.T @ free)[1], 0) / 2
            score = np.log(chance) + leeway - taps / 2 * np.log(variance)
            wins, sharp = score > best, step - free @ (solve @ step)
            best[wins], lengths[wins], shares[wins] = score[wins], length, whole
            shares[wins, first : first + length] = parts[wins]
            heights[wins] = -white[wins] @ sharp / (sharp @ sharp)
            variances[wins] = variance[wins] / (sharp @ sharp)
    return shares, lengths, heights, variances

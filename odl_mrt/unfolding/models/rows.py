"""The model of a row: a process with a known spectrum and a varying local variance, in white noise.

Edges are far from Gaussian. So the local variance is a hidden Markov chain over `LEVELS` values,
each with its own Wiener predictor, and the density of a sample is a mixture over the levels. A
share of the readings may be outliers, which are uniform over the period and independent of their
neighbours.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array, Values
from odl_mrt._execution.threads import for_blocks
from odl_mrt.unfolding.models.decoding import LEVELS, decode, decode_rows
from odl_mrt.unfolding.models.regression import fill, largest_errors
from odl_mrt.unfolding.models.spectrum import Spectrum, whitening
from odl_mrt.unfolding.problem import spread_rows


@dataclass(frozen=True)
class _Chain:
    """The levels of the local variance, and how a row moves between them."""

    #: The deviation of the differences at the lowest level, in periods, and each next one's ratio.
    lowest: float
    ratio: float
    #: The odds of going one level up, or down, within a Nyquist interval, and of each level more.
    rise: tuple[float, float]
    fall: tuple[float, float]


# An edge begins abruptly and fades slowly. These odds were found by trial, by maximising the
# probability of the true counts of random ellipses. Band-limited data cannot change fast, and their
# levels reach a compression of thousands.
_NATIVE_CHAIN = _Chain(0.002, 3.0, (0.03, 0.7), (0.3, 0.03))
_BAND_CHAIN = _Chain(0.03, 4.0, (0.05, 0.3), (0.1, 0.15))
# Readings that follow the model lose this much log-likelihood less than once in 10⁸ samples.
_LARGEST_SURPRISE = 20.0
# A path may treat at most this share of the samples as outliers, which is twice the largest share
# that is fitted. By skipping more, wrong counts could fit too.
_MOST_SKIPPED = 0.2
# Without a band, the model is too rough to tell noise below this from its own error.
_LEAST_NOISE, _LEAST_NATIVE_NOISE, _MOST_NOISE = 2.0**-50, 2.0**-9, 0.25
# In sizing the blocks for threads, searching a sample counts as so many plain passes over it.
_PASSES = 16
# At this signal-to-noise ratio, the whitening filter suppresses the band completely.
_STOP_BAND_SNR = 1e7


@dataclass(frozen=True)
class Guide:
    """Prior knowledge of rows: each sample that is a period off `values` is penalised by `pull`."""

    values: Array
    #: In units of log-likelihood.
    pull: Array
    #: The rows' mean, if it is not constant. It must lie in the band.
    mean: Array | None = None

    def __getitem__(self, index: Any) -> "Guide":
        mean = None if self.mean is None else self.mean[index]
        return Guide(self.values[index], self.pull[index], mean)


@dataclass(frozen=True)
class Paths:
    """The likeliest unfoldings of a row, with NaN at dead samples and at outliers."""

    #: The first is the answer, if one was given, and else the likeliest.
    values: Array
    #: Each path's likelihood over that of the first.
    odds: Array
    #: The logarithm of the readings' density; readings that follow no model give about zero.
    likelihood: float
    #: The most log-likelihood that any stretch of the readings loses against uniform noise.
    surprise: float
    #: The probability of the paths that were dropped because the beam was full.
    pruned: float
    #: The most by which the answer trailed the best path during the search, in log odds.
    lag: float

    @property
    def lost(self) -> bool:
        """Whether the search has clearly failed."""
        return bool(_is_lost(self.surprise, self.pruned))


def _is_lost(surprise: Values, pruned: Values) -> Values:
    return (pruned > 1) | (surprise > _LARGEST_SURPRISE)


def _skips_too_many(values: Array, readings: Array) -> Values:
    skipped = np.isnan(values).sum(axis=-1) - np.isnan(readings).sum(axis=-1)
    return skipped > _MOST_SKIPPED * readings.shape[-1]


@dataclass(frozen=True)
class RowModel:
    """The parameters of the model, for rows of `size` samples; `noise` is in periods."""

    spectrum: Spectrum
    size: int
    noise: float = 2.0**-8
    outliers: float = 0.0

    @cached_property
    def taps(self) -> int:
        return self.spectrum.taps(self.size)

    @property
    def _chain(self) -> _Chain:
        return _BAND_CHAIN if self.spectrum.band else _NATIVE_CHAIN

    @property
    def _snrs(self) -> Array:
        """Each level's deviation over the noise, in whole powers so that models share filters."""
        lowest = round(math.log(self._chain.lowest / self.noise, self._chain.ratio))
        return self._chain.ratio ** np.arange(lowest, lowest + LEVELS)

    @cached_property
    def _bank(self) -> Array:
        """Each level's whitening matrix."""
        levels = [whitening(self.spectrum, self.taps, snr) for snr in self._snrs]
        return np.array(levels) / self.noise

    @cached_property
    def _switching(self) -> Array:
        """The chance of going from one level to another, per sample."""
        change = np.arange(LEVELS) - np.arange(LEVELS)[:, None]
        (rise, higher), (fall, lower), further = self._chain.rise, self._chain.fall, abs(change) - 1
        odds = np.where(change > 0, rise * higher**further, fall * lower**further)
        odds = np.where(change == 0, 1, odds * self.spectrum.cutoff / np.pi)
        return odds / odds.sum(axis=1, keepdims=True)

    def with_noise(self, noise: float) -> "RowModel":
        """Return the model with the nearest noise that it can describe."""
        least = _LEAST_NOISE if self.spectrum.band else _LEAST_NATIVE_NOISE
        return replace(self, noise=float(np.clip(noise, least, _MOST_NOISE)))

    def noise_in(self, rows: Array) -> float:
        """Return the deviation of the white noise that unfolded rows show outside the band."""
        weights = whitening(self.spectrum, self.taps, _STOP_BAND_SNR)[-1]
        outside = np.lib.stride_tricks.sliding_window_view(rows, len(weights), axis=1) @ weights
        return float(np.sqrt(np.mean(outside**2) / np.sum(weights**2)))

    def decode(
        self,
        readings: Array,
        guide: Guide,
        width: int,
        least_odds: float,
        answer: Array | None = None,
    ) -> Paths:
        """Search one row, keeping up to `width` paths; one of them follows the `answer`."""
        followed = np.full(len(readings), np.nan) if answer is None else answer
        mean = np.zeros(len(readings)) if guide.mean is None else guide.mean
        rows = readings - mean, guide.values - mean, np.array(guide.pull, float), followed - mean
        model = self._bank, self._switching, self.outliers
        found, odds, likelihood, surprise, *pruning = decode(*rows, *model, width, least_odds)
        if _skips_too_many(found[0], readings):
            surprise = np.inf
        found += mean[: found.shape[1]]
        if (reached := found.shape[1]) < len(readings):  # The search gave up.
            left = (readings if answer is None else answer)[reached:]
            found = np.hstack([found, np.broadcast_to(left, (len(found), len(left)))])
        return Paths(found, odds, likelihood, surprise, *pruning)

    def likeliest(
        self, readings: Array, guide: Guide, effort: tuple[int, float]
    ) -> tuple[Array, Array]:
        """Return each row's likeliest path under one `guide`, and whether its search failed."""
        rows, troubles = np.array(readings, float, order="C"), np.empty((len(readings), 2))
        known = np.array(guide.values, float), np.array(guide.pull, float)
        model = self._bank, self._switching, self.outliers

        def search(block: slice) -> None:
            decode_rows(rows[block], *known, model, effort, troubles[block])

        for_blocks(len(rows), _PASSES * rows.shape[1], search)
        return rows, _is_lost(*troubles.T) | _skips_too_many(rows, readings)

    def largest_errors(self, rows: Array) -> Array:
        """Return each unfolded row's largest prediction error, at the level that suits them best.

        The first samples are predicted backwards, from those after them.
        """

        def largest(rows: Array, level: int) -> Array:
            errors, weights = np.empty(len(rows)), self._bank[level, -1] / self._bank[level, -1, -1]
            for_blocks(len(rows), self.size, lambda k: largest_errors(rows[k], weights, errors[k]))
            return errors

        few = rows[spread_rows(len(rows), 4)]
        return largest(rows, min(range(LEVELS), key=lambda level: np.median(largest(few, level))))

    def filled(self, rows: Values) -> Array:
        """Return unfolded rows with each NaN replaced by an estimate from its row."""
        rows = np.array(rows, float)
        if not np.isnan(rows).any():
            return rows
        fill(rows, self._bank, self.noise * self._snrs)
        for row in (rows[k] for k in np.flatnonzero(np.isnan(rows).any(axis=1))):  # Out of reach.
            gaps = np.isnan(row)
            known = np.flatnonzero(~gaps)
            row[gaps] = np.interp(np.flatnonzero(gaps), known, row[known]) if len(known) else 0
        return rows

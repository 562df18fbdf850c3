"""Fourier-Prony recovery, after Bhandari, Krahmer and Poskitt (arXiv:2105.05818).

A row is taken for one period of a trigonometric polynomial. Beyond the band, the DFT of its
differences is then a sum of one complex exponential for each sample at which it folds. Their
frequencies give the folds' places, and least squares their heights.

The frequencies come from a matrix pencil, which bears noise far better than the roots of Prony's
polynomial. The paper takes the number of folds as known; here the singular values suggest it.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import map_on_threads
from odl_mrt.unfolding.problem import Problem, Proposal

# The singular values of a longer row would take minutes.
_LONGEST = 6000
# Two bins of slack keep out what leaks past the band's edge if the row is not periodic.
_SLACK = 2
# One exponential takes two bins, and the pencil two more.
_FEWEST_BINS = 4
# A fold adds about 1 to the scaled singular values, and less in a run of folds. The number of
# folds is taken to be that of the values above each of these levels in turn.
_LEVELS = (0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9)
# Whole counts that leave less than this beyond the band, in periods, need no rival.
_EXPLAINED = 0.25


def by_fourier_prony(problem: Problem) -> Iterator[Proposal]:
    """Find the folds by spectral estimation on the bins beyond the band."""
    cutoff, size = problem.required_cutoff("fourier-prony"), problem.readings.shape[1]
    problem.refuse_dead("fourier-prony")
    highest = int(cutoff * size / (2 * np.pi) + 1e-9) + _SLACK
    if len(bins := np.arange(highest + 1, size - highest)) < _FEWEST_BINS:
        raise ValueError(
            f"too few samples: 'fourier-prony' needs {_FEWEST_BINS} frequencies beyond the band, "
            f"got {len(bins)}"
        )
    if size > _LONGEST:
        raise ValueError(
            f"the method 'fourier-prony' takes up to {_LONGEST} samples in a row, got {size}; "
            "'prediction' has no such limit"
        )
    steps = problem.readings - np.roll(problem.readings, 1, axis=1)
    folds = np.array(map_on_threads(lambda row: _folds(row, bins), list(steps)))
    yield Proposal.nearest("fourier-prony", problem, problem.readings + np.cumsum(folds, axis=1))


def _folds(steps: Array, bins: Array) -> Array:
    """Return the change of the count at each sample, for the number of folds that fits best."""
    size, spectrum, half = len(steps), np.fft.fft(steps)[bins], len(bins) // 2
    hankel = scipy.linalg.hankel(spectrum[: half + 1], spectrum[half:])
    vectors, values, _ = scipy.linalg.svd(hankel / np.sqrt(hankel.size), full_matrices=False)
    best, least = np.zeros(size), np.inf
    for count in np.unique([min(np.sum(values > level), half - 1) for level in _LEVELS]):
        shift = np.linalg.lstsq(vectors[:-1, :count], vectors[1:, :count])[0]
        places = np.rint(-np.angle(np.linalg.eigvals(shift)) * size / (2 * np.pi)).astype(int)
        # The step from the last sample to the first is no fold, and may have any height.
        places = np.union1d(places % size, [0])
        waves = np.exp(-2j * np.pi / size * np.outer(bins, places))
        heights = np.linalg.lstsq(waves, -spectrum)[0].real
        heights[1:] = np.rint(heights[1:])
        if (misfit := np.sqrt(np.mean(np.abs(spectrum + waves @ heights) ** 2))) < least:
            best, least = np.zeros(size), misfit
            best[places[1:]] = heights[1:]
        if least < _EXPLAINED:
            break
    return best

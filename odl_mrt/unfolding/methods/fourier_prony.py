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
# Frequency bins next to the band that are left out, as a row that is not periodic leaks into them.
# If that leaves too few for the folds, all bins are used, as in the paper.
_SLACKS = (2, 0)
# One exponential takes two bins, and the pencil two more.
_FEWEST_BINS = 4
# A lone fold gives a scaled singular value of about 1, and adjacent folds give smaller ones. The
# number of singular values above each of these levels is tried as the number of folds.
_LEVELS = (0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9)
# The search ends at whole counts whose RMS misfit beyond the band is below this, in periods 2λ.
# A missed fold leaves about 1, but several wrong ones can cancel to 0.2 on a handful of bins.
_EXPLAINED = 0.1


def by_fourier_prony(problem: Problem) -> Iterator[Proposal]:
    """Find the folds by spectral estimation on the bins beyond the band."""
    cutoff, size = problem.required_cutoff("fourier-prony"), problem.readings.shape[1]
    problem.refuse_dead("fourier-prony")
    highest = int(cutoff * size / (2 * np.pi) + 1e-9)
    bands = [np.arange(highest + 1 + slack, size - highest - slack) for slack in _SLACKS]
    if len(bands[-1]) < _FEWEST_BINS:
        raise ValueError(
            f"too few samples: 'fourier-prony' needs {_FEWEST_BINS} frequencies beyond the band, "
            f"got {len(bands[-1])}"
        )
    if size > _LONGEST:
        raise ValueError(
            f"the method 'fourier-prony' takes up to {_LONGEST} samples in a row, got {size}; "
            "'prediction' has no such limit"
        )
    steps = problem.readings - np.roll(problem.readings, 1, axis=1)
    folds = np.array(map_on_threads(lambda row: _folds(row, bands), list(steps)))
    yield Proposal.nearest("fourier-prony", problem, problem.readings + np.cumsum(folds, axis=1))


def _folds(steps: Array, bands: list[Array]) -> Array:
    """Return the change of the count at each sample, from the first set of bins that it fits."""
    fits = []
    for bins in (each for each in bands if len(each) >= _FEWEST_BINS):
        fits.append(_pencil_fit(steps, bins))
        if fits[-1][1] < _EXPLAINED:
            break
    return min(fits, key=lambda fit: fit[1])[0]


def _pencil_fit(steps: Array, bins: Array) -> tuple[Array, float]:
    """Return the changes of the count and their misfit, for the number of folds that fits best."""
    size, spectrum, half = len(steps), np.fft.fft(steps)[bins], len(bins) // 2
    hankel = scipy.linalg.hankel(spectrum[: half + 1], spectrum[half:])
    vectors, values, _ = scipy.linalg.svd(hankel / np.sqrt(hankel.size), full_matrices=False)
    best, least = np.zeros(size), np.inf
    for count in np.unique([min(np.sum(values > level), half) for level in _LEVELS]):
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
    return best, least

"""The prediction of a view from its neighbours in angle, which are assumed to be right."""

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import get_num_threads
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.moments import inconsistent_views
from odl_mrt.unfolding.models.rows import Guide
from odl_mrt.unfolding.problem import wrap

# Views that are further apart than this angle are too different to predict each other.
_WIDEST_STEP = np.pi / 15
# A band-limited view is interpolated from this many views on either side, separately in this many
# parts of its band.
_REACH, _PARTS = 4, 12
_AROUND = np.arange(-_REACH, _REACH + 1)
# Keeps the normal equations solvable where views are alike or missing.
_RIDGE = 1e-12
# A sample is tied to the mean of the two adjacent views if, over this many samples, the folded
# difference from that mean has a root mean square below the second figure (chance gives 0.29), and
# the two views differ by less than the third, in periods.
_TIED_SAMPLES, _TIED, _NEIGHBOURS_APART = 7, 0.18, 1.0
# The penalty for leaving such a tie, in log-likelihood. It is small because adjacent ties are far
# from independent, and firmer ties would prevent the repair of neighbours that share an error.
_TIE_PULL = 1.0


def guide_from_neighbours(answer: Answer, rows: Array) -> Guide:
    """Return the guide for some rows: their interpolation if band-limited, and else their ties."""
    values = answer.values[rows]
    angles = answer.problem.angles
    if angles is None or len(angles) < 3 or np.median(np.abs(np.diff(angles))) > _WIDEST_STEP:
        return Guide(values, np.zeros(values.shape))
    if band := answer.model.spectrum.band:
        return Guide(values, np.zeros(values.shape), _interpolated(answer, rows, band))
    return _ties(answer, rows)


def _interpolated(answer: Answer, rows: Array, band: float) -> Array:
    """Return the least-squares estimate of some views from the consistent views around them.

    High frequencies change faster with the angle, so each part of the band has its own weights. The
    estimate is band-limited, so the model of a row still holds once it is subtracted.
    """
    problem, (count, size) = answer.problem, answer.counts.shape
    sound = answer.ends.closed & ~inconsistent_views(answer)
    padded = scipy.fft.next_fast_len(size, real=True)
    frequencies = 2 * np.pi / padded * np.arange(1 + int(band * padded / (2 * np.pi)))
    spectra = scipy.fft.rfft(answer.heights, padded, workers=get_num_threads())
    views = spectra[:, : len(frequencies)] * sound[:, None]
    if problem.half_turn:
        mirrored = views.conj() * np.exp(-1j * frequencies * (size - 1))
        views, sound = np.vstack([views, mirrored]), np.tile(sound, 2)
    around = np.arange(count)[:, None] + _AROUND
    usable = (problem.half_turn or problem.periodic) | ((around >= 0) & (around < count))
    usable &= sound[around := around % len(views)]
    examples, known = around[usable.all(axis=1)], usable[rows] & (_AROUND != 0)
    if len(examples) < len(_AROUND):
        return np.zeros((len(rows), size))

    def estimate(spectra: Array) -> Array:
        taken = spectra[examples.T].reshape(len(_AROUND), -1)
        gram = (taken @ taken.conj().T).real
        ridge = (_RIDGE * gram.trace() or 1.0) * np.eye(len(gram))
        systems = gram * known[:, None] * known[..., None] + ridge
        weights = np.linalg.solve(systems, (gram[_REACH] * known)[..., None])
        return np.sum(weights * spectra[around[rows]], axis=1)

    parts = [estimate(part) for part in np.array_split(views, _PARTS, axis=1)]
    return scipy.fft.irfft(np.hstack(parts), padded, workers=get_num_threads())[:, :size]


def _ties(answer: Answer, rows: Array) -> Guide:
    """Return the mean of the two adjacent views, as a guide wherever the readings follow it."""
    heights, last = answer.heights, len(answer.counts) - 1
    # The first and the last view have both neighbours on one side.
    near = np.where(rows == 0, 1, rows - 1)
    far = np.where(rows == last, last - 2, np.where(rows == 0, 2, rows + 1))
    outermost = ((rows == 0) | (rows == last))[:, None]
    half_step = (heights[far] - heights[near]) / 2
    mean = heights[near] + np.where(outermost, -half_step, half_step)
    misses = scipy.ndimage.uniform_filter1d(wrap(heights[rows] - mean) ** 2, _TIED_SAMPLES)
    apart = scipy.ndimage.maximum_filter1d(2 * np.abs(half_step), _TIED_SAMPLES)
    tied = (misses < _TIED**2) & (apart < _NEIGHBOURS_APART)
    return Guide(mean + (answer.values[rows] - heights[rows]), _TIE_PULL * tied)

"""What the other views say of a view, supposing that they are right."""

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import get_num_threads
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.moments import broken_laws
from odl_mrt.unfolding.models.rows import Guide
from odl_mrt.unfolding.problem import wrap

# Views further apart than this agree by chance as often as by right.
_WIDEST_STEP = np.pi / 15
# In a band, a view is interpolated from so many on either side, in so many parts of the band.
_REACH, _PARTS = 4, 12
_AROUND = np.arange(-_REACH, _REACH + 1)
# Keeps the normal equations solvable where views are alike or missing.
_RIDGE = 1e-12
# A sample is tied to the views beside it where, over so many samples, the readings follow those
# views' mean this closely (chance gives 0.29) and the two are less than so many periods apart.
_TIED_SAMPLES, _TIED, _NEIGHBOURS_APART = 7, 0.18, 1.0
# The cost of breaking a tie. It is small because ties side by side are far from independent, and
# firmer ones keep neighbours that are wrong alike from being repaired.
_TIE_PULL = 1.0


def guide_from_neighbours(answer: Answer, rows: Array) -> Guide:
    """Return the guide for some rows: in a band their interpolation, and else their ties."""
    values = answer.values[rows]
    angles = answer.problem.angles
    if angles is None or len(angles) < 3 or np.median(np.abs(np.diff(angles))) > _WIDEST_STEP:
        return Guide(values, np.zeros(values.shape))
    if band := answer.model.spectrum.band:
        return Guide(values, np.zeros(values.shape), _interpolated(answer, rows, band))
    return _ties(answer, rows)


def _interpolated(answer: Answer, rows: Array, band: float) -> Array:
    """Return the least-squares estimate of some views from the sound ones around them.

    The higher the frequency, the faster views change with the angle, so each part of the band has
    its own weights. The estimate lies in the band, so taking it off leaves the model of a row true.
    """
    problem, (count, size) = answer.problem, answer.counts.shape
    sound = answer.ends.closed & ~broken_laws(answer)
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
    """Return the mean of the views on either side, where the readings show it to be a guide."""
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

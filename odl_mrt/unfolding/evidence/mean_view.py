"""The mean of many views, which keeps an error that they share and loses most of their noise."""

from dataclasses import replace

import numpy as np

from odl_mrt._basics.checks import Array, Values
from odl_mrt.unfolding.evidence.answer import STEEP, Answer
from odl_mrt.unfolding.evidence.enumeration import EFFORT, list_alternatives
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.problem import Beam

# In fewer views than this, neither their noise nor the motion of an edge can be measured.
_FEWEST_VIEWS = 8
# The width and the least odds of the search; one row is cheap. With this many paths, each of 75
# wrong answers near the Nyquist rate was rejected. The usual width left some undecided.
_THOROUGH = 512, EFFORT[1] / 100


def confirmed_by_the_mean(answer: Answer) -> bool:
    """Whether the mean can represent the views, and has no alternative that would do harm."""
    if "mean" not in answer.memo:
        answer.memo["mean"] = (mean := _mean_view(answer)) is not None and _is_unambiguous(mean)
    return bool(answer.memo["mean"])


def _is_unambiguous(mean: Answer) -> bool:
    alternatives = list_alternatives(mean, 0, effort=_THOROUGH, shared=True)
    return bool(not alternatives.lost and alternatives.risk <= TOLERATED**2)


def _mean_view(answer: Answer) -> Answer | None:
    """Return the mean as an answer with one row, or None if averaging could hide an error.

    For band-limited data it cannot: the out-of-band part of a pattern of folds fades no faster than
    the noise. Otherwise two things are needed. The views must all have the same error, if any. And
    the object's outline must move among them, so that its edges are smoother in the mean.
    """
    problem, model = answer.problem, answer.model
    rows = np.flatnonzero(answer.ends.closed) if model.spectrum.band else _unbroken_run(answer)
    if len(rows) < _FEWEST_VIEWS or not (model.spectrum.band or outline_moves(answer, rows)):
        return None

    def mean(values: Values) -> Array:
        return np.broadcast_to(values, answer.counts.shape)[rows].mean(axis=0, keepdims=True)

    view, beam = mean(answer.heights), problem.beam
    noise = model.noise_in(answer.heights[rows] - view) if model.spectrum.band else model.noise
    dead = None if problem.dead is None else mean(problem.dead) > 0.5
    beam = beam and Beam(mean(beam.air), mean(beam.dark), mean(beam.baseline))
    one = replace(problem, readings=view, angles=np.zeros(1), dead=dead, beam=beam, memo={})
    model = model.with_noise(noise / np.sqrt(len(rows)))
    return Answer(one, np.zeros(view.shape, np.int64), None, model)


def outline_moves(answer: Answer, rows: Array) -> bool:
    """Whether both edges of the object have an interquartile range above one sample."""
    quartiles = np.quantile(answer.extent[:, rows], [0.25, 0.75], axis=1)
    return bool(np.ptp(quartiles, axis=0).min() > 1)


def _unbroken_run(answer: Answer) -> Array:
    """Return the longest run of adjacent views within which no error can begin or end.

    That would show as a jump from one view to the next, unless both are dead at that pixel.
    """
    steps, dead = np.diff(answer.heights, axis=0), answer.problem.dead
    bends = np.pad(np.abs(np.diff(steps, axis=0)), ((1, 1), (0, 0)))
    jumps = (
        np.minimum(np.abs(steps), np.maximum(bends[1:], bends[:-1])) > STEEP + answer.model.noise
    )
    if dead is not None:
        jumps = (jumps | (dead[1:] & dead[:-1])) & ~dead.all(axis=0)
    runs = np.cumsum([0, *jumps.any(axis=1)])
    return np.flatnonzero(runs == np.bincount(runs).argmax())

"""The mean of many views. An error that stands still stays in it, while their noise fades."""

from dataclasses import replace

import numpy as np

from odl_mrt._basics.checks import Array, Values
from odl_mrt.unfolding.evidence.answer import STEEP, Answer
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.evidence.listing import EFFORT, list_rivals
from odl_mrt.unfolding.problem import Beam

# In fewer views than this, neither their noise nor the motion of an edge can be measured.
_FEWEST_VIEWS = 8
# One row is cheap to search. This many paths refuted each of 75 wrong answers near Nyquist, or
# were lost on it; the usual effort left some in the balance.
_THOROUGH = 512, EFFORT[1] / 100


def settled_by_the_mean(answer: Answer) -> bool:
    """Whether the mean may stand for the views, and a thorough search finds it no harmful rival."""
    if "mean" not in answer.memo:
        answer.memo["mean"] = (mean := _pooled(answer)) is not None and _stands_alone(mean)
    return bool(answer.memo["mean"])


def _stands_alone(mean: Answer) -> bool:
    rivals = list_rivals(mean, 0, effort=_THOROUGH, shared=True)
    return bool(not rivals.lost and rivals.risk <= TOLERATED**2)


def _pooled(answer: Answer) -> Answer | None:
    """Return the mean as an answer of one row, or None if it could smear an error out of sight.

    In a band it cannot: what a pattern of folds leaves outside the band fades no faster than the
    noise does. With no band, it takes views that are wrong alike, if at all, and an outline that
    moves among them, so that its edges are blunter in the mean.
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
    """Whether both edges of the object move by over a sample, in the middle half of some views."""
    quartiles = np.quantile(answer.extent[:, rows], [0.25, 0.75], axis=1)
    return bool(np.ptp(quartiles, axis=0).min() > 1)


def _unbroken_run(answer: Answer) -> Array:
    """Return the longest run of views between which no count can change.

    A change would show as a jump from one view to the next, unless both are dead there.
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

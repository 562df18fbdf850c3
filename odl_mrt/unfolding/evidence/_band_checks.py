"""The checks that a known bandwidth allows. Heights are in periods."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from odl_mrt._checks import Array
from odl_mrt.unfolding.evidence._residue import WIDE_BAND, Residue
from odl_mrt.unfolding.evidence._steps import fit_steps
from odl_mrt.unfolding.evidence._sums import Expectation, expectation, mean_above_start
from odl_mrt.unfolding.methods._tracking import lost_rows
from odl_mrt.unfolding.models.air import Ends
from odl_mrt.unfolding.models.quantisation import quantum_of, sorted_sample
from odl_mrt.unfolding.problem import Attempt, Problem

# A missed fold that a method prefers shows as a step of about 1/2. Noise that makes steps of the
# first size hides some of those, and of the second size nearly all.
_DIM, _BLIND = 0.095, 0.14
_MOST_NOISE, _CLOSE_CALL = 0.22, 0.35
_FALSE_ALARMS = 0.002
# A mean that is known this well, or as well as noise allows, vouches for its row.
_TIGHT_SUM = 0.04
_ROWS_AVERAGED = (12, 72)
_SAMPLES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Findings:
    """The rows that fail each check."""

    unpredictable: Array
    stepped: Array
    inconsistent: Array
    too_noisy: Array


def check_band(
    problem: Problem, attempt: Attempt, ends: Ends, expected: Expectation | None, rows: Array
) -> Findings:
    """Check some rows of an attempt; `expected` stands in for neighbours that it lacks."""
    cutoff, (count, size) = problem.required_cutoff("verdict"), attempt.counts.shape
    scores, bursts, step_noise, noise, worst = np.zeros((5, count))
    unpredictable, total = np.zeros(count, bool), (count + problem.other_rows) * size
    quantum = quantum_of(sorted_sample(problem.readings))
    # The wider the band, the fewer spikes it takes to explain a run of missed folds away.
    fits, cluster = None, 2 if cutoff < 0.6 else int(cutoff < 1.6)
    for part in np.array_split(rows, min(len(rows), 1 + len(rows) * size // _SAMPLES_AT_ONCE)):
        values = problem.readings[part] + attempt.counts[part]
        sharpest, likeliest = fits = fits or fit_steps(values, cutoff)
        residue = Residue(sharpest, cutoff, values, ends.closed[part], total, quantum, cluster)
        scores[part], bursts[part] = residue.step_scores, residue.burst_scores
        step_noise[part], noise[part] = residue.step_noise, residue.noise
        worst[part] = residue.worst_noise
        # Without a far end to confirm it, or a tracker's own word, a row must be predictable.
        if attempt.lost is None and (open_ := ~ends.closed[part]).any():
            errors = likeliest.errors(likeliest.whiten(values[open_])[0])
            unpredictable[part[open_]] = lost_rows(errors)

    # The models lean on the band too, where a true edge can pass for a step. After a close call,
    # only the part of a step that lies outside the band counts.
    close = True if attempt.strain is None else attempt.strain > _CLOSE_CALL
    outside = np.sqrt(2 * (np.pi - cutoff) * np.tan(cutoff / 2))
    step_noise = np.maximum(step_noise, close * outside * noise)
    stepped = _discoveries(scores, size, total / size) | (bursts > 1)
    hidden = dim = step_noise > _DIM
    inconsistent = np.zeros(count, bool)
    # Only a predictor can miss a whole run of folds smoothly enough to need the sums.
    guessed = dim.copy()
    guessed[rows] |= attempt.lost is not None
    if guessed.any() and (expected is not None or problem.angles is not None):
        means = mean_above_start(problem, attempt.counts, ends)
        if (expected := expected or expectation(means, ~stepped)) is not None:
            inconsistent = guessed & (np.abs(means - expected.means) > expected.tolerances)
            tight = max(_TIGHT_SUM, 10 * np.median(noise[rows]) / np.sqrt(size))
            vouched = guessed & (expected.tolerances < tight)
            # Near Nyquist, noise hides errors that a round object's projections all share.
            vouched &= (cutoff < 0.7 * np.pi) | (step_noise < _BLIND)
            hidden = dim & ~vouched & (~ends.closed | (step_noise > _BLIND))
            stepped &= ~vouched | (scores > 7.5) | (bursts > 1.5)
            if problem.angles is not None and (dim.any() or cutoff > WIDE_BAND):
                passed = np.flatnonzero(guessed & ~stepped & ~inconsistent)
                for averaged in _ROWS_AVERAGED if len(passed) else ():
                    stepped[passed] |= _shared_bursts(
                        problem, attempt, ends, passed, averaged, quantum
                    )
    return Findings(unpredictable, stepped, inconsistent, hidden | (worst > _MOST_NOISE))


def _discoveries(scores: Array, size: int, num_rows: float) -> Array:
    """Return the rows whose steps are real, by Benjamini and Hochberg's procedure.

    Where many rows are suspect, it takes less to condemn each.
    """
    chances = 2 * size * ndtr(-scores)
    ordered = np.sort(chances)
    passing = ordered[ordered < _FALSE_ALARMS * np.arange(1, len(scores) + 1) / num_rows]
    return chances <= passing.max(initial=-1)


def _shared_bursts(
    problem: Problem, attempt: Attempt, ends: Ends, rows: Array, averaged: int, quantum: float
) -> Array:
    """Return which `rows` share an error, which shows when their noise is averaged away."""
    groups = np.array_split(rows, max(1, len(rows) // averaged))
    means = np.array([(problem.readings[g] + attempt.counts[g]).mean(axis=0) for g in groups])
    closed = np.array([ends.closed[group].mean() > 0.5 for group in groups])
    cutoff = problem.required_cutoff("verdict")
    fit = fit_steps(means, cutoff)[0]
    residue = Residue(
        fit, cutoff, means, closed, 10 * means.size, quantum, averaged=len(groups[-1])
    )
    found = residue.burst_scores > 1
    return np.repeat(found, [len(group) for group in groups])

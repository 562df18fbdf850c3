"""Tests of a row's overall shape: its length, its ends, its range and its edges."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, FEWEST_SAMPLES, STEEP, Answer
from odl_mrt.unfolding.evidence.harm import typical_energy
from odl_mrt.unfolding.models.aliases import LOWEST_PATTERN, alias_counts, periodic_steps
from odl_mrt.unfolding.problem import Doubt, wrap

# The dark level may be wrong by this many periods. Refraction at edges and a drifting beam can
# raise the counts to this multiple of the open beam.
_STRAY, _BRIGHTEST = 0.05, 1.3
# Air that varies by more than this may hold a pattern of folds. The pattern must then exceed the
# second figure, to stand out from the ringing of a filter.
_RINGS, _ABOVE_RINGING = 0.2, 0.5
# Polynomials are sought up to this degree; a higher one also shows in these lower differences.
_HIGHEST_DEGREE = 3
# The number of samples at an end of the detector in which a ramp is sought.
_END = 4
# A step above this many periods hides two folds. If it also differs from the next step by a period,
# it is miscounted with about the second probability. An edge that more than the third share of the
# views has is tested on their mean instead.
_ABRUPT_STEP, _MISCOUNTED, _EDGE_ON = 1.5, 0.2, 0.25


def too_few_samples(answer: Answer) -> Iterator[Doubt]:
    """Reject rows that are too short for a model to be fitted, unless they are unambiguous."""
    if answer.counts.shape[1] < FEWEST_SAMPLES:
        yield Doubt("there are too few samples to check", 1.0 - answer.unambiguous)


def abrupt_edges(answer: Answer) -> Iterator[Doubt]:
    """Charge a risk for each step that is too abrupt for its folds to be counted from one view.

    A flat face seen edge-on gives such steps. Several sets of counts then satisfy the moments, so
    each such step is taken to be wrong with the probability `_MISCOUNTED`.
    """
    if not answer.is_scan or answer.unambiguous.all() or answer.model.spectrum.band:
        return
    steps = np.diff(answer.values)
    bends = np.pad(np.abs(np.diff(steps)), ((0, 0), (1, 1)))
    abrupt = (np.abs(steps) > _ABRUPT_STEP) & (np.maximum(bends[:, 1:], bends[:, :-1]) > 1)
    if 0 < (views := abrupt.any(axis=1)).mean() < _EDGE_ON:
        energies = np.pi / 2 * np.sum(abrupt * answer.image_data[1][:, 1:] ** 2, axis=1)
        risk = _MISCOUNTED * energies / (len(views) * typical_energy(answer))
        meaning = "an edge is so abrupt that its folds cannot be counted"
        yield Doubt(meaning, _MISCOUNTED * views, risk, np.pad(abrupt, ((0, 0), (1, 0))))


def unequal_ends(answer: Answer) -> Iterator[Doubt]:
    """Reject a view with air at both ends if their levels differ by half a period or more."""
    if answer.is_scan and answer.problem.ends_in_air:
        meaning = "the air at the two ends differs by a multiple of 2λ, so a fold was missed"
        yield Doubt(meaning, answer.ends.mismatched.astype(float))


def ramps_in_air(answer: Answer) -> Iterator[Doubt]:
    """Reject views that end in a ramp of whole periods where the readings are as flat as air.

    Such a view would pass for a truncated one, and so escape the tests of its ends and of its sum.
    """
    problem = answer.problem  # The tails of a band-limited object can truly fold this fast.
    if answer.is_scan and problem.ends_in_air and not (problem.cutoff or answer.ends.quiet.all()):
        steps = np.diff([answer.values[:, :_END], answer.values[:, -_END:]])
        ramps = (np.abs(wrap(steps)) < _RINGS) & (np.rint(steps) != 0)
        rows = (ramps.all(axis=-1) & ~answer.ends.quiet.T).any(axis=0) & ~answer.unambiguous
        yield Doubt(
            "the unfolded values diverge where the readings look like air", rows.astype(float)
        )


def impossible_counts(answer: Answer) -> Iterator[Doubt]:
    """Test that photon counts lie between the dark level and about the open beam.

    The hypothesis is Gaussian noise about a possible count. A count is rejected if it lies below
    the dark level by more than that noise explains at the level ``FALSE_ALARM / samples``, or by
    half a period. It is also rejected if it exceeds `_BRIGHTEST` times the open beam by half a
    period.
    """
    if (beam := answer.problem.beam) is None or not answer.problem.ends_in_air:
        return
    light = beam.baseline + answer.values - np.rint(answer.ends.air)[:, None] - beam.dark
    leeway = _STRAY - ndtri(FALSE_ALARM / light.size) * answer.model.noise
    outside = (light < -min(leeway, 0.5)) | (light > _BRIGHTEST * (beam.air - beam.dark) + 0.5)
    live = True if answer.problem.dead is None else ~answer.problem.dead
    outside &= answer.ends.in_air[:, None] & live
    meaning = "the counts fall below the `dark` level, or rise far above `air`"
    yield Doubt(meaning, outside.any(axis=1).astype(float), samples=outside)


def hidden_patterns(answer: Answer) -> Iterator[Doubt]:
    """Test for a periodic pattern of wrong counts that lies in the band, where no filter sees it.

    The statistic is the mean difference at each phase of the pattern. If it exceeds 1/2, removing
    the pattern lowers the energy, and near 1/2 the energy hardly changes. So the cut-off is
    `STEEP`, or 1/2 for a row with air at an end.
    """
    quiet = answer.ends.in_air
    head = answer.filled.readings[:, :FEWEST_SAMPLES] + answer.counts[:, :FEWEST_SAMPLES]
    wide = (answer.problem.cutoff or np.pi) >= LOWEST_PATTERN
    rows = np.flatnonzero(~quiet | (wide & (head.std(axis=1) > _RINGS)))
    if len(rows) == 0 or answer.counts.shape[1] < FEWEST_SAMPLES:
        return
    values = answer.values[rows]
    cutoff = answer.problem.cutoff or (
        None if answer.unambiguous.all() else answer.model.spectrum.band
    )
    chance, repair = np.zeros(len(answer.counts)), answer.counts.copy()
    strongest = np.abs(np.hstack(periodic_steps(values, cutoff))).max(axis=1)
    for order in range(2, _HIGHEST_DEGREE + 1):  # Polynomials are band-limited too.
        drift = np.abs(np.diff(values, order).mean(axis=1)) * ~quiet[rows]
        strongest = np.maximum(strongest, drift)
    chance[rows] = strongest > np.where(quiet[rows], _ABOVE_RINGING, STEEP)
    repair[rows] -= alias_counts(values, cutoff)
    yield Doubt(
        "the unfolded values diverge, or hold a periodic pattern of wrong folds",
        chance,
        repair=repair,
    )

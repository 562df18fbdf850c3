"""What a row's overall shape shows, and what cannot be checked at all."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from odl_mrt.unfolding.evidence.answer import FALSE_ALARM, FEWEST_SAMPLES, STEEP, Answer
from odl_mrt.unfolding.evidence.harm import typical_energy
from odl_mrt.unfolding.models.aliases import LOWEST_PATTERN, alias_counts, periodic_steps
from odl_mrt.unfolding.problem import Doubt, wrap

# The dark level may be off by this many periods. Refraction at edges and a beam that drifts can
# lift the counts to this multiple of the open beam.
_STRAY, _BRIGHTEST = 0.05, 1.3
# Air that varies this much may hold a pattern, which must then stand out from a filter's ringing.
_RINGS, _ABOVE_RINGING = 0.2, 0.5
# A polynomial of a higher degree shows in the means of these lower differences as well.
_HIGHEST_DEGREE = 3
# The samples at an end that show a ramp.
_END = 4
# A step beyond this, in periods, hides two folds. If it also differs from the next by a period, it
# is miscounted about this often. An edge in over this share of the views is left to their mean.
_ABRUPT_STEP, _MISCOUNTED, _EDGE_ON = 1.5, 0.2, 0.25


def too_few_samples(answer: Answer) -> Iterator[Doubt]:
    """Doubt rows that are too short for a model, unless they are effortless."""
    if answer.counts.shape[1] < FEWEST_SAMPLES:
        yield Doubt("there are too few samples to check", 1.0 - answer.effortless)


def abrupt_edges(answer: Answer) -> Iterator[Doubt]:
    """Count the steps that are too abrupt for their view to tell their folds, if they are rare.

    A flat face seen edge-on gives such steps. Counts that keep the view's moments can be found for
    it, but so can others.
    """
    if not answer.is_scan or answer.effortless.all() or answer.model.spectrum.band:
        return
    steps = np.diff(answer.values)
    bends = np.pad(np.abs(np.diff(steps)), ((0, 0), (1, 1)))
    abrupt = (np.abs(steps) > _ABRUPT_STEP) & (np.maximum(bends[:, 1:], bends[:, :-1]) > 1)
    if 0 < (views := abrupt.any(axis=1)).mean() < _EDGE_ON:
        energies = np.pi / 2 * np.sum(abrupt * answer.image_data[1][:, 1:] ** 2, axis=1)
        risk = _MISCOUNTED * energies / (len(views) * typical_energy(answer))
        meaning = "an edge is too abrupt for its folds to be counted from that view"
        yield Doubt(meaning, _MISCOUNTED * views, risk, np.pad(abrupt, ((0, 0), (1, 0))))


def unequal_ends(answer: Answer) -> Iterator[Doubt]:
    """Test that a view with air at both ends returns to the level that it started from."""
    if answer.is_scan and answer.problem.ends_in_air:
        meaning = "the two quiet ends differ by a multiple of 2λ, so a fold was missed"
        yield Doubt(meaning, answer.ends.mismatched.astype(float))


def ramps_in_air(answer: Answer) -> Iterator[Doubt]:
    """Doubt views that end in a ramp of whole periods, where their readings are as flat as air.

    Such a view passes for one that is cut off, and so escapes the tests of its ends and its sum.
    """
    problem = answer.problem  # In a band, the tails of a loud object fold this fast too.
    if answer.is_scan and problem.ends_in_air and not (problem.cutoff or answer.ends.quiet.all()):
        steps = np.diff([answer.values[:, :_END], answer.values[:, -_END:]])
        ramps = (np.abs(wrap(steps)) < _RINGS) & (np.rint(steps) != 0)
        rows = (ramps.all(axis=-1) & ~answer.ends.quiet.T).any(axis=0) & ~answer.effortless
        yield Doubt("the values run away where the readings look like air", rows.astype(float))


def impossible_counts(answer: Answer) -> Iterator[Doubt]:
    """Test that photon counts lie between the dark level and about the open beam.

    They may stray by Gaussian noise, but never need to by more than half a period.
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
    """Test that no periodic pattern of counts, which no filter sees, would lower the energy.

    The statistic is the mean difference at each place in the period. Taking a pattern away
    lowers the energy if that is above 1/2, and leaves it about the same if it is near.
    """
    quiet = answer.ends.in_air
    head = answer.filled.readings[:, :FEWEST_SAMPLES] + answer.counts[:, :FEWEST_SAMPLES]
    wide = (answer.problem.cutoff or np.pi) >= LOWEST_PATTERN
    rows = np.flatnonzero(~quiet | (wide & (head.std(axis=1) > _RINGS)))
    if len(rows) == 0 or answer.counts.shape[1] < FEWEST_SAMPLES:
        return
    values = answer.values[rows]
    cutoff = answer.problem.cutoff or (
        None if answer.effortless.all() else answer.model.spectrum.band
    )
    chance, repair = np.zeros(len(answer.counts)), answer.counts.copy()
    strongest = np.abs(np.hstack(periodic_steps(values, cutoff))).max(axis=1)
    for order in range(2, _HIGHEST_DEGREE + 1):  # Polynomials lie in every band too.
        drift = np.abs(np.diff(values, order).mean(axis=1)) * ~quiet[rows]
        strongest = np.maximum(strongest, drift)
    chance[rows] = strongest > np.where(quiet[rows], _ABOVE_RINGING, STEEP)
    repair[rows] -= alias_counts(values, cutoff)
    yield Doubt("the values run away, or hold a periodic pattern of folds", chance, repair=repair)

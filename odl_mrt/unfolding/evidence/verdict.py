"""Whether the data bear out an attempt's shape. Its constant is the business of `levels`."""

import numpy as np
import scipy

from odl_mrt._checks import Array
from odl_mrt.unfolding.evidence._band_checks import check_band
from odl_mrt.unfolding.evidence._native import doubt_native
from odl_mrt.unfolding.evidence._residue import WIDE_BAND
from odl_mrt.unfolding.evidence._sums import Expectation
from odl_mrt.unfolding.models.air import Ends, find_ends
from odl_mrt.unfolding.models.aliases import may_hold_aliases
from odl_mrt.unfolding.problem import Attempt, Doubt, Problem

# All in periods. Below this strain, a wrong step would be three times the largest one seen.
_COMFORTABLE = 0.25
_EFFORTLESS, _TOSS_UP = 0.05, 0.45
_FEWEST_SAMPLES = 24

_REMEDY = "sample more finely, lower the noise or raise the threshold"
_OVERFLOWED = f"the fold counts grew until they overflowed; try another order, or {_REMEDY}"
_RUNS_AWAY = f"the values run away; start in a quiet stretch, or {_REMEDY}"
_LOST = f"the readings stop following any prediction; check `threshold`, or {_REMEDY}"
_MISMATCHED = f"the two quiet ends differ by a multiple of 2λ, so a fold was missed; {_REMEDY}"
_TIGHT = f"differences reach the threshold, and no quiet end confirms them; {_REMEDY}"
_STEPPED = f"a jump of 2λ puts energy outside the band; check `bandwidth`, or {_REMEDY}"
_NOISY = f"noise could hide a missed fold; {_REMEDY}"
_INCONSISTENT = f"the sum over the detector disagrees with the neighbouring angles'; {_REMEDY}"
_ALIASED = "a periodic pattern of folds may hide in the band; start in a quiet stretch"
_AT_THE_LIMIT = f"the predictor had to guess, and guessed wrong in many others; {_REMEDY}"
_UNFILLED = "too many samples in a row are dead to be filled in with confidence"
_TOO_SHORT = "there are too few samples to check"


def doubts_on_shape(
    problem: Problem,
    attempt: Attempt,
    ends: Ends | None = None,
    expected: Expectation | None = None,
) -> list[Doubt]:
    """Return the evidence that rows are wrong by more than a constant, gravest first.

    For a few rows of a scan, `expected` stands in for their neighbours.
    """
    counts = attempt.counts
    count, size = counts.shape
    ends, no = ends or find_ends(problem, counts), np.zeros(count, bool)
    strain = np.full(count, np.nan) if attempt.strain is None else attempt.strain
    comfortable = strain < _comfort(problem, attempt, ends)
    if size < _FEWEST_SAMPLES:
        return [Doubt(~(strain < _EFFORTLESS), _TOO_SHORT)]
    # Without a band, a sharp edge of a whole period leaves no strain.
    edgeless = problem.cutoff is not None or not problem.is_scan
    steep = np.abs(counts[:, -1] - counts[:, 0]) > 0.4 * size
    doubts = [
        Doubt(no if attempt.overflowed is None else attempt.overflowed, _OVERFLOWED, 64),
        Doubt(steep & ~(comfortable & ends.quiet.any(axis=1) & edgeless), _RUNS_AWAY, 32),
        Doubt(no if attempt.lost is None else attempt.lost, _LOST, 8),
        Doubt(ends.mismatched & ~(comfortable & edgeless), _MISMATCHED, 4),
        Doubt((strain > _TOSS_UP) & ~ends.closed & ((attempt.order or 0) > 1), _TIGHT, 4),
        Doubt(_too_many_dead(problem, attempt), _UNFILLED, 4),
    ]
    unsettled = ~comfortable & ~np.any([doubt.rows for doubt in doubts], axis=0)
    if problem.cutoff is None:
        # An edge that breaks some rows may cross others unseen, so the whole is judged.
        if not comfortable.all():
            values = problem.readings + counts
            rows, meaning = doubt_native(
                values,
                dead=problem.dead,
                periodic=problem.periodic,
                cross_check=attempt.method != "native",
            )
            doubts.append(Doubt(rows, meaning[:1].lower() + meaning[1:].rstrip(".")))
    elif unsettled.any():
        found = check_band(problem, attempt, ends, expected, np.flatnonzero(unsettled))
        doubts += [
            Doubt(found.unpredictable, _LOST, 8),
            Doubt(found.stepped, _STEPPED, 2),
            Doubt(found.inconsistent, _INCONSISTENT, 2),
            Doubt(found.too_noisy, _NOISY),
        ]

    unquiet, aliased = ~ends.quiet.any(axis=1), no.copy()
    if unquiet.any() and problem.cutoff is not None and problem.cutoff > 0.95:
        values = problem.readings[unquiet] + counts[unquiet]
        aliased[unquiet] = may_hold_aliases(values, problem.cutoff)
        doubts.append(Doubt(aliased, _ALIASED))
    failed = np.any([doubt.rows for doubt in doubts], axis=0)
    if attempt.groped is not None and failed.sum() >= max(3, count / 5):
        wide = (problem.cutoff or 0) > WIDE_BAND
        doubts.append(Doubt(attempt.groped | (wide & ~comfortable), _AT_THE_LIMIT))
    return [doubt for doubt in doubts if doubt.rows.any()]


def _comfort(problem: Problem, attempt: Attempt, ends: Ends) -> Array | float:
    """Return the strain below which a row needs no further check."""
    if problem.cutoff is not None:
        # In a wide band, a run of missed folds can be nearly as predictable as the truth.
        return _COMFORTABLE if problem.cutoff < np.pi / 3 else _EFFORTLESS
    if not problem.is_scan:
        return _COMFORTABLE
    # An edge can alias to a small difference; beyond the first order, the row then runs away.
    return np.where(ends.closed & ((attempt.order or 0) > 1), _COMFORTABLE, _EFFORTLESS)


def _too_many_dead(problem: Problem, attempt: Attempt) -> Array:
    """Return the rows with a gap wider than their method can bridge."""
    if problem.dead is None:
        return np.zeros(len(attempt.counts), bool)
    widest = problem.dead.shape[1] // 4
    if attempt.method == "prediction" and problem.cutoff is not None:
        widest = min(widest, max(3, int(np.pi / problem.cutoff)))
    return scipy.ndimage.minimum_filter1d(problem.dead, widest + 1, axis=1, mode="constant").any(
        axis=1
    )

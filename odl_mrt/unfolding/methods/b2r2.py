"""Beyond-bandwidth residual recovery, after Azar, Mulleti and Eldar (arXiv:2110.03335).

The fold counts vanish outside some stretch, and cancel the readings' spectrum beyond the band. The
least-squares fit of that spectrum is accurate only at the ends of the stretch. So those two counts
are rounded and kept, the stretch shrinks by them, and the fit is repeated.

The paper makes each fit by projected gradient descent. Here it is solved exactly, with a ridge in
place of the descent's early stop. If the samples are ordered from the inside outwards, one Cholesky
factor serves every stretch, and the rounds are a back-substitution that rounds as it goes.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.problem import LARGEST_COUNT, Problem, Proposal

# The best ridge depends on the noise. Each is tried, and a row keeps the counts that fit it best.
_RIDGES = tuple(10.0**-n for n in (1, 2, 3, 4, 5, 6, 8, 10, 12))
# Folded readings soon reach this far, in periods, so the stretch starts a few samples before that.
_LOUD, _MARGIN = 0.25, 8
# So many samples at each end are taken not to fold, as the fit needs something to start from.
_QUIET = 8
# The factorisations of a longer stretch would take minutes.
_LONGEST = 6000
# So many frequencies past the band's edge are left out, as a finite record leaks into them.
_SLACK = 4


def by_residual_recovery(problem: Problem) -> Iterator[Proposal]:
    """Recover the fold counts from the outside inwards."""
    cutoff = problem.required_cutoff("b2r2")
    problem.refuse_dead("b2r2")
    readings, size = problem.readings, problem.readings.shape[1]
    if size <= 2 * _QUIET:
        raise ValueError(f"too few samples: 'b2r2' needs over {2 * _QUIET} in a row, got {size}")
    if len(stretch := _folded_stretch(readings)) > _LONGEST:
        raise ValueError(
            f"the method 'b2r2' takes up to {_LONGEST} samples from the first fold to the last, "
            f"got about {len(stretch)}; 'prediction' has no such limit"
        )
    best, least = np.zeros(readings.shape), np.full(len(readings), np.inf)
    for counts in peeled(readings, cutoff, stretch, _RIDGES):
        misfit = np.linalg.norm(beyond_the_band(readings + counts, cutoff), axis=1)
        better = misfit < least
        best[better], least[better] = counts[better], misfit[better]
    yield Proposal.nearest("b2r2", problem, readings + best)


def beyond_the_band(rows: Array, cutoff: float) -> Array:
    """High-pass rows. Mirroring them, as the cosine transform does, leaves no jump at the ends."""
    outside = np.pi / rows.shape[1] * (np.arange(rows.shape[1]) - _SLACK) > cutoff
    return scipy.fft.idct(outside * scipy.fft.dct(rows))


def peeled(
    readings: Array, cutoff: float, stretch: Array, ridges: tuple[float, ...]
) -> Iterator[Array]:
    """Yield the counts for each ridge, given the indices of the samples that may be folded."""
    if len(stretch) == 0:
        return
    order = stretch[np.argsort(np.abs(stretch - stretch.mean()), kind="stable")]
    impulses = order[:, None] == np.arange(readings.shape[1])
    gram = beyond_the_band(impulses.astype(float), cutoff)[:, order]
    wanted = -beyond_the_band(readings, cutoff)[:, order].T
    for ridge in ridges:
        upper = scipy.linalg.cholesky(gram + ridge * np.eye(len(order)))
        left = scipy.linalg.solve_triangular(upper, wanted, trans="T")
        found, counts = np.zeros(left.shape), np.zeros(readings.shape)
        with np.errstate(over="ignore", invalid="ignore"):  # After a wrong count they run away.
            for k in reversed(range(len(order))):
                found[k] = np.rint((left[k] - upper[k, k + 1 :] @ found[k + 1 :]) / upper[k, k])
        counts[:, order] = np.clip(np.nan_to_num(found.T), -LARGEST_COUNT, LARGEST_COUNT)
        yield counts


def _folded_stretch(readings: Array) -> Array:
    """Return the samples that may be folded in some row; the paper takes them as known."""
    loud = np.flatnonzero((np.abs(readings - readings[:, :1]) > _LOUD).any(axis=0))
    if len(loud) == 0:
        return loud
    size = readings.shape[1]
    return np.arange(max(loud[0] - _MARGIN, _QUIET), min(loud[-1] + 1 + _MARGIN, size - _QUIET))

"""Beyond-bandwidth residual recovery, after Azar, Mulleti and Eldar (arXiv:2110.03335).

The fold counts are zero outside some interval of samples, their support. Beyond the band, their
spectrum cancels that of the readings. A least-squares fit to that part of the spectrum is accurate
only at the two ends of the support. So those two counts are rounded and kept, the support shrinks
by them, and the fit is repeated.

The paper makes each fit by projected gradient descent. Here it is solved exactly, with a ridge
(Tikhonov) penalty in place of the descent's early stop. If the samples are ordered from the inside
outwards, one Cholesky factor serves every support, and the repeated fits become one
back-substitution that rounds each unknown as it is found.

The paper takes the support as known. Here several estimates of it are tried.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.problem import LARGEST_COUNT, Problem, Proposal

# The best ridge depends on the noise. Each is tried, and a row keeps the counts that fit it best.
_RIDGES = tuple(10.0**-n for n in (1, 2, 3, 4, 5, 6, 8, 10, 12))
# A safe support begins _SAFE_MARGIN samples before the readings first move by _ONSET periods 2λ.
_ONSET, _SAFE_MARGIN = 0.25, 8
# A tight support, which bears more noise, begins at the first jump of over half a period, or a few
# samples earlier, since a steep signal can fold without such a jump.
_JUMP, _TIGHT_MARGINS = 0.5, (0, 2)
# So many samples at each end are taken not to fold, as the fit needs something to start from.
_QUIET = 8
# The factorisations of a longer support would take minutes.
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
    supports = _supports(readings)
    if (shortest := min(map(len, supports), default=0)) > _LONGEST:
        raise ValueError(
            f"the method 'b2r2' takes up to {_LONGEST} samples from the first fold to the last, "
            f"got about {shortest}; 'prediction' has no such limit"
        )
    best, least = np.zeros(readings.shape), np.full(len(readings), np.inf)
    for support in (each for each in supports if len(each) <= _LONGEST):
        for counts in counts_from_the_ends(readings, cutoff, support, _RIDGES):
            misfit = np.linalg.norm(beyond_the_band(readings + counts, cutoff), axis=1)
            # As in generalised cross-validation, since counts over a long span also fit the noise.
            misfit /= 1 - _span(counts) / size
            better = misfit < least
            best[better], least[better] = counts[better], misfit[better]
    yield Proposal.nearest("b2r2", problem, readings + best)


def beyond_the_band(rows: Array, cutoff: float) -> Array:
    """High-pass rows. Mirroring them, as the cosine transform does, leaves no jump at the ends."""
    outside = np.pi / rows.shape[1] * (np.arange(rows.shape[1]) - _SLACK) > cutoff
    return scipy.fft.idct(outside * scipy.fft.dct(rows))


def counts_from_the_ends(
    readings: Array, cutoff: float, support: Array, ridges: tuple[float, ...]
) -> Iterator[Array]:
    """Yield the counts for each ridge, given the indices of the samples that may be folded."""
    order = support[np.argsort(np.abs(support - support.mean()), kind="stable")]
    impulses = order[:, None] == np.arange(readings.shape[1])
    gram = beyond_the_band(impulses.astype(float), cutoff)[:, order]
    right_side = -beyond_the_band(readings, cutoff)[:, order].T
    for ridge in ridges:
        upper = scipy.linalg.cholesky(gram + ridge * np.eye(len(order)))
        left = scipy.linalg.solve_triangular(upper, right_side, trans="T")
        found, counts = np.zeros(left.shape), np.zeros(readings.shape)
        with np.errstate(over="ignore", invalid="ignore"):  # After a wrong count they run away.
            for k in reversed(range(len(order))):
                found[k] = np.rint((left[k] - upper[k, k + 1 :] @ found[k + 1 :]) / upper[k, k])
        counts[:, order] = np.clip(np.nan_to_num(found.T), -LARGEST_COUNT, LARGEST_COUNT)
        yield counts


def _span(counts: Array) -> Array:
    """Return the number of samples from each row's first nonzero count to its last."""
    folded = counts != 0
    before, after = folded.argmax(axis=1), folded[:, ::-1].argmax(axis=1)
    return folded.any(axis=1) * (counts.shape[1] - before - after)


def _supports(readings: Array) -> list[Array]:
    """Return estimates of the interval of samples in which some row is folded."""
    moved = np.flatnonzero((np.abs(readings - readings[:, :1]) > _ONSET).any(axis=0))
    jumps = np.flatnonzero((np.abs(np.diff(readings)) > _JUMP).any(axis=0))
    ends = [(moved[0] - _SAFE_MARGIN, moved[-1] + _SAFE_MARGIN)] if len(moved) else []
    if len(jumps):
        ends += [(jumps[0] + 1 - margin, jumps[-1] + margin) for margin in _TIGHT_MARGINS]
    limits = dict.fromkeys(
        (max(a, _QUIET), min(b + 1, readings.shape[1] - _QUIET)) for a, b in ends
    )
    return [np.arange(start, stop) for start, stop in limits if start < stop]

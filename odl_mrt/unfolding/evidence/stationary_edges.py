"""Whether every view has missed a fold at an edge that stays on the same detector pixels.

The edge of a round feature that is centred on the axis is such a stationary edge. The error is
itself nearly the projection of an image, so neither the moments nor an image's residual show it.
But it remains in the mean of the views, where the noise has faded, and distorts the edge there.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import FEWEST_SAMPLES, Answer
from odl_mrt.unfolding.evidence.chords import offset_of_chords
from odl_mrt.unfolding.evidence.harm import TOLERATED, energy, typical_energy
from odl_mrt.unfolding.models.rows import Paths, RowModel
from odl_mrt.unfolding.models.spectrum import Spectrum
from odl_mrt.unfolding.models.starts import known_start
from odl_mrt.unfolding.problem import Doubt, spread_rows

#: The largest odds of an unfolding of the mean view that the search does not list.
UNLISTED = (TOLERATED / 5) ** 2
# An edge is steep where the second difference exceeds this many periods, and this multiple of its
# median, in most of this many views. Wrong counts can make this many samples beside it look smooth.
_STEEP, _ABOVE_USUAL, _VIEWS, _BESIDE = 0.2, 8.0, 64, 4
# The models that are tried on the mean view: the spectrum of real objects, with each blur and
# noise.
_TILT, _BLURS, _NOISES = -3.0, (0.0, 0.5, 0.8, 1.2), (0.003, 0.01, 0.03, 0.07)
# The width and the least odds of the search that chooses the model, and of the one that lists the
# alternatives; and the most alternatives that are kept.
_QUICK, _THOROUGH, _MOST_LISTED = (8, 1e-4), (128, UNLISTED), 64
# Away from stationary edges the single views exclude a missed fold, unless the mean view gives it
# higher odds than this.
_SERIOUS = 0.05
# If the third difference of the mean view exceeds this many periods, the list often lacks the
# truth. The wrong counts that fit best leave 0.7 or more, and nine in ten right ones less than 0.8.
_TOO_SHARP = 0.85


class SharedErrors(NamedTuple):
    """Patterns of periods that might have to be added to every view, the likeliest first."""

    #: Of shape (patterns, samples).
    patterns: Array
    #: The likelihood of the answer with each pattern added, over that of the answer as it is.
    odds: Array
    #: Whether the list may well lack the truth. That is so if an edge is too sharp to have a known
    #: shape, if the views are a disc's up to whole periods, or if one side alone has a likelier
    #: unfolding.
    disputed: bool = False

    def only(self, kept: Array) -> "SharedErrors":
        """Return those of the patterns that a mask marks."""
        return SharedErrors(self.patterns[kept], self.odds[kept], self.disputed)


def missed_edges(answer: Answer) -> Iterator[Doubt]:
    """Weigh the mean view against its alternative unfoldings.

    The statistic is the expected squared harm of adding one of them to all views, under their
    posterior probabilities. All views are rejected if the list of alternatives is disputed.
    """
    if answer.is_scan and not answer.unambiguous.all() and not answer.model.spectrum.band:
        yield from doubts_from(answer, shared_errors(answer))


def harms_of(answer: Answer, patterns: Array) -> Array:
    """Return the squared harm of adding each pattern to all views."""
    harms = energy(patterns * answer.image_data[1].mean(axis=0), True) / typical_energy(answer)
    return np.minimum(harms, 1)


def doubts_from(answer: Answer, errors: SharedErrors) -> Iterator[Doubt]:
    """Yield the doubt that some possible shared errors raise about every view."""
    (patterns, odds, disputed), count = errors, len(answer.counts)
    meaning = "the edge of a round feature is steep enough to hide the same fold at every angle"
    if disputed:
        yield Doubt(meaning, np.ones(count))
    elif len(odds):
        chances = odds / (1 + odds.sum())
        risk = np.full(count, chances @ harms_of(answer, patterns) / count)
        marked = np.broadcast_to(patterns[0] != 0, answer.counts.shape)
        yield Doubt(meaning, np.full(count, chances.sum()), risk, marked)


def shared_errors(answer: Answer) -> SharedErrors:
    """List the alternative unfoldings of the mean view, searched from both ends to its middle.

    The two sides of a round object are mirror images and not independent evidence, so their odds
    are combined by the geometric mean.
    """
    size, dead = answer.counts.shape[1], answer.problem.dead
    if (
        size < FEWEST_SAMPLES
        or answer.problem.cutoff
        or not (edges := _stationary_edges(answer)).any()
    ):
        return SharedErrors(np.zeros((0, size)), np.zeros(0))
    mean = answer.heights.mean(axis=0)
    seen = mean if dead is None else np.where(dead.mean(axis=0) > 0.5, np.nan, mean)
    middle = round(np.average(np.arange(size), weights=np.abs(mean)) + 0.5)
    middle = int(np.clip(middle, FEWEST_SAMPLES // 2, size - FEWEST_SAMPLES // 2))
    halves = np.s_[:middle], np.s_[: middle - 1 : -1]

    def search(half: slice, fit: tuple[float, ...], effort: tuple[int, float]) -> Paths:
        row, (blur, noise) = mean[half], fit
        model = RowModel(Spectrum(np.pi, _TILT, blur), len(row), noise)
        return model.decode(seen[half], known_start(row[:2], len(row)), *effort, row)

    fit = max(
        product(_BLURS, _NOISES),
        key=lambda fit: sum(search(half, fit, _QUICK).likelihood for half in halves),
    )
    # Where a disc's chords confirm the outline, only the edges within it remain in question.
    confirmed = np.zeros(size, bool)
    if (offset := offset_of_chords(answer)) == 0:
        confirmed[np.median(answer.extent, axis=1).astype(int).clip(max=size - 1)] = True
        confirmed = scipy.ndimage.maximum_filter1d(confirmed, 2 * _BESIDE + 1)
    added, odds = [], []
    for half in halves:
        paths = search(half, fit, _THOROUGH)
        added.append(_periods_added(paths, mean[half]))
        moved = np.diff(added[-1]) != 0
        elsewhere, refuted = ((moved & mask[half][1:]).any(axis=1) for mask in (~edges, confirmed))
        odds.append(paths.odds * ~refuted * ((paths.odds > _SERIOUS) | ~elsewhere))
    joint = np.sqrt(np.outer(*odds)) * (added[0][:, -1:] == added[1][:, -1])
    likeliest = np.argsort(-joint, axis=None)[: min(_MOST_LISTED, np.count_nonzero(joint))]
    left, right = np.unravel_index(likeliest, joint.shape)
    patterns = np.hstack([added[0][left], added[1][right, ::-1]])
    others = patterns.any(axis=1)
    sharpness = np.abs(np.diff(mean, 3) * (edges & ~confirmed)[1:-2]).max()
    disputed = bool(np.concatenate(odds).max() > 1 or sharpness > _TOO_SHARP)
    disputed |= bool(offset)
    return SharedErrors(patterns[others], joint[left, right][others], disputed)


def masks_edges(answer: Answer) -> bool:
    """Whether stripes or ringing are strong enough to mask a stationary edge that hides a fold."""
    bends, steep = _stationary_bends(answer)
    return bool(((bends > 0.5) & (bends <= steep)).any())


def _stationary_edges(answer: Answer) -> Array:
    """Return a mask of the pixels near which most views are steep."""
    bends, steep = _stationary_bends(answer)
    return scipy.ndimage.maximum_filter1d(bends > steep, 2 * _BESIDE + 1)


def _stationary_bends(answer: Answer) -> tuple[Array, float]:
    """Return the size of the views' median second difference, and its cut-off for an edge."""
    views = answer.heights[spread_rows(len(answer.counts), _VIEWS)]
    bends = np.pad(np.abs(np.median(np.diff(views, 2), axis=0)), 1)
    return bends, max(_STEEP, _ABOVE_USUAL * float(np.median(bends)))


def _periods_added(paths: Paths, row: Array) -> Array:
    """Return what each path adds to a row; a dead sample keeps its neighbour's count."""
    periods = np.rint(paths.values - row)
    last_live = np.maximum.accumulate(np.where(np.isnan(periods[0]), 0, np.arange(len(row))))
    return np.nan_to_num(periods[:, last_live])

"""The likeliest other unfoldings of one row of an answer, and how probable each is."""

from dataclasses import dataclass

import numpy as np
import scipy

from odl_mrt._checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.harm import TOLERATED, energy
from odl_mrt.unfolding.evidence.moments import Law
from odl_mrt.unfolding.models._decoding import ASTRAY
from odl_mrt.unfolding.models.rows import Guide
from odl_mrt.unfolding.models.starts import known_start
from odl_mrt.unfolding.problem import wrap

#: The paths that are followed, and the least odds; at those, even a rival that is five times as
#: wrong as the answer is large would be tolerable.
EFFORT = 32, (TOLERATED / 5) ** 2
#: The same for a row that is solved again.
GREATER_EFFORT = 96, EFFORT[1] / 100
# The cost of ending in another period than the air at the start, spread over the last samples.
_OPEN_PULL, _LAST_SAMPLES = 14.0, 2
# A sample is tied to the views beside it where, over so many samples, the readings follow those
# views' mean this closely (chance gives 0.29) and the two are less than so many periods apart.
_TIED_SAMPLES, _TIED, _NEIGHBOURS_APART = 7, 0.18, 1.0
# The cost of breaking a tie. It is small because ties side by side are far from independent.
_TIE_PULL = 1.0


@dataclass(frozen=True)
class Rivals:
    """What each unfolding adds to the answer, which is among them, and its probability."""

    changes: Array
    #: The same, as they would go into the image.
    effects: Array
    chances: Array
    #: As for `Paths`.
    surprise: float
    crowded_out: float
    lost: bool
    #: The odds of all that was crowded out against the answer, before the laws have their say.
    unlisted: float

    @property
    def chance_wrong(self) -> float:
        return float(self.chances @ self.changes.any(axis=1))

    def expected_energy(self, is_scan: bool) -> float:
        wrong = self.changes.any(axis=1)
        if not wrong.any():
            return 0.0
        return float(self.chances[wrong] @ energy(self.effects[wrong], is_scan))


def list_rivals(
    answer: Answer,
    row: int,
    ties: Guide | None = None,
    laws: list[Law] | None = None,
    effort: tuple[int, float] = EFFORT,
) -> Rivals:
    """Search a row from an end in air, or else from both ends.

    The other views count only through the `ties` to them and the `laws` of their moments.
    """
    if answer.model.spectrum.band:  # With no edges, fewer paths branch off, and each costs more.
        effort = effort[0] // 2, effort[1]
    model, quiet, values = answer.model, answer.ends.quiet[row], answer.values[row]
    readings = answer.problem.live_readings(np.array([row]))[0]
    ties = ties or Guide(values, np.zeros(len(values)))
    changes, odds, searches = [], [], []
    for step in [1] if quiet[0] else [-1] if quiet[1] else [1, -1]:
        guide = _with_ends(answer, row, step, ties[::step])
        paths = model.decode(readings[::step], guide, *effort, values[::step])
        searches.append((paths.surprise, paths.crowded_out, paths.lost))
        changes.append(model.filled(paths.values)[:, ::step] - values)
        odds.append(paths.odds)
    change, (surprise, crowded_out, lost) = np.concatenate(changes), np.max(searches, axis=0)
    if len(change) == 1 and not change.any():
        return Rivals(change, change, np.ones(1), surprise, crowded_out, lost, crowded_out)
    # An outlier is right if it is unfolded to the value nearest the truth, and so is a dead sample.
    counted = np.where(np.abs(change) > ASTRAY, np.rint(change), 0)
    counted[~(counted.astype(bool) & ~np.isnan(readings)).any(axis=1)] = 0
    weights, leverage = np.concatenate(odds), answer.image_data[1][row]
    if model.spectrum.band:  # A band has no spikes, so a poorer one is only noise that folded.
        counted[(np.count_nonzero(counted, axis=1) == 1) & (weights < 1)] = 0
    summed = leverage * np.where(np.isnan(readings), change, counted)
    unlisted = crowded_out * weights.sum()
    for law in laws or []:
        weights *= law.density(row, summed)
    return Rivals(
        counted, leverage * counted, weights / weights.sum(), surprise, crowded_out, lost, unlisted
    )


def _with_ends(answer: Answer, row: int, step: int, ties: Guide) -> Guide:
    """Add to a guide that a row starts as the answer does, and ends in the air it started in."""
    values, air = answer.values[row, ::step], answer.ends.levels[row, ::step][0]
    quiet, length = answer.ends.quiet[row, ::step], answer.model.taps // 2
    if quiet[0] and (loud := np.abs(values[: 2 * length] - air) > 0.5).any():
        # What seems the last of the air may be the object, folded.
        length = int(loud.argmax()) // 2
    start = known_start(values[: max(2, length)], len(values))
    guide = Guide(np.where(start.pull > 0, values, ties.values), np.maximum(start.pull, ties.pull))
    if quiet[0] and answer.must_close[row]:
        guide.values[-_LAST_SAMPLES:], guide.pull[-_LAST_SAMPLES:] = air, _OPEN_PULL / _LAST_SAMPLES
    return guide


def ties_to_neighbours(answer: Answer, rows: Array) -> Guide:
    """Return the mean of the views on either side, where the readings show it to be a guide."""
    heights, last = answer.heights, len(answer.counts) - 1
    if not answer.is_scan or last < 2:
        return Guide(heights[rows], np.zeros(heights[rows].shape))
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

"""Unfolding by prediction along the detector."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from odl_mrt._checks import Array, real_array
from odl_mrt._threads import for_blocks, map_on_threads
from odl_mrt.unfolding.methods._starts import loud_start, quiet_start
from odl_mrt.unfolding.methods._tracking import lost_rows, track_rows
from odl_mrt.unfolding.models.air import find_ends
from odl_mrt.unfolding.models.aliases import without_aliases
from odl_mrt.unfolding.models.spectrum import FLOORS, Predictor, design, taps_for
from odl_mrt.unfolding.problem import Attempt, Problem, spread_rows
from odl_mrt.unfolding.search import Selection

#: The `misfit` of errors that are spread evenly over a period.
CHANCE = 1 / 80

_TRIAL_ROWS, _TRIAL_SAMPLES = 8, 20_000
_OUTLIER_SHARE = 0.003


@dataclass(frozen=True)
class Tracker:
    """One way to run the predictor over rows."""

    cutoff: float
    floor: float
    tilt: int = 0
    backwards: bool = False
    loud: bool = False
    #: The expected error, in periods; where it is tiny, every reading is taken at its word.
    deviation: float = 1e-9
    outliers: float = 0.0

    def run(self, problem: Problem) -> tuple[Array, Array]:
        """Return the estimated values, and each prediction's folded error."""
        along = np.s_[:, ::-1] if self.backwards else np.s_[:, :]
        readings = real_array("readings", problem.readings[along], check_finite=False)
        dead = (
            np.zeros(readings.shape, bool) if problem.dead is None else problem.dead[along].copy()
        )
        size = readings.shape[1]
        predictor = design(self.cutoff, taps_for(self.cutoff, size), self.floor, self.tilt)
        if self.loud:
            start = loud_start(readings, predictor)
        else:
            start = quiet_start(readings[:, : predictor.taps + 1], problem.centre, self.cutoff)
        values, errors = np.empty(readings.shape), np.empty(readings.shape)
        values[:, : start.shape[1]] = start
        self._track(predictor, readings, dead, start.shape[1] if self.loud else 0, values, errors)
        values[~(np.abs(values) < 1e15)] = 0
        if self.loud:
            values = without_aliases(values, self.cutoff)

        # The first samples had few or none to be predicted from; now the later ones are known.
        taps = predictor.taps
        head = [array[:, : 2 * taps][:, ::-1].copy() for array in (readings, dead, values, errors)]
        self._track(predictor, real_array("readings", head[0]), head[1], taps, head[2], head[3])
        back = np.s_[:, : taps - 1 : -1]
        start_again = np.rint(head[2][:, -1:] - values[:, :1])
        values[:, :taps], errors[:, :taps] = head[2][back], head[3][back]
        return (values - start_again)[along], errors[along]

    def _track(
        self, predictor: Predictor, readings: Array, dead: Array, seeded: int, *outputs: Array
    ) -> None:
        model = predictor.weights, predictor.spreads, self.deviation, self.outliers, seeded

        def track(rows: slice) -> None:
            track_rows(readings[rows], dead[rows], *model, *(array[rows] for array in outputs))

        for_blocks(len(readings), 4 * readings.shape[1], track)

    def misfit(self, problem: Problem) -> float:
        """Return the mean fourth power of the errors, which heeds the rare large ones."""
        return float(np.mean(np.square(np.square(self.run(problem)[1]))))

    def __call__(self, problem: Problem) -> Attempt:
        values, errors = self.run(problem)
        attempt = Attempt.nearest("prediction", problem, values)
        squares = np.square(errors)
        groped = scipy.ndimage.uniform_filter1d(squares, 8, axis=1).max(axis=1) > 0.06
        strain = np.sqrt(squares.max(axis=1))
        return replace(attempt, strain=strain, lost=lost_rows(errors), groped=groped)


def trial_rows(problem: Problem) -> Problem:
    """Return a few of the rows, on which to compare trackers."""
    count, size = problem.readings.shape
    return problem.rows(spread_rows(count, np.clip(_TRIAL_SAMPLES // size, 2, _TRIAL_ROWS)))


def best_of(trackers: list[Tracker], trial: Problem) -> tuple[Tracker, float]:
    """Return the tracker that fits the trial rows best, and its misfit."""
    misfits = map_on_threads(lambda tracker: tracker.misfit(trial), trackers)
    return trackers[int(np.argmin(misfits))], min(misfits)


def fitted(template: Tracker, problem: Problem) -> Tracker:
    """Return the tracker with the noise floor and the tilt that suit these rows."""
    trial = trial_rows(problem)
    best, _ = best_of([replace(template, floor=floor) for floor in FLOORS], trial)
    nearby = [
        replace(best, floor=best.floor * factor, tilt=tilt)
        for tilt, factors in ((0, (0.3, 1, 3)), (2, (0.1, 1)))
        for factor in factors
    ]
    return best_of(nearby, trial)[0]


def _wary(tracker: Tracker, problem: Problem) -> Iterator[Tracker]:
    """Yield versions of a tracker that allow for ambiguous readings and for outliers."""
    trial = trial_rows(problem)
    misses = np.abs(tracker.run(trial)[1])
    if np.mean(misses**4) > 0.97 * CHANCE and np.quantile(misses[:, :64], 0.68) > 0.3:
        return  # Not even the start can be followed.
    typical = float(np.clip(np.quantile(misses, 0.68), 1e-6, 0.2))
    peaky = float(np.clip((np.mean(misses**4) / 3) ** 0.25, typical, 0.2))
    for deviation, outliers in (
        (1.2 * typical, _OUTLIER_SHARE),
        (peaky, 0.0),
        (max(peaky, 2 * typical), _OUTLIER_SHARE),
    ):
        wary = replace(tracker, deviation=deviation, outliers=outliers)
        # Outliers may have driven the first fit to a floor that is too high.
        floors = [wary.floor * factor for factor in (0.01, 0.1, 0.3, 1, 3)]
        yield best_of([replace(wary, floor=floor) for floor in floors], trial)[0]


def trackers(selection: Selection, cutoff: float) -> Iterator[Tracker]:
    """Yield trackers, likeliest first, each fitted to the rows still in doubt, while any are."""
    problem = selection.problem
    quiet = find_ends(problem, np.zeros(problem.readings.shape, np.int64)).quiet.mean(axis=0)
    ends = sorted((0, 1), key=lambda end: -round(quiet[end], 1))
    starts = [(end, loud) for loud in (False, True) for end in ends]
    if quiet.max() < 0.1:
        starts.reverse()
    for end, loud in starts:
        if selection.done:
            return
        template = Tracker(cutoff, 1.0, backwards=bool(end), loud=loud)
        yield (tracker := fitted(template, selection.pending_problem))
        # Rapid folding can pass for quiet noise, so a loud start is always worth one plain try.
        if selection.done or (loud and quiet[end] > 0.9 and len(problem.readings) > 16):
            continue
        wary = _wary(tracker, selection.pending_problem)
        while not selection.done and (version := next(wary, None)):
            yield version


def by_prediction(problem: Problem) -> Attempt:
    """Unfold each row on its own, by whichever tracker bears out."""
    selection, cutoff = Selection(problem), problem.required_cutoff("prediction")
    for tracker in trackers(selection, cutoff):
        selection.retry_rows(tracker)
    return selection.attempt()

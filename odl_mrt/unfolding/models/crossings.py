"""Where the readings leave one end of their range at a fold, and where they land at the other."""

from dataclasses import dataclass

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.problem import Problem, spread_rows

_SAMPLES = 20_000
# In a long row, the part that is examined starts this many samples before it may first fold.
_RUN_UP = 100
# The nearest approach to an end of the range is taken at this quantile, which spares outliers.
_NEAREST = 0.1
# A hysteresis below this, in periods, changes the values by half of what the verdict tolerates.
_SLIGHT = 0.005
# Fewer folds than this give no quantile, and more must show a lag by so many standard errors.
_FEW_FOLDS, _LAG_ERRORS = 30, 2.0


def folding_part(problem: Problem, samples: int, among: Array | bool = True) -> tuple[Array, slice]:
    """Return rows and columns with about so many samples, where the readings may fold.

    The rows are those `among` a mask that get at least halfway to an end of the range.
    """
    readings, size = problem.detector_readings, problem.readings.shape[1]
    if "extremes" not in problem.memo:
        problem.memo["extremes"] = readings.min(axis=1), readings.max(axis=1)
    lows, highs = problem.memo["extremes"]
    reach = max(highs.max() - problem.centre, problem.centre - lows.min()) / 2
    near = np.maximum(highs - problem.centre, problem.centre - lows) >= reach
    rows = np.flatnonzero(near & among if np.any(near & among) else np.ones_like(near) & among)
    rows, first = rows[spread_rows(len(rows), 1 + samples // size)], 0
    if size > samples and len(rows):
        outside = np.abs(readings[rows[0]] - problem.centre) >= reach
        first = int(np.clip(outside.argmax() - _RUN_UP, 0, size - samples))
    return rows, slice(first, first + samples)


@dataclass(frozen=True)
class Crossings:
    """How far the readings are from the end of their range, before each fold and after it.

    An ideal fold looks the same backwards, so it lands as near to one end as it departed from the
    other. With hysteresis it lands further in by that much, however rough the signal is. We call
    that difference the lag.
    """

    departures: Array
    landings: Array

    @classmethod
    def of(cls, readings: Array, before: Array, after: Array, sign: Array) -> "Crossings":
        """Take the readings around folds, whose `sign` is +1 if they leave the upper end."""
        low, high = np.nanmin(readings, initial=np.inf), np.nanmax(readings, initial=-np.inf)
        departures = np.where(sign > 0, high - before, before - low)
        landings = np.where(sign > 0, after - low, high - after)
        live = ~np.isnan(departures + landings)
        return cls(departures[live], landings[live])

    @classmethod
    def counted(cls, problem: Problem, counts: Array, rows: Array) -> "Crossings":
        """Take the folds that the counts imply, in a sample of the `rows` that a mask selects."""
        part = folding_part(problem, _SAMPLES, rows)
        readings, counts = problem.detector_readings[part], problem.detector_counts(counts)[part]
        if problem.dead is not None:
            readings[problem.dead[part]] = np.nan
        changes = np.diff(counts)
        folds = changes != 0
        return cls.of(readings, readings[:, :-1][folds], readings[:, 1:][folds], changes[folds])

    def _nearest(self) -> tuple[float, float]:
        rank = int(_NEAREST * len(self.landings))
        return np.partition(self.departures, rank)[rank], np.partition(self.landings, rank)[rank]

    @property
    def may_lag(self) -> bool:
        """Whether the folds leave room for a hysteresis; it is far quicker than measuring one."""
        if (count := len(self.landings)) < _FEW_FOLDS:
            return count > 0 and bool(self.landings.min() > 2 * _SLIGHT)
        departure, landing = self._nearest()
        # The error of a difference of two such quantiles, if the distances are spread evenly.
        error = 2 * np.median(self.departures) * np.sqrt(2 * _NEAREST / count)
        return bool(landing - departure > max(_SLIGHT, _LAG_ERRORS * error))

    def allow(self, hysteresis: float) -> bool:
        """Whether the folds lag, and land about as far in as this hysteresis demands."""
        if len(self.landings) == 0:
            return False
        departure, landing = self._nearest()
        return bool(landing > hysteresis / 2 and landing - departure > hysteresis / 4)

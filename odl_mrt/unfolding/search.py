"""The best answer so far for each row, as methods are tried in turn."""

from dataclasses import replace

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.unfolding.evidence._sums import expectation, mean_above_start
from odl_mrt.unfolding.evidence.verdict import doubts_on_shape
from odl_mrt.unfolding.models.air import find_ends
from odl_mrt.unfolding.problem import Attempt, Doubt, Method, Problem, spread_rows

_SCOUTS = 12


class Selection:
    """Keeps each row's first answer that passes the checks, or else its least doubted one."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        count = len(problem.readings)
        self._counts = np.zeros(problem.readings.shape, np.int64)
        self._readings = problem.readings if problem.dead is None else problem.readings.copy()
        self._gravity = np.full(count, np.inf)
        self._methods, self._meanings = np.full(count, "", object), np.full(count, "", object)
        self._orders, self._means = np.full(count, -1), np.zeros(count)

    @property
    def pending(self) -> Array:
        """Whether each row is still in doubt."""
        return self._gravity > 0

    @property
    def done(self) -> bool:
        """Whether no row is in doubt."""
        return not self.pending.any()

    @property
    def pending_problem(self) -> Problem:
        """The rows that are in doubt."""
        return self.problem if self.pending.all() else self.problem.rows(self.pending)

    def offer(self, attempt: Attempt, rows: Array | None = None) -> int:
        """Judge an answer for some rows, or for all; return how many it settles."""
        problem = self.problem if rows is None else self.problem.rows(rows)
        solved = attempt.problem or problem
        ends, expected = find_ends(solved, attempt.counts), None
        if rows is None:
            rows = np.arange(len(self._counts))
        elif self.problem.angles is not None and (known := expectation(self._means, ~self.pending)):
            expected = known.rows(rows)
        gravity, meanings = np.zeros(len(rows)), np.full(len(rows), "", object)
        for doubt in reversed(doubts_on_shape(solved, attempt, ends, expected)):
            gravity += doubt.rows * doubt.gravity
            meanings[doubt.rows] = doubt.meaning

        better = gravity < self._gravity[rows]
        taken = rows[better]
        if len(taken) == len(self._counts):
            self._counts = attempt.counts
        else:
            self._counts[taken] = attempt.counts[better]
        if problem.dead is not None:
            self._readings[taken] = solved.readings[better]
        self._gravity[taken], self._meanings[taken] = gravity[better], meanings[better]
        self._methods[taken], self._orders[taken] = attempt.method, attempt.order or -1
        if not self.done:
            self._means[taken] = mean_above_start(solved, attempt.counts, ends)[better]
        return int(np.sum(gravity[better] == 0))

    def retry_rows(self, method: Method) -> None:
        """Run a row-by-row method on the rows in doubt, unless it settles none of a few."""
        rows = np.flatnonzero(self.pending)
        if len(rows) > 3 * _SCOUTS:
            scouts = rows[spread_rows(len(rows), _SCOUTS)]
            answered = np.isfinite(self._gravity).all()
            if not self.offer(method(self.problem.rows(scouts)), scouts) and answered:
                return
        if len(rows) == len(self._counts):
            self.offer(method(self.problem))
        elif len(rows):
            self.offer(method(self.problem.rows(rows)), rows)

    def attempt(self) -> Attempt:
        """Return the rows' answers as one, already judged."""
        meanings = [meaning for meaning in dict.fromkeys(self._meanings) if meaning]
        return Attempt(
            "+".join(dict.fromkeys(self._methods)),
            self._counts,
            order=int(self._orders.max()) if self._orders.max() >= 0 else None,
            problem=replace(self.problem, readings=self._readings),
            doubts=[Doubt(self._meanings == meaning, meaning) for meaning in meanings],
        )

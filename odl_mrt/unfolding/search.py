"""The search for the best answer: it judges a method's proposals, and keeps the best of each row.

A row's suspicion is the sum of the tests' chances that it is wrong. A repair is a set of better
counts that a test has found while judging.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence import JOINT_TESTS, ROW_TESTS, Verdict
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.models.beam import without_the_beam
from odl_mrt.unfolding.models.bow_tie import ROWS
from odl_mrt.unfolding.problem import Doubt, Method, Problem, Proposal, spread_rows

# A row is passed on to the next method while its suspicion exceeds this, even if its harm is small.
_WORTH_A_RETRY = 0.2
# A row with a higher suspicion than this is repaired, and counts as no better than any other wrong
# row.
_SURELY_WRONG = 0.7
_MOST_REPAIRS = 4
# If the first share of the rows is in doubt, rows that have passed may be wrong too. Above the
# second share, a last round of repairs is not worth its time.
_MANY, _TOO_MANY = 0.05, 0.25
# A later proposal is first judged on this many rows, and is dropped if it improves none of them.
_TRIAL_ROWS = 8
# Rows whose suspicions add up to less than this need not be judged again.
_NEGLIGIBLE = TOLERATED**2 / 10
# Fits to all views, such as those of the moments, hardly move if only this share of the rows
# changes.
_HARDLY_ANY = 0.03


@dataclass(frozen=True)
class Solution:
    """The best answer, the verdict on it, and the proposals from which its rows come."""

    answer: Answer
    verdict: Verdict
    sources: list[Proposal]
    #: The user's estimate, in the answer's units, unless there is none or it proved useless.
    prior: Array | None = None
    #: A sentence on what else was or was not tried, for the user to read if doubts remain.
    remark: str = ""
    #: Whether an image gave the answer, and judged it.
    imaged: bool = False

    @property
    def doubted(self) -> bool:
        return bool(self.verdict.failed.any())


class _Best:
    """The least suspect counts so far for each row, and the proposal that gave them."""

    def __init__(self, first: Answer) -> None:
        self.answer, self.verdict = first, Verdict.on(first, ROW_TESTS)
        self.suspicion, self.origins = self.verdict.suspicion, np.zeros(len(first.counts), int)
        #: The rows that have changed since all were judged together.
        self.changed = np.zeros(len(first.counts), bool)

    @property
    def pending(self) -> Array:
        return self.suspicion > _WORTH_A_RETRY

    def improved(self, verdict: Verdict, rows: Array) -> Array:
        return rows & (verdict.suspicion < np.minimum(self.suspicion, _SURELY_WRONG))

    def among_the_best(self, counts: Array, rows: Array) -> Array:
        return np.where(rows[:, None], counts, self.answer.counts)

    def judge_as_a_whole(self) -> None:
        """Renew the verdict. If few rows have changed, test only those near them or in doubt."""
        if self.changed.any():
            wanted = scipy.ndimage.maximum_filter1d(self.changed, ROWS, mode="wrap")
            wanted |= self.suspicion > _NEGLIGIBLE / len(wanted)
            wanted |= self.changed.mean() > _HARDLY_ANY
            self.answer = replace(self.answer, wanted=wanted)
            self.verdict, self.changed[:] = Verdict.on(self.answer, ROW_TESTS), False
            self.suspicion = self.verdict.suspicion

    def offer(self, answer: Answer, origin: int | None) -> Verdict:
        """Judge an answer's wanted rows, and keep those that are better."""
        assert answer.wanted is not None
        verdict = Verdict.on(answer, ROW_TESTS)
        fewer_failures = answer.wanted & (verdict.suspicion < self.suspicion - _SURELY_WRONG)
        better = self.improved(verdict, answer.wanted) | fewer_failures
        # Right rows support each other, so an answer that is far better overall is taken whole.
        wrong_rows = [np.minimum(each, 1).sum() for each in (verdict.suspicion, self.suspicion)]
        better |= answer.wanted.all() & (wrong_rows[0] < wrong_rows[1] / 2)
        self.suspicion[better] = verdict.suspicion[better]
        if origin is not None:
            self.origins[better] = origin
        if better.all():
            self.answer, self.verdict, self.changed[:] = answer, verdict, False
        elif better.any():
            self.answer = Answer(answer.problem, self.among_the_best(answer.counts, better))
            self.changed |= better
        return verdict

    def repair(self, answer: Answer, verdict: Verdict, origin: int | None) -> None:
        """Offer the repairs that the tests have found, for as long as each round allows more."""
        for round_ in range(_MOST_REPAIRS):
            pending = self.pending
            counts, changed = self.among_the_best(answer.counts, pending), np.zeros_like(pending)
            for doubt in reversed(verdict.doubts):
                if doubt.repair is not None:
                    rows = pending & (doubt.chance > _SURELY_WRONG)
                    rows &= (doubt.repair != answer.counts).any(axis=1)
                    counts[rows], changed[rows] = doubt.repair[rows], True
            if not changed.any():
                return
            answer = Answer(answer.problem, counts, changed, answer.model)
            verdict = self.offer(answer, origin)
            if round_ and np.array_equal(pending, self.pending):
                return


def search(method: Method, problem: Problem) -> Solution:
    """Take proposals until no row is in doubt, or the method has no more."""
    problem, pending = without_the_beam(problem), np.ones(len(problem.readings), bool)
    remaining = method(replace(problem, pending=pending))
    proposals = [next(remaining)]
    best = _Best(Answer(problem, proposals[0].counts))
    if proposals[0].may_be_repaired:
        best.repair(best.answer, best.verdict, 0)
    pending[:] = best.pending
    problem.report(int(np.sum(~pending)))
    while pending.any() and (proposal := next(remaining, None)):
        rows = pending | (proposal.covers_all and pending.mean() > _MANY)
        answer = Answer(problem, best.among_the_best(proposal.counts, rows), rows)
        if _is_promising(best, answer):
            verdict = best.offer(answer, len(proposals))
            if proposal.may_be_repaired:
                best.repair(answer, verdict, len(proposals))
            proposals.append(proposal)
        pending[:] = best.pending
        problem.report(int(np.sum(~pending)))

    if best.changed.any():  # Among better neighbours, more can be repaired.
        best.judge_as_a_whole()
        if best.pending.mean() < _TOO_MANY:
            best.repair(best.answer, best.verdict, None)
        best.judge_as_a_whole()

    answer, verdict = best.answer, best.verdict
    doubts = verdict.doubts + Verdict.on(answer, () if verdict.failed.all() else JOINT_TESTS).doubts
    if (overflowed := proposals[0].overflowed) is not None and overflowed.any():
        lost = overflowed & ~answer.counts.any(axis=1)
        doubts.insert(
            0, Doubt("the fold counts diverged until they overflowed", lost.astype(float))
        )
    sources = [proposals[origin] for origin in np.unique(best.origins)]
    return Solution(answer, replace(verdict, doubts=doubts), sources)


def _is_promising(best: _Best, answer: Answer) -> bool:
    """Whether an answer improves on some of a few pending rows."""
    rows = np.flatnonzero(best.pending)
    if len(rows) <= 3 * _TRIAL_ROWS:
        return True
    trial_rows = np.isin(np.arange(len(answer.counts)), rows[spread_rows(len(rows), _TRIAL_ROWS)])
    verdict = Verdict.on(replace(answer, wanted=trial_rows, fitted=answer.model), ROW_TESTS)
    return bool(best.improved(verdict, trial_rows).any())

"""The verdict: the statistical tests that any method's answer must pass, and their sum.

A test takes an `Answer` and yields `Doubt`s. Each gives, for every row, the chance that the row is
wrong and the squared image error that is to be expected from it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence import (
    alternatives,
    gaps,
    higher_moments,
    moments,
    outline,
    shared,
    stationary_edges,
)
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.problem import Doubt

Test: TypeAlias = Callable[[Answer], Iterator[Doubt]]

#: Tests that judge each row by itself. The search also uses them to choose between proposals.
ROW_TESTS: tuple[Test, ...] = (
    outline.too_few_samples,
    gaps.unfillable_gaps,
    outline.hidden_patterns,
    outline.unequal_ends,
    outline.ramps_in_air,
    outline.impossible_counts,
    moments.disagreeing_views,
    alternatives.alternatives_of_each_view,
)
#: Tests that judge all rows together. They run once, on the answer that the search has chosen.
JOINT_TESTS: tuple[Test, ...] = (
    outline.abrupt_edges,
    higher_moments.disagreeing_shapes,
    shared.errors_in_all_views,
    shared.gaps_in_all_views,
    stationary_edges.missed_edges,
)
#: Tests that still apply when a fitted image confirms the answer.
GUIDED_TESTS: tuple[Test, ...] = (
    gaps.unfillable_gaps,
    outline.unequal_ends,
    outline.impossible_counts,
    higher_moments.disagreeing_shapes,
    shared.gaps_in_all_views,
)


@dataclass(frozen=True)
class Verdict:
    """The doubts that some tests have raised about an answer with `count` rows."""

    count: int
    doubts: list[Doubt]

    @classmethod
    def on(cls, answer: Answer, tests: Iterable[Test]) -> "Verdict":
        """Run some tests on an answer, and keep the doubts that concern at least one row."""
        doubts = [doubt for test in tests for doubt in test(answer) if doubt.chance.any()]
        return cls(len(answer.counts), doubts)

    @property
    def suspicion(self) -> Array:
        """Per row, the sum of the tests' chances that it is wrong."""
        return sum((doubt.chance for doubt in self.doubts), np.zeros(self.count))

    @cached_property
    def _risks(self) -> Array:
        unlimited = (np.where(doubt.chance > 0, np.inf, 0) for doubt in self.doubts)
        risks = [
            a if d.risk is None else d.risk for a, d in zip(unlimited, self.doubts, strict=True)
        ]
        return np.array([*risks, np.zeros(self.count)])

    @cached_property
    def failed(self) -> Array:
        """A mask of the rows that fail.

        A row fails outright if a test cannot bound its harm. Of the others, the least doubted pass
        until their expected squared harms add up to ``TOLERATED**2``.
        """
        unlimited = ~np.isfinite(self._risks)
        risks = np.where(unlimited, 0, self._risks).max(axis=0)
        order, failed = np.argsort(risks), np.count_nonzero(unlimited, axis=0) > 0
        failed[order] |= np.cumsum(risks[order]) > TOLERATED**2
        return failed

    def failures(self) -> Iterator[tuple[Doubt, Array]]:
        """Yield each doubt that makes rows fail, with the rows for which it is the gravest."""
        for index, doubt in enumerate(self.doubts):
            if (rows := self.failed & (self._risks.argmax(axis=0) == index)).any():
                yield doubt, rows

"""The verdict: the tests that any method's answer must pass, and what their doubts add up to."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence import (
    gaps,
    higher_moments,
    moments,
    outline,
    rivals,
    shared,
    still_edges,
)
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.harm import TOLERATED
from odl_mrt.unfolding.problem import Doubt

Test: TypeAlias = Callable[[Answer], Iterator[Doubt]]

#: These tell good rows from bad ones, so they also choose between proposals.
ROW_TESTS: tuple[Test, ...] = (
    outline.too_few_samples,
    gaps.unfillable_gaps,
    outline.hidden_patterns,
    outline.unequal_ends,
    outline.ramps_in_air,
    outline.impossible_counts,
    moments.disagreeing_views,
    rivals.rivals_of_one_view,
)
#: These judge all rows together, once the answer is chosen.
JOINT_TESTS: tuple[Test, ...] = (
    outline.abrupt_edges,
    higher_moments.disagreeing_shapes,
    shared.errors_in_all_views,
    shared.gaps_in_all_views,
    still_edges.missed_edges,
)
#: These still apply where an image bears the answer out.
GUIDED_TESTS: tuple[Test, ...] = (
    gaps.unfillable_gaps,
    outline.unequal_ends,
    outline.impossible_counts,
    higher_moments.disagreeing_shapes,
    shared.gaps_in_all_views,
)


@dataclass(frozen=True)
class Verdict:
    """All that some tests have against an answer of `count` rows."""

    count: int
    doubts: list[Doubt]

    @classmethod
    def on(cls, answer: Answer, tests: Iterable[Test]) -> "Verdict":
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
    def condemned(self) -> Array:
        """The rows that fail. The least doubted pass, while their harm together is tolerable."""
        unlimited = ~np.isfinite(self._risks)
        risks = np.where(unlimited, 0, self._risks).max(axis=0)
        order, condemned = np.argsort(risks), np.count_nonzero(unlimited, axis=0) > 0
        condemned[order] |= np.cumsum(risks[order]) > TOLERATED**2
        return condemned

    def charges(self) -> Iterator[tuple[Doubt, Array]]:
        """Yield the doubts that condemn rows, each with the rows to which it is the gravest."""
        for index, doubt in enumerate(self.doubts):
            if (rows := self.condemned & (self._risks.argmax(axis=0) == index)).any():
                yield doubt, rows

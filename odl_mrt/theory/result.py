"""What a check returns: its hypotheses, its claims and its outcome."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from odl_mrt._basics.checks import Array
from odl_mrt._output.tables import Page, Table

EVIDENCE = "This is numerical evidence from finitely many samples, not a proof."
SIDES = ("left", "right", "margin", "error")
# A claim may rest on its numerical error only if that is below this share of the claim's scale.
_COARSEST = 0.05


class Outcome(StrEnum):
    """How a check ends. Each member equals its text."""

    HOLDS = "holds"
    VIOLATED = "violated"
    HYPOTHESES_NOT_MET = "hypotheses not met"


@dataclass(frozen=True)
class Hypothesis:
    """A hypothesis of a statement, or a condition of its numerical test, and whether it is met.

    Attributes
    ----------
    statement, detail
        The hypothesis, and what was found.
    met
        False if the samples contradict it.
    assumed
        True if the samples agree with it, but no finite number of samples could establish it.
    """

    statement: str
    met: bool
    detail: str = ""
    assumed: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "met", bool(self.met))
        object.__setattr__(self, "assumed", bool(self.assumed and self.met))

    @property
    def verdict(self) -> str:
        """``"met"``, ``"assumed"`` or ``"NOT MET"``."""
        return "assumed" if self.assumed else "met" if self.met else "NOT MET"


@dataclass(frozen=True)
class Claim:
    """The inequality ``left <= right``; an identity has a distance on the left and 0 on the right.

    Attributes
    ----------
    statement
        The claim in symbols.
    left, right
        Its two sides, as computed.
    error
        An estimate of what discretisation and rounding add to their difference.
    strict
        The claim is ``left < right``, so the margin has to exceed the error.
    trivial
        A bound on `left` that needs no theorem, such as the error of an image of zeros.
    """

    statement: str
    left: float
    right: float
    error: float
    strict: bool = False
    trivial: float = math.inf

    def __post_init__(self) -> None:
        for name in ("left", "right", "error", "trivial"):
            object.__setattr__(self, name, float(getattr(self, name)))

    @property
    def margin(self) -> float:
        """``right - left``."""
        return self.right - self.left

    @property
    def holds(self) -> bool:
        """Whether the claim is true to within the error."""
        return self.margin > self.error if self.strict else self.margin >= -self.error

    @property
    def undecided(self) -> bool:
        """Whether it is an inequality whose two sides differ by less than the error.

        An identity is never undecided: to within the error is as well as it can be confirmed. A
        claim is taken for one if it compares a distance, which cannot be negative, with zero.
        """
        distance, zero = (self.right, self.left) if self.strict else (self.left, self.right)
        return self._within_error and not (zero == 0 and distance >= 0)

    @property
    def _within_error(self) -> bool:
        """Whether changing the margin by up to the error could change the inequality's truth."""
        if self.strict:
            return -self.error < self.margin <= self.error
        return -self.error <= self.margin < self.error

    @property
    def vacuous(self) -> bool:
        """Whether it holds but says nothing, as `right` is no better than the trivial bound."""
        return self.holds and self.right >= self.trivial

    @property
    def verdict(self) -> str:
        """Whether it holds, and whether that is vacuous or rests on the error, in words."""
        result = ("holds" if self.holds else "fails") + " within the error" * self._within_error
        if not self.vacuous:
            return result
        return f"vacuous: {self.trivial:.4g} is trivial" + f"; {result}" * self._within_error


@dataclass(frozen=True, repr=False, eq=False)
class Check(Page):
    """Numerical evidence on one statement of the paper. It is true only if it holds.

    A check holds if no claim fails by more than its numerical error. If the two sides of an
    inequality are closer than that error, the check is also `undecided`, and its `summary` says so.

    `left`, `right`, `margin` and `error` are those of the first claim that fails, or else of the
    first claim. Claims are evaluated even where a hypothesis is not met, if they can be.

    Attributes
    ----------
    title, subject
        The statement, and the function and parameters that were put into it.
    hypotheses, claims
        What it supposes and what it concludes.
    notes
        Further findings.
    data
        The arrays to which a rate was fitted, by name.
    """

    title: str
    subject: str
    hypotheses: Sequence[Hypothesis]
    claims: Sequence[Claim]
    notes: Sequence[str] = ()
    data: Mapping[str, Array] = field(default_factory=dict)

    @property
    def outcome(self) -> Outcome:
        """Holds, violated, or hypotheses not met."""
        if not all(hypothesis.met for hypothesis in self.hypotheses):
            return Outcome.HYPOTHESES_NOT_MET
        return Outcome.HOLDS if self._decisive.holds else Outcome.VIOLATED

    @property
    def conclusion_fails(self) -> bool:
        """Whether a claim fails, with or without its hypotheses."""
        return not all(claim.holds for claim in self.claims)

    @property
    def vacuous(self) -> bool:
        """Whether every claim is vacuous, so that the check could hardly have failed."""
        return bool(self.claims) and all(claim.vacuous for claim in self.claims)

    @property
    def undecided(self) -> bool:
        """Whether the conclusion rests on a claim whose margin is no larger than its error."""
        return bool(self._undecided_claims)

    @property
    def _undecided_claims(self) -> list[Claim]:
        if any(not (claim.holds or claim.undecided) for claim in self.claims):
            return []  # One clear failure decides the conclusion.
        return [claim for claim in self.claims if claim.undecided]

    @property
    def _tolerance_used(self) -> str:
        """The words that qualify a conclusion which depends on the error, or "" if it does not."""
        if self.undecided:
            worst = min(self._undecided_claims, key=lambda claim: claim.margin / claim.error)
            return f" only within the error (margin {worst.margin + 0.0:.3g} ± {worst.error:.2g})"
        failed = [claim for claim in self.claims if not claim.holds]
        if not all(claim._within_error for claim in failed):
            return ""
        inexact = [claim.error for claim in failed or self.claims if failed or claim.margin < 0]
        if not inexact:
            return ""
        return (
            f" to within {inexact[0]:.2g}" if len(inexact) == 1 else " to within each claim's error"
        )

    @property
    def summary(self) -> str:
        """The outcome, with what the check could not decide."""
        words = ["undecided: " * self.undecided + self.outcome + self._tolerance_used]
        if self.outcome is Outcome.HYPOTHESES_NOT_MET:
            result = (
                "failed" if self.conclusion_fails else "held all the same"
            ) + self._tolerance_used
            words = [
                self.outcome,
                f"the conclusion {result if self.claims else 'was not evaluated'}",
            ]
        elif count := sum(hypothesis.assumed for hypothesis in self.hypotheses):
            words.append(f"{count} {'hypothesis' if count == 1 else 'hypotheses'} assumed")
        if not self.claims and self.outcome is Outcome.VIOLATED:
            words = ["no claim was evaluated, which counts as violated"]
        if self.vacuous:
            words.append("the bound is vacuous")
        return "; ".join(words)

    @property
    def _decisive(self) -> Claim:
        absent = Claim("", math.nan, math.nan, math.nan)
        return min(self.claims, key=lambda claim: claim.holds, default=absent)

    @property
    def left(self) -> float:
        """The side that should be the smaller."""
        return self._decisive.left

    @property
    def right(self) -> float:
        """The side that should be the larger."""
        return self._decisive.right

    @property
    def margin(self) -> float:
        """``right - left``."""
        return self._decisive.margin

    @property
    def error(self) -> float:
        """The estimated discretisation error of the margin."""
        return self._decisive.error

    def __bool__(self) -> bool:
        return self.outcome is Outcome.HOLDS

    def _parts(self) -> tuple[str, list[str | Table]]:
        supposed = [(h.statement, h.verdict, h.detail) for h in self.hypotheses]
        claimed = [(c.statement, *(getattr(c, s) for s in SIDES), c.verdict) for c in self.claims]
        tables = [
            Table(("hypothesis", "verdict", "found"), supposed),
            Table(("claim", *SIDES, "verdict"), claimed),
            Table(tuple(self.data), list(zip(*self.data.values(), strict=True))),
        ]
        shown = [table for table in tables if table.rows]
        return f"{self.title}: {self.summary}", [self.subject, *shown, *self.notes, EVIDENCE]


def resolution(*claims: Claim, scale: float) -> Hypothesis:
    """Return the hypothesis that no claim rests on an error that is a large part of `scale`."""
    unclear = [claim.error for claim in claims if abs(claim.margin) <= claim.error]
    worst = max(unclear, default=0.0)
    detail = f"an error of {worst:.3g} at a scale of {scale:.3g}" if unclear else ""
    decided = worst <= _COARSEST * scale
    return Hypothesis("numerical: the grid is fine enough for the claims", decided, detail)


def describe(function: object, **parameters: object) -> str:
    """Return a line that names a function and the parameters that are not None."""
    name = function if isinstance(function, str) else repr(function)
    words = [name if len(name) <= 70 else f"{name[:69]}…"]
    for symbol, value in parameters.items():
        if value is not None:
            shown = getattr(value, "__name__", value)
            words.append(
                f"{symbol} = {shown:.6g}" if isinstance(shown, float) else f"{symbol} = {shown}"
            )
    return ", ".join(words)

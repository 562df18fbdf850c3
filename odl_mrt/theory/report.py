"""`Case`, a check with its expected outcome, and `Report`, the results of several cases."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from odl_mrt._output.tables import Page, Table
from odl_mrt.theory.result import EVIDENCE, SIDES, Check, Outcome

# The relative deviation from an expected ratio that is allowed on top of a claim's estimated error.
_RATIO_TOLERANCE = 0.002
_UNDECIDED = (
    "A check is undecided where the two sides of an inequality differ by less than their error. "
    "A bound that is attained comes out so, and so does one that is slightly false."
)


@dataclass(frozen=True)
class Case:
    """A check to run, and how it should come out.

    Attributes
    ----------
    name, run
        Its name, and a function that returns the `Check`.
    expected
        The outcome to expect. Any but ``"holds"`` marks a counterexample, in which a claim has to
        fail too.
    control
        A negative control: the same check with a deliberate fault. One of its claims has to fail,
        since a check that cannot fail shows nothing.
    ratios
        The expected ``left / right`` of the first claims, where closed forms give them. They expose
        a right side that is computed too large, which the inequality alone would accept.
    """

    name: str
    run: Callable[[], Check]
    expected: Outcome | str = Outcome.HOLDS
    control: Callable[[], Check] | None = None
    ratios: Sequence[float] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "expected", Outcome(self.expected))

    def accepts(self, check: Check) -> bool:
        """Whether a check came out as it should."""
        return not self._objection(check)

    def _objection(self, check: Check, control: Check | None = None) -> str:
        """Return what is unexpected about a check and its control, or "" if nothing is."""
        counterexample = self.expected != Outcome.HOLDS
        if check.outcome != self.expected or check.conclusion_fails != counterexample:
            return (
                f"the outcome should be '{self.expected}'"
                + ", with a failed claim" * counterexample
            )
        if len(self.ratios) > len(check.claims):
            return f"it has {len(check.claims)} claims for {len(self.ratios)} ratios"
        for claim, ratio in zip(check.claims, self.ratios, strict=False):
            allowed = claim.error + _RATIO_TOLERANCE * abs(claim.left)
            if not abs(claim.left - ratio * claim.right) <= allowed:
                return f"left / right should be {ratio:.4g} in {claim.statement}"
        if control is not None and not control.conclusion_fails:
            return "its control should fail"
        return ""


@dataclass(frozen=True, repr=False, eq=False)
class Report(Page):
    """The checks of some cases; ``report[name]`` is one. It is true if none is unexpected.

    `controls` holds the checks of the cases' controls, by name.
    """

    cases: Sequence[Case]
    checks: Sequence[Check]
    controls: Mapping[str, Check] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"controls": {}} | state)  # Older pickles have none.

    def __getitem__(self, name: str) -> Check:
        return dict(zip((case.name for case in self.cases), self.checks, strict=True))[name]

    @property
    def unexpected(self) -> list[str]:
        """The names of the cases that did not come out as they should."""
        return [case.name for case in self.cases if self._objection(case)]

    def __bool__(self) -> bool:
        return not self.unexpected

    def _objection(self, case: Case) -> str:
        return case._objection(self[case.name], self.controls.get(case.name))

    def _parts(self) -> tuple[str, list[str | Table]]:
        rows, objections = [], []
        for case, check in zip(self.cases, self.checks, strict=True):
            remark = "" if case.expected == Outcome.HOLDS else " (known counterexample)"
            if objection := self._objection(case):
                remark = " (UNEXPECTED)"
                objections.append(f"Unexpected in {case.name}: {objection}.")
            control = self.controls.get(case.name)
            control_result = (
                "" if control is None else "fails" if control.conclusion_fails else "DID NOT FAIL"
            )
            outcome, semicolon, caveats = check.summary.partition(";")
            outcome += remark + semicolon + caveats
            sides = (getattr(check, side) for side in SIDES)
            rows.append((case.name, check.title.split(",")[0], *sides, control_result, outcome))
        title = f"{len(rows) - len(objections)} of {len(rows)} checks came out as expected"
        notes = [*objections, EVIDENCE]
        if undecided := sum(check.undecided for check in self.checks):
            title += (
                f"; {undecided} of the {len(rows)} {'is' if undecided == 1 else 'are'} undecided"
            )
            notes.insert(-1, _UNDECIDED)
        table = Table(("check", "statement", *SIDES, "control", "outcome"), rows)
        return title, [table, *notes]

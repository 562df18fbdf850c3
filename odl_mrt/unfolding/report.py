"""The assembly of the user's result from the solutions of all sinograms in a stack."""

from dataclasses import dataclass

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.anchor import shifts_to_anchor
from odl_mrt.unfolding.evidence.converter import contradiction
from odl_mrt.unfolding.layout import Layout
from odl_mrt.unfolding.models.air import chain_rows, find_shifts
from odl_mrt.unfolding.problem import FEW
from odl_mrt.unfolding.result import UnfoldingResult
from odl_mrt.unfolding.search import Solution

_UNANCHORED = (
    "neither end lies in air, so the result is known only up to a multiple of 2λ; give an "
    "`anchor`, or measure further out"
)
_MISFIT = (
    "the `anchor` does not fit the neighbouring projections, or does not reach them; give one "
    "value for each, or the full index of one sample"
)
_OFF_LEVEL = (
    "the air and the neighbouring projections show the values to be off by a multiple of 2λ; "
    "measure further out, or use the method 'auto'"
)
_OF_THE_LEVEL = {_UNANCHORED, _MISFIT, _OFF_LEVEL}
_REMEDY = "Check `threshold` and `bandwidth`, or sample more finely, lower the noise or raise λ."
_FEW_FAILED = "The other projections passed, and `reliable_rows` marks them."
_NO_GEOMETRY = (
    "The rows were taken for unrelated signals; if they are views of one object, giving the "
    "`geometry` would help."
)
_MEASURED = "The folds are {:.4g} high rather than 2λ = {:.4g}, and `threshold` is half of that."
_HYSTERESIS = "If the detector does fold at λ, its hysteresis is {:.3g}."
_BY_SLICE = (
    "Each sinogram was restored with its own height of the folds, from {:.4g} to {:.4g}, and "
    "`threshold` is half of their median."
)
_INTERPOLATED = "The folds take time, so {} samples in mid-fold were interpolated."
# A smaller correction of the threshold is within the error of a range, and does no harm.
_WORTH_A_MENTION = 0.005


@dataclass
class Outcome:
    """What is kept of one sinogram's solution, once each row has its constant."""

    counts: Array
    #: Each reason for doubt, the rows that fail for it, and the suspect samples if they are known.
    failures: list[tuple[str, Array, Array | None]]
    anchored: bool
    threshold: float
    cutoff: float | None
    methods: list[str]
    orders: list[int]
    #: Whether a theorem covers the answer, and a sentence on why or why not.
    proof: tuple[bool, str] = (False, "")
    #: The values of the dead and mid-fold samples, in periods, and the number of the latter.
    filling: Array | None = None
    interpolated: int = 0
    #: What else was or was not tried.
    remark: str = ""
    #: Whether an image gave the answer, and judged it.
    imaged: bool = False

    @property
    def doubted(self) -> bool:
        return any(rows.any() and text not in _OF_THE_LEVEL for text, rows, _ in self.failures)


def settled(solution: Solution, anchor: tuple[int, Array] | None) -> Outcome:
    """Give each row its constant: from the `anchor`, a column and its values, or else from air."""
    answer, sources = solution.answer, solution.sources
    problem, counts = answer.filled, answer.counts
    failures = [(doubt.meaning, rows, doubt.samples) for doubt, rows in solution.verdict.failures()]
    baseline = np.broadcast_to(problem.beam.baseline if problem.beam else 0.0, counts.shape)
    shifts, anchored = find_shifts(problem, answer.ends)
    if problem.period_error is not None and problem.beam is None:
        # With hysteresis the range holds more than a period, but a row starts with no fold.
        shifts = np.where(answer.ends.quiet[:, 0] & anchored, -counts[:, 0], shifts)
    if anchor is not None:
        column, known = anchor[0], anchor[1] / (2 * problem.threshold)
        joined = (
            shifts
            if answer.is_scan and answer.ends.closed.all()
            else chain_rows(problem, answer.ends)
        )
        gaps = known - problem.readings[:, column] - counts[:, column] - baseline[:, column]
        shifts, anchored = shifts_to_anchor(gaps, joined)
    elif solution.prior is not None and not sources[0].fixes_level:
        nearest = np.rint(np.median(solution.prior - answer.values, axis=1)).astype(np.int64)
        shifts = np.where(anchored, shifts, nearest)
    if sources[0].fixes_level and anchor is None:
        failures.append((_OFF_LEVEL, shifts != 0, None))
    elif shifts.any():
        counts = counts + shifts[:, None]
    if sources[0].order == 0 and not counts.any():
        anchored[:] = True  # By choosing order 0, the user says that nothing folds.
    failures.append((_UNANCHORED if anchor is None else _MISFIT, ~anchored, None))

    methods, orders = [s.method for s in sources], [s.order for s in sources if s.order is not None]
    outcome = Outcome(
        problem.detector_counts(counts),
        failures,
        bool(anchored.all()),
        problem.threshold,
        answer.found_cutoff,
        methods,
        orders,
        remark=solution.remark,
        imaged=solution.imaged,
    )
    if len(sources) == 1 and (proof := sources[0].proof) is not None:
        against = proof.contradiction(problem.readings + counts)
        if not against and anchor is None and shifts.any():
            against = "There is no proof, as the samples that should be quiet seem to fold."
        outcome.proof = not against, against or proof.hypotheses
        if proof.conclusive and not against:
            outcome.failures = [failure for failure in failures if failure[0] in _OF_THE_LEVEL]
    if reason := contradiction(answer, ~solution.verdict.failed):
        outcome.failures.insert(0, (reason, np.ones(len(counts), bool), None))
        if outcome.proof[0]:
            outcome.proof = False, "There is no proof, as the folds are not ideal."
    if (lost := problem.replaced) is not None:
        outcome.filling = problem.readings[lost] + counts[lost] + baseline[lost]
    if problem.mid_fold is not None:
        outcome.interpolated = int(problem.mid_fold.sum())
    return outcome


def result_of(
    values: Array,
    outcomes: list[Outcome],
    layout: Layout,
    nominal: float | None,
    bandwidth: float | None,
    told: bool,
) -> UnfoldingResult:
    """Return the result for a stack of `values`.

    `nominal` is the λ that the user gave, if any, and `told` is whether they gave an anchor.
    """
    reliable, suspect = np.ones((*values.shape[:2], 1), bool), np.zeros(values.shape, bool)
    tally: dict[str, int] = {}
    for passed, marked, outcome in zip(reliable[..., 0], suspect, outcomes, strict=True):
        for meaning, rows, samples in outcome.failures:
            if (rows := rows & passed).any():  # Each row is counted once, under its gravest doubt.
                tally[meaning] = tally.get(meaning, 0) + int(rows.sum())
                marked[rows] = True if samples is None else samples[rows]
                passed &= ~rows

    reasons = [f"In {n} of {reliable.size} projections {text}." for text, n in tally.items()]
    if not (shape_holds := tally.keys() <= _OF_THE_LEVEL):
        reasons += dict.fromkeys(each.remark for each in outcomes if each.remark and each.doubted)
        if np.mean(~reliable) < FEW:
            reasons.append(_FEW_FAILED)
        reasons.append(_REMEDY)
    if tally and layout.angles is None and values.shape[1] > 1:
        reasons.append(_NO_GEOMETRY)
    if not tally:
        level = "`anchor`" if told else "flat ends, taken to be air"
        reasons.append(f"Every projection passed every check. The constant is set by the {level}.")
    if not tally and any(outcome.imaged for outcome in outcomes):
        reasons.append("A fitted image confirms the fold counts, and no others fit as well.")
    proven, proof = min(outcome.proof for outcome in outcomes)
    if proven:  # Sinograms that took different orders rest on different hypotheses.
        proof = " ".join(dict.fromkeys(outcome.proof[1] for outcome in outcomes))

    # A sinogram that never folds says nothing of the threshold.
    changed = any(each.threshold != nominal for each in outcomes)
    folded = [each.threshold for each in outcomes if changed and np.ptp(each.counts)]
    threshold = float(np.median(folded or [each.threshold for each in outcomes]))
    if nominal and folded and abs(threshold / nominal - 1) > _WORTH_A_MENTION:
        reasons.append(_MEASURED.format(2 * threshold, 2 * nominal))
        if threshold < nominal:
            reasons.append(_HYSTERESIS.format(2 * (nominal - threshold)))
    if folded and np.ptp(folded) > 2 * _WORTH_A_MENTION * threshold:
        reasons.append(_BY_SLICE.format(2 * min(folded), 2 * max(folded)))
    if interpolated := sum(outcome.interpolated for outcome in outcomes):
        reasons.append(_INTERPOLATED.format(interpolated))
    if bandwidth is None and layout.spacing:
        found = [outcome.cutoff / layout.spacing for outcome in outcomes if outcome.cutoff]
        bandwidth = max(found, default=None)
    counts = [outcome.counts for outcome in outcomes]
    return UnfoldingResult(
        values=layout.join(values),
        fold_counts=layout.join(np.stack(counts) if len(counts) > 1 else counts[0][None]),
        reliable_rows=layout.join(reliable).squeeze(layout.axis),
        anchored=all(outcome.anchored for outcome in outcomes),
        reliable_up_to_constant=shape_holds,
        reason=" ".join([*reasons, proof]).strip(),
        method="+".join(dict.fromkeys(name for outcome in outcomes for name in outcome.methods)),
        order=max((order for outcome in outcomes for order in outcome.orders), default=None),
        threshold=threshold,
        bandwidth=bandwidth,
        proven=proven,
        suspect=layout.join(suspect),
        _layout=layout,
    )

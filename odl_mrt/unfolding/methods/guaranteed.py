"""Prediction by the filter of `recovery_guarantee`, which comes with a proof."""

from collections.abc import Iterator
from dataclasses import dataclass

from odl_mrt.guarantee.predictor import predicted_counts
from odl_mrt.guarantee.premises import guarantee_premises
from odl_mrt.guarantee.promise import TAPS, RecoveryGuarantee, recovery_guarantee
from odl_mrt.unfolding.problem import Problem, Proof, Proposal


@dataclass(frozen=True)
class Guaranteed:
    """See `GuaranteedUnfolding` for the options."""

    norm: float | None = None
    noise: float = 0.0
    taps: int = TAPS

    def promise(self, problem: Problem) -> RecoveryGuarantee:
        """Design the filter, or refuse a problem that the theorem does not speak of."""
        problem.required_cutoff("guaranteed")
        problem.refuse_dead("guaranteed")
        if self.norm is None:
            raise ValueError(
                "the method 'guaranteed' needs `norm`, a bound on each projection's L² norm"
            )
        if problem.beam is not None:
            raise ValueError("the method 'guaranteed' cannot take `air`; 'auto' can")
        assert problem.bandwidth is not None
        assert problem.spacing is not None
        known = problem.bandwidth, problem.threshold, problem.spacing, self.norm, self.noise
        promise = recovery_guarantee(*known, dtype=problem.dtype, taps=self.taps)
        if (size := problem.readings.shape[1]) <= promise.quiet_samples:
            raise ValueError(
                f"too few samples: the filter needs {promise.quiet_samples} quiet ones at the "
                f"start of each projection, which has {size}; measure further out, or lower `taps`"
            )
        return promise

    def __call__(self, problem: Problem) -> Iterator[Proposal]:
        promise = self.promise(problem)
        counts, overflowed = predicted_counts(problem.readings, promise.weights)
        premises = guarantee_premises(promise, problem.readings)
        proof = Proof(premises.sentence, premises.contradiction, premises.conclusive)
        yield Proposal("guaranteed", counts, overflowed, fixes_level=True, proof=proof)

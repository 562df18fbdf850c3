"""A user's own function as a method."""

from collections.abc import Callable, Iterator

from odl_mrt._basics.checks import Array, Values, real_array
from odl_mrt.unfolding.problem import Problem, Proposal


def by_estimate(
    name: str, estimator: Callable[[Array], Values], problem: Problem, *, flat: bool = False
) -> Iterator[Proposal]:
    """Round what `estimator` makes of the readings, in the user's units; `flat` for one signal."""
    period = 2 * problem.threshold
    readings = period * (problem.readings[0] if flat else problem.readings)
    estimate = real_array("estimate", estimator(readings))
    if estimate.shape != readings.shape:
        raise ValueError(
            f"the method {name!r} must return shape {readings.shape}, got {estimate.shape}"
        )
    yield Proposal.nearest(name, problem, estimate / period, fixes_level=True)

"""Unfolding near an estimate that the user has."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.unfolding.problem import Method, Problem, Proposal, wrap
from odl_mrt.unfolding.search import Solution, search

# A residual that scatters by less than this, in periods, is probably not folded at all.
_UNFOLDED = 0.16

_USELESS = "The `prior` was not used, as the readings are no smoother once it is subtracted."


def near_prior(method: Method, plain: Solution, prior: Array) -> Solution:
    """Unfold the difference from a prior, given in the user's units, if `plain` is in doubt.

    A smooth difference proves nothing, as the prior may be wrong by whole periods. So the sum is
    judged like any other answer.
    """
    problem = plain.answer.problem
    prior = prior / (2 * problem.threshold) - (problem.beam.baseline if problem.beam else 0.0)
    rest = problem.less(prior)
    if not plain.doubted:
        return replace(plain, prior=prior)
    # A noisy prior adds roughness everywhere, and yet may leave nothing to unfold.
    unfolded = _scatter(rest) < min(_UNFOLDED, _scatter(problem))
    if not unfolded and _roughness(rest) >= _roughness(problem):
        return replace(plain, remark=_USELESS)

    def proposals(rest: Problem) -> Iterator[Proposal]:
        if unfolded:
            yield Proposal("prior", np.zeros(prior.shape, np.int64))
        yield from method(rest)

    difference = search(proposals, rest).answer.values
    values = prior + difference - np.rint(np.median(difference, axis=1, keepdims=True))
    proposal = Proposal.nearest("prior", problem, values)
    solution = search(lambda _: iter([proposal]), problem)
    answer = replace(solution.answer, estimate=values, fitted=vars(solution.answer).get("model"))
    return replace(solution, answer=answer, prior=prior)


def _scatter(problem: Problem) -> float:
    return float(np.nanstd(problem.live_readings()))


def _roughness(problem: Problem) -> float:
    """Return the mean square of the folded steps, or of their changes if that is less."""
    readings = problem.live_readings()
    orders = range(1, min(3, readings.shape[1]))
    return min(float(np.nanmean(wrap(np.diff(readings, order)) ** 2)) for order in orders)

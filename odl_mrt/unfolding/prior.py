"""Unfolding near an estimate that the user has."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence import Verdict
from odl_mrt.unfolding.problem import Doubt, Method, Problem, Proposal, wrap
from odl_mrt.unfolding.search import Solution, search

# A difference from the prior whose standard deviation is below this, in periods, is probably not
# folded at all.
_UNFOLDED = 0.16
# Noise or a moved edge can put a few samples of a prior a period off, but not this share of a view.
_CONTRADICTED = 0.1

_USELESS = "The `prior` was not used, as the readings are no smoother once it is subtracted."
_OTHER_COUNTS = "the `prior` fits the readings with other fold counts, so one of the two is wrong"


def near_prior(method: Method, plain: Solution, prior: Array) -> Solution:
    """Unfold the difference from a prior, given in the user's units, if `plain` is in doubt.

    A smooth difference proves nothing, as the prior may be wrong by whole periods. So the sum is
    judged like any other answer.
    """
    problem = plain.answer.problem
    prior = prior / (2 * problem.threshold) - (problem.beam.baseline if problem.beam else 0.0)
    if not plain.doubted:
        return replace(held_against(plain, prior), prior=prior)
    # A noisy prior adds roughness everywhere, and yet may leave nothing to unfold.
    rest = problem.less(prior)
    unfolded = _fits(problem, rest)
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


def held_against(plain: Solution, prior: Array | None) -> Solution:
    """Reject the views in which a prior that fits the readings is whole periods from the answer."""
    problem = plain.answer.problem
    if prior is None or plain.doubted or not _fits(problem, problem.less(prior)):
        return plain
    gaps, dead = plain.answer.values - prior, problem.dead
    gaps = gaps - np.rint(np.median(gaps, axis=1, keepdims=True))
    apart = (np.rint(gaps) != 0) & (np.abs(wrap(gaps)) < _UNFOLDED)
    apart &= True if dead is None else ~dead
    if not (views := apart.mean(axis=1) > _CONTRADICTED).any():
        return plain
    doubt = Doubt(_OTHER_COUNTS, views.astype(float), None, apart)
    return replace(plain, verdict=Verdict(len(views), [doubt, *plain.verdict.doubts]))


def _fits(problem: Problem, rest: Problem) -> bool:
    return _scatter(rest) < min(_UNFOLDED, _scatter(problem))


def _scatter(problem: Problem) -> float:
    return float(np.nanstd(problem.live_readings()))


def _roughness(problem: Problem) -> float:
    """Return the mean square of the folded steps, or of their changes if that is less."""
    readings = problem.live_readings()
    orders = range(1, min(3, readings.shape[1]))
    return min(float(np.nanmean(wrap(np.diff(readings, order)) ** 2)) for order in orders)

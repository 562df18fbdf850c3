import math
from functools import partial

import numpy as np
import pytest
from scipy.special import j0, j1

import odl_mrt as mrt
from odl_mrt import theory
from odl_mrt.phantoms import Bernstein, Gaussian, Sobolev, disc
from tests.support import square
from tests.theory.users import Square, biased_fbp, leave_folded

BUMP = Sobolev(3.5, 0.8).shifted((0.1, 0))
BOUNDS = [theory.check_flat_window_bound, theory.check_smooth_window_bound]
LOW = [16, 32]


def test_both_sides_against_closed_forms():
    # Rayleigh: the share J0² + J1² of a disc's energy lies beyond the frequency Ω.
    result = theory.check_flat_window_bound(disc(), 0.1, 30, 0.25)
    exact = math.sqrt(np.pi * (j0(30) ** 2 + j1(30) ** 2))
    assert abs(result.left - exact) == pytest.approx(result.error, abs=2e-4)
    assert result.error < 0.02 * exact
    # The H¹ norm of a Gaussian is sqrt(π (1 + width²)).
    norm, flat = math.sqrt(np.pi * 1.01), mrt.FlatTopWindow(0.25)
    result = theory.check_flat_window_bound(Gaussian(0.1), 0.02, 20, 1, flat)
    assert result.right == pytest.approx((1 / 0.25 + 1) / 20 * norm, rel=1e-3)
    result = theory.check_smooth_window_bound(Gaussian(0.1), 0.02, 20, 1, lambda s: 1 - s**2)
    assert result.right == pytest.approx(2 / 20 * norm, rel=1e-3)


@pytest.mark.parametrize("check", BOUNDS)
@pytest.mark.parametrize(
    "function", [Square(), theory.random_function(square(64), 1, 0)], ids=["subclass", "image"]
)
def test_bounds_hold_for_the_users_functions(check, function):
    assert check(function, 0.02, 20, 0.25).outcome == "holds"


@pytest.mark.parametrize("check", BOUNDS)
@pytest.mark.parametrize(
    ("fault", "outcome"),
    [
        ({}, "holds"),
        ({"constant": 0.002}, "violated"),
        ({"fbp": biased_fbp}, "violated"),
        ({"unfolding": leave_folded}, "violated"),
    ],
)
def test_bounds_with_faults(check, fault, outcome):
    assert check(BUMP, 0.02, 40, **{"order": 2, **fault}).outcome == outcome


@pytest.mark.parametrize(
    ("check", "options", "unmet"),
    [
        (BOUNDS[0], {"window": "cosine"}, "W = 1 on [−c_W, c_W]"),
        (BOUNDS[0], {"window": lambda s: 1.0 * (s < 0.7)}, "W is continuous"),
        (BOUNDS[0], {"order": 3.6}, "f is in H^α"),
        (BOUNDS[1], {"window": lambda s: 0.9 + 0 * s}, "1 − W(S) = O(|S|^k) with k > 0"),
        (BOUNDS[1], {"spacing": 0.04}, "T < 1/(Ωe)"),
    ],
)
def test_each_hypothesis_of_the_bounds(check, options, unmet):
    result = check(BUMP, 0.05, 10, **{"order": 2, **options})
    assert result.outcome == "hypotheses not met"
    assert [h.statement for h in result.hypotheses if not h.met] == [unmet]


@pytest.mark.parametrize(
    ("window", "order"),
    [
        ("shepp-logan", 2),
        ("hamming", 2),
        (mrt.FlatTopWindow(0.3), math.inf),
        (lambda s: 1 - s**8, 8),
        (lambda s: 1 - math.sqrt(s), 0.5),
        (lambda s: 0.5, 0),
    ],
)
def test_window_order(window, order):
    assert theory.window_order(window) == order


def test_rates_of_the_users_function_and_window():
    result = theory.check_error_rate(Square(), 0.05, bandwidths=[20, 40, 80])
    assert result.outcome == "holds"
    assert [result.left, result.right] == pytest.approx([0.5, 0.5], abs=0.1)
    result = theory.check_error_rate(BUMP, 0.05, lambda s: 1 - s, bandwidths=LOW)
    assert (result.outcome, result.left) == ("holds", 1)
    assert result.right == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("fault", [{"rate": 2.3}, {"fbp": biased_fbp}, {"unfolding": leave_folded}])
def test_false_rates(fault):
    check = partial(theory.check_error_rate, BUMP, 0.05, "cosine", bandwidths=[30, 60])
    assert check(**fault).outcome == "violated"


@pytest.mark.parametrize("function", [disc(0.02).shifted((1, 0)), Gaussian(0.3), Bernstein(60)])
def test_a_rate_that_cannot_show_is_not_a_violation(function):
    result = theory.check_error_rate(function, 0.01, bandwidths=LOW)
    assert result.outcome == "hypotheses not met"
    assert all(h.met or h.statement.startswith("numerical") for h in result.hypotheses)


@pytest.mark.usefixtures("coarse_search")
def test_a_callable_with_a_jump_is_not_as_smooth_as_its_spline():
    disc = theory.as_phantom(lambda x, y: x**2 + y**2 < 0.5)
    assert theory.check_flat_window_bound(disc, 0.05, 20, order=0.3)
    check = theory.check_flat_window_bound(disc, 0.05, 20, order=1)
    assert [h.statement for h in check.hypotheses if not h.met] == ["f is in H^α"]
    with pytest.warns(UserWarning, match="is not in H"):
        theory.sobolev_norm(disc, 1)

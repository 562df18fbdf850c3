import numpy as np
import odl
import pytest
from scipy.special import huber

from odl_mrt.penalised._functionals import HuberMisfit, PixelCosts
from tests.support import noise

SPACE = odl.uniform_discr(0, 3, 6, nodes_on_bdry=True)
DATA, POINT = noise(SPACE, 1).data, SPACE.element([-2, 1.5, 0.1, -0.1, 3, -1])
WEIGHTS, THRESHOLDS = np.array([1, 0, 2, 0.5, 3, 1]), np.array([0.3, 1, 5, 0.1, np.inf, 0])
ABOVE, BELOW = np.array([0, 0.4, 1, np.inf, np.inf, 1]), np.array([0.5, 0, 1, 1, 0, np.inf])
MISFIT, COSTS = HuberMisfit(SPACE, DATA, WEIGHTS, THRESHOLDS), PixelCosts(SPACE, ABOVE, BELOW)


def misfits(x):
    return WEIGHTS * huber(THRESHOLDS, x - DATA)


def costs(x):
    return np.select([x > 0, x < 0], [ABOVE, -BELOW]) * x


@pytest.mark.parametrize(("functional", "integrand"), [(MISFIT, misfits), (COSTS, costs)])
@pytest.mark.parametrize("sigma", [0.2, 3.0])
def test_proximals_match_a_search(functional, integrand, sigma):
    grid = np.arange(-4000, 4001)[:, None] / 1000
    best = grid[np.argmin(integrand(grid) + (grid - POINT.data) ** 2 / (2 * sigma), axis=0), 0]
    found = functional.proximal(sigma)(POINT)
    assert np.allclose(found.data, best, atol=1e-3)
    integral = SPACE.element(integrand(found.data)).inner(SPACE.one())
    assert functional(found) == pytest.approx(integral)


def test_the_gradient_matches_finite_differences():
    step = 1e-6 * noise(SPACE, 2)
    change = (MISFIT(POINT + step) - MISFIT(POINT - step)) / 2
    assert MISFIT.gradient(POINT).inner(step) == pytest.approx(change, rel=1e-6)


def test_a_forbidden_sign_costs_infinitely_much_and_zero_costs_nothing():
    assert (COSTS(POINT), COSTS(SPACE.zero())) == (np.inf, 0)

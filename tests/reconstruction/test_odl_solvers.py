"""Our operators inside ODL's own solvers, on data from closed forms."""

import itertools

import numpy as np
import odl
import pytest
from odl import functionals, solvers

import odl_mrt as mrt
from odl_mrt.reconstruction import FoldedDataTerm
from tests.support import adjoint_mismatch, noise, relative_error, square

SPACE, THRESHOLD = square(24), 0.05
PHANTOM = mrt.phantoms.Gaussian(0.2).shifted((0.2, -0.1)) + 0.5 * mrt.phantoms.Gaussian(0.12)
TRUTH = PHANTOM.sample(SPACE)
RAY = mrt.ray_transform(SPACE, mrt.parallel_geometry(30, 0.02, 70))
TRANSFORM = mrt.ModuloRadonTransform(RAY, THRESHOLD, bandwidth=45)
FORWARD = TRANSFORM.linear_part
FOLDED = mrt.Modulo(RAY.range, THRESHOLD)(PHANTOM.sinogram(RAY.geometry))
TERM = FoldedDataTerm(RAY.range, THRESHOLD, FOLDED)
RESIDUAL, FREE = TRANSFORM.folded_residual(FOLDED), functionals.ZeroFunctional(SPACE)


@pytest.fixture(scope="module")
def norm():
    return 1.05 * float(odl.power_method_opnorm(FORWARD, SPACE.one(), maxiter=10))


@pytest.fixture(scope="module")
def unfolded():
    return mrt.AutoUnfolding(RAY.range, THRESHOLD, bandwidth=45)(FOLDED)


def start_at(distance):
    """Return an image whose projections miss the true ones by up to so many λ."""
    error = mrt.phantoms.Gaussian(0.1).shifted((-0.3, 0.3)).sample(SPACE) - 0.3 * TRUTH
    return TRUTH + float(distance * THRESHOLD / np.abs(FORWARD(error).data).max()) * error


def test_conjugate_gradient_normal(unfolded):
    x = SPACE.zero()
    solvers.conjugate_gradient_normal(FORWARD, x, unfolded, niter=20)
    assert relative_error(x, TRUTH) < 1e-3


def test_landweber(unfolded, norm):
    x = SPACE.zero()
    solvers.landweber(FORWARD, x, unfolded, 60, omega=1.8 / norm**2)
    assert relative_error(x, TRUTH) < 0.01


def test_pdhg(unfolded, norm):
    x, misfit = SPACE.zero(), functionals.L2NormSquared(RAY.range).translated(unfolded)
    positive = functionals.IndicatorNonnegativity(SPACE)
    solvers.pdhg(x, positive, misfit, FORWARD, 50, tau=1 / norm**2, sigma=1.0)
    assert relative_error(x, TRUTH) < 0.01
    assert x.data.min() >= 0


def halving():
    return (0.5**step for step in itertools.count(1))


def landweber(x, norm):
    solvers.landweber(RESIDUAL, x, RAY.range.zero(), 60, omega=1.8 / norm**2)


def gauss_newton(x, norm):
    solvers.gauss_newton(RESIDUAL, x, RAY.range.zero(), 12, zero_seq=halving())


def bfgs(x, norm):
    misfit = TERM * FORWARD
    solvers.bfgs_method(misfit, x, solvers.BacktrackingLineSearch(misfit), maxiter=15)


def pdhg(x, norm, term=TERM, sigma=2.0):
    positive = functionals.IndicatorNonnegativity(SPACE)
    solvers.pdhg(x, positive, term, FORWARD, 60, tau=1 / sigma / norm**2, sigma=sigma)


def admm_for_the_correction(x, norm):
    term, step = FoldedDataTerm(RAY.range, THRESHOLD, FOLDED - FORWARD(x)), SPACE.zero()
    solvers.admm_linearized(step, FREE, term, FORWARD, 1 / norm**2, 1.0, 60)
    x += step


ON_FOLDED_DATA = [landweber, gauss_newton, bfgs, pdhg, admm_for_the_correction]


@pytest.mark.parametrize("solve", ON_FOLDED_DATA)
def test_a_start_within_the_threshold_is_improved(solve, norm):
    x = start_at(0.9)
    before = relative_error(x, TRUTH)
    solve(x, norm)
    assert relative_error(x, TRUTH) < before / 5


@pytest.mark.parametrize("solve", ON_FOLDED_DATA)
def test_a_zero_start_is_stuck_in_another_well(solve, norm):
    x = SPACE.zero()
    solve(x, norm)
    assert relative_error(x, TRUTH) > 0.9


def test_the_transform_itself_spoils_a_good_start(norm):
    first, second = start_at(0.4), start_at(0.4)
    solvers.landweber(TRANSFORM, first, FOLDED, 30, omega=1 / norm**2)
    solvers.gauss_newton(TRANSFORM, second, FOLDED, 8, zero_seq=halving())
    for x in (first, second):
        assert relative_error(x, TRUTH) > 2 * relative_error(start_at(0.4), TRUTH)


def test_the_folded_residual_is_the_plain_one_within_the_threshold():
    x = start_at(0.9)
    assert relative_error(RESIDUAL(x), FORWARD(x - TRUTH)) < 1e-3
    assert np.abs((TRANSFORM(x) - FOLDED).data).max() > THRESHOLD
    with pytest.raises(ValueError, match="`readings` has shape"):
        TRANSFORM.folded_residual(FOLDED.data.T)


def test_a_small_sigma_throws_noisy_samples_out_of_their_wells(norm):
    noisy = TRANSFORM.modulo(FOLDED + 0.2 * THRESHOLD * noise(RAY.range))
    errors = []
    for sigma in (0.1, 2.0):
        pdhg(x := start_at(0.4), norm, FoldedDataTerm(RAY.range, THRESHOLD, noisy), sigma)
        errors.append(relative_error(x, TRUTH))
    assert errors[0] > 2 * errors[1]


class TestTraps:
    """Those that docs/solvers.md lists. If a later ODL mends one, its line there can go."""

    def test_names_have_moved(self):
        assert not hasattr(odl, "tomo")
        assert not hasattr(solvers, "L2NormSquared")

    def test_steps_must_be_python_floats(self, unfolded):
        misfit = functionals.L2NormSquared(RAY.range).translated(unfolded)
        for call in (
            lambda x: solvers.landweber(FORWARD, x, unfolded, 1),
            lambda x: solvers.pdhg(x, FREE, misfit, FORWARD, 1),
            lambda x: solvers.accelerated_proximal_gradient(x, FREE, misfit * FORWARD, 0.1, 3),
        ):
            with pytest.raises(RuntimeError, match="convert an ODL object to a plain array"):
                call(SPACE.zero())
        solvers.proximal_gradient(x := SPACE.zero(), FREE, misfit * FORWARD, 0.05, 30)
        assert relative_error(x, TRUTH) < 0.3

    @pytest.mark.parametrize("call", [np.asarray, np.exp, lambda x: x + x.data])
    def test_elements_are_no_arrays(self, call):
        with pytest.raises((TypeError, RuntimeError)):
            call(TRUTH)

    def test_a_solver_overwrites_the_array_behind_its_start(self, unfolded):
        array = np.zeros(SPACE.shape)
        solvers.landweber(FORWARD, SPACE.element(array), unfolded, 1, omega=0.1)
        assert array.any()

    def test_admm_undoes_a_good_start(self, norm):
        x = start_at(0.4)
        solvers.admm_linearized(x, FREE, TERM, FORWARD, 1 / norm**2, 1.0, 30)
        assert relative_error(x, TRUTH) > 2 * relative_error(start_at(0.4), TRUTH)

    def test_gauss_newton_keeps_state(self, unfolded):
        def twice(options):
            images = SPACE.zero(), SPACE.zero()
            for x in images:
                solvers.gauss_newton(FORWARD, x, unfolded, 1, **options())
            return images[0].dist(images[1])

        assert twice(dict) > 0.01
        assert twice(lambda: {"zero_seq": halving()}) < 1e-12

    def test_wavelets_need_periodic_padding(self):
        symmetric, periodic = (
            adjoint_mismatch(odl.trafos.WaveletTransform(SPACE, "db2", 2, padding))
            for padding in ("symmetric", "pywt_periodic")
        )
        assert periodic < 1e-12 < 0.01 < symmetric

    def test_odl_takes_an_element_of_another_space(self):
        other = square(24, half=5).one()
        assert odl.IdentityOperator(SPACE)(other) == SPACE.one()
        with pytest.raises(odl.OpDomainError):
            FORWARD(other)

import pickle

import numpy as np
import odl
import pytest
import scipy
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt.reconstruction import ConvergenceWarning, PenalisedFit
from tests.support import noise, relative_error, square

pytestmark = pytest.mark.filterwarnings("error")

GEOMETRY = mrt.parallel_geometry(6, 0.2, 6)
RAY = mrt.ray_transform(square(6), GEOMETRY, "linear")
DATA = (mrt.phantoms.disc(0.5).shifted((0.2, 0)).sinogram(GEOMETRY) + 0.1 * noise(RAY.range)).data


def uniform(shape, low=0.0, high=1.0):
    return np.random.default_rng(1).uniform(low, high, shape)


def dense(operator):
    units = np.eye(operator.domain.size).reshape(-1, *operator.domain.shape)
    return np.array([operator(unit).data.ravel() for unit in units]).T


def identity(shape, **options):
    return odl.IdentityOperator(odl.uniform_discr([0] * len(shape), shape, shape, **options))


class Matrix(odl.Operator):
    """A user's operator, whose adjoint is exact between spaces with constant weights."""

    def __init__(self, matrix, domain, range):
        super().__init__(domain, range, linear=True)
        self.matrix = matrix

    def _call(self, x):
        return (self.matrix @ x.data.ravel()).reshape(self.range.shape).astype(self.range.dtype)

    @property
    def adjoint(self):
        scale = self.range.weighting.const / self.domain.weighting.const
        return type(self)(scale * self.matrix.T, self.range, self.domain)


class InPlace(Matrix):
    def _call(self, x, out):
        out.data[...] = super()._call(x)


class Thrifty(Matrix):
    """It uses its input as scratch space, and returns the same array at every call."""

    def _call(self, x):
        result = vars(self).setdefault("result", self.range.element())
        result.data[...] = super()._call(x)
        x.data[...] = np.nan
        return result


class Itself(odl.Operator):
    def __init__(self, space):
        super().__init__(space, space, linear=True)

    def _call(self, x):
        return x

    @property
    def adjoint(self):
        return self


class NoAdjoint(Itself):
    adjoint = odl.Operator.adjoint


@pytest.mark.parametrize(
    "options",
    [
        {"weights": uniform(DATA.shape) * (uniform(DATA.shape) > 0.2), "huber": 0.1},
        {"positive_cost": uniform((6, 6), 0, 0.3), "negative_cost": 0.02},
        {"analysis": Matrix(uniform((9, 36), -1), RAY.domain, odl.rn(9, weighting=0.5))},
    ],
    ids=["weights and huber", "pixel costs", "analysis"],
)
def test_odls_pdhg_reaches_the_same_minimum(options):
    fit = PenalisedFit(RAY, DATA, 0.05, **options)
    constraint, functional, operator = fit.constraint, fit.functional, fit.operator
    step = 0.95 / float(odl.power_method_opnorm(operator, noise(RAY.domain), maxiter=20))
    theirs = RAY.domain.zero()
    odl.solvers.pdhg(theirs, constraint, functional, operator, 400, 2 * step, step / 2)
    ours, objective = fit.solve(1e-5), constraint + functional * operator
    assert relative_error(ours, theirs) < 5e-3
    assert objective(ours) == pytest.approx(objective(theirs), rel=1e-3)
    plain_sums = fit._terms().cost(ours.data, RAY(ours).data)
    assert plain_sums * RAY.range.cell_volume == pytest.approx(objective(ours))


@pytest.mark.parametrize("shape", [(20,), (20, 3), (20, 2, 3)])
def test_total_variation_lowers_a_step_by_the_closed_form(shape):
    left = np.indices(shape)[0] < 5
    image = PenalisedFit(identity(shape), np.where(left, 3.0, 1.0), 0.6).solve(1e-6)
    assert np.allclose(image.data, np.where(left, 3 - 0.6 / 5, 1 + 0.6 / 15), atol=1e-4)


@pytest.mark.parametrize("inner", [{}, {"nodes_on_bdry": True}, {"weighting": uniform(30, 0.2, 5)}])
def test_an_l1_penalty_is_a_soft_threshold_in_any_weighted_space(inner):
    same, weights = Itself(identity((30,), **inner).domain), uniform(30, 0.5, 2)[::-1]
    data = noise(same.domain).data
    fit = PenalisedFit(same, data, 0.3, analysis=same, weights=weights, negative_cost=0.2)
    expected = data - np.clip(data, -0.5 / weights, 0.3 / weights)
    assert np.allclose(fit.solve(1e-6).data, expected, atol=1e-4)


def test_uneven_angles_weigh_the_misfit_as_their_space_does():
    geometry = tomo.Parallel2dGeometry(
        odl.nonuniform_partition([0, 0.2, 0.5, 1.4, 2.0, 2.9]), GEOMETRY.det_partition
    )
    ray = mrt.ray_transform(square(4), geometry, "linear")
    units = np.eye(ray.range.size).reshape(-1, *ray.range.shape)
    roots = np.array([ray.range.element(unit).norm() for unit in units])
    expected = scipy.optimize.nnls(roots[:, None] * dense(ray), roots * DATA.ravel())[0]
    assert relative_error(PenalisedFit(ray, DATA, 1e-9).solve(1e-5).data.ravel(), expected) < 1e-3


@pytest.mark.parametrize("alpha", [1e-12, 1e-6])
def test_a_faint_penalty_does_not_stop_short_of_nonnegative_least_squares(alpha):
    expected = scipy.optimize.nnls(dense(RAY), DATA.ravel())[0]
    assert relative_error(PenalisedFit(RAY, DATA, alpha).solve().data.ravel(), expected) < 0.01


@pytest.mark.parametrize("alpha", [10, 1e5])
def test_a_heavy_penalty_gives_the_best_constant(alpha):
    lengths = RAY(RAY.domain.one()).data
    level = np.vdot(lengths, DATA) / np.vdot(lengths, lengths)
    assert np.allclose(PenalisedFit(RAY, DATA, alpha).solve().data, level, rtol=0.01)


@pytest.mark.parametrize("options", [{"huber": 0.05}, {"weights": np.arange(13) != 6}])
def test_the_size_of_an_outlier_does_not_matter(options):
    mild, wild = DATA.copy(), DATA.copy()
    mild[2, 6], wild[2, 6] = 5, 1e12
    images = [PenalisedFit(RAY, data, 0.01, **options).solve() for data in (mild, wild)]
    assert relative_error(*images) < 0.01


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (0 * DATA, {}),
        (-np.abs(DATA), {}),
        (DATA, {"weights": 0}),
        (DATA, {"huber": 0}),
        (DATA, {"positive_cost": np.inf}),
    ],
)
def test_a_minimum_at_zero_is_reached_without_a_warning(data, options):
    assert np.abs(PenalisedFit(RAY, data, 0.01, **options).solve().data).max() < 1e-5


def test_one_iteration_moves_the_image_and_is_not_taken_for_convergence():
    with pytest.warns(ConvergenceWarning, match="after 1 iterations"):
        assert PenalisedFit(RAY, DATA, 0.01).solve(max_iterations=1).norm() > 0


def test_a_tolerance_below_the_rounding_error_does_no_harm():
    single = mrt.ray_transform(square(6, "float32"), GEOMETRY, "linear")
    with pytest.warns(ConvergenceWarning):
        image = PenalisedFit(single, DATA, 0.01).solve(1e-12)
    assert relative_error(image, PenalisedFit(RAY, DATA, 0.01).solve(1e-7)) < 1e-4


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_single_precision_bears_extreme_units(unit):
    single = mrt.ray_transform(square(6, "float32"), GEOMETRY, "linear")
    image = PenalisedFit(single, unit * DATA, unit * 0.01).solve().data / unit
    assert relative_error(image, PenalisedFit(RAY, DATA, 0.01).solve()) < 1e-4


@pytest.mark.parametrize("kind", [Matrix, InPlace, Thrifty])
@pytest.mark.parametrize("dtypes", [("float32", "float64"), ("float64", "float32"), (float, float)])
def test_a_users_operators_give_what_ours_do(kind, dtypes):
    images, sinograms = RAY.domain.astype(dtypes[0]), RAY.range.astype(dtypes[1])
    forward, analysis = kind(dense(RAY), images, sinograms), kind(np.eye(36), images, images)
    image = PenalisedFit(forward, DATA, 0.01, analysis=analysis).solve()
    expected = PenalisedFit(RAY, DATA, 0.01, analysis=Itself(RAY.domain)).solve()
    assert image in images
    assert relative_error(image, expected) < 1e-4


def test_a_fit_on_odls_ray_transform_agrees_and_pickles():
    fit = PenalisedFit(tomo.RayTransform(RAY.domain, GEOMETRY, impl="odl_mrt"), DATA, 0.01)
    expected = PenalisedFit(RAY, DATA, 0.01).solve()
    assert relative_error(fit.solve(), expected) < 1e-9
    assert relative_error(pickle.loads(pickle.dumps(fit)).solve(), expected) < 1e-9


def test_inputs_are_neither_changed_nor_shared():
    data, weights = DATA.copy(), uniform(DATA.shape)
    fit = PenalisedFit(RAY, data, 0.01, weights=weights)
    first = fit.solve()
    assert np.array_equal(data, DATA)
    assert np.array_equal(weights, uniform(DATA.shape))
    data[:], weights[:] = 1, 1
    assert fit.solve() == first


SOBOLEV = mrt.theory.sobolev_space(square(6), 1)
UNEVEN = odl.DiscretizedSpace(odl.nonuniform_partition([0, 1, 3]), odl.rn(3))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"forward": np.eye(3)}, TypeError, "`forward` must be an ODL operator, got ndarray"),
        ({"forward": mrt.Modulo(RAY.range, 1) * RAY}, TypeError, "`forward` must be linear"),
        ({"forward": NoAdjoint(RAY.range)}, TypeError, "must have an `adjoint`"),
        ({"forward": Itself(odl.rn(3))}, TypeError, "must act on a discretised space"),
        ({"forward": Itself(square(6, complex))}, ValueError, "`forward.domain` must hold float"),
        ({"forward": Itself(UNEVEN), "data": [1, 2, 3]}, ValueError, "evenly spaced"),
        ({"forward": mrt.ray_transform(SOBOLEV, GEOMETRY)}, ValueError, "L² inner product"),
        ({"analysis": Itself(square(7))}, ValueError, "`analysis` works on"),
        ({"analysis": odl.Gradient(RAY.domain)}, TypeError, "`analysis.range` must be .* arrays"),
        ({"data": DATA.T}, ValueError, "`data` has shape"),
        ({"data": DATA * np.nan}, ValueError, "`data` must be finite"),
        ({"alpha": 0}, ValueError, "`alpha` must be positive"),
        ({"weights": np.ones(6)}, ValueError, r"`weights` has shape \(6,\)"),
        ({"weights": np.inf}, ValueError, "`weights` must be finite"),
        ({"huber": np.nan}, ValueError, "`huber` must be at least zero"),
        ({"negative_cost": -1}, ValueError, "`negative_cost` must be at least zero"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        PenalisedFit(**{"forward": RAY, "data": DATA, "alpha": 0.01} | arguments)

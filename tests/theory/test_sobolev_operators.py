import pickle

import numpy as np
import odl
import pytest

import odl_mrt as mrt
from odl_mrt import theory
from tests.support import adjoint_mismatch, noise, relative_error, square

GEOMETRY = mrt.parallel_geometry(10, 0.1, 15)
OPERATORS = {
    "ray": lambda space: mrt.ray_transform(space, GEOMETRY),
    "linear": lambda space: mrt.ray_transform(space, GEOMETRY, method="linear"),
    "fbp": lambda space: mrt.FilteredBackProjection(mrt.ray_transform(space, GEOMETRY)),
    "low-pass": lambda space: mrt.LowPass(space, 9),
    "mrt": lambda space: mrt.ModuloRadonTransform(
        mrt.ray_transform(space, GEOMETRY), 0.1, 20
    ).derivative(space.zero()),
}


@pytest.mark.filterwarnings("ignore::odl_mrt.SamplingWarning")
@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize(("order", "dtype"), [(-0.5, "float64"), (2, "float64"), (1, "float32")])
def test_adjoints(name, order, dtype):
    plain = odl.uniform_discr([-1, -0.8], [1, 1], (20, 17), dtype=dtype)
    operator = OPERATORS[name](theory.sobolev_space(plain, order))
    assert adjoint_mismatch(operator) < (1e-7 if dtype == "float64" else 1e-3)


def test_odls_solver_regularises_in_the_norm():
    space = theory.sobolev_space(square(8), 1.5)
    ray, weight = pickle.loads(pickle.dumps(mrt.ray_transform(space, GEOMETRY))), 1e-3
    data, image = noise(ray.range), space.zero()
    normal = ray.adjoint * ray + weight * odl.IdentityOperator(space)
    odl.solvers.conjugate_gradient(normal, image, ray.adjoint(data), niter=40)

    # The same minimum of |Rf - g|² + weight |f|², from dense matrices of inner products alone.
    pixels = [space.element(unit.reshape(8, 8)) for unit in np.eye(64)]
    columns = np.array([ray(pixel).data.ravel() for pixel in pixels]) * ray.range.cell_volume**0.5
    first_row = np.array([pixels[0].inner(pixel) for pixel in pixels]).reshape(8, 8)
    i, j = (np.abs(np.subtract.outer(index, index)) for index in np.indices((8, 8)).reshape(2, -1))
    right = columns @ data.data.ravel() * ray.range.cell_volume**0.5
    expected = np.linalg.solve(columns @ columns.T + weight * first_row[i, j], right)
    assert relative_error(image.data.ravel(), expected) < 1e-6


def test_the_librarys_own_penalties_refuse_it():
    ray = mrt.ray_transform(theory.sobolev_space(square(16), 1), GEOMETRY)
    with pytest.raises(ValueError, match="L² inner product"):
        mrt.reconstruction.TotalVariationReconstruction(ray, noise=0.1)(ray.range.one())

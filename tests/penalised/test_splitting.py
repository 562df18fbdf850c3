import numpy as np
import odl
from hypothesis import given
from hypothesis import strategies as st

import odl_mrt as mrt
from odl_mrt.penalised.matrices import GradientMatrix
from odl_mrt.penalised.splitting import Splitting
from odl_mrt.reconstruction import PenalisedFit
from odl_mrt.reconstruction._wavelets import WaveletDetails
from tests.support import noise, seeded, square


def dense(function, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([function(unit).ravel() for unit in units]).T


@seeded
@given(
    shape=st.tuples(st.integers(2, 13), st.integers(2, 13)),
    views=st.integers(1, 12),
    reach=st.floats(0.3, 2),
    decades=st.floats(-6, 2),
    wavelets=st.booleans(),
)
def test_the_preconditioner_bounds_the_normal_operator(shape, views, reach, decades, wavelets):
    space = odl.uniform_discr([-1, -0.5], [1, 1], shape)
    ray = mrt.ray_transform(space, mrt.parallel_geometry(views, reach / 8, 8), "linear")
    analysis = WaveletDetails(space, "haar", 1) if wavelets else None
    terms = PenalisedFit(ray, noise(ray.range), 10**decades, analysis=analysis)._terms()
    splitting = Splitting(terms, shape)
    blocks = [
        dense(each, shape) for each in (terms.forward.forward, terms.penalty.forward, np.copy)
    ]
    normal = sum(step * part.T @ part for step, part in zip(splitting._steps, blocks, strict=True))
    inverse = dense(splitting._filter, shape)
    assert np.abs(inverse - inverse.T).max() < 1e-12 * inverse.max()
    root = np.linalg.cholesky(inverse)
    # Above 1 the iteration may diverge, and far below it the steps are needlessly short.
    assert 0.9 < np.linalg.eigvalsh(root.T @ normal @ root)[-1] <= 1


def test_the_gradient_is_odls_and_has_its_transpose():
    space = odl.uniform_discr([0, 0, 0], [1, 2, 5], (3, 4, 2))
    ours, theirs = GradientMatrix(space), odl.Gradient(space, pad_mode="symmetric")
    matrix = dense(lambda image: theirs(image).asarray(), space.shape)
    assert np.allclose(dense(ours.forward, space.shape), matrix)
    assert np.allclose(dense(ours.transpose, (3, *space.shape)), matrix.T)


def test_a_branch_leaves_its_origin_alone():
    ray = mrt.ray_transform(square(6), mrt.parallel_geometry(4, 0.2, 6))
    terms, others = (PenalisedFit(ray, noise(ray.range, seed), 0.01)._terms() for seed in (0, 1))
    straight, origin = Splitting(terms, (6, 6)), Splitting(terms, (6, 6))
    straight.run(terms, 10)
    origin.run(terms, 5)
    branch = origin.branch()
    branch.adapt(others)
    branch.run(others, 5)
    origin.run(terms, 5)
    assert np.array_equal(origin.image, straight.image)

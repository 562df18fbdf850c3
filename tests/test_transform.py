import pickle

import numpy as np
import odl
import pytest
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt._execution.threads import thread_limit
from tests.support import noise, relative_error, square


@thread_limit(3)
def test_the_papers_set_up_from_image_to_image():
    space = square(256)
    geometry = mrt.parallel_geometry(300, 1 / (2 * np.e * 300), right=1631, left=3793)
    transform = mrt.ModuloRadonTransform(mrt.ray_transform(space, geometry), 0.00025, 300)
    image = mrt.phantoms.shepp_logan().sample(space, 2)
    plain = mrt.FilteredBackProjection(transform.ray_transform, 300)(transform.linear_part(image))
    assert relative_error(transform.inverse(transform(image)), plain) < 1e-12
    assert relative_error(plain, image) < 0.15


def test_parts_residual_and_derivative():
    ray = mrt.ray_transform(square(32), mrt.parallel_geometry(9, 0.02, 70))
    transform = mrt.ModuloRadonTransform(ray, 0.01, 40)
    x, step = mrt.phantoms.Gaussian(0.2).sample(ray.domain), 1e-9 * noise(ray.domain)
    assert not transform.is_linear
    assert transform.ray_transform is ray
    assert relative_error(transform(x), (transform.modulo * transform.low_pass * ray)(x)) < 1e-12
    assert relative_error(transform(x) + transform.residual(x), transform.low_pass(ray(x))) < 1e-12
    assert relative_error(transform(x + step) - transform(x), transform.derivative(x)(step)) < 1e-4


def test_another_back_end_works_and_pickles():
    space = square(48)
    ray = tomo.RayTransform(space, mrt.parallel_geometry(60, 0.02, 70), impl="skimage")
    transform, x = mrt.ModuloRadonTransform(ray, 0.05, 30), mrt.phantoms.Sobolev(3).sample(space)
    transform.derivative(x).adjoint(transform(x))
    copy = pickle.loads(pickle.dumps(transform))
    assert relative_error(copy.inverse(copy(x)), x) < 0.15


@pytest.mark.parametrize(
    ("dtype", "left", "cause"), [("float32", 30, "recentre"), ("float64", 20, "float32 only")]
)
def test_astra_is_refused_where_it_would_be_wrong(dtype, left, cause):
    pytest.importorskip("astra")
    geometry = mrt.parallel_geometry(9, 0.05, 20, left)
    with pytest.raises(ValueError, match=cause):
        mrt.ModuloRadonTransform(tomo.RayTransform(square(8, dtype), geometry, impl="astra_cpu"), 1)


def test_another_back_end_is_refused_half_cells():
    space = odl.uniform_discr([-1, -1], [1, 1], (8, 8), nodes_on_bdry=True)
    ray = tomo.RayTransform(space, mrt.parallel_geometry(9, 0.05, 20), impl="skimage")
    with pytest.raises(ValueError, match="node in the middle"):
        mrt.ModuloRadonTransform(ray, 1)


def test_only_a_ray_transform_will_do():
    with pytest.raises(TypeError, match="RayTransform"):
        mrt.ModuloRadonTransform(odl.IdentityOperator(square(4)), 1)

"""ODL's own `RayTransform` with ``impl="odl_mrt"``."""

import pickle

import numpy as np
import odl
import pytest
from odl.applications import tomo
from odl.applications.tomo.operators import ray_trafo

import odl_mrt as mrt
from tests.support import adjoint_mismatch, noise, relative_error, square
from tests.tomography.scans import Blob, cone, cube, fan, turn

FAN = fan(turn(9), count=30)
PARALLEL = mrt.parallel_geometry(60, 0.03, 47)


def test_it_is_the_linear_method():
    image, geometry = noise(cube(8)), cone(turn(5), pitch=0.3)
    for x, scan in ((image, geometry), (noise(square(8)), FAN)):
        theirs = tomo.RayTransform(x.space, scan, impl="odl_mrt")
        assert theirs.impl == "odl_mrt"
        assert np.array_equal(theirs(x).data, mrt.ray_transform(x.space, scan, "linear")(x).data)


def test_it_is_the_default_only_where_there_is_no_other(monkeypatch):
    pytest.importorskip("skimage")
    assert tomo.RayTransform(square(8), FAN).impl != "CpuBackend"
    monkeypatch.setattr(ray_trafo, "RAY_TRAFO_IMPLS", ray_trafo.RAY_TRAFO_IMPLS.copy())
    for name in ("skimage", "astra_cpu", "astra_cuda"):
        ray_trafo.RAY_TRAFO_IMPLS.pop(name, None)
    assert tomo.RayTransform(square(8), FAN).impl == "CpuBackend"


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_complex_spaces(dtype):
    ray = tomo.RayTransform(square(60, dtype), FAN, impl="odl_mrt")
    first, second = Blob((0.2, -0.1), 0.2), Blob((-0.3, 0.1), 0.15)
    x = ray.domain.element(
        (first.sample(ray.domain) + 2j * second.sample(ray.domain)).astype(dtype)
    )
    out = ray.range.element()
    assert ray(x, out=out) is out
    assert relative_error(out, first.sinogram(FAN) + 2j * second.sinogram(FAN)) < 0.01
    y = noise(ray.range, 1) + 1j * noise(ray.range, 2) + out
    assert ray(x).inner(y) == pytest.approx(x.inner(ray.adjoint(y)), rel=1e-5)


@pytest.mark.parametrize(
    ("space", "options"),
    [
        (square(12), {"use_cache": False}),
        (square(12, half=6), {}),  # Cells of volume 1, which ODL leaves unweighted.
        (odl.uniform_discr([-1, -1], [1, 1], (9, 8), nodes_on_bdry=True), {}),
        (odl.uniform_discr([-1, -1], [1, 1], (9, 8), weighting=1.0), {}),
    ],
)
def test_the_adjoint_follows_odls_weights(space, options):
    geometry = tomo.parallel_beam_geometry(space)
    assert adjoint_mismatch(tomo.RayTransform(space, geometry, impl="odl_mrt", **options)) < 1e-12
    weights = np.random.default_rng(0).uniform(1, 2, geometry.partition.shape)
    data_space = odl.DiscretizedSpace(geometry.partition, odl.rn(weights.shape, weighting=weights))
    ray = tomo.RayTransform(space, geometry, impl="odl_mrt", proj_space=data_space, **options)
    assert adjoint_mismatch(ray) < 1e-12


@pytest.mark.parametrize("half", [1, 16])
def test_odls_own_fbp_runs_on_it_in_space(half):
    space = odl.uniform_discr([-half] * 3, [half] * 3, [32] * 3)
    geometry = tomo.cone_beam_geometry(space, 20 * half, 5 * half, num_angles=60)
    ray = tomo.RayTransform(space, geometry, impl="odl_mrt")
    image = Blob((0.1 * half, 0, 0), 0.25 * half).sample(space)
    assert relative_error(tomo.fbp_op(ray)(ray(image)), image) < 0.1


def test_our_operators_take_it_and_pickle():
    transform = mrt.ModuloRadonTransform(tomo.RayTransform(square(8), FAN, impl="odl_mrt"), 0.1)
    readings = transform(noise(transform.domain))
    transform.linear_part.adjoint(readings)
    copy = pickle.loads(pickle.dumps(transform))
    assert np.array_equal(copy(noise(copy.domain)).data, readings.data)


def test_a_new_back_end_keeps_the_method():
    ray, image = mrt.ray_transform(square(8), FAN), noise(square(8))
    expected = ray(image)
    ray.use_cache = False
    assert ray(image) == expected


def mlem_error(ray):
    head = mrt.phantoms.shepp_logan()
    x, data = ray.domain.one(), ray.range.element(head.sinogram(ray.geometry, "float32").data)
    odl.solvers.mlem(ray, x, data, niter=40)
    assert x.data.min() >= 0
    return relative_error(x, head.sample(ray.domain, 3))


@pytest.mark.parametrize("geometry", [PARALLEL, fan(turn(90), count=96)])
def test_mlem_converges(geometry):
    assert mlem_error(tomo.RayTransform(square(64, "float32"), geometry, impl="odl_mrt")) < 0.25


def test_mlem_goes_as_on_astras_linear_projector():
    pytest.importorskip("astra")
    ours, theirs = (
        mlem_error(tomo.RayTransform(square(64, "float32"), PARALLEL, impl=impl))
        for impl in ("odl_mrt", "astra_cpu")
    )
    assert ours == pytest.approx(theirs, rel=0.01)

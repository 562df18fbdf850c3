import multiprocessing
import sys

import numpy as np
import odl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt._execution.threads import thread_limit
from odl_mrt.geometry import cells_around
from tests.support import adjoint_mismatch, noise, relative_error, seeded, square


def gaussian_error(ray, centre, width):
    """Compare with a closed form written out here, on the geometry's own lines."""
    x, y = ray.domain.meshgrid
    image = np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / (2 * width**2))
    angles, nodes = ray.range.meshgrid
    points = ray.geometry.det_point_position(angles, nodes)
    miss = np.sum((points - centre) * ray.geometry.det_axis(angles), axis=-1)
    peak = np.sqrt(2 * np.pi) * width
    return np.abs(ray(image).data / peak - np.exp(-(miss**2) / (2 * width**2))).max()


@seeded
@given(
    shape=st.tuples(st.integers(60, 75), st.integers(70, 91)),
    unit=st.sampled_from([1e-6, 1.0, 250.0]),
    detector=st.tuples(st.floats(-2, 0.2), st.floats(0.3, 2.5), st.integers(1, 150)),
    seed=st.integers(0, 99),
)
def test_gaussian_and_adjoint_on_any_grid(shape, unit, detector, seed):
    space = odl.uniform_discr(unit * np.array([-0.7, -1.3]), unit * np.array([1.3, 1.0]), shape)
    angles = np.sort(np.random.default_rng(seed).uniform(-4, 7, 9))
    cells = odl.uniform_partition(unit * detector[0], unit * detector[1], detector[2])
    ray = mrt.ray_transform(space, tomo.Parallel2dGeometry(cells_around("angles", angles), cells))
    assert isinstance(ray, tomo.RayTransform)
    assert gaussian_error(ray, unit * np.array([0.4, -0.2]), 0.11 * unit) < 1e-9
    assert adjoint_mismatch(ray) < 1e-12


@pytest.mark.parametrize(("size", "tolerance"), [(96, 1e-5), (400, 1e-4)])
def test_single_precision(size, tolerance):
    ray = mrt.ray_transform(square(size, "float32"), mrt.parallel_geometry(20, 0.01, 60, 90))
    assert gaussian_error(ray, np.array([0.2, -0.3]), 0.1) < tolerance


@pytest.mark.parametrize(
    "pose",
    [{"translation": (0.3, -0.1)}, {"det_pos_init": (1, 2)}, {"det_axis_init": (-1, 0.3)}],
)
def test_moved_and_turned_detectors(pose):
    cells = odl.uniform_partition(0, np.pi, 11), odl.uniform_partition(-1, 1.4, 50)
    ray = mrt.ray_transform(square(80), tomo.Parallel2dGeometry(*cells, **pose))
    assert gaussian_error(ray, np.array([0.2, -0.3]), 0.09) < 1e-9


def test_a_narrow_detector_sees_no_copy_of_the_object():
    space, blob = square(128), mrt.phantoms.Gaussian(0.04)
    phantom = sum(blob.shifted((x, 0.3)) for x in np.linspace(-0.7, 0.7, 9))
    ray = mrt.ray_transform(space, mrt.parallel_geometry(30, 0.01, 5))
    assert np.abs((ray(phantom.sample(space)) - phantom.sinogram(ray.geometry)).data).max() < 1e-9


def test_views_along_the_axes_are_sums_of_pixels():
    space = square(33)
    ray, image = mrt.ray_transform(space, mrt.parallel_geometry(2, 2 / 33, 16)), noise(space)
    sums = np.stack([image.data.sum(axis=1), image.data.sum(axis=0)]) * 2 / 33
    assert relative_error(ray(image), sums) < 1e-9


def test_sharp_edges():
    space, head = square(256), mrt.phantoms.shepp_logan()
    ray = mrt.ray_transform(space, mrt.parallel_geometry(30, 2 / 256, 128))
    assert relative_error(ray(head.sample(space, 3)), head.sinogram(ray.geometry)) < 0.012


def test_adjoint_with_nodes_on_the_boundary():
    space = odl.uniform_discr([-1, -1], [1, 1], (20, 21), nodes_on_bdry=True)
    cells = [odl.uniform_partition(a, 3, 15, nodes_on_bdry=True) for a in (0, -1)]
    assert adjoint_mismatch(mrt.ray_transform(space, tomo.Parallel2dGeometry(*cells))) < 1e-12


def test_plans_are_reused():
    ray = mrt.ray_transform(square(16), mrt.parallel_geometry(4, 0.1, 9))
    ray.adjoint(ray(ray.domain.one()))
    plan = ray.get_impl().projector._slices._plan()
    ray.adjoint(ray(ray.domain.one()))
    assert ray.get_impl().projector._slices._plan() is plan


@pytest.mark.skipif(sys.platform != "linux", reason="fork is the default only on Linux")
def test_works_in_a_forked_child():
    ray = mrt.ray_transform(square(64), mrt.parallel_geometry(64, 0.03, 40))
    image = noise(ray.domain)
    with thread_limit(2):
        expected = ray(image)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert relative_error(pool.apply_async(ray, [image]).get(60), expected) < 1e-12


def test_unsupported_set_ups_are_refused_when_built():
    geometry = mrt.parallel_geometry(4, 0.1, 9)
    with pytest.raises(ValueError, match="float32 or float64"):
        mrt.ray_transform(square(8, "complex128"), geometry)
    with pytest.raises(ValueError, match="2-D"):
        mrt.ray_transform(odl.uniform_discr(0, 1, 5), geometry)
    uneven = odl.uniform_partition(0, 1, 3).append(cells_around("y", [0, 1, 3]))
    with pytest.raises(ValueError, match="the image must be evenly"):
        mrt.ray_transform(odl.DiscretizedSpace(uneven, odl.rn((3, 3))), geometry)
    with pytest.raises(ValueError, match="unknown `method` 'joseph'"):
        mrt.ray_transform(square(8), geometry, method="joseph")
    lost = tomo.FanBeamGeometry(geometry.motion_partition, geometry.det_partition, np.nan, 3)
    with pytest.raises(ValueError, match="finite"):
        mrt.ray_transform(square(8), lost)

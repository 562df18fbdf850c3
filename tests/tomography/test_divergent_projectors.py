import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt._execution.threads import thread_limit
from odl_mrt.geometry import cells_around, regular_cells
from odl_mrt.tomography._projectors import cone as _cone_projector
from tests.support import adjoint_mismatch, noise, relative_error, seeded, square
from tests.tomography.scans import Blob, cone, cube, fan, panel, stack, turn

BLOB = Blob((0.25, -0.2, 0.15), 0.17)


def error(ray, blob):
    return relative_error(ray(blob.sample(ray.domain)), blob.sinogram(ray.geometry))


def test_ellipses_in_fan_beam():
    space, head = square(256), mrt.phantoms.shepp_logan()
    ray = mrt.ray_transform(space, fan(turn(45), count=384))
    assert relative_error(ray(head.sample(space, 3)), head.sinogram(ray.geometry)) < 0.015
    assert adjoint_mismatch(ray) < 1e-12


def test_ellipsoids_in_cone_beam_and_stacks():
    head = mrt.phantoms.shepp_logan_3d(modified=False)
    volume = head.sample(cube(128))
    for scan in (cone, stack):
        ray = mrt.ray_transform(volume.space, scan(turn(3), (128, 128)))
        assert relative_error(ray(volume), head.sinogram(ray.geometry)) < 0.03


@settings(seeded, max_examples=12)
@given(
    shape=st.tuples(st.integers(60, 150), st.integers(70, 150)),
    unit=st.sampled_from([1e-6, 1.0, 250.0]),
    detector=st.tuples(st.floats(-4, 0.2), st.floats(0.8, 4), st.integers(5, 90)),
    radii=st.tuples(st.floats(2, 50), st.floats(0, 5)),
    seed=st.integers(0, 99),
)
def test_fan_on_any_grid(shape, unit, detector, radii, seed):
    space = odl.uniform_discr(unit * np.array([-0.7, -1.3]), unit * np.array([1.3, 1.0]), shape)
    angles = cells_around("angles", np.sort(np.random.default_rng(seed).uniform(-4, 7, 9)))
    cells = odl.uniform_partition(unit * detector[0], unit * detector[1], detector[2])
    ray = mrt.ray_transform(space, tomo.FanBeamGeometry(angles, cells, *(unit * np.array(radii))))
    assert error(ray, Blob(unit * np.array([0.3, -0.2]), 0.2 * unit)) < 0.01
    assert adjoint_mismatch(ray) < 1e-12


def test_the_blur_of_interpolation_is_cancelled():
    blob, geometry = Blob((0.3, -0.2), 0.12), fan(turn(9))
    for size in (64, 256):
        blur = (2 / size / blob.width) ** 2 * np.sqrt(3 / 4) / 12  # Of a Gaussian, along an axis.
        assert error(mrt.ray_transform(square(size), geometry), blob) < blur / 3


@pytest.mark.parametrize(
    "pose",
    [
        {"translation": (0.3, -0.1)},
        {"src_to_det_init": (1, -2)},
        {"det_axis_init": (-1, 0)},
        {"det_shift_func": lambda angle: [0.4, 0.3]},
        {"src_shift_func": lambda angle: np.array([[0.5, 0]])},
    ],
)
def test_moved_fans(pose):
    ray = mrt.ray_transform(square(100), fan(turn(8, first=0), **pose))
    assert error(ray, Blob((0.25, -0.2), 0.15)) < 0.002


@pytest.mark.parametrize(
    ("scan", "pose"),
    [
        (cone, {}),
        (cone, {"translation": (0.2, -0.1, 0.3), "offset_along_axis": -0.7}),
        (cone, {"axis": (0, 0, -1)}),
        (cone, {"src_to_det_init": (1, 0, 0), "det_axes_init": [(0, 1, 0), (0, 0, -1)]}),
        (cone, {"det_shift_func": lambda angle: [0.4, 0.3, -0.2]}),
        (stack, {}),
        (stack, {"translation": (0.2, -0.1, 0.3)}),
        (stack, {"axis": (0, 0, -1)}),
        (stack, {"det_pos_init": (0.3, 1, -0.2), "det_axes_init": [(-1, 1, 0), (0, 0, -1)]}),
    ],
)
def test_moved_scans_in_space(scan, pose):
    ray = mrt.ray_transform(cube((36, 40, 56)), scan(turn(5, 300), **pose))
    assert error(ray, BLOB) < 0.005
    assert adjoint_mismatch(ray) < 1e-12


def test_steep_rays_skip_no_thin_slice():
    space = cube((8, 8, 200))
    sheet = np.zeros(space.shape)
    sheet[..., 170] = 1
    detector = panel((1, 30), (-0.1, 1.0), (0.1, 1.4))
    geometry = tomo.ConeBeamGeometry(turn(4, first=0), detector, 3, 2)
    rows = detector.coord_vectors[1]
    readings = mrt.ray_transform(space, geometry)(sheet).data
    assert np.abs(readings / (0.01 * np.hypot(5, rows) / rows) - 1).max() < 0.15


def test_the_middle_row_of_a_cone_is_a_fan():
    plane = odl.uniform_discr([-1, -1], [1, 1], (20, 24))
    image = noise(plane).data
    volume = cube((20, 24, 9)).element(image[..., None] * np.linspace(0, 2, 9))
    geometry = tomo.ConeBeamGeometry(turn(8), panel((30, 5), (-2, -1), (2, 1)), 3, 2)
    expected = mrt.ray_transform(plane, fan(turn(8), (-2, 2), 30))(image).data
    actual = mrt.ray_transform(volume.space, geometry)(volume).data[..., 2]
    assert relative_error(actual, expected) < 1e-11


def test_an_aligned_stack_is_its_slices():
    volume, flat = noise(cube((16, 16, 19))), mrt.parallel_geometry(6, 0.1, 12, 15)
    detector = flat.det_partition.append(volume.space.partition.byaxis[2])
    geometry = tomo.Parallel3dAxisGeometry(flat.motion_partition, detector)
    data, ray = (
        mrt.ray_transform(volume.space, geometry)(volume),
        mrt.ray_transform(square(16), flat),
    )
    for k in range(19):
        assert relative_error(data.data[..., k], ray(volume.data[..., k]).data) < 1e-12


def test_rows_of_a_stack_see_the_volume_up_to_its_faces_and_no_further():
    detector = regular_cells(0, 0.1, 1).append(regular_cells(-1.15, 0.1, 24))
    ray = mrt.ray_transform(cube(5), tomo.Parallel3dAxisGeometry(turn(1, first=0), detector))
    expected = [0] * 2 + [2] * 20 + [0] * 2
    assert ray(ray.domain.one()).data.ravel() == pytest.approx(expected, rel=0.02)


@settings(seeded, max_examples=12)
@given(
    shapes=st.lists(st.integers(1, 11), min_size=6, max_size=6),
    source=st.sampled_from([1.4143, 2, 1e5]),
    size=st.sampled_from([1e-3, 1, 30]),
)
def test_cone_and_fdk_stay_matched_at_the_extremes(shapes, source, size):
    detector = panel(shapes[3:5], (-size, -size), (size, 1.1 * size))
    geometry = tomo.ConeBeamGeometry(turn(8 * shapes[5], first=0), detector, source, 1)
    ray = mrt.ray_transform(cube(shapes[:3]), geometry)
    assert 0 <= ray(ray.domain.one()).data.min() <= ray(ray.domain.one()).data.max() < 5
    for operator in (ray, mrt.FilteredBackProjection(ray)):
        if operator(noise(operator.domain)).norm() > 0:
            assert adjoint_mismatch(operator) < 1e-10


@pytest.mark.parametrize("ndim", [2, 3])
def test_threads_change_nothing(ndim):
    setting = (square(200), fan(turn(90))) if ndim == 2 else (cube(40), cone(turn(50)))
    ray = mrt.ray_transform(*setting)
    fbp = mrt.FilteredBackProjection(ray)
    for operator in (ray, ray.adjoint, fbp, fbp.adjoint):
        results = []
        for count in (1, 4):
            with thread_limit(count):
                results.append(operator(noise(operator.domain)).data)
        assert np.array_equal(*results)


@pytest.mark.parametrize("method", ["auto", "linear"])
def test_a_cone_in_slabs_is_the_whole(method, monkeypatch):
    ray = mrt.ray_transform(cube((70, 9, 4)), cone(turn(20), (50, 6)), method)
    wholes = [operator(noise(operator.domain)) for operator in (ray, ray.adjoint)]
    monkeypatch.setattr(_cone_projector, "_LEAST_ROOM", 1)
    assert len(list(ray.get_impl().projector._slabs(2))) == 5
    for operator, whole in zip((ray, ray.adjoint), wholes, strict=True):
        assert relative_error(operator(noise(operator.domain)), whole) < 1e-11

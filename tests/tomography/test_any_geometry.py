"""`method="linear"` on every kind of ODL geometry, and what is built on it."""

import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt._basics.axis_labels import is_sinogram
from odl_mrt._execution.threads import thread_limit
from odl_mrt.geometry import cells_around, detector_axis
from odl_mrt.reconstruction import TotalVariationReconstruction, WaveletReconstruction
from tests.contract import OperatorContract
from tests.support import adjoint_mismatch, noise, relative_error, seeded, square
from tests.tomography.scans import Blob, cone, cube, fan, panel, stack, turn

ANGLES = turn(7, 700)
UNEVEN = cells_around("u", np.sinh(np.linspace(-1.4, 1.5, 30)))
ARC = panel((30, 24), (-0.4, -1.9), (0.45, 2.0))


def wobble(angle):
    return 0.2 * np.stack([np.sin(angle), np.cos(3 * angle), np.sin(2 * angle)], axis=-1)


def helix(angles=ANGLES, detector=ARC, **pose):
    pose = {"det_curvature_radius": (5, None), "offset_along_axis": -0.5, **pose}
    return tomo.ConeBeamGeometry(angles, detector, 3, 2, pitch=0.6, **pose)


def euler(counts=(3, 4), shape=(24, 20)):
    angles = odl.uniform_partition([0] * len(counts), [2 * np.pi, np.pi, 3][: len(counts)], counts)
    return tomo.Parallel3dEulerGeometry(angles, panel(shape, (-1.4, -1.3), (1.5, 1.4)))


GEOMETRIES = {
    "parallel": mrt.parallel_geometry(8, 0.04, 30, 35),
    "uneven parallel": tomo.Parallel2dGeometry(ANGLES, UNEVEN, translation=(0.1, 0.2)),
    "fan": fan(ANGLES, count=50),
    "curved fan": fan(ANGLES, (-0.4, 0.5), 50, det_curvature_radius=4),
    "tilted fan": fan(ANGLES, count=50, det_axis_init=(-1, 0.4)),
    "wobbling fan": fan(ANGLES, count=50, src_shift_func=wobble, det_shift_func=wobble),
    "stack": stack(ANGLES),
    "tilted stack": stack(ANGLES, axis=(1, 2, 1)),
    "collimator": tomo.ParallelHoleCollimatorGeometry(ANGLES, panel((20, 20)), 2, axis=(0, 1, 0)),
    "two euler angles": euler(),
    "three euler angles": euler((2, 3, 2)),
    "cone": cone(ANGLES),
    "rolled cone": cone(ANGLES, det_axes_init=[(1, 0.1, 0.3), (-0.3, 0.2, 1)]),
    "wobbling cone": cone(ANGLES, src_shift_func=wobble, det_shift_func=wobble),
    "uneven rows": tomo.ConeBeamGeometry(ANGLES, UNEVEN.append(UNEVEN), 3, 2),
    "helix": helix(),
    "helix upside down": helix(axis=(0, 0, -1)),
    "tilted helix": helix(axis=(0, 3, 4)),
    "spherical": helix(
        detector=panel((20, 20), (-0.4, -0.4), (0.4, 0.4)), det_curvature_radius=(5, 5)
    ),
}


def image_space(geometry, size=1.0):
    shape = np.rint(size * np.array([44, 38, 50])).astype(int)[: geometry.ndim]
    return odl.uniform_discr([-1, -1.1, -0.9][: len(shape)], [1.1, 0.9, 1][: len(shape)], shape)


@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_gaussian_and_the_adjoint(name):
    geometry = GEOMETRIES[name]
    ray = mrt.ray_transform(image_space(geometry), geometry, method="linear")
    blob = Blob((0.25, -0.2, 0.15)[: geometry.ndim], 0.18)
    assert relative_error(ray(blob.sample(ray.domain)), blob.sinogram(geometry)) < 0.012
    assert adjoint_mismatch(ray) < 1e-12


@pytest.mark.parametrize("name", GEOMETRIES)
def test_no_weight_is_negative(name):
    geometry = GEOMETRIES[name]
    ray = mrt.ray_transform(image_space(geometry, 0.4).astype("float32"), geometry, "linear")
    for operator in (ray, ray.adjoint):
        result = operator(noise(operator.domain).data > 2).data
        assert result.min() >= 0 < result.max()


@pytest.mark.parametrize("name", ["curved fan", "tilted helix", "two euler angles"])
def test_the_default_falls_back_to_it(name):
    geometry = GEOMETRIES[name]
    image = noise(image_space(geometry, 0.3))
    results = [mrt.ray_transform(image.space, geometry, m)(image).data for m in ("auto", "linear")]
    assert np.array_equal(*results)


@pytest.mark.parametrize("name", ["tilted helix", "spherical", "three euler angles"])
def test_ellipsoids_have_closed_forms_there_too(name):
    geometry, body = GEOMETRIES[name], mrt.phantoms.ellipsoid((0.8, 0.5, 0.6), (0.3, 0.5, 0))
    ray = mrt.ray_transform(image_space(geometry), geometry)
    assert relative_error(ray(body.sample(ray.domain, 2)), body.sinogram(geometry)) < 0.04


@settings(seeded, max_examples=20)
@given(
    shapes=st.lists(st.integers(1, 40), min_size=5, max_size=5),
    axis=st.sampled_from([(0, 0, 1), (1, 0, 0), (1, 1, 0), (1, -2, 3)]),
    source=st.sampled_from([0, 0.5, 1.5, 1e5]),
    size=st.sampled_from([1e-3, 1, 30]),
)
@pytest.mark.filterwarnings("ignore:the source passes inside")
def test_matched_and_bounded_at_the_extremes(shapes, axis, source, size):
    detector = panel(shapes[3:], (-size, -size), (size, 1.1 * size))
    geometry = tomo.ConeBeamGeometry(turn(8, first=0), detector, source, 1, axis=axis, pitch=0.1)
    ray = mrt.ray_transform(cube(shapes[:3]), geometry)
    chords = ray(ray.domain.one()).data
    assert 0 <= chords.min() <= chords.max() <= 2 * np.sqrt(3) + 1e-9
    if chords.any():
        assert adjoint_mismatch(ray) < 1e-10


@pytest.mark.parametrize("ndim", [2, 3])
def test_rays_begin_at_the_source(ndim):
    space = square(100) if ndim == 2 else cube((100, 100, 3))
    kind = tomo.FanBeamGeometry if ndim == 2 else tomo.ConeBeamGeometry
    detector = odl.uniform_partition([-0.1] * (ndim - 1), [0.1] * (ndim - 1), [1] * (ndim - 1))
    with pytest.warns(mrt.SamplingWarning, match="source passes inside.*unit of length"):
        ray = mrt.ray_transform(space, kind(turn(4, first=0), detector, 0.4, 3))
    assert ray(space.one()).data == pytest.approx(1.4)


def sphere(half_width, half_height, radius=5):
    detector = panel((4, 4), (-half_width, -half_height), (half_width, half_height))
    return tomo.ConeBeamGeometry(ANGLES, detector, 3, 2, (radius, radius))


@pytest.mark.parametrize(
    ("geometry", "fault"),
    [
        (fan(ANGLES, (-60, 60), 9, det_curvature_radius=80), "axis 0, so it overlaps itself"),
        (fan(ANGLES, (-2, 2), 9, det_curvature_radius=5), "axis 0, so it curves round"),
        (helix(detector=panel((4, 4), (-4, -1), (4, 1))), "axis 0, so it overlaps itself"),
        (sphere(0.4, 2), "axis 1, so it overlaps itself"),
    ],
)
def test_a_curved_detector_in_lengths_draws_a_warning(geometry, fault):
    space = image_space(geometry, 0.1)
    head = mrt.phantoms.shepp_logan() if geometry.ndim == 2 else mrt.phantoms.shepp_logan_3d()
    for use in (
        lambda: mrt.ray_transform(space, geometry),
        lambda: tomo.RayTransform(space, geometry, impl="odl_mrt").get_impl(),
        lambda: head.sinogram(geometry),
    ):
        with pytest.warns(mrt.SamplingWarning, match=f"{fault}.*divide them by the radius"):
            use()


@pytest.mark.filterwarnings("error")
def test_a_curved_detector_in_radians_draws_none():
    ring = fan(ANGLES, (-np.pi, np.pi), 9, det_curvature_radius=2)  # About the axis.
    tall = helix(detector=panel((4, 4), (-1.5, -30), (1.5, 30)))
    for geometry in (ring, tall, sphere(1.5, 1.5)):
        assert mrt.ray_transform(image_space(geometry, 0.1), geometry).geometry is geometry


@pytest.mark.parametrize("name", ["fan", "stack", "two euler angles"])
def test_the_range_of_our_transform_and_of_odls_is_a_sinogram(name):
    geometry = GEOMETRIES[name]
    space = image_space(geometry, 0.1)
    for ray in (
        mrt.ray_transform(space, geometry),
        tomo.RayTransform(space, geometry, impl="odl_mrt"),
    ):
        assert is_sinogram(ray.range)
        assert detector_axis(ray.range) == geometry.motion_partition.ndim
    assert not is_sinogram(space)


@pytest.mark.parametrize("name", ["curved fan", "tilted helix"])
def test_threads_change_nothing(name):
    geometry = {"curved fan": fan(turn(400), (-0.4, 0.4), det_curvature_radius=5)}.get(name)
    geometry = geometry or helix(turn(200), axis=(0, 3, 4))
    ray = mrt.ray_transform(image_space(geometry), geometry)
    for operator in (ray, ray.adjoint):
        results = []
        for count in (1, 4):
            with thread_limit(count):
                results.append(operator(noise(operator.domain)).data)
        assert np.array_equal(*results)


def test_a_subclass_is_followed_or_refused():
    class Drifting(tomo.Parallel2dGeometry):
        def det_refpoint(self, angle):
            return super().det_refpoint(angle) + np.multiply.outer(angle, [0.02, 0.01])

    class Slanted(tomo.Parallel2dGeometry):
        def det_to_src(self, angle, dparam):
            return super().det_to_src(angle, dparam) + 0.1

    blob, geometry = Blob((0.25, -0.2), 0.18), Drifting(ANGLES, panel(40, -1.5, 1.5))
    ray = mrt.ray_transform(square(50), geometry, "linear")
    assert relative_error(ray(blob.sample(ray.domain)), blob.sinogram(geometry)) < 0.01
    with pytest.raises(TypeError, match="rays of a Slanted"):
        mrt.ray_transform(square(8), Slanted(ANGLES, UNEVEN))


class Drifting3d(tomo.Parallel3dAxisGeometry):
    def det_refpoint(self, angle):
        return super().det_refpoint(angle) + np.multiply.outer(np.sin(angle), [0.2, 0, 0.2])


class Wobbling3d(tomo.Parallel3dAxisGeometry):
    def rotation_matrix(self, angle):
        return np.array([[1, 0, 0], [0, 0.8, -0.6], [0, 0.6, 0.8]]) @ super().rotation_matrix(angle)


@pytest.mark.parametrize("kind", [Drifting3d, Wobbling3d])
def test_a_stack_that_moves_in_its_own_way_is_not_taken_for_a_standard_one(kind):
    blob = Blob((0.25, -0.2, 0.2), 0.2)
    geometry = kind(ANGLES, panel((20, 16), (-1.5, -1.2), (1.5, 1.2)))
    ray = mrt.ray_transform(cube(24), geometry)
    assert relative_error(ray(blob.sample(ray.domain)), blob.sinogram(geometry)) < 0.03
    with pytest.raises(ValueError, match=f"{kind.__name__} does not just turn"):
        mrt.FilteredBackProjection(ray)


def test_fbp_finds_the_half_acquisition_that_a_subclass_makes():
    class Offset(tomo.Parallel2dGeometry):
        def det_refpoint(self, angle):
            return super().det_refpoint(angle) + 0.6 * self.det_axis(angle)

    blob, geometry = Blob((0.25, -0.2), 0.18), Offset(turn(90, 360), panel(80, -0.8, 0.8))
    fbp = mrt.FilteredBackProjection(mrt.ray_transform(square(32), geometry))
    assert relative_error(fbp(blob.sinogram(geometry)), blob.sample(fbp.range)) < 0.01


class TestContract(OperatorContract):
    @pytest.fixture(params=["ray", "back projection", "transform"])
    def case(self, request, dtype):
        ray = mrt.ray_transform(cube(6, dtype), euler((2, 2), (12, 5)))
        operator = {
            "ray": ray,
            "back projection": ray.adjoint,
            "transform": mrt.ModuloRadonTransform(ray, 0.1, bandwidth=5),
        }[request.param]
        return operator, noise(operator.domain)


SCANS = {
    "euler": (euler((5, 4), (100, 12)), 14),
    "helix": (helix(turn(30, 720), panel((100, 14), (-0.4, -2), (0.4, 2)), axis=(0, 3, 4)), 50),
}


@pytest.mark.parametrize("name", SCANS)
def test_from_image_to_image_through_the_fold(name):
    geometry, bandwidth = SCANS[name]
    ray, blob = mrt.ray_transform(cube(14, "float32"), geometry), Blob((0.1, -0.05, 0.05), 0.25)
    transform = mrt.ModuloRadonTransform(ray, 0.04, bandwidth)
    clean = transform.low_pass(blob.sinogram(geometry))
    folded = transform.modulo(clean)
    unfolding = mrt.DifferenceUnfolding(ray.range, 0.04, order=3)
    assert np.abs(unfolding(folded).data - clean.data).max() < 1e-6
    for kind in (TotalVariationReconstruction, WaveletReconstruction):
        image = (kind(ray, bandwidth, tolerance=0.05) * unfolding)(folded)
        assert relative_error(image, blob.sample(ray.domain)) < 0.15
    with pytest.raises((TypeError, ValueError), match="TotalVariationReconstruction"):
        _ = transform.inverse


def test_total_variation_on_an_uneven_detector():
    geometry, blob = tomo.Parallel2dGeometry(turn(20, 180), UNEVEN), Blob((0.1, -0.1), 0.25)
    ray = mrt.ray_transform(square(20), geometry)
    image = TotalVariationReconstruction(ray, tolerance=0.05)(blob.sinogram(geometry))
    assert relative_error(image, blob.sample(ray.domain)) < 0.1

"""What holds for every kind of scanner: the contract, the MRT, pickling and refusals."""

import pickle

import numpy as np
import odl
import pytest
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt.geometry import cells_around
from tests.contract import OperatorContract
from tests.support import relative_error, square
from tests.tomography.scans import Blob, cone, cube, fan, panel, stack, turn

THRESHOLD, BANDWIDTH = 0.04, 14
KINDS = ["fan", "cone", "stack"]


def scanner(kind, dtype="float64", size=12, num_views=10, degrees=360):
    """Return a ray transform whose detector oversamples, and a smooth image."""
    angles = turn(num_views, degrees)
    if kind == "fan":
        space, geometry = square(size, dtype), fan(angles, count=150)
    else:
        space, geometry = (
            cube(size, dtype),
            {"cone": cone, "stack": stack}[kind](angles, (150, size)),
        )
    image = Blob((0.1, -0.05, 0.05)[: space.ndim], 0.25).sample(space)
    return mrt.ray_transform(space, geometry), space.element(image.astype(dtype))


def transform(ray):
    return mrt.ModuloRadonTransform(ray, THRESHOLD, BANDWIDTH)


CASES = {
    "ray": lambda ray, x: (ray, x),
    "back projection": lambda ray, x: (ray.adjoint, ray(x)),
    "fbp": lambda ray, x: (mrt.FilteredBackProjection(ray, window="hann"), ray(x)),
    "transform": lambda ray, x: (transform(ray), x),
}


class TestContract(OperatorContract):
    @pytest.fixture(params=[(kind, name) for kind in KINDS for name in CASES], ids="-".join)
    def case(self, request, dtype):
        kind, name = request.param
        return CASES[name](*scanner(kind, dtype, size=8, num_views=6))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("dtype", "degrees"), [("float64", 360), ("float32", 240)])
def test_from_image_to_image_through_the_fold(kind, dtype, degrees):
    ray, image = scanner(kind, dtype, size=20, num_views=30, degrees=degrees)
    folding = transform(ray)
    clean, folded = folding.linear_part(image), folding(image)
    assert clean.data.max() > 10 * THRESHOLD

    by_operator = mrt.DifferenceUnfolding(ray.range, THRESHOLD, order=3).solve(folded)
    by_function = mrt.unfold(folded.data, THRESHOLD, geometry=ray.geometry, bandwidth=BANDWIDTH)
    for result in (by_operator, by_function):
        assert result.reliable
        assert np.abs(result.values - clean.data).max() < 1e-6

    recovered = pickle.loads(pickle.dumps(folding.inverse))(folded)
    assert relative_error(recovered, mrt.FilteredBackProjection(ray, BANDWIDTH)(clean)) < 1e-5
    # In so wide a cone, a short scan leaves FDK itself this far off.
    assert relative_error(recovered, image) < (0.11 if (kind, degrees) == ("cone", 240) else 0.05)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CASES)
def test_pickles_before_use(kind, name):
    _, x = CASES[name](*scanner(kind))
    ray, _ = scanner(kind)
    unused = {
        "ray": ray,
        "back projection": ray.adjoint,
        "fbp": mrt.FilteredBackProjection(ray),
        "transform": transform(ray),
    }[name]
    assert relative_error(pickle.loads(pickle.dumps(unused))(x), unused(x)) < 1e-13


def test_pickling_keeps_a_users_shift_and_leaves_their_geometry():
    def shift(angle):
        return np.outer(np.ones_like(angle), [0.1, 0.3])

    ray = mrt.ray_transform(square(16), fan(turn(9), det_shift_func=shift))
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(ray))))
    assert ray.geometry.det_shift_func is shift
    assert np.array_equal(copy(ray.domain.one()).data, ray(ray.domain.one()).data)


def wobble(angle):
    return np.stack([0.1 * np.sin(angle), 0 * angle], axis=-1)


ANGLES = turn(12)
UNEVEN = cells_around("u", [-2, -1, 0, 2])


@pytest.mark.parametrize(
    ("geometry", "cause"),
    [
        (cone(ANGLES, pitch=0.5), "helical"),
        (tomo.ConeBeamGeometry(ANGLES, panel((4, 4), (-1, -1), (1, 1)), 3, 2, (5, None)), "curved"),
        (fan(ANGLES, (-0.4, 0.4), det_curvature_radius=5), "curved"),
        (fan(ANGLES, det_axis_init=(1, 0.01)), "detector is tilted"),
        (fan(ANGLES, src_shift_func=lambda a: np.array([[0, 0.1]])), "sideways source shift"),
        (cone(ANGLES, det_axes_init=[(1, 0, 0.01), (-0.01, 0, 1)]), "detector is tilted"),
        (cone(ANGLES, det_axes_init=[(1, 0, 0), (0, 0.01, 1)]), "detector is tilted"),
        (stack(ANGLES, det_axes_init=[(0, 0, 1), (1, 0, 0)]), "detector is tilted"),
        (cone(ANGLES, axis=(0, 0.01, 1)), "along z"),
        (stack(ANGLES, axis=(1, 0, 0)), "along z"),
        (fan(ANGLES, src_shift_func=wobble), "view to view"),
        (fan(ANGLES, det_shift_func=wobble), "view to view"),
        (fan(ANGLES, det_shift_func=lambda a: [-6, 0]), "behind the source"),
        (fan(ANGLES, translation=(2, 0)), "passes inside"),
        (tomo.ConeBeamGeometry(ANGLES, panel((4, 4)), 1.2, 3), "passes inside"),
        (tomo.FanBeamGeometry(ANGLES, panel(4, -1, 1), 0, 3), "on the axis"),
        (tomo.FanBeamGeometry(ANGLES, UNEVEN, 3, 2), "evenly"),
        (tomo.ConeBeamGeometry(ANGLES, panel(4, -1, 1).append(UNEVEN), 3, 2), "evenly"),
        (tomo.Parallel3dEulerGeometry(panel((3, 3)), panel((4, 4))), "Parallel3dEulerGeometry"),
    ],
)
@pytest.mark.filterwarnings("ignore:the source passes inside")
def test_fbp_refuses_what_it_has_no_formula_for(geometry, cause):
    space = square(8) if geometry.ndim == 2 else cube(8)
    for ray in (
        mrt.ray_transform(space, geometry),
        tomo.RayTransform(space, geometry, impl="odl_mrt"),
    ):
        with pytest.raises((TypeError, ValueError), match=f"{cause}.*TotalVariationReconstruction"):
            mrt.FilteredBackProjection(ray)


@pytest.mark.parametrize(
    "pose",
    [
        {"edges": (-1, 2)},
        {"translation": (0.2, 0.1), "src_to_det_init": (1, 1)},
        {"det_axis_init": (-1, 0.3)},
        {"src_shift_func": wobble, "det_shift_func": lambda angle: [0.1, 0.3]},
    ],
)
def test_astra_honours_moved_fans_and_pickles(pose):
    pytest.importorskip("astra")
    space, blob = square(96, "float32"), Blob((0.3, -0.2), 0.12)
    folding = mrt.ModuloRadonTransform(
        tomo.RayTransform(space, fan(ANGLES, **pose), impl="astra_cpu"), threshold=9
    )
    folding.derivative(space.one()).adjoint(folding(space.one()))
    readings = pickle.loads(pickle.dumps(folding))(blob.sample(space))
    assert relative_error(readings, blob.sinogram(folding.geometry)) < 0.01


def image_space(shape, **options):
    return odl.uniform_discr([-1, -1], [1, 1], shape, dtype="float32", **options)


@pytest.mark.parametrize(
    ("space", "detector"),
    [
        (image_space((40, 40), nodes_on_bdry=True), odl.uniform_partition(-2, 2, 30)),
        (image_space((96, 96)), odl.uniform_partition(-2, 2, 30, nodes_on_bdry=(True, False))),
    ],
)
def test_astra_is_refused_where_it_is_silently_wrong(space, detector):
    pytest.importorskip("astra")
    geometry, blob = tomo.FanBeamGeometry(ANGLES, detector, 3, 2), Blob((0.3, -0.2), 0.12)
    astra = tomo.RayTransform(space, geometry, impl="astra_cpu")
    image, exact = blob.sample(space).astype("float32"), blob.sinogram(geometry)
    assert relative_error(astra(image), exact) > 0.04
    assert relative_error(mrt.ray_transform(space, geometry)(image), exact) < 0.015
    with pytest.raises(ValueError, match="node in the middle"):
        mrt.ModuloRadonTransform(astra, 1)


@pytest.mark.parametrize(
    ("impl", "space", "geometry", "cause"),
    [
        ("skimage", square(8), fan(ANGLES), "has no FanBeamGeometry"),
        ("astra_cpu", cube(8, "float32"), cone(ANGLES), "has no ConeBeamGeometry"),
        ("astra_cpu", image_space((8, 9)), fan(ANGLES), "square pixels"),
        ("astra_cpu", image_space((8, 8)), fan(ANGLES, det_curvature_radius=5), "curved"),
        ("astra_cpu", square(8, "float32", half=3), fan(ANGLES), "behind a source"),
    ],
)
def test_other_back_ends_are_refused_before_their_first_call(impl, space, geometry, cause):
    pytest.importorskip(impl.removesuffix("_cpu"))
    with pytest.raises(ValueError, match=cause):
        mrt.ModuloRadonTransform(tomo.RayTransform(space, geometry, impl=impl), 1)

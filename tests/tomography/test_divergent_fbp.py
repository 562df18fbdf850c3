import numpy as np
import odl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt.geometry import cells_around, regular_cells
from tests.support import measured_file, measured_walnut, noise, relative_error, seeded, square
from tests.tomography.scans import Blob, cone, cube, fan, panel, stack, turn

pytestmark = pytest.mark.filterwarnings("error::odl_mrt.SamplingWarning")

PHANTOM = mrt.phantoms.Gaussian(0.08).shifted((0.45, -0.3)) + mrt.phantoms.Gaussian(0.15)
FAN_DEGREES = 2 * np.degrees(np.arctan(2.1 / 5))


def fbp(space, geometry, **options):
    return mrt.FilteredBackProjection(mrt.ray_transform(space, geometry), **options)


FANS = {
    "full turn": fan(turn(240)),
    "last view repeated": fan(regular_cells(0, np.pi / 120, 241)),
    "more than a turn": fan(turn(311, 500)),
    "uneven": fan(cells_around("angles", 2 * np.pi * np.linspace(0, 1, 400) ** 1.3)),
    "shortest": fan(turn(230, 180 + FAN_DEGREES)),
    "short": fan(turn(200, 290, first=-7)),
    "short and mirrored": fan(turn(230, 230), det_axis_init=(-1, 0)),
    "short across zero": fan(cells_around("angles", np.radians(np.r_[0:100, 220:360]))),
    "moved": fan(turn(230, 230), translation=(0.1, 0), src_to_det_init=(1, 2)),
    "half fan": fan(turn(240), (-0.4, 2.2), 120),
    "half fan by a shift": fan(turn(240), (-1.3, 1.3), 120, det_shift_func=lambda a: [0, -0.9]),
}


@pytest.mark.parametrize("name", FANS)
def test_smooth_object_in_fan_beam(name):
    space, geometry = square(32), FANS[name]
    for method, tolerance in [("fourier", 1e-3), ("linear", 3e-3)]:
        image = fbp(space, geometry, method=method)(PHANTOM.sinogram(geometry))
        assert relative_error(image, PHANTOM.sample(space)) < tolerance


@pytest.mark.parametrize("degrees", [360, 230])
@pytest.mark.parametrize("unit", [1e-4, 1.0, 300.0])
def test_a_disc_of_one_comes_out_as_one(unit, degrees):
    space, detector = square(64, half=unit), odl.uniform_partition(-2 * unit, 2.1 * unit, 256)
    geometry = tomo.FanBeamGeometry(turn(degrees, degrees), detector, 3 * unit, 2 * unit)
    image = fbp(space, geometry)(mrt.phantoms.disc(0.8 * unit).sinogram(geometry))
    assert np.abs(image.data[np.hypot(*space.meshgrid) < 0.55 * unit] - 1).max() < 0.003


@pytest.mark.parametrize(("bandwidth", "window"), [(15, "cosine"), (40, "hann"), (None, "hamming")])
def test_bandwidth_is_measured_on_the_detector(bandwidth, window):
    """A distant source, magnifying twice, is a parallel beam with twice the bandwidth."""
    space, phantom = square(40), mrt.phantoms.Gaussian(0.05).shifted((0.2, 0.1))
    parallel = mrt.parallel_geometry(120, 0.02, 70, full_turn=True)
    distant = tomo.FanBeamGeometry(
        parallel.motion_partition, regular_cells(-2.8, 0.04, 141), 1e5, 1e5
    )
    doubled = bandwidth and 2 * bandwidth
    expected = fbp(space, parallel, bandwidth=doubled, window=window)(phantom.sinogram(parallel))
    actual = fbp(space, distant, bandwidth=bandwidth, window=window)(phantom.sinogram(distant))
    assert relative_error(actual, expected) < 2e-3


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("short_scan", [False, True])
def test_odls_own_default_geometries(ndim, short_scan):
    space = square(32) if ndim == 2 else cube(24)
    ray = mrt.ray_transform(space, tomo.cone_beam_geometry(space, 20, 5, short_scan=short_scan))
    image = Blob((0.1, -0.1, 0.05)[:ndim], 0.25).sample(space)
    assert relative_error(mrt.FilteredBackProjection(ray)(ray(image)), image) < 0.03


@pytest.mark.parametrize(
    ("geometry", "cause"),
    [
        (fan(turn(180, 180)), "cover 180 of the 226 degrees"),
        (cone(turn(100, 200)), "cover 200 of the 224 degrees"),
        (stack(turn(60, 120)), "cover 120 of 180"),
        (fan(turn(100, 270), (-0.4, 2)), "off centre needs a full turn"),
        (fan(turn(100), (0.1, 2)), "projects off the detector"),
        (fan(turn(1)), "one direction"),
        (fan(cells_around("angles", np.radians(np.r_[0:140, 180:320]))), "gap of 41 degrees"),
    ],
)
def test_unmeasured_lines_are_reported(geometry, cause):
    with pytest.warns(mrt.SamplingWarning, match=cause):
        fbp(square(8) if geometry.ndim == 2 else cube(8), geometry)


@pytest.mark.parametrize("degrees", [360, 230])
def test_fdk_is_exact_for_what_does_not_vary_along_the_axis(degrees):
    space = odl.uniform_discr([-1, -1, -0.55], [1, 1, 0.55], (24, 24, 7))
    geometry, flat = cone(turn(115, degrees), (120, 60)), fan(turn(115, degrees), (-2, 2.1), 120)
    u, v = geometry.det_grid.meshgrid
    data = PHANTOM.sinogram(flat).data[..., None] * np.sqrt(1 + v**2 / (25 + u**2))
    volume, expected = fbp(space, geometry)(data).data, PHANTOM.sample(square(24)).data
    assert max(relative_error(volume[..., k], expected) for k in range(7)) < 3e-3


@pytest.mark.parametrize(
    ("scan", "degrees", "pose"),
    [
        (cone, 360, {}),
        (cone, 360, {"axis": (0, 0, -1)}),
        (cone, 360, {"translation": (0.1, 0, 0.3), "offset_along_axis": -0.1}),
        (cone, 360, {"det_axes_init": [(1, 0, 0), (0, 0, -1)]}),
        (stack, 180, {"translation": (0.1, 0, 0.2)}),
        (stack, 360, {"axis": (0, 0, -1)}),
    ],
)
def test_smooth_object_in_space(scan, degrees, pose):
    space, blob = cube((20, 22, 24)), Blob((0.2, -0.15, 0.1), 0.2)
    geometry = scan(turn(60, degrees), (40, 70), **pose)
    volume = fbp(space, geometry)(blob.sinogram(geometry))
    assert relative_error(volume, blob.sample(space)) < (0.03 if scan is cone else 0.005)


@pytest.mark.parametrize(("degrees", "order"), [(360, 2), (240, 1)])
def test_fdk_errs_less_as_the_cone_narrows(degrees, order):
    space, blob, errors = cube(16), Blob((0.2, -0.15, 0.1), 0.2), []
    for radius in (3, 6):
        geometry = tomo.ConeBeamGeometry(turn(50, degrees), panel((36, 100)), radius, radius / 2)
        errors.append(
            relative_error(fbp(space, geometry)(blob.sinogram(geometry)), blob.sample(space))
        )
    assert errors[0] < 0.1
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


def test_a_ball_of_one_comes_out_as_one():
    space = cube(24)
    geometry = tomo.ConeBeamGeometry(turn(60), panel((64, 64)), 10, 10)
    volume = fbp(space, geometry)(mrt.phantoms.ellipsoid([0.8] * 3).sinogram(geometry))
    assert np.abs(volume.data[sum(x**2 for x in space.meshgrid) < 0.5**2] - 1).max() < 0.015


def with_rows(geometry, rows):
    cells = geometry.motion_partition, geometry.det_partition[:, rows]
    return tomo.ConeBeamGeometry(*cells, geometry.src_radius, geometry.det_radius)


@settings(seeded, max_examples=12)
@given(
    first=st.integers(0, 19),
    count=st.integers(1, 6),
    degrees=st.sampled_from([360, 240]),
    dtype=st.sampled_from(["float32", "float64"]),
)
def test_a_slab_from_its_own_rows_equals_the_whole(first, count, degrees, dtype):
    whole = fbp(cube((9, 10, 20), dtype), cone(turn(20, degrees), (14, 36)))
    data, slices = noise(whole.domain), slice(first, min(first + count, 20))
    slab = odl.uniform_discr_frompartition(whole.range.partition[:, :, slices], dtype=dtype)

    shadow = np.outer(slab.grid.coord_vectors[2], [5 / (3 - 2**0.5), 5 / (3 + 2**0.5)])
    below, above = np.searchsorted(whole.geometry.det_grid.coord_vectors[1], shadow).ravel()[
        [shadow.argmin(), shadow.argmax()]
    ]
    rows = slice(max(int(below) - 1, 0), min(int(above) + 1, 36))
    part = fbp(slab, with_rows(whole.geometry, rows))(data.data[..., rows])
    expected = whole(data).data[..., slices]
    assert relative_error(part, expected) < (2e-6 if dtype == "float32" else 1e-10)


def test_groups_of_rows_add_up_to_the_whole():
    whole = fbp(cube(12), cone(turn(20)))
    data = noise(whole.domain).data
    parts = [
        fbp(whole.range, with_rows(whole.geometry, rows))(data[..., rows]).data
        for rows in (slice(0, 11), slice(11, 12), slice(12, 36))
    ]
    assert relative_error(sum(parts), whole(data).data) < 1e-10


@pytest.mark.parametrize("num_views", [721, 386])
def test_the_htc_disc_matches_its_publishers(num_views):
    scan = scipy.io.loadmat(measured_file("htc2022_ta_full.mat"), simplify_cells=True)["CtDataFull"]
    theirs = scipy.io.loadmat(measured_file("htc2022_ta_full_recon_fbp.mat"))["reconFullFbp"]
    cells = regular_cells(0, np.radians(0.5), num_views), regular_cells(-279.4 * 0.2, 0.2, 560)
    geometry, pixel = tomo.FanBeamGeometry(*cells, 410.66, 143.08), 0.2 * 410.66 / 553.74
    space = square(512, half=256 * pixel)
    ours = pixel * np.rot90(fbp(space, geometry)(scan["sinogram"][:num_views]).data)
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.98
    inside = np.hypot(*space.meshgrid) < 250 * pixel
    assert ours[inside].mean() == pytest.approx(theirs[inside].mean(), rel=0.01)


def test_the_walnut_agrees_with_rebinning():
    values, centred, offset = measured_walnut()
    detector = regular_cells(centred.det_grid.min_pt[0] - offset, 0.35, 328)
    geometry = tomo.FanBeamGeometry(centred.motion_partition, detector, 110, 190)
    space, parallel = square(100, half=14), mrt.parallel_geometry(360, 0.05, 420)
    direct = fbp(space, geometry, bandwidth=1.1, window="hann")(values)
    rebinned = mrt.FanToParallel(centred, parallel, offset)(values)
    expected = fbp(space, parallel, bandwidth=3.0, window="hann")(rebinned)
    assert relative_error(direct, expected) < 0.05

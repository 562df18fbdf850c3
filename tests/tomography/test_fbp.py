import math

import numpy as np
import odl
import pytest
from odl.applications import tomo
from scipy.integrate import quad

import odl_mrt as mrt
from odl_mrt.geometry import cells_around
from odl_mrt.tomography.windows import filter_kernel
from tests.support import noise, relative_error, square

METHODS = ["fourier", "linear"]
WINDOWS = {
    "ram-lak": lambda s: 1,
    "shepp-logan": lambda s: math.sin(math.pi * s / 2) / (math.pi * s / 2),
    "cosine": lambda s: math.cos(math.pi * s / 2),
    "hamming": lambda s: 0.54 + 0.46 * math.cos(math.pi * s),
    "hann": lambda s: math.cos(math.pi * s / 2) ** 2,
    mrt.FlatTopWindow(0.3): lambda s: math.cos(math.pi / 2 * max(s - 0.3, 0) / 0.7) ** 2,
}


def ram_lak(t, bandwidth):
    z = bandwidth * t / np.pi
    return bandwidth**2 / (2 * np.pi) * (2 * np.sinc(z) - np.sinc(z / 2) ** 2)


@pytest.mark.parametrize("window", WINDOWS)
def test_kernels_against_quadrature(window):
    def integrand(s, t):
        return s * WINDOWS[window](s / 7) * math.cos(s * t) / math.pi

    lags = np.array([0, 1, -5, 40])
    expected = [quad(integrand, 0, 7, (0.1 * lag,), points=[2.1])[0] for lag in lags]
    assert filter_kernel(window, 7, 0.1, lags) == pytest.approx(expected, abs=1e-9)


def test_kernel_far_out():
    lags = np.arange(20000)
    assert np.abs(filter_kernel("ram-lak", np.pi, 1, lags) - ram_lak(lags, np.pi)).max() < 1e-11


def test_a_window_may_take_one_number_at_a_time():
    lags = np.arange(9)
    kernels = [filter_kernel(w, 7, 0.1, lags) for w in ("cosine", WINDOWS["cosine"])]
    assert np.allclose(*kernels)


@pytest.mark.parametrize("method", METHODS)
def test_against_the_papers_sums_written_out(method):
    space = odl.uniform_discr([-1, -0.5], [0.6, 1], (9, 12))
    ray = mrt.ray_transform(space, mrt.parallel_geometry(7, 0.05, 12, 17))
    data, (x, y), expected = noise(ray.range), space.meshgrid, np.zeros(space.shape)
    nodes, grid = 0.05 * np.arange(-17, 13), 0.05 * np.arange(-40, 41)
    for m, row in enumerate(data.data):
        t = x * np.cos(m * np.pi / 7) + y * np.sin(m * np.pi / 7)
        if method == "linear":
            expected += np.interp(t, grid, ram_lak(grid[:, None] - nodes, 20) @ row)
        else:
            expected += ram_lak(t[..., None] - nodes, 20) @ row
    actual = mrt.FilteredBackProjection(ray, 20, method=method)(data)
    assert relative_error(actual, 0.05 / 14 * expected) < 1e-8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("full_turn", [False, True])
@pytest.mark.parametrize("half", [1e-3, 1.0, 64.0, 500.0])
def test_a_disc_of_one_comes_out_as_one(half, full_turn, method):
    space = square(128, half=half)
    geometry = mrt.parallel_geometry(200, half / 64, 64, 80, full_turn=full_turn)
    fbp = mrt.FilteredBackProjection(mrt.ray_transform(space, geometry), method=method)
    image = fbp(mrt.phantoms.disc(0.8 * half).sinogram(geometry))
    assert np.abs(image.data[np.hypot(*space.meshgrid) < 0.55 * half] - 1).max() < 0.002


@pytest.mark.parametrize(
    "angles",
    [
        np.linspace(0, np.pi, 90),
        np.linspace(1, 1 + 2 * np.pi, 121),
        np.linspace(0, 1.5 * np.pi, 100),
        np.pi * np.linspace(0, 1, 200, endpoint=False) ** 1.3,
    ],
)
def test_any_angles_that_cover_a_half_turn(angles):
    cells = cells_around("angles", angles), odl.uniform_partition(-1.3, 1.5, 140)
    ray = mrt.ray_transform(square(48), tomo.Parallel2dGeometry(*cells, translation=(0.1, 0)))
    phantom = mrt.phantoms.Gaussian(0.1).shifted((0.3, -0.2))
    image = mrt.FilteredBackProjection(ray)(phantom.sinogram(ray.geometry))
    assert relative_error(image, phantom.sample(ray.domain)) < 2e-3


def test_a_missing_wedge_is_reported():
    cells = odl.uniform_partition(0, 2, 40), odl.uniform_partition(-1, 1, 30)
    ray = mrt.ray_transform(square(8), tomo.Parallel2dGeometry(*cells))
    with pytest.warns(mrt.SamplingWarning, match="115 of 180"):
        mrt.FilteredBackProjection(ray)


def fbp_of(degrees, low=-1.0, high=1.0, method="fourier", **placing):
    detector = odl.uniform_partition(low, high, round(50 * (high - low)))
    geometry = tomo.Parallel2dGeometry(
        cells_around("angles", np.radians(degrees)), detector, **placing
    )
    return mrt.FilteredBackProjection(mrt.ray_transform(square(48), geometry), method=method)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("count", "low", "high", "options"),
    [
        (180, -0.2, 1.2, {}),
        (181, -1.2, 0.3, {"method": "linear"}),
        (180, -0.8, 1.2, {}),
        (180, -0.2, 1.3, {"translation": (0.1, 0)}),
    ],
)
def test_half_acquisition_is_stitched(count, low, high, options):
    fbp = fbp_of(np.arange(count) * 360 / count, low, high, **options)
    phantom = mrt.phantoms.Gaussian(0.12).shifted((0.55, -0.2)) + mrt.phantoms.Gaussian(0.25)
    assert relative_error(fbp(phantom.sinogram(fbp.geometry)), phantom.sample(fbp.range)) < 0.01
    data, image = noise(fbp.domain), noise(fbp.range)
    assert fbp(data).inner(image) == pytest.approx(data.inner(fbp.adjoint(image)))


@pytest.mark.parametrize(
    ("degrees", "low", "message"),
    [
        (np.r_[0:70, 100:180], -1, "gap of 31 degrees"),
        (np.r_[0:70, 80:250, 260:360], -1, "gap of 11 degrees"),
        (np.r_[0:60:6, 90:180:6], -1, "gap of 36 degrees"),
        (np.r_[0:70, 100:360], -0.2, "needs a full turn"),
    ],
)
def test_a_hole_in_the_angles_is_reported(degrees, low, message):
    with pytest.warns(mrt.SamplingWarning, match=message):
        fbp_of(degrees, low)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "degrees",
    [np.r_[0:70, 100:360], np.r_[0:180:12], np.r_[0:70, 73:180], np.sort(np.r_[:55] * 111.2 % 180)],
)
def test_sound_scans_are_not_warned_of(degrees):
    fbp = fbp_of(degrees)
    data = mrt.phantoms.disc(0.95).sinogram(fbp.geometry) + 0.05 * noise(fbp.domain)
    assert fbp(data).data[20:28, 20:28].mean() == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("error")
def test_folded_data_are_not_called_truncated():
    fbp = fbp_of(np.arange(0, 180, 2))
    folded = mrt.fold(mrt.phantoms.Gaussian(0.4).sinogram(fbp.geometry), 0.1)
    assert folded[:, 0].min() > 0.1 * folded.max()
    assert np.isfinite(fbp(folded).data).all()


@pytest.mark.parametrize(("arc", "low"), [(180, -1), (180, -0.3), (360, -0.3)])
def test_truncated_projections_are_reported(arc, low):
    fbp = fbp_of(np.arange(0, arc, 2), low)
    with pytest.warns(mrt.SamplingWarning, match="do not fall to zero"):
        fbp(mrt.phantoms.Ellipse((1.1, 0.6)).sinogram(fbp.geometry))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": "ramp"}, "unknown `window` 'ramp'; choose from 'ram-lak'"),
        ({"method": "cubic"}, "unknown `method`"),
        ({"bandwidth": -1}, "bandwidth"),
        ({"bandwidth": 100}, "Nyquist"),
        ({"window": lambda s: s * np.nan}, "`window` must be finite"),
    ],
)
def test_bad_options(options, cause):
    ray = mrt.ray_transform(square(8), mrt.parallel_geometry(4, 0.1, 9))
    with pytest.raises(ValueError, match=cause):
        mrt.FilteredBackProjection(ray, **options)

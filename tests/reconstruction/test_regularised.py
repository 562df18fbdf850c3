import numpy as np
import odl
import pytest
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt.reconstruction import (
    ConvergenceWarning,
    TotalVariationReconstruction,
    WaveletReconstruction,
)
from odl_mrt.reconstruction._penalties import WaveletDetails, total_variation
from odl_mrt.reconstruction._primal_dual import ScaledForward
from tests.contract import OperatorContract
from tests.support import adjoint_mismatch, noise, relative_error, square

HEAD = mrt.phantoms.shepp_logan()
BOTH = [TotalVariationReconstruction, WaveletReconstruction]
BRIEF = {"tolerance": 100, "max_iterations": 2}


def gain(image, baseline, truth):
    return 20 * np.log10(relative_error(baseline, truth) / relative_error(image, truth))


class TestContract(OperatorContract):
    @pytest.fixture(params=BOTH)
    def case(self, request, dtype):
        ray = mrt.ray_transform(square(8, dtype), mrt.parallel_geometry(4, 0.2, 6))
        return request.param(ray, **BRIEF), HEAD.sinogram(ray.geometry, dtype)


class TestWaveletDetails(OperatorContract):
    @pytest.fixture
    def case(self, dtype):
        space = odl.uniform_discr([0, 0], [1, 1], (13, 18), dtype=dtype)
        return WaveletDetails(space, "db2", 2), noise(space)


def test_from_30_noisy_folded_angles_both_beat_us_fbp_at_its_best():
    ray = mrt.ray_transform(square(80, "float32"), mrt.parallel_geometry(30, 0.003, 400))
    clean = mrt.LowPass(ray.range, 120)(HEAD.sinogram(ray.geometry, "float32"))
    folded = mrt.fold(clean + 0.005 * noise(ray.range), 0.05)
    unfolded = mrt.AutoUnfolding(ray.range, 0.05, bandwidth=120)(folded)
    truth = HEAD.sample(ray.domain, oversampling=4)
    filters = [(omega, window) for omega in (60, 90, 120) for window in ("ram-lak", "hann")]
    images = [mrt.FilteredBackProjection(ray, *choice)(unfolded) for choice in filters]
    best = min(images, key=truth.dist)
    for method in BOTH:
        assert gain(method(ray, 120, tolerance=0.02)(unfolded), best, truth) > 3


def test_total_variation_suits_materials_and_wavelets_smooth_objects():
    ray = mrt.ray_transform(square(32, "float32"), mrt.parallel_geometry(12, 0.05, 22))
    for phantom, order in [(mrt.phantoms.disc(0.6), 1), (mrt.phantoms.Gaussian(0.25), -1)]:
        data = phantom.sinogram(ray.geometry, "float32") + 0.03 * noise(ray.range)
        images = [method(ray, tolerance=0.02)(data) for method in BOTH]
        assert gain(*images[::order], phantom.sample(ray.domain, 4)) > 1


def test_fan_beam_and_oblong_pixels():
    angles, detector = odl.uniform_partition(0, 2 * np.pi, 25), odl.uniform_partition(-2, 2, 60)
    space = odl.uniform_discr([-1, -1], [1, 1], (22, 31))
    ray = mrt.ray_transform(space, tomo.FanBeamGeometry(angles, detector, 4, 2))
    phantom = mrt.phantoms.Ellipse((0.7, 0.4), 0.5)
    data = phantom.sinogram(ray.geometry) + 0.03 * noise(ray.range)
    image = TotalVariationReconstruction(ray, tolerance=0.02)(data)
    assert relative_error(image, phantom.sample(space, 4)) < 0.08


@pytest.mark.parametrize("method", BOTH)
def test_units_only_rescale_the_result(method):
    def image(length, value):
        geometry = mrt.parallel_geometry(9, 0.05 * length, 22)
        ray = mrt.ray_transform(square(16, half=length), geometry)
        data = HEAD.sinogram(mrt.parallel_geometry(9, 0.05, 22)).data + 0.01 * noise(ray.range).data
        return method(ray, 40 / length, tolerance=100)(value * data).data * length / value

    plain = image(1, 1)
    for length, value in [(1e-7, 1e5), (1e4, 1e-9)]:
        assert relative_error(image(length, value), plain) < 1e-6


def test_the_steps_are_safe():
    space = odl.uniform_discr([0, -3], [5, 3], (9, 14))
    forward = ScaledForward(mrt.ray_transform(space, mrt.parallel_geometry(3, 0.4, 3, 9)))
    pixels = forward.domain
    for operator in forward, total_variation(pixels).analysis, WaveletDetails(pixels, "haar", 2):
        columns = [operator(unit.reshape(pixels.shape)) for unit in np.eye(pixels.size)]
        matrix = [np.ravel(column.asarray()) for column in columns]
        assert 0.7 < np.linalg.norm(matrix, 2) <= 1 + 1e-12
        image = operator(noise(pixels))
        assert noise(pixels).inner(operator.adjoint(image)) == pytest.approx(image.inner(image))
    assert adjoint_mismatch(forward) < 1e-11


def test_strength_flattens_and_negative_values_can_be_allowed():
    ray = mrt.ray_transform(square(16), mrt.parallel_geometry(12, 0.06, 20))
    phantom = mrt.phantoms.disc(0.3).shifted((0.4, 0)) - mrt.phantoms.disc(0.3).shifted((-0.4, 0))
    weak, strong = (
        TotalVariationReconstruction(ray, strength=s, nonnegative=False, tolerance=0.1)(
            phantom.sinogram(ray.geometry)
        ).data
        for s in (1, 50)
    )
    assert weak.min() == pytest.approx(-1, abs=0.15)
    assert np.abs(np.diff(strong)).sum() < 0.8 * np.abs(np.diff(weak)).sum()


@pytest.mark.parametrize("before_filter", [False, True])
def test_noise_is_found_on_either_side_of_the_filter(before_filter):
    ray = mrt.ray_transform(square(16), mrt.parallel_geometry(60, 0.002, 700))
    low_pass, errors = mrt.LowPass(ray.range, 200), 0.02 * noise(ray.range)
    data = low_pass(HEAD.sinogram(ray.geometry)) + (low_pass(errors) if before_filter else errors)
    estimate = TotalVariationReconstruction(ray, 200).estimate_noise(data)
    assert estimate == pytest.approx(0.02, rel=0.3)


def test_an_unfinished_iteration_warns_at_the_users_line():
    ray = mrt.ray_transform(square(8), mrt.parallel_geometry(4, 0.2, 6))
    chain = TotalVariationReconstruction(ray, max_iterations=3) * ray
    with pytest.warns(ConvergenceWarning, match="after 3 iterations") as caught:
        chain(HEAD.sample(ray.domain))
    assert caught.pop(ConvergenceWarning).filename == __file__


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wavelet": "bior2.2"}, "orthogonal wavelet"),
        ({"wavelet": "morl"}, "orthogonal wavelet"),
        ({"levels": 5}, "room for 2"),
        ({"noise": -1}, "must not be negative"),
        ({"strength": 0}, "must be positive"),
        ({"bandwidth": 1e3}, "Nyquist"),
    ],
)
def test_bad_settings(settings, message):
    ray = mrt.ray_transform(square(16), mrt.parallel_geometry(4, 0.2, 6))
    with pytest.raises(ValueError, match=message):
        WaveletReconstruction(ray, **settings)

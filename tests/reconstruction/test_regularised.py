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
from odl_mrt.reconstruction._wavelets import WaveletDetails
from tests.contract import OperatorContract
from tests.reconstruction.blur import Blur
from tests.support import noise, relative_error, square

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


@pytest.mark.parametrize("method", BOTH)
def test_a_blur_in_the_forward_model_is_undone(method):
    ray = mrt.ray_transform(square(32, "float32"), mrt.parallel_geometry(24, 0.02, 60))
    blur, phantom = Blur(ray.range, 5), mrt.phantoms.Ellipse((0.6, 0.3), 0.5)
    data = blur(phantom.sinogram(ray.geometry, "float32"))
    aware, unaware = (method(model, tolerance=0.02)(data) for model in (blur * ray, ray))
    assert gain(aware, unaware, phantom.sample(ray.domain, 4)) > 6


def test_a_back_end_that_would_recentre_the_detector_is_refused_within_a_composition():
    angles, detector = odl.uniform_partition(0, np.pi, 4), odl.uniform_partition(-2, 2, 12)
    shifted = tomo.Parallel2dGeometry(angles, detector, translation=(0.3, 0))
    ray = tomo.RayTransform(square(8), shifted, impl="skimage")
    with pytest.raises(ValueError, match="silently recentre"):
        TotalVariationReconstruction(2.0 * (Blur(ray.range, 1) * ray))


@pytest.mark.parametrize("shape", [(200,), (10, 8, 30)])
def test_the_identity_as_a_forward_model_denoises(shape):
    space = odl.uniform_discr([0] * len(shape), shape, shape)
    step = 1.0 + (np.indices(shape)[-1] > shape[-1] // 2)
    noisy = step + 0.1 * noise(space).data
    assert gain(TotalVariationReconstruction(odl.IdentityOperator(space))(noisy), noisy, step) > 4


@pytest.mark.parametrize("method", BOTH)
def test_fit_is_the_problem_that_a_call_solves(method):
    ray = mrt.ray_transform(square(8), mrt.parallel_geometry(4, 0.2, 6))
    operator, data = method(ray, 10, tolerance=0.1), HEAD.sinogram(ray.geometry)
    assert operator.fit(data).solve(0.1) == operator(data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", BOTH)
def test_zero_data_give_a_zero_image(method):
    ray = mrt.ray_transform(square(8), mrt.parallel_geometry(4, 0.2, 6))
    assert method(ray)(ray.range.zero()) == ray.domain.zero()


def test_the_forward_model_must_be_linear_and_see_the_image():
    ray = mrt.ray_transform(square(8), mrt.parallel_geometry(4, 0.2, 6))
    with pytest.raises(TypeError, match="pass the `linear_part`"):
        TotalVariationReconstruction(mrt.ModuloRadonTransform(ray, 0.1, 10))
    aside = odl.uniform_discr([50, 20], [51, 21], (8, 8))
    blind = TotalVariationReconstruction(mrt.ray_transform(aside, ray.geometry, "linear"))
    with pytest.raises(ValueError, match="no ray of `ray_transform` meets its image"):
        blind(ray.range.one())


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

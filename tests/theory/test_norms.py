import math
import pickle

import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import beta, gamma, gammaincc

import odl_mrt as mrt
from odl_mrt import theory
from odl_mrt.phantoms import Bernstein, Ellipse, Gaussian, Sobolev, disc, shepp_logan
from tests.support import noise, seeded, square


def gaussian_norm(width, order):
    incomplete = gamma(order + 1) * gammaincc(order + 1, width**2)
    return math.sqrt(np.pi * width ** (2 - 2 * order) * math.exp(width**2) * incomplete)


def bump_norm(smoothness, order):
    """Weber and Schafheitlin's integral gives the seminorms; the binomial theorem adds them."""
    m = smoothness + 0.5

    def seminorm(k):
        power = 2 * m - 1 - 2 * k
        bessel = gamma(power) * gamma(k + 1) / gamma((power + 1) / 2) ** 2 / gamma(2 * m - k)
        return np.pi / 2 * (2**m * gamma(m)) ** 2 * bessel / 2**power

    return math.sqrt(sum(math.comb(order, k) * seminorm(k) for k in range(order + 1)))


@pytest.mark.parametrize("half", [1e-3, 1, 10])
@pytest.mark.parametrize("order", [0, 0.25, 0.5, 1, 2.5, 4])
def test_gaussians_in_any_unit(half, order):
    gaussian, exact = Gaussian(half / 8).shifted((half / 10, 0)), gaussian_norm(half / 8, order)
    space = theory.sobolev_space(square(64, half=half), order)
    assert gaussian.sample(space).norm() == pytest.approx(exact, rel=1e-6)
    assert theory.sobolev_norm(gaussian, order) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    ("smoothness", "order"), [(0.5, 0), (1.5, 1), (2.5, 2), (3.5, 2), (3.5, 3)]
)
def test_bumps_of_limited_smoothness(smoothness, order):
    bump, exact = Sobolev(smoothness), bump_norm(smoothness, order)
    assert theory.sobolev_norm(bump, order) == pytest.approx(exact, rel=1e-6)
    if smoothness - order > 1:  # Otherwise much of the norm lies beyond the grid's frequencies.
        image = bump.sample(square(256, half=1.1))
        assert theory.sobolev_norm(image, order) == pytest.approx(exact, rel=1e-3)
    assert theory.sobolev_norm(bump, smoothness) == math.inf


def test_functions_that_are_not_radial():
    assert theory.sobolev_norm(Ellipse((0.9, 0.2), 0.3), 0) ** 2 == pytest.approx(
        0.18 * np.pi, 1e-3
    )
    head = shepp_logan()
    direct = head.sample(square(700)).norm()
    assert theory.sobolev_norm(head, 0) == pytest.approx(direct, rel=1e-3)
    with pytest.warns(mrt.SamplingWarning, match="near the function's limit"):
        theory.sobolev_norm(head, 0.45)


def test_band_limited_functions_and_callables():
    exact = (4 * np.pi * 3 / 25) ** 2 * 25 / (4 * np.pi) * (beta(1, 5) + 25 * beta(2, 5))
    assert theory.sobolev_norm(Bernstein(5, 3), 1) ** 2 == pytest.approx(exact, rel=1e-6)
    norm = theory.sobolev_norm(lambda x, y: np.exp(-2 * (x**2 + y**2)), 1.5)
    assert norm == pytest.approx(gaussian_norm(0.5, 1.5), 1e-5)


def test_inner_products_on_a_line_and_in_space():
    line = theory.sobolev_space(odl.uniform_discr(-8, 9, 85), 0.7)
    first, second = (line.element(np.exp(-((line.meshgrid[0] - c) ** 2) / 2)) for c in (0, 1.5))
    exact = quad(lambda w: (1 + w**2) ** 0.7 * np.exp(-(w**2)) * np.cos(1.5 * w), -10, 10)[0]
    assert first.inner(second) == pytest.approx(exact, rel=1e-5)
    box = theory.sobolev_space(odl.uniform_discr([-5, -6, -5], [5, 6, 6], (20, 30, 25)), 1)
    ball = box.element(lambda x: np.exp(-(x[0] ** 2 + x[1] ** 2 + x[2] ** 2) / 2))
    assert ball.norm() ** 2 == pytest.approx(2.5 * np.pi**1.5, rel=1e-5)


@settings(seeded, max_examples=12)
@given(st.integers(0, 99), st.floats(-1, 3), st.integers(2, 30))
def test_it_is_a_hilbert_space_that_grows_with_the_order(seed, order, size):
    space = theory.sobolev_space(square(size), order)
    x, y = noise(space, seed), noise(space, seed + 1)
    assert x.dist(y) ** 2 == pytest.approx(x.inner(x) - 2 * y.inner(x) + y.norm() ** 2)
    assert x.norm() < theory.sobolev_norm(x, order + 0.1)
    assert theory.sobolev_norm(x, 0) == pytest.approx(theory.lebesgue_norm(x), rel=1e-4)


def test_spaces_compare_pickle_and_print():
    space = theory.sobolev_space(square(8, "float32"), 1)
    assert space.one().norm() == pickle.loads(pickle.dumps(space)).one().norm()
    assert len({space, theory.sobolev_space(square(8, "float32"), 1)}) == 1
    assert space not in (square(8, "float32"), theory.sobolev_space(square(8, "float32"), 2))
    assert "order=1" in repr(space.one())


def test_lebesgue_norms():
    image = (-2 * Gaussian(0.1)).sample(square(101))
    norms = [theory.lebesgue_norm(image, p) for p in (1, 2, 3, math.inf)]
    exact = [2 * (2 * np.pi * 0.01 / p) ** (1 / p) for p in (1, 2, 3)]
    assert norms == pytest.approx([*exact, 2])
    sinogram = Gaussian(0.1).sinogram(mrt.parallel_geometry(5, 0.02, 50))
    assert theory.lebesgue_norm(sinogram, 1) == pytest.approx(np.pi * 2 * np.pi * 0.01)
    with_ends = odl.uniform_discr(0, 3, 7, nodes_on_bdry=True)
    assert theory.lebesgue_norm(with_ends.one(), 1) == pytest.approx(3)


def test_bandwidth_of_images_sinograms_and_cut_signals():
    # A Gaussian's spectrum has the share exp(-(width Ω)² / 2) of its norm beyond Ω.
    image = Gaussian(0.1).sample(square(128))
    assert theory.measure_bandwidth(image, math.exp(-8)) == pytest.approx(40, rel=0.02)
    sinogram = Bernstein(30).shifted((0.3, 0)).sinogram(mrt.parallel_geometry(4, 0.02, 500))
    assert theory.measure_bandwidth(sinogram, 1e-6) == pytest.approx(30, rel=0.02)
    wave = odl.uniform_discr(0, 400, 4000).element(lambda t: np.cos(7 * t))
    assert 7 < theory.measure_bandwidth(wave, 1e-6, taper=True) < 7.1
    assert theory.measure_bandwidth(wave, 1e-6) > 30
    assert theory.measure_bandwidth(0 * wave) == 0


def test_exceedance():
    sinogram = disc(0.5).shifted((-0.2, 0)).sinogram(mrt.parallel_geometry(4, 0.001, 1000))
    assert theory.measure_exceedance(sinogram, 0.6) == pytest.approx(0.6, abs=0.0011)
    assert theory.measure_exceedance(sinogram, 1.1) == 0
    assert theory.measure_exceedance(sinogram + 1, 0.6) == math.inf


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: theory.sobolev_space(odl.rn(3), 1), "must come with a grid"),
        (lambda: theory.sobolev_space(square(8), math.nan), "`order` must be finite"),
        (lambda: theory.sobolev_space(square(8), 500), "overflows"),
        (lambda: theory.sobolev_space(odl.uniform_discr(0, 1, 5, nodes_on_bdry=True), 1), "whole"),
        (lambda: theory.lebesgue_norm(np.ones(3)), "must be an ODL element"),
        (lambda: theory.lebesgue_norm(square(4).one(), 0.5), "at least 1"),
        (lambda: theory.measure_bandwidth(square(4).one(), 1), "below 1"),
        (lambda: theory.measure_exceedance(square(4).one(), 0), "must be positive"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()


def test_an_image_has_no_exceedance():
    with pytest.raises(ValueError, match="not an image"):
        theory.measure_exceedance(square(4).one(), 0.5)

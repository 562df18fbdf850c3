import numpy as np
import odl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt.phantoms import Bernstein, Ellipse, Gaussian, Sobolev, disc, shepp_logan
from tests.support import seeded, square

PHANTOMS = [
    Ellipse((0.6, 0.2), 0.5).shifted((0.1, 0.2)),
    shepp_logan(),
    shepp_logan(modified=False),
    Sobolev(0.9, 0.8),
    Sobolev(3),
    Bernstein(25, order=6),
    np.float64(2) * Gaussian(0.2).shifted((0.3, 0)) - sum([disc(0.5), Sobolev(2)]) / 3,
    shepp_logan().scaled((-1.4, 0.6)).rotated(0.4).shifted((0.1, 0)),
    Gaussian(0.1).shifted((0.1, 0.05)).rotated(2).scaled((3, 2)),
]


@pytest.mark.parametrize("phantom", PHANTOMS)
def test_radon_transform_is_the_line_integral(phantom):
    along, step = np.linspace(-4, 4, 80001, retstep=True)
    for angle, offset in [(0, 0), (0.7, 0.15), (2.5, -0.3)]:
        cos, sin = np.cos(angle), np.sin(angle)
        values = phantom.evaluate(offset * cos - along * sin, offset * sin + along * cos)
        assert phantom.radon(angle, offset) == pytest.approx(step * values.sum(), abs=4e-4)


@pytest.mark.parametrize("phantom", PHANTOMS)
def test_fourier_slice_theorem(phantom):
    offsets, step = np.linspace(-4, 4, 40001, retstep=True)
    omega = np.array([0, 1e-9, 3, -11, 24, 40])
    expected = step * np.exp(-1j * np.outer(omega, offsets)) @ phantom.radon(0.7, offsets)
    actual = phantom.fourier(omega * np.cos(0.7), omega * np.sin(0.7))
    assert np.abs(actual - expected).max() < 2e-5


@pytest.mark.parametrize("phantom", PHANTOMS)
def test_nothing_exceeds_the_level_beyond_the_reach(phantom):
    beyond = phantom.reach(1e-5) + np.linspace(1e-9, 3, 500)
    assert np.abs(phantom.radon(np.linspace(0, 7, 40)[:, None], beyond)).max() <= 1e-5


@pytest.mark.parametrize("order", [0.5, 1.25, 3])
def test_sobolev_spectrum_decays_at_its_order(order):
    def shell_energy(radius):
        omega = np.linspace(radius, 2 * radius, 20000)
        return np.trapezoid(np.abs(Sobolev(order).fourier(omega, 0)) ** 2 * omega, omega)

    assert np.log(shell_energy(500) / shell_energy(2000)) / np.log(16) == pytest.approx(order, 0.01)


def test_shepp_logan_has_the_published_values():
    x, y = [0, 0, 0.22, 0], [0.9, -0.3, 0, 0.35]
    assert shepp_logan().evaluate(x, y) == pytest.approx([1, 0.2, 0, 0.3])
    assert shepp_logan(modified=False).evaluate(x, y) == pytest.approx([2, 1.02, 1, 1.03])


def test_oversampling_keeps_the_area():
    space = square(16, "float32")
    assert disc(0.7).sample(space, 16).inner(space.one()) == pytest.approx(np.pi * 0.49, 1e-3)


def test_fan_beam_sinogram_follows_the_rays():
    cells = odl.uniform_partition(0, 2 * np.pi, 7), odl.uniform_partition(-1, 1.5, 9)
    fan, centre = tomo.FanBeamGeometry(*cells, 3, 2), np.array([0.2, -0.1])
    angle, pixel = fan.angles[2], fan.det_grid.coord_vectors[0][4]
    source = fan.src_position(angle)
    ray, to_centre = fan.det_point_position(angle, pixel) - source, centre - source
    miss_squared = to_centre @ to_centre - (to_centre @ ray) ** 2 / (ray @ ray)
    chord = disc(0.8).shifted(centre).sinogram(fan).data[2, 4]
    assert chord == pytest.approx(2 * np.sqrt(0.64 - miss_squared))


@seeded
@given(st.floats(0.2, 3), st.floats(0.2, 3), st.floats(-7, 7))
def test_a_stretched_and_turned_disc_is_an_ellipse(wide, high, turn):
    moved, ellipse = disc().scaled((wide, high)).rotated(turn), Ellipse((wide, high), turn)
    first, second = np.random.default_rng(0).uniform(-3, 3, (2, 50))
    for method in ("evaluate", "radon", "fourier"):
        expected = getattr(ellipse, method)(first, second)
        assert getattr(moved, method)(first, second) == pytest.approx(expected, abs=1e-6)
    assert moved.reach() == pytest.approx(max(wide, high))


def test_the_band_follows_the_scale_but_not_the_turn():
    assert {Bernstein(20).rotated(turn).band_limit for turn in np.arange(30) / 7} == {20}
    squeezed = Bernstein(20).scaled((0.5, 2))
    assert squeezed.band_limit == pytest.approx(40)
    assert (squeezed.fourier([39.9, 40.1], 0) != 0).tolist() == [True, False]


def test_a_phantom_is_a_function_to_numpy_odl_and_operators():
    spot, space = disc(0.3).shifted((0.5, 0)), square(12)
    assert spot([0.5, 0], [0, 0.5]).tolist() == [1, 0]
    assert np.array_equal(space.element(spot).data, spot.sample(space).data)
    ray = mrt.ray_transform(space, mrt.parallel_geometry(4, 0.2, 8))
    assert np.array_equal(ray(spot).data, ray(spot.sample(space)).data)
    with pytest.raises(TypeError, match="pass its `sinogram`"):
        mrt.Modulo(ray.range, 1)(spot)
    with pytest.raises(TypeError, match="2 coordinates"):
        spot(0.5)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Bernstein(10, 1.5), "integrable"),
        (lambda: Sobolev(0), "order"),
        (lambda: Ellipse((1, -1)), "semi_axes"),
        (lambda: disc().shifted((1, 2, 3)), "two numbers"),
        (lambda: disc().scaled((1, 0)), "not be zero"),
        (lambda: disc().scaled((1, 2, 3)), "two numbers"),
        (lambda: disc().rotated(np.inf), "angle"),
        (lambda: disc().radon(np.nan, 0), "angle"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()

import math

import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt import theory
from odl_mrt.phantoms import Bernstein, Gaussian, disc
from tests.support import square

pytestmark = pytest.mark.usefixtures("coarse_search")

ANGLES, OFFSETS = np.array([[0], [0.7], [4.0]]), np.linspace(-1.5, 1.5, 31)
BLOB = Gaussian(0.1).shifted((0.2, -0.3)) - 0.5 * Gaussian(0.12)


@pytest.mark.parametrize(
    "function",
    [BLOB.sample(square(129)), BLOB.evaluate, lambda x: BLOB.evaluate(x[0], x[1])],
    ids=["element", "f(x, y)", "f(x)"],
)
def test_images_and_callables_get_the_transforms_of_their_function(function):
    spline = theory.as_phantom(function)
    assert np.allclose(spline.radon(ANGLES, OFFSETS), BLOB.radon(ANGLES, OFFSETS), atol=1e-5)
    assert np.allclose(spline.evaluate(OFFSETS, -0.25), BLOB.evaluate(OFFSETS, -0.25), atol=1e-5)
    assert np.allclose(spline.fourier(9 * OFFSETS, 4), BLOB.fourier(9 * OFFSETS, 4), atol=1e-6)


def test_a_callable_written_for_numbers():
    def cone(x, y):
        return max(0.0, 1 - math.hypot(x - 3, y))

    assert theory.as_phantom(cone).radon(0, 3) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "phantom", [theory.band_limited(disc(0.4).shifted((0.2, 0)), 12), theory.nyquist_ghost(0.3, 12)]
)
def test_band_limited_phantoms_are_consistent(phantom):
    along = 0.2 * np.arange(-150, 151)
    for offset in (0.0, 0.45):
        x, y = offset * np.cos(1) - along * np.sin(1), offset * np.sin(1) + along * np.cos(1)
        line_integral = 0.2 * phantom.evaluate(x, y).sum()
        assert line_integral == pytest.approx(phantom.radon(1, offset), rel=1e-4)
    sinogram = phantom.sinogram(mrt.parallel_geometry(3, 0.05, 1000))
    assert 11 < theory.measure_bandwidth(sinogram, 1e-5) < 12.05
    assert theory.measure_exceedance(sinogram, 1e-4) <= phantom.reach(1e-4) < 20


def test_the_ghost_is_integrable_and_folds_to_nothing():
    ghost = theory.nyquist_ghost(0.1, 5)
    assert np.abs(mrt.fold(ghost.radon(2, np.pi / 5 * np.arange(-50, 50)), 0.1)).max() < 1e-14
    near, far = (np.abs(ghost.evaluate(r + np.linspace(0, 1.3, 50), 0)).max() for r in (10, 40))
    assert far / near < 4.0**-3  # Integrable in the plane takes more than 4^-2.


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (np.ones((4, 4)), "wrap an array"),
        (Bernstein(3).evaluate, "must vanish within"),
        (lambda x, y: np.nan * x, "must be finite"),
        (disc().sinogram(mrt.parallel_geometry(4, 0.1, 10)), "must be a 2-D image"),
        (0 * disc(), "is zero"),
    ],
)
def test_bad_functions(function, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        theory.check_range_and_evenness(function, 0.1)

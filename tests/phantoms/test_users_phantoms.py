import pickle

import numpy as np
import odl
import pytest

import odl_mrt as mrt
from odl_mrt.phantoms import Gaussian, Phantom, disc, from_image
from odl_mrt.theory.spaces.functions import is_known
from tests.support import square
from tests.theory.users import Square

GEOMETRY = mrt.parallel_geometry(5, 0.07, 20)


class Disc(Phantom):
    """It ignores the angle, and would fail on a list."""

    def radon(self, theta, t):
        return 2 * np.sqrt(np.maximum(1 - t**2, 0))

    def reach(self, level=0.0):
        return 1.0


def doubled(kind):
    class Doubled(kind):
        def radon(self, angle, offset):
            return 2 * super().radon(angle, offset)

    return Doubled


def moved(phantom):
    return (phantom - 0.5 * phantom.scaled((0.5, 0.3))).rotated(1).shifted((0.2, 0))


def test_public_methods_are_checked_broadcast_and_moved():
    assert Disc().radon(angle=[[0], [1]], offset=[0, 2]).tolist() == [[2, 0], [2, 0]]
    expected = moved(disc()).sinogram(GEOMETRY).data
    assert np.allclose(pickle.loads(pickle.dumps(moved(Disc()))).sinogram(GEOMETRY).data, expected)
    with pytest.raises(ValueError, match="`t` must be finite"):
        Disc().radon(0, np.nan)
    with pytest.raises(NotImplementedError, match="Disc must define `evaluate`"):
        moved(Disc()).sample(square(4))


@pytest.mark.parametrize(("kind", "arguments"), [(Disc, ()), (Square, ()), (Gaussian, (0.3,))])
def test_an_override_counts_in_sums_and_moves(kind, arguments):
    plain, twice = (moved(k(*arguments)).sinogram(GEOMETRY).data for k in (kind, doubled(kind)))
    assert plain.max() > 0.1
    assert np.allclose(twice, 2 * plain)


def test_an_image_has_the_transforms_of_what_it_shows():
    shown = Gaussian(0.1).scaled((1.5, 1)).shifted((0.3, -0.2))
    space = odl.uniform_discr([-0.8, -1], [1.4, 0.6], (70, 64))
    ours, exact = moved(from_image(shown.sample(space))), moved(shown)
    assert np.allclose(ours.sinogram(GEOMETRY).data, exact.sinogram(GEOMETRY).data, atol=2e-5)
    assert np.allclose(ours.sample(square(21)).data, exact.sample(square(21)).data, atol=1e-4)
    assert np.allclose(ours.fourier([0, 5], [0, -9]), exact.fourier([0, 5], [0, -9]), atol=1e-6)


def test_an_image_is_copied_and_must_have_a_grid():
    image = square(8).one()
    phantom = from_image(image)
    image *= 0
    assert phantom(0.125, 0.125) == pytest.approx(1)
    with pytest.raises(TypeError, match="Wrap an array"):
        from_image(np.ones((8, 8)))
    with pytest.raises(ValueError, match="2-D image"):
        from_image(disc().sinogram(GEOMETRY))


def test_moving_a_phantom_does_not_make_its_claims_facts():
    phantoms = disc(), Disc(), from_image(square(8).one())
    assert [is_known(moved(phantom)) for phantom in phantoms] == [True, False, False]


class Ridge:
    def evaluate(self, x, y):
        return np.exp(-(x**2))


class Mixed(Ridge, mrt.phantoms.Phantom):
    def reach(self, level=0.0):
        return 1.0

    def radon(self, theta, t, gain=1):
        return gain * t


def test_a_method_from_a_mixin_is_broadcast():
    assert np.array_equal(Mixed().evaluate(0, [1, 2, 3]), np.ones(3))


def test_a_method_keeps_its_own_arguments():
    assert np.array_equal(Mixed().radon(t=2, theta=[0, 1], gain=3), [6, 6])


def test_a_phantom_is_an_image_whatever_the_axes_are_called():
    space = odl.uniform_discr([-1, -1], [1, 1], (16, 16), axis_labels=("across", "up"))
    ray = mrt.ray_transform(space, mrt.parallel_geometry(4, 0.1, 15))
    assert np.allclose(ray(Mixed()).data, ray(Mixed().sample(space)).data)

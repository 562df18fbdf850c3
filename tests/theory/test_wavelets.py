import math

import numpy as np
import odl
import pytest
import pywt

from odl_mrt import theory
from odl_mrt.phantoms import Sobolev
from tests.support import square


def fourier_order(images):
    """The order by the energy in two octaves of the spectrum, which owes nothing to wavelets."""
    power = sum(np.abs(np.fft.fft2(image.data)) ** 2 for image in images)
    radii = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, power.shape), indexing="ij"))
    low, high = (power[(top / 2 < radii) & (radii <= top)].sum() for top in (1 / 8, 1 / 2))
    return np.log2(low / high) / 4


@pytest.mark.parametrize("order", [0.3, 2, 4.5])
@pytest.mark.parametrize("shape", [(512, 512), (450, 381)])
def test_random_functions_have_their_order(order, shape):
    space = odl.uniform_discr([0, 1], [2, 4], shape)
    images = [theory.random_function(space, order, seed) for seed in range(3)]
    assert fourier_order(images) == pytest.approx(order, abs=0.15)
    assert theory.estimate_smoothness(images[0]).order == pytest.approx(order, abs=0.2)


def test_random_functions_are_seeded_and_live_in_the_ball():
    space = square(64, "float32")
    first, again, other = (theory.random_function(space, 1, seed) for seed in (1, 1, 2))
    assert first in space
    assert first == again != other
    assert np.abs(first.data).max() == 1
    assert not first.data[np.hypot(*space.meshgrid) >= 1].any()


@pytest.mark.parametrize("order", [0.5, 1, 1.5, 2.5, 3.5, 5])
def test_the_order_of_a_bump_is_found(order):
    estimate = theory.estimate_smoothness(Sobolev(order, 0.8).sample(square(256)))
    assert float(estimate) == pytest.approx(order, abs=0.05)
    assert estimate.error < 0.05


def test_signals_with_jumps_kinks_and_neither():
    line = odl.uniform_discr(-1, 1, 1024)
    (t,) = line.meshgrid
    for signal, order in [(1.0 * (abs(t) < 0.5), 0.5), (np.maximum(0.6 - abs(t), 0), 1.5)]:
        assert theory.estimate_smoothness(line.element(signal)).order == pytest.approx(order, 0.1)
    for signal in (np.sin(np.pi * t), 0 * t):
        assert theory.estimate_smoothness(line.element(signal)).order == math.inf


def test_every_wavelet_is_taken_or_refused():
    line = odl.uniform_discr(-1, 1, 1024)
    step = line.element(1.0 * (abs(line.meshgrid[0]) < 0.5))
    for family in pywt.families():
        for name in {pywt.wavelist(family)[0], pywt.wavelist(family)[-1]}:
            if family in ("haar", "db", "sym", "coif"):
                assert theory.estimate_smoothness(step, name).order == pytest.approx(0.5, abs=0.1)
            else:
                with pytest.raises(ValueError, match=f"`wavelet` must be orthogonal.*{name}"):
                    theory.estimate_smoothness(step, name)


def test_bad_input():
    with pytest.raises(ValueError, match="at most 5"):
        theory.random_function(square(64), 6)
    with pytest.raises(ValueError, match="needs 64 samples"):
        theory.estimate_smoothness(square(32).one())
    with pytest.raises(ValueError, match="must be orthogonal"):
        theory.estimate_smoothness(square(64).one(), "bior2.2")

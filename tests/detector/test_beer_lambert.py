import numpy as np
import odl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from odl.applications import tomo

import odl_mrt as mrt
from tests.support import adjoint_mismatch, noise, relative_error, seeded, square

SPACE = mrt.sinogram_space(mrt.parallel_geometry(4, 0.1, 2))


def test_each_half_value_layer_halves_the_beam():
    beam = mrt.BeerLambert(SPACE, [110, 210, 410, 810, 1610], dark=10)
    counts = beam(np.log(2) * np.broadcast_to(np.arange(5), SPACE.shape))
    assert counts.data == pytest.approx(np.full(SPACE.shape, 110))


@seeded
@given(st.integers(0, 999), st.sampled_from([(), (5,), (4, 5)]), st.sampled_from([(), (5,)]))
def test_inverse_and_derivatives(seed, flat_shape, dark_shape):
    rng = np.random.default_rng(seed)
    beam = mrt.BeerLambert(SPACE, rng.uniform(200, 9e3, flat_shape), rng.uniform(0, 99, dark_shape))
    lines, step = noise(SPACE, seed), 1e-5 * noise(SPACE, seed + 1)
    assert relative_error(beam.inverse(beam(lines)), lines) < 1e-12
    assert beam.inverse.inverse is beam
    for operator, x in ((beam, lines), (beam.inverse, beam(lines))):
        change = 0.5 * (operator(x + step) - operator(x - step))
        assert relative_error(operator.derivative(x)(step), change) < 1e-5


def test_the_folded_measurement_has_a_derivative():
    ray = mrt.ray_transform(square(16), mrt.parallel_geometry(8, 0.1, 15))
    measure = mrt.Modulo(ray.range, 100) * mrt.BeerLambert(ray.range, 1000, 20) * ray
    image, step = mrt.phantoms.disc(0.7).sample(ray.domain), 1e-7 * noise(ray.domain)
    change = mrt.fold(measure(image + step) - measure(image), 100)
    assert relative_error(measure.derivative(image)(step), change) < 1e-5


def test_the_derivative_has_an_exact_adjoint_in_a_sobolev_space():
    space = mrt.theory.sobolev_space(square(12), 1)
    derivative = mrt.BeerLambert(space, 100).derivative(noise(space))
    assert adjoint_mismatch(derivative) < 1e-10
    factors = derivative(space.one())
    assert adjoint_mismatch(odl.MultiplyOperator(factors)) > 1e-3  # Which is why it is not used.


def test_a_panel_has_two_axes():
    panel = odl.uniform_partition([-1, -1], [1, 1], (5, 3))
    space = mrt.sinogram_space(tomo.Parallel3dAxisGeometry(odl.uniform_partition(0, 3, 4), panel))
    flat = np.arange(1.0, 16).reshape(5, 3)
    beam = mrt.BeerLambert(space, flat)
    flat += 1  # The operator has its own copy.
    assert np.array_equal(beam(space.zero()).data[2], flat - 1)
    with pytest.raises(ValueError, match=r"detector's shape \(5, 3\)"):
        mrt.BeerLambert(space, flat[0])


@pytest.mark.parametrize(
    ("flat", "dark", "message"),
    [
        (0, 0, "`flat` must be above `dark`"),
        ([9, 9, 5, 9, 4], 5, r"above `dark`.* 2 of 5 entries, first at index \(2,\)"),
        (np.ones(4), 0, r"`flat` has shape \(4,\).*\(5,\).*\(4, 5\)"),
        (9, np.ones((4, 1)), "`dark` has shape"),
        ([1, 1, np.nan, 1, 1], 0, "`flat` must be finite"),
    ],
)
def test_bad_fields_are_refused(flat, dark, message):
    with pytest.raises(ValueError, match=message):
        mrt.BeerLambert(SPACE, flat, dark)


def test_values_with_no_image_are_refused():
    beam = mrt.BeerLambert(odl.rn(2, dtype="float32"), 100, 10)
    with pytest.raises(ValueError, match=r"not above `dark` in 1 of 2.*\(1,\)"):
        beam.inverse([50, 10])
    with pytest.raises(ValueError, match="more counts than float32"):
        beam([0, -90])

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from odl.applications import tomo

from odl_mrt.phantoms import ellipsoid, shepp_logan, shepp_logan_3d
from tests.support import seeded, square
from tests.tomography.scans import cone, cube, fan, panel, stack, turn

EGG = ellipsoid((0.6, 0.2, 0.4), rotation=(0.3, -0.5, 0.8)).shifted((0.1, 0.2, -0.15))
SOLID = np.float64(2) * EGG - sum([ellipsoid((0.3, 0.5, 0.2), 0.4), shepp_logan_3d()]) / 3


def quadrature(point, direction, half=4):
    along, step = np.linspace(-half, half, 20001, retstep=True)
    line = point + along[:, None] * direction / np.linalg.norm(direction)
    return step * SOLID.evaluate(*line.T).sum()


@seeded
@given(st.integers(0, 999))
def test_line_integrals_against_quadrature(seed):
    point, direction = np.random.default_rng(seed).uniform(-0.4, 0.4, (2, 3))
    expected = quadrature(point, direction, half=2)
    assert SOLID.line_integral(point, direction) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("scan", [cone, stack])
def test_sinograms_follow_odls_lines(scan):
    geometry = scan(turn(3), (7, 6), axis=(0.2, 0, 1))
    data = SOLID.sinogram(geometry).data
    for view, column, row in [(0, 3, 2), (1, 2, 3), (2, 4, 3)]:
        at = geometry.angles[view], geometry.det_grid[column, row]
        expected = quadrature(geometry.det_point_position(*at), geometry.det_to_src(*at))
        assert abs(expected) > 0.02
        assert data[view, column, row] == pytest.approx(expected, abs=2e-3)


def test_samples_integrate_to_the_volume():
    samples = EGG.sample(cube(24), oversampling=3)
    assert samples.inner(samples.space.one()) == pytest.approx(4 / 3 * np.pi * 0.048, rel=3e-3)


def test_rotation_is_anticlockwise():
    assert ellipsoid((1, 0.1, 0.1), 0.5).evaluate(0.8, [0.44, -0.44], 0).tolist() == [1, 0]
    assert ellipsoid((0.1, 1, 0.1), (0.5, 0, 0)).evaluate(0, 0.8, [0.44, -0.44]).tolist() == [1, 0]


def test_turning_and_scaling_carry_each_point_along():
    x, y, z = np.random.default_rng(0).uniform(-0.7, 0.7, (3, 300))
    moved = SOLID.scaled((2, -1, 0.5)).rotated((np.pi / 2, 0, 0))
    assert np.array_equal(moved(2 * x, -0.5 * z, -y), SOLID(x, y, z))
    assert np.array_equal(cube(6).element(SOLID).data, SOLID.sample(cube(6)).data)


@pytest.mark.parametrize("modified", [False, True])
def test_the_middle_of_the_head_is_the_flat_one(modified):
    solid, flat = shepp_logan_3d(modified=modified), shepp_logan(modified=modified)
    x, y = square(200).meshgrid
    assert np.allclose(solid.evaluate(x, y, 0), flat.evaluate(x, y))
    geometry = tomo.ConeBeamGeometry(turn(5), panel((50, 1), (-2, -1), (2, 1)), 3, 2)
    expected = flat.sinogram(fan(turn(5), (-2, 2), 50)).data
    assert np.allclose(solid.sinogram(geometry).data[..., 0], expected)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ellipsoid((1, 1)), "three numbers"),
        (lambda: ellipsoid((1, 0, 1)), "positive"),
        (lambda: ellipsoid((1, 1, 1), np.nan), "finite"),
        (lambda: EGG.shifted((1, 2)), "three numbers"),
        (lambda: EGG.line_integral((0, 0, 0), (0, 0, 0)), "not be zero"),
        (lambda: EGG.line_integral((0, 0), (0, 0, 1)), "last axis"),
        (lambda: EGG.sample(square(4)), "3-D"),
        (lambda: EGG.sinogram(fan(turn(3))), "3-D"),
        (lambda: EGG + shepp_logan(), "unsupported operand"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()

from dataclasses import replace

import numpy as np
import odl
import pytest

import odl_mrt as mrt
from odl_mrt.phantoms import Ellipse, Gaussian, Sobolev, disc
from odl_mrt.reconstruction import JointReconstruction, TotalVariationReconstruction
from tests.contract import OperatorContract
from tests.reconstruction.blur import Blur
from tests.support import noise, relative_error, square

# Where the pins line up, their projections add to steps that no single view can count.
PINS = 0.5 * Sobolev(2, 0.9) + sum(
    3 * Gaussian(0.04).shifted((x, y)) for x in np.linspace(-0.55, 0.55, 6) for y in (-0.3, 0.3)
)


def scan(phantom, size, views, spacing, spread=0.0):
    geometry = mrt.parallel_geometry(views, spacing, int(1.1 / spacing))
    ray = mrt.ray_transform(square(size, "float32"), geometry)
    return ray, (phantom.sinogram(geometry, "float32") + spread * noise(ray.range)).data


def wrong(values, data, threshold):
    return np.abs(values - data) > threshold


class TestContract(OperatorContract):
    @pytest.fixture
    def case(self, dtype):
        ray = mrt.ray_transform(square(8, dtype), mrt.parallel_geometry(4, 0.05, 24))
        brief = TotalVariationReconstruction(ray, tolerance=100, max_iterations=1)
        joint = JointReconstruction(brief, mrt.DifferenceUnfolding(ray.range, 5.0, 1), 1)
        return joint, Gaussian(0.2).sinogram(ray.geometry, dtype)


def test_repairs_what_auto_leaves_wrong():
    ray, data = scan(PINS, 48, 24, 0.04, spread=0.004)
    tv, threshold = TotalVariationReconstruction(ray, tolerance=0.01), 0.32
    folded = mrt.fold(data, threshold)
    result = JointReconstruction(tv, mrt.AutoUnfolding(ray.range, threshold)).solve(folded)
    assert result.revised == wrong(result.start.values, data, threshold).sum() > 0
    assert np.allclose(result.values, data, atol=1e-5)
    assert np.allclose(folded + 2 * threshold * result.fold_counts, data, atol=1e-5)
    assert result.reliable
    truth = PINS.sample(ray.domain, 4)
    assert relative_error(result.image, truth) < relative_error(tv(result.start.values), truth) / 2


def test_repairs_through_a_blur_of_the_users():
    ray, sharp = scan(PINS, 48, 24, 0.04)
    blur, threshold = Blur(ray.range, 0.8), 0.2
    data = blur(sharp).data
    tv = TotalVariationReconstruction(blur * ray, tolerance=0.01)
    joint = JointReconstruction(tv, mrt.AutoUnfolding(ray.range, threshold))
    result = joint.solve(mrt.fold(data, threshold))
    assert result.revised == wrong(result.start.values, data, threshold).sum() > 0
    assert np.allclose(result.values, data, atol=1e-5)
    assert result.reliable
    truth, unaware = PINS.sample(ray.domain, 4), TotalVariationReconstruction(ray, tolerance=0.01)
    assert relative_error(result.image, truth) < relative_error(unaware(data), truth)


def test_starts_from_a_subclasses_own_solve_even_in_few_views():
    class Slipping(mrt.Unfolding):
        def solve(self, readings):
            result = mrt.unfold(readings, self.threshold, geometry=ray.geometry)
            values, counts = result.values.copy(), result.fold_counts.copy()
            values[3, 20:] += 2 * self.threshold
            counts[3, 20:] += 1
            doubts = {"reliable_rows": np.arange(8) != 3, "reliable_up_to_constant": False}
            return replace(result, values=values, fold_counts=counts, **doubts)

    ray, data = scan(Gaussian(0.25), 24, 8, 0.04)
    tv = TotalVariationReconstruction(ray, tolerance=0.1)
    result = JointReconstruction(tv, Slipping(ray.range, 0.1)).solve(mrt.fold(data, 0.1))
    assert result.revised == data.shape[1] - 20
    assert np.allclose(result.values, data, atol=1e-5)
    assert not result.reliable
    assert "too few views" in result.reason


def test_photon_counts_with_dead_readings_give_the_image_of_their_line_integrals():
    phantom, dead = Sobolev(2, 0.8), np.arange(55) == 20
    ray, data = scan(phantom, 24, 16, 0.04)
    readings = np.where(dead, np.nan, mrt.fold(1000 * np.exp(-data) + 50, 150))
    unfolding = mrt.AutoUnfolding(ray.range, 150, air=1050, dark=50, dead=dead)
    tv = TotalVariationReconstruction(ray, tolerance=0.1)
    result = JointReconstruction(tv, unfolding).solve(readings)
    assert result.reliable
    assert relative_error(result.image, tv(data)) < 0.02


def test_repairs_a_slip_and_a_runaway_of_offset_readings():
    class Careless(mrt.Unfolding):
        def unfold_sinogram(self, readings):
            values = np.unwrap(readings, period=2 * self.threshold)
            values[[2, 9], 30:] += 2 * self.threshold * np.array([[1], [1e9]])
            return values

    ray, data = scan(Sobolev(2, 0.7).shifted((0.2, 0)), 24, 16, 0.03)
    tv = TotalVariationReconstruction(ray, tolerance=0.1)
    joint = JointReconstruction(tv, Careless(ray.range, 0.1, offset=0.53))
    result = joint.solve(mrt.fold(data, 0.1) + 0.53)
    assert np.allclose(result.values, data, atol=1e-5)
    assert result.reliable


def test_doubts_wrong_counts_that_the_image_bends_to():
    # Only the few views along a plate see its faces, so the others cannot correct them.
    plate = Sobolev(2, 0.9) + 1.5 * Ellipse((0.5, 0.06)).shifted((0.1, 0.2))
    ray, data = scan(plate, 48, 16, 0.03)
    tv = TotalVariationReconstruction(ray, tolerance=0.01)
    unwrapping = mrt.DifferenceUnfolding(ray.range, 0.4, order=1)
    result = JointReconstruction(tv, unwrapping).solve(mrt.fold(data, 0.4))
    wrong_rows = wrong(result.values, data, 0.4).any(axis=1)
    assert wrong_rows.any()
    assert not result.reliable_rows[wrong_rows].any()
    assert "not confirmed" in result.reason


def test_warns_of_an_error_that_all_views_share():
    ray, data = scan(disc(0.8), 24, 12, 0.04)
    tv = TotalVariationReconstruction(ray, tolerance=0.2)
    joint = JointReconstruction(tv, mrt.AutoUnfolding(ray.range, 0.15), max_rounds=2)
    with pytest.warns(mrt.UnfoldingWarning, match="joint reconstruction is doubtful"):
        joint(mrt.fold(data, 0.15))


def test_coarse_pixels_do_not_spoil_a_sound_unfolding():
    ray, data = scan(Gaussian(0.04).shifted((0.3, 0)) + Gaussian(0.15), 12, 8, 0.004)
    tv = TotalVariationReconstruction(ray, tolerance=0.2)
    result = JointReconstruction(tv, mrt.AutoUnfolding(ray.range, 1e-3)).solve(mrt.fold(data, 1e-3))
    assert (result.revised, result.reliable) == (0, True)
    assert "too coarse" in result.reason


def test_parts_must_fit():
    ray, other = (scan(PINS, 8, 4, spacing)[0] for spacing in (0.1, 0.099))
    unfolding = mrt.AutoUnfolding(other.range, 1)
    with pytest.raises(ValueError, match="`unfolding` works on"):
        JointReconstruction(TotalVariationReconstruction(ray), unfolding)
    flattened = TotalVariationReconstruction(odl.FlatteningOperator(ray.range) * ray)
    with pytest.raises(ValueError, match="`unfolding` works on"):
        JointReconstruction(flattened, unfolding)
    with pytest.raises(TypeError, match="got FilteredBackProjection"):
        JointReconstruction(mrt.FilteredBackProjection(ray), unfolding)

"""Unfolding without a bandwidth, against closed forms and measured scans. The period is 1."""

import numpy as np
import pytest
from skimage.restoration import unwrap_phase

import odl_mrt as mrt
from odl_mrt._execution.threads import thread_limit
from tests.unfolding.scans import disc_sinogram, geometry_for, harm, judged, measured


def unfolded(truth, method="native", full_turn=False, **known):
    geometry = geometry_for(truth, full_turn) if min(truth.shape) > 1 else None
    return mrt.unfold(mrt.fold(truth, 0.5), 0.5, geometry=geometry, method=method, **known)


def by_skimage(truth):
    return unwrap_phase(2 * np.pi * mrt.fold(truth, 0.5), rng=0) / (2 * np.pi)


def by_numpy(truth):
    return np.unwrap(mrt.fold(truth, 0.5), period=1)


def wrong_share_at_best_constant(values, truth):
    return 1 - np.unique(np.rint(values - truth), return_counts=True)[1].max() / truth.size


@pytest.mark.parametrize(("name", "compression"), [("walnut", 4), ("tooth", 3), ("htc", 10)])
def test_measured_scans_are_exact_and_trusted(name, compression):
    truth = compression * measured(name)
    result = unfolded(truth, "auto", full_turn=name != "tooth")
    assert np.allclose(result.values, truth)
    assert result.reliable


@pytest.mark.parametrize(("name", "compression"), [("walnut", 6), ("tooth", 7), ("walnut", 100)])
def test_measured_scans_at_their_limits_and_beyond(name, compression):
    truth = compression * measured(name)
    result = unfolded(truth, full_turn=name != "tooth")
    assert (np.mean(np.abs(result.values - truth) > 0.5) <= 1e-3) == (compression < 100)
    assert not result.reliable or harm(result.values, truth) < 0.05


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("sign", [1, -1])
def test_edges_steeper_than_the_threshold(noise, sign):
    truth = sign * disc_sinogram(9) + noise * np.random.default_rng(0).standard_normal((60, 256))
    assert wrong_share_at_best_constant(by_skimage(truth), truth) > 0.1
    result = unfolded(truth)
    assert np.allclose(result.values, truth)
    assert result.reliable


@pytest.mark.parametrize("num_angles", [1, 2, 3, 8])
def test_few_angles(num_angles):
    truth = disc_sinogram(10, shape=(num_angles, 256), blur=2)
    assert np.abs(np.diff(truth)).max() > 0.5
    result = unfolded(truth)
    assert np.allclose(result.values, truth)
    assert result.reliable


def test_full_turn():
    truth = disc_sinogram(9, turn=2 * np.pi, shape=(100, 256))
    result = unfolded(truth, full_turn=True)
    assert np.allclose(result.values, truth)
    assert result.reliable


def test_object_that_fills_the_detector():
    truth = disc_sinogram(12, reach=0.3)
    result = unfolded(truth)
    assert np.ptp(result.values - truth) < 1e-9
    assert (result.reliable, result.reliable_up_to_constant) == (False, True)


def test_an_end_that_only_looks_like_air_is_doubted_unless_an_anchor_says_so():
    truth = np.tile(3 * np.clip(np.linspace(-1, 2, 200), 0, 1), (30, 1))
    assert "air at the two ends differs" in unfolded(truth).reason
    result = unfolded(truth, anchor=0.0)
    assert np.allclose(result.values, truth)
    assert result.reliable


def test_readings_may_overshoot():
    truth = disc_sinogram(6)
    readings = mrt.fold(truth, 0.5) + (mrt.fold(truth, 0.5) < -0.45)
    assert np.allclose(mrt.unfold(readings, 0.5, geometry=geometry_for(truth)).values, truth)


@pytest.mark.parametrize("seed", range(3))
def test_each_view_may_have_an_air_level_of_its_own(seed):
    rng = np.random.default_rng(seed)
    truth = disc_sinogram(7) + rng.uniform(-0.4, 0.4, (60, 1)) + rng.normal(0, 0.02, (60, 256))
    result = unfolded(truth, "auto")
    assert np.allclose(result.values, truth)
    assert result.reliable


def test_air_that_flickers_by_more_than_the_threshold_is_not_anchored():
    truth = disc_sinogram(4) + np.random.default_rng(0).uniform(-1, 1, (60, 1))
    result = unfolded(truth, "auto")
    assert (result.reliable, result.reliable_up_to_constant) == (False, True)


@pytest.mark.parametrize(
    "where", [np.s_[:, 100], np.s_[:, 120:123], np.s_[:, :2], np.s_[50], np.s_[0], np.s_[::7, ::9]]
)
def test_dead_samples_are_ignored(where):
    truth = disc_sinogram(7)
    dead = np.zeros(truth.shape, bool)
    dead[where] = True
    readings = np.where(dead, 50, mrt.fold(truth, 0.5))
    result = mrt.unfold(readings, 0.5, geometry=geometry_for(truth), dead=dead, method="native")
    assert np.allclose(result.values[~dead], truth[~dead])
    assert np.abs(result.values - truth)[dead].max() < 1
    assert np.array_equal(result.reliable_rows, ~dead.all(axis=1))


def test_fold_hidden_in_a_dead_band_is_doubted():
    values = disc_sinogram(3)
    dead = np.zeros(values.shape, bool)
    dead[:, 120:130] = True
    values[:, 125:] += 1
    assert not judged(values, dead=dead).reliable


@pytest.mark.parametrize("shape", [(1, 2), (2, 2), (3, 3), (40, 2)])
def test_tiny_arrays(shape):
    result = mrt.unfold(np.full(shape, 0.2), 0.5, method="native")
    np.testing.assert_array_equal(result.fold_counts, np.zeros(shape, np.int64), strict=True)


def test_result_does_not_depend_on_threads():
    truth = disc_sinogram(8, shape=(170, 400), blur=0.5)
    with thread_limit(1):
        serial = unfolded(truth)
    with thread_limit(3):
        threaded = unfolded(truth)
    assert np.array_equal(threaded.fold_counts, serial.fold_counts)
    assert threaded.reason == serial.reason


@pytest.mark.parametrize("method", [None, by_skimage, by_numpy])
@pytest.mark.slow
def test_verdict_on_cases_that_straddle_the_limit(method):
    rng = np.random.default_rng(1)
    right, wrong = [], []
    for _ in range(40):
        discs = rng.uniform((0.2, 0.1, -0.3, -0.3), (1, 0.5, 0.3, 0.3), (4, 4))
        peak = np.exp(rng.uniform(0, np.log(25)))
        truth = disc_sinogram(peak, discs, shape=(24, 100), blur=rng.choice([0, 1]))
        truth += rng.choice([0, 0.03, 0.06, 0.3]) * rng.standard_normal(truth.shape)
        result = unfolded(truth) if method is None else judged(method(truth))
        errors = np.rint(result.values - truth)
        errors -= (
            np.median(errors, axis=1, keepdims=True) if np.ptp(errors, axis=1).max() == 0 else 0
        )
        if harm(truth + errors, truth) > 0.05:
            wrong.append(result.reliable)
        elif not errors.any():
            right.append(result.reliable_up_to_constant)
    assert min(len(right), len(wrong)) >= 8
    assert not any(wrong)
    assert np.mean(right) >= 0.9

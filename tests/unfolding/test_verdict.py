"""Wrong results that would look right but for one particular check."""

import numpy as np
import pytest

import odl_mrt as mrt
from tests.support import head_scan


def honest(result, truth, threshold):
    return not result.reliable or np.mean(np.abs(result.values - truth) > 1.5 * threshold) < 0.01


@pytest.mark.parametrize(("radius", "compression"), [(0.4, 3), (0.5, 10), (0.6, 30)])
def test_a_centred_disc_whose_projections_all_fail_alike(radius, compression):
    exact = mrt.phantoms.disc(radius).sinogram(mrt.parallel_geometry(40, 0.65 * np.pi / 60, 58))
    truth = mrt.LowPass(exact.space, 60)(exact).data
    threshold = truth.max() / (2 * compression)
    readings = mrt.ModuloDetector(exact.space, threshold, noise=0.02 * threshold)(truth)
    assert honest(mrt.unfold(readings, threshold, bandwidth=60), truth, threshold)


@pytest.mark.parametrize("radius", [0.5, 0.7, 0.9])
@pytest.mark.parametrize("threshold", [0.05, 0.1])
def test_a_sharp_edge_that_sets_differences_running(radius, threshold):
    truth = mrt.phantoms.disc(radius).sinogram(mrt.parallel_geometry(30, 1 / 128, 140))
    result = mrt.unfold(mrt.Modulo(truth.space, threshold)(truth), threshold)
    assert honest(result, truth.data, threshold)


@pytest.mark.parametrize("factor", [1.5, 2, 10])
@pytest.mark.parametrize("method", ["auto", "differences"])
@pytest.mark.slow
def test_a_threshold_that_is_far_too_large(factor, method):
    truth, threshold, geometry = head_scan(0.12, 10)
    known = {"geometry": geometry, "bandwidth": 60, "method": method}
    result = mrt.unfold(mrt.fold(truth, threshold), factor * threshold, **known)
    assert not result.reliable
    assert "check `threshold`" in result.reason


def test_dead_projections_are_not_vouched_for():
    truth, threshold, geometry = head_scan(0.25, 10)
    dead = np.zeros(truth.shape, bool)
    dead[10:13] = True
    known = {"geometry": geometry, "bandwidth": 60, "dead": dead}
    result = mrt.unfold(mrt.fold(truth, threshold), threshold, **known)
    assert np.flatnonzero(~result.reliable_rows).tolist() == [10, 11, 12]
    assert np.allclose(result.values[~dead], truth[~dead])


def test_one_rows_anchor_given_for_all():
    truth, threshold, geometry = head_scan(0.25, 10)
    middle = truth.shape[1] // 2
    known = {"geometry": geometry, "bandwidth": 60, "anchor": (middle, truth[0, middle])}
    result = mrt.unfold(mrt.fold(truth, threshold), threshold, **known)
    assert "`anchor` does not fit" in result.reason
    assert np.ptp(result.values - truth) < 1e-9


@pytest.mark.parametrize("cutoff", [0.2, 0.4, 0.8])
@pytest.mark.parametrize("amplitude", [3, 20])
def test_a_tone_that_folds_too_fast_to_look_loud(cutoff, amplitude):
    for phase in (0.3, 2, 4):
        tone = amplitude * np.sin(0.9 * cutoff * np.arange(1000) + phase)
        known = {"spacing": 1, "bandwidth": cutoff, "anchor": tone[0], "method": "prediction"}
        result = mrt.unfold(mrt.fold(tone, 1), 1, **known)
        assert result.reliable
        assert np.allclose(result.values, tone)


def test_slices_of_air_say_nothing_of_the_threshold():
    truth, threshold, geometry = head_scan(0.25, 10)
    air = np.random.default_rng(0).normal(0, 0.05 * threshold, truth.shape)
    readings = mrt.fold(np.stack([truth, air, 0 * air]), threshold)
    result = mrt.unfold(readings, geometry=geometry, bandwidth=60)
    assert result.threshold == pytest.approx(threshold)
    assert result.reliable


def test_the_warning_points_at_the_caller():
    space = mrt.sinogram_space(mrt.parallel_geometry(3, 0.1, 20))
    unfolding = mrt.DifferenceUnfolding(space, 1, order=1)
    with pytest.warns(mrt.UnfoldingWarning) as caught:
        (unfolding.inverse * unfolding)(np.random.default_rng(0).uniform(-1, 1, space.shape))
    assert caught[0].filename == __file__

"""What views say of each other, and errors that they all share. The period is 1."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import odl_mrt as mrt
from odl_mrt.phantoms import Ellipse
from odl_mrt.unfolding.evidence.gaps import _follows_the_object
from tests.support import head_scan
from tests.unfolding.scans import disc_sinogram, geometry_for, harm, judged, noisy


def ellipse_sinogram(axes, peak, views=60):
    plain = Ellipse(axes, 0.3).sinogram(mrt.parallel_geometry(views, 1 / 400, 400))
    values = gaussian_filter1d(plain.data, 5, axis=1)[:, ::4]
    return peak * values / values.max()


def test_views_too_noisy_to_stand_alone_are_confirmed_by_their_neighbours():
    truth, threshold, geometry = head_scan(0.45, 10)
    values = noisy(truth / (2 * threshold), 0.055)
    assert judged(values, geometry=geometry, bandwidth=60).reliable
    alone = judged(values, geometry=None, spacing=0.45 * np.pi / 60, bandwidth=60)
    assert not alone.reliable


@pytest.mark.parametrize("rows", [slice(20, 21), slice(20, 24), slice(None)])
def test_neighbours_that_are_wrong_alike_confirm_nothing(rows):
    truth, threshold, geometry = head_scan(0.45, 10)
    values = noisy(truth / (2 * threshold), 0.04)
    values[rows, 135:139] += [1, 2, 2, 1]
    assert not judged(values, geometry=geometry, bandwidth=60).reliable_rows[rows].any()


@pytest.mark.parametrize("bandwidth", [None, 60])
def test_a_period_missed_across_an_oval_is_doubted_though_the_sums_stay_smooth(bandwidth):
    truth, threshold, geometry = head_scan(0.2, 10)
    values = noisy(truth / (2 * threshold), 0.03)
    known = {"geometry": geometry, "bandwidth": bandwidth}
    assert judged(values, **known).reliable
    assert not judged(values - (truth > 0.3), **known).reliable


@pytest.mark.slow
def test_noise_in_the_air_does_not_hide_that_an_object_is_round():
    truth = disc_sinogram(9, [(1, 0.62, 0, 0), (-1, 0.5, 0, 0)], blur=0.6)
    for seed in range(3):
        values = noisy(truth, 0.09, seed)
        result = mrt.unfold(mrt.fold(values, 0.5), 0.5, geometry=geometry_for(values))
        assert not result.reliable or np.abs(result.values - truth).max() < 0.75


def with_a_pin(height, place):
    """Return an off-centre body, and a pin about five samples wide."""
    body = disc_sinogram(2, [(1, 0.6, 0.1, 0.05), (1, 0.3, -0.3, 0.3)], shape=(60, 128))
    return body, disc_sinogram(height, [(1, 0.035, *place)], shape=(60, 128), blur=0.6)


@pytest.mark.parametrize("place", [(0.25, -0.1), (-0.05, 0.12)])
@pytest.mark.parametrize("height", [0.8, 1.05, 2.1])
@pytest.mark.parametrize("top_is_live", [True, False])
@pytest.mark.slow
def test_a_pin_whose_trace_is_dead_is_doubted(height, place, top_is_live):
    body, pin = with_a_pin(height, place)
    dead = (pin > 0.02 * height) & ~(top_is_live & (pin > 0.9 * height))
    readings = mrt.fold(noisy(body + pin, 0.01), 0.5)
    result = mrt.unfold(readings, 0.5, geometry=geometry_for(body), dead=dead)
    assert harm(result.values, body + pin) > 0.1
    assert not result.reliable


@pytest.mark.parametrize("fault", ["stray", "columns", "flickering", "whole views"])
def test_faults_of_the_detector_are_not_taken_to_follow_the_object(fault):
    def mask(rng, shape=(60, 128)):
        stray, views = rng.random(shape) < 0.03, np.arange(shape[0])[:, None]
        return {
            "stray": stray,
            "columns": np.broadcast_to(stray[0], shape),
            "flickering": stray[0] & (np.abs(views - rng.uniform(0, 60, shape[1])) < 10),
            "whole views": stray | (rng.random(views.shape) < 0.1),
        }[fault]

    # At one in a hundred, more than 6 of 200 come up less than once in two hundred times.
    assert sum(_follows_the_object(mask(np.random.default_rng(seed))) for seed in range(200)) <= 6


def test_dead_edges_of_an_oval_can_hide_no_fold_from_the_sums():
    truth = ellipse_sinogram((0.8, 0.55), 2)
    steepness = np.abs(np.gradient(truth, axis=1))
    dead = steepness > np.quantile(steepness, 0.97, axis=1, keepdims=True)
    result = mrt.unfold(mrt.fold(truth, 0.5), 0.5, geometry=geometry_for(truth), dead=dead)
    assert result.reliable, result.reason
    assert np.allclose(result.values[~dead], truth[~dead])


def test_a_beam_that_hardens_is_no_missed_fold():
    line_integrals = ellipse_sinogram((0.7, 0.15), 1, views=40)
    values = noisy(4 * (line_integrals - 0.25 * line_integrals**2), 0.02)
    assert judged(values).reliable
    values[11, 95:105] -= 1
    assert np.flatnonzero(~judged(values).reliable_rows).tolist() == [11]


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_wrong_fold_shows_beside_an_edge_that_the_model_hardly_follows(seed):
    truth = noisy(ellipse_sinogram((0.75, 0.07), 4.6, views=120), 0.07, seed)
    row = truth.max(axis=1).argmax()
    values = truth.copy()
    values[row, np.flatnonzero(truth[row] > 1)[-1]] += 1
    assert not judged(values).reliable_rows[row]


@pytest.mark.parametrize("peak", [11, 16])
def test_an_answer_that_falls_far_behind_is_searched_for_rivals_close_to_it(peak):
    # The truth flattens out under the gap, where paths that keep falling are far likelier.
    truth = noisy(ellipse_sinogram((0.75, 0.1), peak), 0.012)
    row = truth.max(axis=1).argmax() + 3
    foot = np.flatnonzero(truth[row] > 1)[-1] + 1
    dead, values = np.zeros(truth.shape, bool), truth.copy()
    dead[row, foot : foot + 3] = True
    values[row, foot - 6 : foot] += [1, 1, 1, -3, -2, -1]
    assert not judged(values, dead=dead).reliable_rows[row]


@pytest.mark.parametrize(("rate", "peak"), [(0.1, 12), (0.07, 8)])
def test_air_that_rings_is_air_though_the_band_is_not_given(rate, peak):
    offsets = np.arange(-150, 151) - 0.5 * np.cos(np.arange(24) * np.pi / 24)[:, None]
    truth = noisy(peak * np.sinc(rate * offsets), 0.01)
    result = mrt.unfold(mrt.fold(truth, 0.5), 0.5, geometry=geometry_for(truth))
    assert np.allclose(result.values, truth)
    assert result.reliable, result.reason


@pytest.mark.parametrize("width", [0.5, 0.6, 0.8])
def test_ends_that_slope_gently_are_not_taken_for_ringing_air(width):
    truth = noisy(
        np.tile(20 * np.exp(-((np.linspace(-1, 1, 801) / width) ** 2) / 2), (24, 1)), 0.01
    )
    result = mrt.unfold(mrt.fold(truth, 0.5), 0.5, geometry=geometry_for(truth), bandwidth=1.5)
    assert not result.anchored


def pixel_sinogram(phantom, peak, shape, blur):
    views, size = shape
    fine = (np.arange(4 * size) + 0.5) / (2 * size) - 1
    values = phantom.radon(np.arange(views)[:, None] * np.pi / views, fine)
    values = gaussian_filter1d(values, 4 * blur).reshape(views, size, 4).mean(axis=-1)
    return peak * values / values.max()


@pytest.mark.parametrize("seed", range(2))
def test_a_view_far_sharper_than_the_others_cannot_hide_an_error_that_keeps_its_sum(seed):
    bars = Ellipse((0.715, 0.0179), 2.09) + Ellipse((0.66, 0.0266), 3.057)
    values = noisy(pixel_sinogram(bars, 2.31, (60, 256), 0.6), 0.008, seed)
    values[10, 127:132] += [-1, -1, 0, 1, 1]
    assert not judged(values).reliable_rows[10]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_single_dead_samples_over_the_edges_of_a_round_object_are_right_or_doubted(seed):
    oval = Ellipse((0.758, 0.746), 0.298).shifted((-0.015, -0.079))
    clean = pixel_sinogram(oval, 7.05, (24, 384), 0.46)
    steepness, truth = np.abs(np.gradient(clean, axis=1)), noisy(clean, 0.034, seed)
    dead = steepness > np.quantile(steepness, 0.992)
    result = mrt.unfold(mrt.fold(truth, 0.5), 0.5, geometry=geometry_for(truth), dead=dead)
    assert not result.reliable or np.allclose(result.values[~dead], truth[~dead])

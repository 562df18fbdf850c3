"""Each test of evidence, on an answer that only it can refute; and the repairs. The period is 1."""

import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from odl.applications import tomo
from scipy.ndimage import gaussian_filter1d
from scipy.stats import multivariate_normal

import odl_mrt as mrt
from odl_mrt.unfolding.evidence import Verdict
from odl_mrt.unfolding.evidence.harm import energy
from odl_mrt.unfolding.models.regression import regress
from odl_mrt.unfolding.models.spectrum import Spectrum, whitening
from odl_mrt.unfolding.problem import Doubt
from tests.support import head_scan, seeded
from tests.unfolding.scans import disc_sinogram, geometry_for, harm, judged, noisy


def unfolded(truth, **known):
    return mrt.unfold(mrt.fold(truth, 0.5), 0.5, geometry=geometry_for(truth), **known)


@pytest.mark.parametrize("missing", [[], [7], [3, 4, 10]])
def test_the_predictor_is_the_gaussian_conditional_mean(missing):
    # Differences that are flat up to 1 have the covariance sinc; a vague start frees the constant.
    lags = np.arange(12)[:, None] - np.arange(12)
    summing = np.tril(np.ones((13, 12)), -1)
    covariance = 25 * summing @ np.sinc(lags / np.pi) @ summing.T + np.eye(13) + 1e7
    window = multivariate_normal(cov=covariance - 1e7, seed=0).rvs()
    known = np.setdiff1d(np.arange(12), missing)
    expected = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, 12])
    window[missing], weights = np.nan, np.empty(13)
    precision = regress(whitening(Spectrum(1.0), 12, 5.0), window, 12, weights)
    assert weights[known] == pytest.approx(expected, abs=1e-4)
    assert precision**-2 == pytest.approx(
        covariance[12, 12] - expected @ covariance[known, 12], 1e-3
    )


@settings(seeded, max_examples=12)
@given(st.integers(0, 59), st.integers(70, 170), st.integers(1, 40), st.sampled_from([-2, -1, 1]))
def test_a_planted_run_of_wrong_folds_is_found_and_marked(row, start, length, periods):
    values = noisy(disc_sinogram(4), 0.02)
    values[row, start : start + length] += periods
    result = judged(values)
    assert np.flatnonzero(~result.reliable_rows).tolist() == [row]
    assert result.suspect[row, start : start + length].all()
    assert result.suspect.sum() == length


@pytest.mark.parametrize("geometry", ["parallel", "fan", "cone"])
def test_a_view_that_lost_a_thin_feature_is_given_away_by_its_sum(geometry):
    angles, pixels = odl.uniform_partition(0, 2 * np.pi, 72), odl.uniform_partition(-2.4, 2.4, 200)
    if geometry == "cone":
        panel = pixels.append(odl.uniform_partition(0.1, 0.3, 2))
        scan = tomo.ConeBeamGeometry(angles, panel, 3, 3)
        body = mrt.phantoms.ellipsoid((0.7, 0.5, 0.6)).shifted((0.1, 0, 0))
    else:
        kind, radii = (
            (tomo.FanBeamGeometry, (3, 3)) if geometry == "fan" else (tomo.Parallel2dGeometry, ())
        )
        scan, body = (
            kind(angles, pixels, *radii),
            mrt.phantoms.Ellipse((0.7, 0.5)).shifted((0.1, 0)),
        )
    smooth = gaussian_filter1d(body.sinogram(scan).data, 1.5, axis=1)
    truth = noisy(3 * smooth / smooth.max(), 0.03)
    truth[:, 98:102] += 3  # Whole periods high, so that without it a view is smoother still.
    values = truth.copy()
    values[20, 98:102] -= 3
    sinograms = iter(np.moveaxis(values, 2, 0) if geometry == "cone" else [values])
    result = mrt.unfold(mrt.fold(truth, 0.5), 0.5, geometry=scan, method=lambda *_: next(sinograms))
    assert not result.reliable_rows[20].any()
    values[:, 98:102] = truth[:, 98:102] - 3  # Lost from every view, it leaves no trace.
    sinograms = iter(np.moveaxis(values, 2, 0) if geometry == "cone" else [values])
    assert mrt.unfold(
        mrt.fold(truth, 0.5), 0.5, geometry=scan, method=lambda *_: next(sinograms)
    ).reliable


@pytest.mark.parametrize("compression", [5, 7])
def test_a_plate_that_is_seen_edge_on_is_right_or_doubted(compression):
    plate = mrt.phantoms.Ellipse((0.7, 0.04), 0.3).sinogram(mrt.parallel_geometry(60, 1 / 400, 400))
    truth = gaussian_filter1d(plate.data, 3, axis=1)[:, ::4]
    truth = noisy(compression * truth / truth.max(), 0.02)
    result = unfolded(truth)
    wrong = np.abs(result.values - truth).max(axis=1) > 0.5
    assert wrong.sum() < 6
    assert not result.reliable_rows[wrong].any()


@pytest.mark.parametrize("blur", [0, 0.5, 1])
@pytest.mark.parametrize("hole", [0, 0.55])
@pytest.mark.slow
def test_a_round_object_is_never_trusted_when_every_view_is_wrong_alike(blur, hole):
    verdicts = set()
    for peak in (2, 5, 7.3, 9.1, 12.5, 17):
        truth = disc_sinogram(peak, [(1, 0.62, 0, 0), (-1, hole, 0, 0)], shape=(16, 200), blur=blur)
        result = unfolded(truth)
        verdicts.add(result.reliable)
        assert not result.reliable or np.allclose(result.values, truth)
    assert False in verdicts or (blur, hole) == (1, 0)


def test_an_object_need_not_be_positive():
    truth = disc_sinogram(5, [(1, 0.3, 0.4, 0), (-1.2, 0.3, -0.3, 0.2)], blur=1.5)
    result = unfolded(noisy(truth, 0.02))
    assert result.reliable
    assert result.values.min() < -4


def test_folds_under_dead_edges_are_doubted():
    truth = disc_sinogram(3, [(1, 0.6, 0, 0), (-1, 0.45, 0, 0)], blur=0.5)
    steepness = np.abs(np.gradient(truth, axis=1))
    result = unfolded(truth, dead=steepness > np.quantile(steepness, 0.95))
    assert not result.reliable


@pytest.mark.parametrize("pattern", [[1], [1, 0, -1, -1, 0, 1]], ids=["ramp", "periodic"])
def test_a_pattern_that_lies_in_the_band_is_doubted(pattern):
    signal = 3 * np.sin(0.2 * np.arange(600)) + np.cumsum(np.resize(pattern, 600))
    known = {"spacing": 1, "bandwidth": 1.2}
    result = mrt.unfold(mrt.fold(signal, 0.5), 0.5, method=lambda *_: signal, **known)
    assert "periodic pattern" in result.reason
    repaired = mrt.unfold(mrt.fold(signal, 0.5), 0.5, **known)
    assert np.ptp(repaired.values - 3 * np.sin(0.2 * np.arange(600))) < 1e-9


@pytest.mark.parametrize("bump", [[1, 2, 1], [1, 3, 3, 1], [1, 4, 6, 4, 1]])
def test_a_smooth_bump_near_nyquist_is_doubted_on_clean_data(bump):
    truth, threshold, geometry = head_scan(0.85, 5)
    values = truth / (2 * threshold)
    known = {"geometry": geometry, "bandwidth": 60}
    assert judged(values, **known).reliable
    values[:, 110 : 110 + len(bump)] += bump
    assert not judged(values, **known).reliable


def test_the_least_harmful_doubts_pass_until_they_add_up_to_one_per_cent():
    harms = np.array([0.007, 0.2, 0.0, 0.008, 0.006])
    verdict = Verdict(5, [Doubt("", np.full(5, 0.1), harms**2)])
    assert np.flatnonzero(verdict.failed).tolist() == [1, 3]


def test_the_energy_of_a_sinogram_is_the_squared_norm_of_its_image():
    # For exp(-|x|² / 2s²) that is π s², and by Plancherel half of each view's energy.
    width, places = 6.0, np.arange(-200, 201)
    view = np.sqrt(2 * np.pi) * width * np.exp(-(places**2) / (2 * width**2))
    assert energy(view, is_scan=True) / 2 == pytest.approx(np.pi * width**2, rel=1e-2)


def test_a_run_of_wrong_folds_is_repaired_by_auto_but_not_for_a_method_under_study():
    truth = noisy(disc_sinogram(9), 0.01)
    studied = unfolded(truth, method="differences", order=1)
    assert harm(studied.values, truth) > 0.1
    assert not studied.reliable
    assert np.allclose(unfolded(truth).values, truth)


def test_rows_with_no_geometry_are_told_that_one_would_help():
    readings = np.random.default_rng(0).uniform(-0.5, 0.5, (4, 100))
    assert "`geometry` would help" in mrt.unfold(readings, 0.5).reason
    assert "`geometry`" not in mrt.unfold(readings[0], 0.5).reason


BUMP = 9 * np.exp(-(((np.arange(200) - 100) / 20) ** 2))


def test_a_peak_that_lies_under_dead_readings_is_doubted():
    assert "dead" in mrt.unfold(mrt.fold(BUMP, 1), 1, dead=BUMP > 4.5).reason


def test_a_polynomial_of_folds_is_doubted_though_its_differences_vanish():
    parabola = np.arange(200) * (199 - np.arange(200))
    assert not mrt.unfold(
        mrt.fold(BUMP, 1), 1, anchor=0, method=lambda *_: BUMP + parabola
    ).reliable


def test_a_view_that_runs_away_from_an_edge_too_steep_to_follow_is_doubted():
    plate = mrt.phantoms.Ellipse((0.7, 0.07)).sinogram(mrt.parallel_geometry(60, 1 / 256, 256))
    truth = gaussian_filter1d(plate.data, 4, axis=1)[:, ::4]
    truth *= 19 / truth.max()
    result = unfolded(truth)
    assert not result.reliable_rows[np.abs(result.values - truth).max(axis=1) > 10].any()
    assert np.allclose(result.values[:10], truth[:10])

import numpy as np
import odl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import sici

import odl_mrt as mrt
from odl_mrt._execution.threads import thread_limit
from tests.support import head_scan, seeded, sinc_train


def read(truth, threshold, noise=0.0, **faults):
    detector = mrt.ModuloDetector(odl.rn(truth.shape), threshold, noise=noise * threshold, **faults)
    return detector(truth).data


def wrong(result, truth, threshold):
    return np.abs(result.values - truth) > 1.5 * threshold


@seeded
@given(st.sampled_from([0.1, 0.3, 0.5, 0.65]), st.floats(1, 30), st.integers(0, 999))
def test_prediction_is_exact_far_beyond_the_papers_rate(rate, compression, seed):
    signal, threshold = sinc_train(rate, 900, seed)[0], 0.5 / compression
    known = {"spacing": 1, "bandwidth": rate * np.pi, "method": "prediction"}
    result = mrt.unfold(mrt.fold(signal, threshold), threshold, **known)
    assert result.reliable
    assert np.abs(result.values - signal).max() < 1e-12


@pytest.mark.parametrize("unit", [1e-6, 1.0])
@thread_limit(2)
def test_noise_that_only_prediction_across_angles_bears(unit):
    truth, threshold, geometry = head_scan(0.25, 60, unit=unit)
    truth, threshold = truth / unit, threshold / unit
    readings, known = read(truth, threshold, 0.11), {"geometry": geometry, "bandwidth": 60 / unit}
    for method, succeeds in [("prediction", False), ("angular-prediction", True), ("auto", True)]:
        if succeeds or unit == 1:
            result = mrt.unfold(readings, threshold, method=method, **known)
            assert result.reliable == succeeds
            assert wrong(result, truth, threshold).any() != succeeds


@pytest.mark.parametrize("method", ["prediction", "angular-prediction", "auto"])
def test_a_ruined_projection_spares_the_rest(method):
    truth, threshold, geometry = head_scan(0.25, 10)
    readings = read(truth, threshold, 0.02 if method == "prediction" else 0.1)
    readings[21] = np.random.default_rng(1).uniform(-threshold, threshold, truth.shape[1])
    result = mrt.unfold(readings, threshold, geometry=geometry, bandwidth=60, method=method)
    assert np.flatnonzero(~result.reliable_rows).tolist() == [21]
    assert not np.delete(wrong(result, truth, threshold), 21, axis=0).any()


@pytest.mark.parametrize("columns", [slice(130, 170), slice(150, None)])
def test_so_does_one_that_is_ruined_in_part(columns):
    truth, threshold, geometry = head_scan(0.25, 10)
    readings = read(truth, threshold, 0.1)
    readings[21, columns] = read(truth, threshold, 3.0, seed=1)[21, columns]
    result = mrt.unfold(readings, threshold, geometry=geometry, bandwidth=60)
    assert np.flatnonzero(~result.reliable_rows).tolist() == [21]
    assert not np.delete(wrong(result, truth, threshold), 21, axis=0).any()


def test_angles_that_do_not_close():
    truth, threshold, geometry = head_scan(0.25, 10)
    space = mrt.sinogram_space(geometry[:45, 20:])
    unfolding = mrt.AngularPredictionUnfolding(space, threshold, bandwidth=60)
    result = unfolding.solve(read(truth[:45, 20:], threshold, 0.08))
    assert result.reliable
    assert not wrong(result, truth[:45, 20:], threshold).any()


@pytest.mark.parametrize(("method", "rate"), [("omp", 0.1), ("laplacian", 0.05)])
def test_the_published_successors(method, rate):
    truth, threshold, geometry = head_scan(rate, 3)
    known = {"geometry": geometry, "bandwidth": 60, "method": method}
    result = mrt.unfold(read(truth, threshold, 0.03), threshold, **known)
    assert result.reliable
    assert not wrong(result, truth, threshold).any()
    assert not mrt.unfold(read(truth, threshold / 300), threshold / 300, **known).reliable


def test_omp_needs_no_threshold():
    signal = sinc_train(0.1, 1500)[0]
    result = mrt.unfold(mrt.fold(signal, 0.173), spacing=1, bandwidth=0.1 * np.pi, method="omp")
    assert result.threshold == pytest.approx(0.173, rel=1e-8)
    assert np.allclose(result.values, signal, atol=1e-7)


@pytest.mark.parametrize(
    "faults",
    [
        {"outliers": 0.003, "noise": 0.02},
        {"bits": 4},
        {"readout_noise": 0.003},
        {"uniform_noise": 0.005},
        {"late_folds": 0.01, "noise": 0.03},
        {"threshold_error": 0.04, "noise": 0.1},
        {"threshold_error": -0.04, "readout_noise": 0.001},
        {"threshold_error": 0.02, "bits": 6},
        {"offset": 0.05, "late_folds": 0.005, "noise": 0.02},
    ],
    ids=str,
)
def test_the_faults_of_hardware(faults):
    truth, threshold, geometry = head_scan(0.12, 10)
    result = mrt.unfold(
        read(truth, threshold, **faults), threshold, geometry=geometry, bandwidth=60
    )
    assert result.reliable
    assert wrong(result, truth + faults.get("offset", 0), threshold).mean() < 1e-4
    assert result.threshold / threshold - 1 == pytest.approx(
        faults.get("threshold_error", 0), abs=2e-3
    )


def test_a_wrong_threshold_is_corrected_exactly_near_nyquist():
    truth, threshold, geometry = head_scan(0.55, 20)
    result = mrt.unfold(read(truth, threshold), 1.03 * threshold, geometry=geometry, bandwidth=60)
    assert result.reliable
    assert np.abs(result.values - truth).max() < 1e-8


@pytest.mark.parametrize("rate", [0.05, 0.5])
def test_readings_from_zero_to_twice_the_threshold(rate):
    truth, threshold, geometry = head_scan(rate, 10)
    result = mrt.unfold(np.mod(truth, 2 * threshold), threshold, geometry=geometry, bandwidth=60)
    assert result.reliable
    assert np.allclose(result.values, truth)


@pytest.mark.parametrize(("rate", "noise"), [(0.1, 0.1), (0.4, 0.0), (None, 0.02)])
def test_dead_pixels_are_filled_in(rate, noise):
    truth, threshold, geometry = head_scan(rate or 0.1, 6)
    dead = np.zeros(truth.shape[1], bool)
    dead[[0, 7, len(dead) // 2, len(dead) // 2 + 1, len(dead) // 2 + 30]] = True
    readings = np.where(dead, np.nan, read(truth, threshold, noise))
    result = mrt.unfold(readings, threshold, geometry=geometry, bandwidth=rate and 60, dead=dead)
    assert result.reliable
    assert np.abs(result.values - truth).max() < 0.7 * threshold
    space = mrt.sinogram_space(geometry)
    unfolding = mrt.AutoUnfolding(space, threshold, bandwidth=rate and 60, dead=dead)
    assert np.allclose(unfolding(space.element(readings)).data, result.values)


@pytest.mark.parametrize(("rate", "noise"), [(0.05, 0.0), (0.05, 0.1), (0.25, 0.0), (0.5, 0.0)])
def test_an_object_that_fills_the_detector(rate, noise):
    truth, threshold, geometry = head_scan(rate, 8, bandwidth=120.0)
    inside = np.flatnonzero(np.abs(geometry.det_grid.coord_vectors[0]) < 0.6)
    truth, geometry = truth[:, inside], geometry[:, inside[0] : inside[-1] + 1]
    readings, known = read(truth, threshold, noise), {"geometry": geometry, "bandwidth": 120}
    result = mrt.unfold(readings, threshold, **known)
    assert (result.reliable, result.anchored) == (False, False)
    assert "only up to a multiple of 2λ" in result.reason
    assert np.ptp(result.values - truth) < threshold
    for anchor in (truth[:, 0] + 0.4 * threshold, ((5, 9), truth[5, 9])):
        result = mrt.unfold(readings, threshold, anchor=anchor, **known)
        assert result.reliable
        assert not wrong(result, truth, threshold).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_converters_capture_with_nothing_known(seed):
    rng, time = np.random.default_rng(seed), np.arange(1000)
    tones = np.sin(np.outer(time, rng.uniform(0.02, 0.25, 5)) + rng.uniform(0, 7, 5))
    signal = 4 * tones @ rng.uniform(0.3, 1, 5)
    result = mrt.unfold(read(signal, 2.01, 0.02, bits=8, late_folds=0.1), anchor=signal[0])
    assert result.reliable
    assert np.abs(result.values - signal).max() < 0.3


@pytest.mark.parametrize(("rate", "noise"), [(0.08, 0.05), (0.3, 0.0), (0.6, 0.0)])
def test_threshold_and_bandwidth_are_estimated(rate, noise):
    truth, threshold, geometry = head_scan(rate, 10)
    readings = read(truth, threshold, noise)
    assert mrt.estimate_threshold(readings, geometry=geometry) == pytest.approx(threshold, 1e-3)
    assert 57 < mrt.estimate_bandwidth(readings, threshold, geometry=geometry) < 72


def test_what_cannot_be_estimated_is_refused():
    with pytest.raises(ValueError, match="never fold"):
        mrt.estimate_threshold(np.exp(-(np.linspace(-4, 4, 300) ** 2)))
    with pytest.raises(ValueError, match="do not vary"):
        mrt.unfold(np.ones(50))
    with pytest.raises(ValueError, match="unfolding failed"):
        mrt.estimate_bandwidth(np.random.default_rng(0).uniform(-1, 1, 500), 1, spacing=1)


@pytest.mark.parametrize(("rate", "noise"), [(2.0, 0), (0.25, 1.0), (0.97, 0.05)])
def test_hopeless_readings_are_doubted(rate, noise):
    truth, threshold, geometry = head_scan(rate, 40)
    space = mrt.sinogram_space(geometry)
    with pytest.warns(mrt.UnfoldingWarning, match="of 60 projections"):
        mrt.AutoUnfolding(space, threshold, bandwidth=60)(read(truth, threshold, noise))


@pytest.mark.parametrize("quiet", [8, 32])
def test_a_plateau_near_a_signals_end_is_not_taken_for_air(quiet):
    edges, nodes = np.linspace(-85, 85, 11)[:, None], np.arange(-400, 401)
    steps = -np.diff(sici(0.37 * (nodes - edges))[0], axis=0) / np.pi
    signals = np.random.default_rng(0).uniform(-1, 1, (300, 10)) @ steps
    loud = np.flatnonzero(np.abs(signals).max(axis=0) >= 0.1)
    signals = signals[:, loud[0] - quiet : loud[-1] + quiet]
    result = mrt.unfold(mrt.fold(signals, 0.1), 0.1, spacing=1, bandwidth=0.37)
    assert np.allclose(result.values, signals)
    assert result.reliable == (quiet == 32)


def test_a_missed_fold_in_any_methods_result_is_found():
    truth, threshold, geometry = head_scan(0.2, 10)

    class Slipping(mrt.Unfolding):
        def unfold_sinogram(self, readings):
            values = truth.copy()
            values[3, 150:220] += 2 * threshold
            values[17] -= 2 * threshold
            return values

    unfolding = Slipping(mrt.sinogram_space(geometry), threshold, bandwidth=60)
    result = unfolding.solve(read(truth, threshold, 0.05))
    assert np.flatnonzero(~result.reliable_rows).tolist() == [3, 17]


@pytest.mark.parametrize("kind", [mrt.PredictionUnfolding, mrt.OmpUnfolding])
def test_a_missing_bandwidth_is_refused_when_built(kind):
    with pytest.raises(ValueError, match="needs the `bandwidth`"):
        kind(odl.uniform_discr(0, 1, 50), 1)

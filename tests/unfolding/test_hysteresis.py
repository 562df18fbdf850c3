"""Converters whose folds are lower than their range, or take time."""

import itertools

import numpy as np
import odl
import pytest

import odl_mrt as mrt
from benchmarks import hysteresis

TIME = np.arange(-150, 150)
SPACE = odl.rn(len(TIME))
PULSES = 6 * np.sinc(TIME / 60) ** 2 - 4 * np.sinc(TIME / 60 - 1) ** 2
BAND = {"spacing": 1, "bandwidth": np.pi / 30}
# The faults that stay in the unfolded values, and those that unfolding must undo; λ is 1.
KEPT = {"noise": 0.05, "uniform_noise": 0.1, "readout_noise": 0.05, "uniform_readout_noise": 0.1}
KEPT |= {"offset": 0.4, "dark": 0.3, "gain": 1.2}
UNDONE = {"hysteresis": 1.0, "transient": 3.0, "threshold_error": 0.1, "late_folds": 0.3}
UNDONE |= {"outliers": 0.02, "bits": 7}


@pytest.mark.parametrize(("lag", "transient"), [(0.3, 0), (0, 1.5), (1, 2), (0.6, 0.4)])
def test_the_detector_agrees_with_an_independent_converter(lag, transient):
    expected = hysteresis.convert(PULSES[None], 1, 2 - lag, transient)[0][0]
    detector = mrt.ModuloDetector(SPACE, 1, hysteresis=lag, transient=transient)
    assert np.allclose(detector(PULSES).data, expected)


@pytest.mark.parametrize("given", [1, None])
@pytest.mark.parametrize(("lag", "transient"), [(0.05, 0), (0.4, 0), (1, 0), (0.5, 2), (0, 1.3)])
def test_the_height_of_the_folds_is_measured_and_reported(lag, transient, given):
    readings = mrt.ModuloDetector(SPACE, 1, hysteresis=lag, transient=transient)(PULSES).data
    result = mrt.unfold(readings, given, **BAND)
    assert result.reliable_up_to_constant, result.reason
    assert result.threshold == pytest.approx(1 - lag / 2, rel=1e-3)
    assert np.ptp(result.values - PULSES) < 0.01
    assert ("mid-fold" in result.reason) == (transient > 0)
    assert given is None or ("hysteresis" in result.reason) == (lag > 0)


def test_hysteresis_is_found_where_the_signal_folds_at_every_sample():
    signal = 20 * PULSES
    result = mrt.unfold(mrt.ModuloDetector(SPACE, 1, hysteresis=0.7)(signal).data, 1, **BAND)
    assert np.ptp(result.values - signal) < 1e-3


@pytest.mark.parametrize("faults", [{"hysteresis": 0.2}, {"transient": 2}])
def test_a_method_that_assumes_an_ideal_fold_is_doubted(faults):
    readings = mrt.ModuloDetector(SPACE, 1, **faults)(PULSES).data
    assert not mrt.unfold(readings, 1, method="differences", order=1).reliable_up_to_constant


@pytest.mark.parametrize("seed", [2, 19])
def test_scans_are_recovered(seed):
    exact, trusted, harm = hysteresis.judged(hysteresis.draw(seed))
    assert (exact, trusted) == (True, True)
    assert harm < 0.03


def test_the_sums_of_the_views_correct_a_height_that_sharp_edges_have_spoilt():
    assert hysteresis.judged(hysteresis.draw(287))[2] < 0.015


@pytest.mark.parametrize("seed", [251, 2048], ids=["missed in all views", "only two folds"])
def test_slow_folds_that_are_hard_to_see_are_right_or_doubted(seed):
    _, trusted, harm = hysteresis.judged(hysteresis.draw(seed))
    assert harm < 0.03 or not trusted


def test_samples_in_mid_fold_do_not_pass_for_hysteresis_where_the_folds_are_dense():
    tone = 19 * np.sin(0.04 * np.arange(800))
    readings = mrt.ModuloDetector(odl.rn(800), 1, transient=1.2, bits=6)(tone).data
    assert mrt.unfold(readings, 1, spacing=1, bandwidth=0.05).threshold == 1


@pytest.mark.parametrize(("amplitude", "frequency"), [(3, 0.72), (2, 1.27)])
def test_the_regular_folds_of_a_fast_tone_do_not_pass_for_hysteresis(amplitude, frequency):
    for phase in (0.3, 2, 4):
        tone = amplitude * np.sin(frequency * np.arange(1000) + phase)
        result = mrt.unfold(mrt.fold(tone, 1), 1, spacing=1, bandwidth=1.1 * frequency)
        assert result.reliable_up_to_constant
        assert np.ptp(result.values - tone) < 1e-9


def test_photon_counts_with_hysteresis_are_recovered():
    geometry = mrt.parallel_geometry(24, spacing=0.005, right=220)
    counts = 9 * np.exp(-6 * mrt.phantoms.Gaussian(0.2).shifted((0.2, 0)).sinogram(geometry).data)
    readings = mrt.ModuloDetector(mrt.sinogram_space(geometry), 1, hysteresis=0.3)(counts)
    result = mrt.unfold(readings, 1, geometry=geometry, air=9)
    assert result.reliable
    assert np.abs(result.values - counts).max() < 0.01


def test_any_pair_of_faults_is_recovered_or_doubted():
    limits, recovered = KEPT | UNDONE, 0
    # The faults that stay in the values do not change how the signal folds.
    pairs = [pair for pair in itertools.combinations(limits, 2) if pair[1] in UNDONE]
    for seed, pair in enumerate(pairs):
        rng = np.random.default_rng(seed)
        faults = {name: limits[name] for name in pair}
        scaled = [name for name in pair if name not in ("bits", "gain")]
        faults |= {name: limits[name] * rng.uniform(0.5, 1) for name in scaled}
        signal = PULSES * rng.uniform(0.6, 1.5)
        readings = mrt.ModuloDetector(SPACE, 1, seed=seed, **faults)(signal).data
        kept = {name: size for name, size in faults.items() if name in KEPT}
        truth = mrt.ModuloDetector(SPACE, 1e3, seed=seed, **kept)(signal).data
        half = 1 + faults.get("threshold_error", 0) - faults.get("hysteresis", 0) / 2
        intact = np.abs(mrt.fold(readings - truth, half)) < 0.02  # No outlier, and not in mid-fold.
        result = mrt.unfold(readings, 1, **BAND)
        harm = np.linalg.norm((result.values - truth)[intact]) / np.linalg.norm(truth)
        assert harm < 0.05 or not result.reliable, (seed, faults)
        recovered += harm < 0.05 and result.reliable
    assert recovered > 0.8 * len(pairs)
